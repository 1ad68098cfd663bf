"""Studies of accuracy, which print the tables of the docs. Nothing here is timed."""
