"""A book through time along paths of rates: its income, cash and value."""
