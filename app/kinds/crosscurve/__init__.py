"""Cross-curve stress: a shock to one curve, and the answers of the others."""

FITS = ("regression", "fit.estimation")
ANALYSES = ("stress", "haircut", "comparison")
SHOCKS = ("spillover", "calibrated")
SAMPLES = ("samples",)
