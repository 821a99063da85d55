"""What a navigator should know about a route although its risk does not show it."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geometry import Path, closest_approach
from cglo_workflows.conflicts.outcome import Outcome, TimedPath
from cglo_workflows.conflicts.output import wording

_NOTICEABLE_TURN = 5.0  # degrees
_RULE_AGAINST_PORT = {"head-on": 14, "crossing, give way": 15, "crossing, stand on": 17}
# Four outputs ask for the same warnings, and these follow every ship of the scene.
_WARNINGS: WeakKeyDictionary[Outcome, list[str]] = WeakKeyDictionary()


def scenario_notes(outcome: Outcome) -> list[str]:
    """The outcome's own notes, and warnings about a route that is offered."""
    if not outcome.helps:
        return list(outcome.notes)
    if outcome not in _WARNINGS:
        _WARNINGS[outcome] = list(filter(None, (_port_turn(outcome), _meeting_after_goal(outcome))))
    return [*outcome.notes, *_WARNINGS[outcome]]


def _port_turn(outcome: Outcome) -> str | None:
    rule = _RULE_AGAINST_PORT.get(outcome.encounter)
    if rule is None or outcome.route is None or outcome.route.theta1 < _NOTICEABLE_TURN:
        return None
    return (
        f"The first turn is to port: check it against rule {rule} of the collision regulations, "
        f"or give --starboard-only."
    )


def _meeting_after_goal(outcome: Outcome) -> str | None:
    """The risk counts only as far as B, where the next conflict may be a minute away."""
    if outcome.sailed is None or outcome.waypoints is None:
        return None
    plane = Plane(outcome.sailed.latitude[0], outcome.sailed.longitude[0])

    def charted(path: TimedPath) -> Path:
        points = plane.project(np.array(path.latitude), np.array(path.longitude))
        return Path(np.array(path.seconds), points)

    own, arrival = charted(outcome.sailed), outcome.waypoints.seconds[-1]
    if arrival >= own.seconds[-1]:
        return None
    meetings = []
    for other in outcome.others:
        times = np.union1d(own.seconds, other.path.seconds)
        times = np.append(arrival, times[times > arrival])
        approach = closest_approach(charted(other.path).at(times) - own.at(times), times)
        if approach.distance < outcome.domain_radius and approach.seconds > arrival + 1:
            name = other.vessel.label
            meetings.append((float(approach.seconds), float(approach.distance), name))
    if not meetings:
        return None
    seconds, metres, name = min(meetings)
    return (
        f"{wording.minutes(seconds - arrival)} after B, {name} passes within the domain, at "
        f"{wording.miles(metres)} nm. That is a further conflict, which this risk does not count."
    )
