"""The `cross_curve` fit."""
