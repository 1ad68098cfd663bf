"""The routes of datasets, and their bodies."""
