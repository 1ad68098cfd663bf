"""The `reverse_stress` analysis."""
