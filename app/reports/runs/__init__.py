"""The report of a run or a scenario set."""
