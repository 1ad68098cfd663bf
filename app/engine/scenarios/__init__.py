"""From shocks to scenarios."""
