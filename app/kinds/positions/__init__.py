"""Every instrument, and the shocks to positions' own spreads."""

POSITIONS = (
    "bonds",
    "floating",
    "payments",
    "options",
    "credit",
    "currencies",
    "loans",
    "deposits",
    "callables",
    "linkers",
    "sensitivity",
)
SHOCKS = ("spread",)
