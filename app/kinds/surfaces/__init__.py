"""Volatility surfaces and other rates, and how they follow the curves."""

SHOCKS = ("volatility",)
FITS = ("series", "fit")
SAMPLES = ("samples",)
SHOCK_OPTIONS = ("linked",)
