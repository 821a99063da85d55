"""Put the arcs of a planned route into its waypoints."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.traffic.reports import PlannedShip, Waypoint

CORNER_CUT = 10.0  # metres by which a remaining corner may stand off its arc


def with_arcs(ship: PlannedShip, usual_radius: float | None = None) -> PlannedShip:
    """The ship with each corner replaced by several slight ones, whose legs touch its arc."""
    route = list(ship.route[:1])
    for corner, after in zip(ship.route[1:-1], ship.route[2:], strict=True):
        radius = corner.radius or usual_radius
        moving = corner.speed > 0 and after.speed > 0
        route += (
            _slight_corners(route[-1], corner, after, radius) if radius and moving else [corner]
        )
    return replace(ship, route=(*route, *ship.route[1:][-1:]))


def _slight_corners(
    before: Waypoint, corner: Waypoint, after: Waypoint, radius: float
) -> Iterator[Waypoint]:
    plane = Plane(corner.latitude, corner.longitude)
    latitudes, longitudes = np.array([(p.latitude, p.longitude) for p in (before, after)]).T
    back, onward = plane.project(latitudes, longitudes).tolist()
    turn = cmath.phase(onward / -back)
    share = 0.5 if after.radius else 0.9  # the next turn needs its part of the leg between them
    lead = min(radius * math.tan(abs(turn) / 2), 0.9 * abs(back), share * abs(onward))
    radius = lead / math.tan(abs(turn) / 2) if abs(turn) > 1e-6 else radius
    pieces = math.ceil(abs(turn) / (2 * math.acos(radius / (radius + CORNER_CUT))))
    if pieces < 2:
        yield corner
        return
    heading, step = -back / abs(back), radius * math.tan(abs(turn) / pieces / 2)
    point = (step - lead) * heading
    for piece in range(pieces):
        north, east = plane.locate(np.array([point]))
        leg = corner if 2 * piece < pieces else after
        yield replace(leg, latitude=float(north[0]), longitude=float(east[0]), radius=corner.radius)
        heading *= cmath.rect(1, turn / pieces)
        point += 2 * step * heading
