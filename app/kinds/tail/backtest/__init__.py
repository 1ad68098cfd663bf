"""The `backtest` analysis."""
