"""The `run_comparison` analysis."""
