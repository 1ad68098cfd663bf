"""The `scenario_backtest` analysis."""
