"""A route as a navigator takes it down: waypoints, and the course and speed to each."""

from __future__ import annotations

from dataclasses import replace

from cglo_simulators.maritime.earth import WGS84
from cglo_simulators.maritime.geo.units import KNOT
from cglo_workflows.conflicts.outcome import Leg, Mark, Outcome, TimedPath

_SHORTEST_LEG = 1.0  # metres


def leg_to(path: TimedPath, end: int) -> Leg:
    start = end - 1
    course, _, metres = WGS84.inv(
        path.longitude[start], path.latitude[start], path.longitude[end], path.latitude[end]
    )
    seconds = path.seconds[end] - path.seconds[start]
    return Leg(course % 360, metres / seconds / KNOT if seconds > 0 else 0.0, metres)


def marks(outcome: Outcome) -> list[Mark]:
    """The paper's problem has only A, C and B, and no C where that coincides with another."""
    if outcome.marks:
        return list(outcome.marks)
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
