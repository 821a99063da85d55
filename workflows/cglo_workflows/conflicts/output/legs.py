"""A route as a navigator takes it down: waypoints, and the course and speed to each."""

from __future__ import annotations

from dataclasses import dataclass, replace

from cglo_simulators.maritime.earth import WGS84
from cglo_simulators.maritime.units import KNOT
from cglo_workflows.conflicts.outcome import Outcome, TimedPath

_SHORTEST_LEG = 1.0  # metres


@dataclass(frozen=True)
class Leg:
    course: float
    speed: float
    metres: float


@dataclass(frozen=True)
class Mark:
    """A waypoint, with the leg that ends there."""

    name: str
    latitude: float
    longitude: float
    seconds: float
    leg: Leg | None


def leg_to(path: TimedPath, end: int) -> Leg:
    start = end - 1
    course, _, metres = WGS84.inv(
        path.longitude[start], path.latitude[start], path.longitude[end], path.latitude[end]
    )
    seconds = path.seconds[end] - path.seconds[start]
    return Leg(course % 360, metres / seconds / KNOT if seconds > 0 else 0.0, metres)


def marks(outcome: Outcome) -> list[Mark]:
    """A, C and B. C is left out where it coincides with another, as with one angle of zero."""
    path, route = outcome.waypoints, outcome.route
    if path is None or route is None:
        return []

    def mark(at: int, leg: Leg | None) -> Mark:
        return Mark("ACB"[at], path.latitude[at], path.longitude[at], path.seconds[at], leg)

    first, second = (
        replace(leg_to(path, 1), speed=route.v1),
        replace(leg_to(path, 2), speed=route.v2),
    )
    if min(first.metres, second.metres) < _SHORTEST_LEG:
        return [mark(0, None), mark(2, max(first, second, key=lambda leg: leg.metres))]
    return [mark(0, None), mark(1, first), mark(2, second)]
