"""What a navigator should know about a route although its risk does not show it."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.geometry import closest_approach
from cglo_workflows.conflicts.charting import on_chart
from cglo_workflows.conflicts.outcome import Outcome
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
        warnings = _missed_target(outcome), _port_turn(outcome), _meeting_after_goal(outcome)
        _WARNINGS[outcome] = list(filter(None, warnings))
    return [*outcome.notes, *_WARNINGS[outcome]]


def _port_turn(outcome: Outcome) -> str | None:
    """The paper's routes are not held against the rules."""
    rule = _RULE_AGAINST_PORT.get(outcome.encounter) if outcome.rules is None else None
    if rule is None or outcome.route is None or outcome.route.theta1 < _NOTICEABLE_TURN:
        return None
    return (
        f"The first turn is to port: check it against rule {rule} of the collision regulations, "
        f"or give --starboard-only."
    )


def _meeting_after_goal(outcome: Outcome) -> str | None:
    """The risk counts only until the ship is back on its plan, where the next conflict may wait."""
    if outcome.sailed is None or outcome.waypoints is None:
        return None
    plane = Plane(outcome.sailed.latitude[0], outcome.sailed.longitude[0])
    own, arrival = on_chart(outcome.sailed, plane), outcome.waypoints.seconds[-1]
    meetings = []
    for other in outcome.others:
        first = max(outcome.exposure_s or arrival, arrival, other.appears)
        if first >= own.seconds[-1]:
            continue
        times = np.union1d(own.seconds, other.path.seconds)
        times = np.append(first, times[(times > first) & (times <= own.seconds[-1])])
        approach = closest_approach(on_chart(other.path, plane).at(times) - own.at(times), times)
        radius = other.domain_radius or outcome.domain_radius
        if approach.distance < radius and approach.seconds > first + 1:
            name = other.vessel.label
            meetings.append((float(approach.seconds), float(approach.distance), name))
    if not meetings:
        return None
    seconds, metres, name = min(meetings)
    return (
        f"{wording.minutes(seconds - arrival)} after B, {name} passes within the domain, at "
        f"{wording.miles(metres)} nm. That is a further conflict, which this risk does not count."
    )


def _missed_target(outcome: Outcome) -> str | None:
    risk, target = outcome.risk or 0.0, outcome.risk_target or 1.0
    if outcome.verdict != "resolved" or risk <= target:
        return None
    return "No route was found that meets the risk target, so this is the safest."
