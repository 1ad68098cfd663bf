"""The `projection` analysis: income, cash and value along paths of rates."""
