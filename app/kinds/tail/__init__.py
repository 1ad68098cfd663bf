"""Dynamic VaR and ES of a series or a portfolio, their backtests, and spillovers between tails."""

FITS = ("fits", "spillover.fit")
ANALYSES = ("backtest.analysis", "scenario_backtest.analysis", "forecast")
SAMPLES = ("samples",)
