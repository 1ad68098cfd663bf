"""What every kind stands on. It finds the kinds through registry.py, and imports none by name."""
