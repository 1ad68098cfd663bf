"""Factor curves, fitted date by date or with their dynamics."""

FITS = ("static", "dynamic.fit", "dynamic.update", "dynamic.two_step")
ANALYSES = ("dynamic.forecast", "dynamic.gaps")
SHOCKS = ("dynamic.simulated",)
SAMPLES = ("dynamic.samples",)
