"""The part of a no-go area that a chart can show."""

from __future__ import annotations

import math

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.nogo import LONGEST_EDGE, subdivided
from cglo_workflows.conflicts.outcome import Polygon

_REACH = 0.75  # degrees of latitude around the chart's centre


def chart_centre(latitude: float, longitude: float) -> tuple[float, float]:
    """A position rounded so that neighbouring scenarios share one cut of the coast."""
    return round(latitude * 2) / 2, round(longitude * 2) / 2


def near_part(polygon: Polygon, latitude: float, longitude: float) -> list[list[list[float]]]:
    """The rings cut to a box around a position. A continent would not lie flat on the chart."""
    across = min(_REACH / max(math.cos(math.radians(latitude)), 1e-9), 180.0)
    rings = []
    for ring in polygon:
        for turn in (-360, 0, 360):  # the box may reach over the 180th meridian
            points = np.array(ring) - (longitude + turn, latitude)
            for axis, half in ((0, across), (1, _REACH)):
                points = _cut(_cut(points, axis, half, 1), axis, half, -1)
            if len(points) > 3:
                points = subdivided(points, (LONGEST_EDGE * across / _REACH, LONGEST_EDGE))
                rings.append(np.round(points + np.array([longitude, latitude]), 6).tolist())
    return rings


def _cut(ring: Array, axis: int, limit: float, side: int) -> Array:
    """A closed ring without what lies beyond a limit on one side (Sutherland and Hodgman)."""
    excess = side * ring[:, axis] - limit
    inside = excess <= 0
    if inside.all() or not inside.any():
        return ring[inside]
    crosses = inside[:-1] != inside[1:]
    share = excess[:-1] / np.where(crosses, -np.diff(excess), 1)
    crossings = ring[:-1] + share[:, None] * np.diff(ring, axis=0)
    points = np.stack([ring[:-1], crossings], axis=1)[np.column_stack([inside[:-1], crosses])]
    return np.vstack([points, points[:1]])
