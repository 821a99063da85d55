"""Nautical units in metres and seconds."""

NAUTICAL_MILE = 1852.0
MINUTE = 60.0
HOUR = 3600.0
KNOT = NAUTICAL_MILE / HOUR
