"""The shocks that supervisors prescribe, and their tests."""

SHOCKS = ("irrbb", "solvency")
