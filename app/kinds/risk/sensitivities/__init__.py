"""The `sensitivities` analysis."""
