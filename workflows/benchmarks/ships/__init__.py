"""The ship conflicts, and reading their traffic."""
