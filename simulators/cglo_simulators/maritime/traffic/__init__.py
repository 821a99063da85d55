"""Ships over time: as reported, as planned or as generated."""
