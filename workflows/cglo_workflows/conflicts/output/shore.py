"""The part of an area that a chart can show."""

from __future__ import annotations

import numpy as np
import shapely

from cglo_simulators.maritime.areas import LONGEST_EDGE, as_shape, boxes_around
from cglo_workflows.conflicts.outcome import Polygon

_REACH = 0.75  # degrees of latitude around the chart's centre


def chart_centre(latitude: float, longitude: float) -> tuple[float, float]:
    """A position rounded so that neighbouring scenarios share one cut of the coast."""
    return round(latitude * 2) / 2, round(longitude * 2) / 2


def near_part(polygon: Polygon, latitude: float, longitude: float) -> list[list[list[float]]]:
    """The rings cut to a box around a position. A continent would not lie flat on the chart."""
    shape, rings = as_shape(tuple(map(np.array, polygon))), []
    for turn, box in zip((-360, 0, 360), boxes_around(latitude, longitude, _REACH), strict=True):
        parts = shapely.get_parts(shapely.segmentize(shape.intersection(box), LONGEST_EDGE))
        for ring in shapely.get_rings(parts):
            rings.append(np.round(shapely.get_coordinates(ring) - (turn, 0), 6).tolist())
    return rings
