"""The default method. Start at `rules.py`."""
