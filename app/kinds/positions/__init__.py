"""Every instrument, and the shocks to positions' own spreads."""

POSITIONS = ("bonds", "floating", "payments", "options", "credit", "currencies", "callables", "linkers", "sensitivity")
SHOCKS = ("spread",)
