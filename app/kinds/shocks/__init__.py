"""Shocks that need no fit: shapes, history and draws from it, and the constraints on any shock."""

SHOCKS = ("shapes", "points", "historical", "filtered", "representative", "copula", "moves", "fx")
ANALYSES = ("shape_grid",)
SHOCK_OPTIONS = ("constraints",)
