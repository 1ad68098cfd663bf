"""Every instrument."""

POSITIONS = ("bonds", "floating", "payments", "options", "credit", "currencies")
