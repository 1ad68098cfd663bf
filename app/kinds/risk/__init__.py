"""What a desk asks of a book: reverse stress, sensitivities, income, and what changed between runs."""

ANALYSES = ("reverse.analysis", "sensitivities.analysis", "comparison.analysis", "projection.analysis")
