"""The fit of a history of CDS curves."""
