"""The fit of spillovers between tails."""
