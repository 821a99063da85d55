"""Giving other processes the user's code, as it stands in the caller's, with its state and data."""
