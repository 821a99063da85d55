"""Synthetic traffic shaped like the Singapore Strait. No real ship or chart is in it.

Two lanes run east-south-east and bend to east-north-east, as the traffic separation scheme does
south of Singapore. Other ships cross them, or leave them for the port to the north.
"""

import cmath
import math

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.geometry import Points, direction
from cglo_simulators.maritime.geo.units import KNOT, MINUTE, NAUTICAL_MILE
from cglo_simulators.maritime.traffic.history import PlannedHistory
from cglo_simulators.maritime.traffic.reports import PlannedShip, Vessel, Waypoint

SHIPS = 90
BEND = Plane(1.13, 103.75)
WEST_ARM = cmath.rect(1.0, math.radians(90 - 295))  # directions from the bend
EAST_ARM = cmath.rect(1.0, math.radians(90 - 68))
HALF_LENGTH = 8 * NAUTICAL_MILE  # of the stretch that holds ships at the start
LANE = (0.15 * NAUTICAL_MILE, 2.2 * NAUTICAL_MILE)  # from the separation line
FAR = 30 * NAUTICAL_MILE
SCANNED = 10 * MINUTE  # after this the ships have begun to disperse
# Real crews have dealt with what is imminent, so for these seconds all keep some lengths apart.
SETTLED, CLEARANCE = np.linspace(0.0, 4 * MINUTE, 25), 3.0

# Quantiles. The middle three are those of recorded traffic in the strait.
SHARES = (0.0, 0.1, 0.5, 0.9, 1.0)
LENGTHS = (25.0, 61.0, 156.0, 262.0, 340.0)
SPEEDS = (2.0, 2.1, 8.0, 14.5, 19.0)
CROSSING, LEAVING = 0.2, 0.1  # shares of the ships


def synthetic_strait(number: int = 1) -> PlannedHistory:
    """One of an endless series of scenes, always the same for the same `number`."""
    rng = np.random.default_rng(number)
    fleet: list[PlannedShip] = []
    openings: list[tuple[Points, float]] = []
    for index in range(1, SHIPS + 1):
        length = round(float(np.interp(rng.random(), SHARES, LENGTHS)))
        speed = round(float(np.interp(rng.random(), SHARES, SPEEDS)), 1)
        while True:
            route = _route(rng)
            opening = route[0] + direction(route[1:2] - route[0]) * speed * KNOT * SETTLED
            if all(_clear(opening - other, max(length, size)) for other, size in openings):
                break
        openings.append((opening, length))
        latitude, longitude = BEND.locate(route)
        waypoints = tuple(
            map(Waypoint, latitude.tolist(), longitude.tolist(), [speed] * len(route))
        )
        course = (90 - np.angle(route[1] - route[0], deg=True)) % 360
        vessel = Vessel(name=f"Synthetic {index}", length=float(length), width=round(length / 6.5))
        fleet.append(PlannedShip(vessel, waypoints, float(course)))
    return PlannedHistory(fleet, SCANNED, f"synthetic strait {number}", synthetic=True)


def _clear(offsets: Points, length: float) -> bool:
    return bool(np.abs(offsets).min() > CLEARANCE * length)


def _route(rng: np.random.Generator) -> Points:
    along, role = rng.uniform(-HALF_LENGTH, HALF_LENGTH), rng.random()
    if role < CROSSING:
        start = _place(np.array([along]), rng.uniform(-1.5, 1.5) * LANE[1])[0]
        # Rule 10 asks for a right angle; most are bound across the nearer lane first.
        inward = -1 if (start - _place(np.array([along]), 0.0)[0]).imag > 0 else 1
        across = 1j * (EAST_ARM if along > 0 else -WEST_ARM) * inward
        return np.array([start, start + FAR * across * cmath.rect(1, rng.normal(0, 0.4))])

    eastward = 1 if rng.random() < 0.45 else -1  # each lane keeps the line to port
    north = -eastward * rng.uniform(*LANE)
    end = along + eastward * (rng.uniform(0.3, 2) * NAUTICAL_MILE if role > 1 - LEAVING else FAR)
    marks = np.array([along, 0.0, end] if along * end < 0 else [along, end])
    route = _place(marks, north)
    route[1:] += 1j * rng.normal(0, 0.03) * np.abs(route[1:] - route[0])  # nobody steers parallel
    if role > 1 - LEAVING:
        return np.append(route, route[-1] + FAR * cmath.rect(1, math.radians(90 - 35 * eastward)))
    return route


def _place(along: Array, north: float) -> Points:
    """Points that lie `along` the separation line, eastward from the bend, and north of it."""
    return np.abs(along) * np.where(along > 0, EAST_ARM, WEST_ARM) + 1j * north
