"""The own ship's plan as waypoints, with the limits that come with it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cglo_simulators.maritime.geo.geometry import Path

SLOWEST_LEG = 0.05  # metres per second; a plan ends where it is slower


@dataclass(frozen=True)
class Leg:
    """A stretch of the plan, by the waypoint that it ends at. Speeds are metres per second."""

    point: complex
    speed: float
    radius: float | None = None  # of the turn at its end, if not the ship's own
    port: float = math.inf  # metres that the ship may stray to this side
    starboard: float = math.inf


@dataclass(frozen=True)
class Passage:
    """Where the ship is, how it moves, and the legs before it.

    If the passage `ends`, nothing is known beyond its last leg: the ship berths there, or leaves
    the water that is known. The last three are what a situation's file allows.
    """

    start: complex
    heading: complex
    speed: float
    legs: tuple[Leg, ...]
    ends: bool = False
    slowest: float | None = None  # knots
    fastest: float | None = None
    tightest: float = 0.0  # metres of turning radius

    @classmethod
    def along(cls, path: Path, span: float, ends: bool = False) -> Self:
        """The first `span` seconds of a path, as far as it keeps moving."""
        span = min(span, path.seconds[-1]) if ends else span
        seconds = np.append(path.seconds[path.seconds < span - 1e-3], span)
        points = path.at(seconds)
        velocities = np.diff(points) / np.diff(seconds)
        moving = int(np.argmin(np.append(np.abs(velocities) > SLOWEST_LEG, False)))
        legs = tuple(map(Leg, points[1 : moving + 1].tolist(), np.abs(velocities).tolist()))
        speed = float(abs(velocities[0]))
        heading = complex(velocities[0] / speed) if speed else 1j
        return cls(complex(points[0]), heading, speed, legs, ends or moving < len(velocities))
