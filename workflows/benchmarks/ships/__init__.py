"""The ship conflicts: standard encounters, recorded traffic, and the paper's comparison."""
