"""What every shock that is drawn from history stands on: finding the histories, and putting them on a market."""
