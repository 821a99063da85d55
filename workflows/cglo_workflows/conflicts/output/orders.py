"""A route in the words of the bridge."""

from __future__ import annotations

from itertools import pairwise

from cglo_workflows.conflicts.outcome import Leg, Mark, OtherShip, Outcome
from cglo_workflows.conflicts.output import wording
from cglo_workflows.conflicts.output.legs import leg_to, marks

_SPACE = "\N{NO-BREAK SPACE}"
_SLIGHT_SPEED = 0.1  # knots


def order(outcome: Outcome) -> str | None:
    """The whole of a route that is offered, in one sentence."""
    route = outcome.route
    if route is None or not outcome.helps:
        return None
    changes = {mark.name: (mark, held, leg) for mark, held, leg in _changes(outcome)}
    if "A" not in changes:
        return None
    mark, held, leg = changes["A"]
    turns = round(route.theta1) != 0
    first = [_helm(held, leg)] if turns else []
    first += filter(None, [_engine(held, leg)])
    when = _begins(mark)
    parts = [f"{f'In {_span(when)}' if when >= 1 else 'Now'}, {' and '.join(first) or 'hold on'}"]
    for name in filter(changes.__contains__, "CD"):
        mark, held, leg = changes[name]
        parallel = name == "C" and "D" in changes
        helm = f"steer {wording.course(leg.course)}, along the plan" if parallel else "come back"
        # A recorded plan has changes of speed of its own, which may hide ours or pass for them.
        resumed = "resume the planned speed" * (route.v2 > route.v1 + _SLIGHT_SPEED)
        engine = None if parallel else _engine(held, leg) or resumed
        steps = [step for step in (helm * turns, engine) if step]
        if steps:
            parts.append(f"after {_span(_begins(mark) - when)}, {' and '.join(steps)}")
            when = _begins(mark)
    if not turns and "B" in changes and (engine := _engine(*changes["B"][1:])):
        parts.append(f"after {_span(_begins(changes['B'][0]) - when)}, {engine}")
    parts += filter(None, map(_passing, outcome.others[:1]))
    return "; ".join(parts) + "."


def helm_orders(outcome: Outcome) -> list[str]:
    """An order for each waypoint of the manoeuvre. The plan's own bends are left to the table."""
    route, orders = marks(outcome), []
    for mark, held, leg in _changes(outcome):
        is_idle = not (_turn(held, leg) or _engine(held, leg))
        if mark.name == "A" or (mark.name in ("C", "D") and not is_idle):
            when = f"For {mark.name}, at {wording.minutes(_begins(mark))}"
            engine = _engine(held, leg) or f"keep {leg.speed:.1f} kn"
            engine = engine.replace(" kn", f"{_SPACE}kn")
            orders.append(f"{when if _begins(mark) >= 1 else 'Now'}: {_helm(held, leg)}, {engine}.")
    if not (goal := next((mark for mark in route if mark.name == "B"), None)):
        return orders
    delay = outcome.delay_s or 0.0
    lateness = f"{wording.minutes(abs(delay))} {'late' if delay > 0 else 'early'}"
    arrival = f"back on the plan, {lateness if round(delay) else 'on time'}"
    return [*orders, f"At B, at {wording.minutes(goal.seconds)}: {arrival}."]


def _changes(outcome: Outcome) -> list[tuple[Mark, Leg, Leg]]:
    """Each waypoint with the legs before and after it."""
    return [
        (mark, mark.leg or leg_to(outcome.planned, 1), following.leg)
        for mark, following in pairwise(marks(outcome))
        if following.leg
    ]


def _begins(mark: Mark) -> float:
    return mark.seconds if mark.wheel_over is None else mark.wheel_over


def _span(seconds: float) -> str:
    """To ten seconds: 40 s, 1 min, 2 min 30 s."""
    minutes, rest = divmod(max(round(seconds / 10), 1) * 10, 60)
    return " ".join(filter(None, (f"{minutes} min" * bool(minutes), f"{rest} s" * bool(rest))))


def _turn(held: Leg, leg: Leg) -> int:
    """Degrees to starboard."""
    return round((leg.course - held.course + 180) % 360 - 180)


def _helm(held: Leg, leg: Leg) -> str:
    turn = _turn(held, leg)
    side = "starboard" if turn > 0 else "port"
    course = wording.course(leg.course)
    return f"come {abs(turn)}° to {side} to {course}" if turn else f"hold {course}"


def _engine(held: Leg, leg: Leg) -> str | None:
    gain = leg.speed - held.speed
    if abs(gain) < _SLIGHT_SPEED:
        return None
    return f"{'increase' if gain > 0 else 'slow'} to {leg.speed:.1f} kn"


def _passing(other: OtherShip) -> str | None:
    if (passing := other.on_route) is None:
        return None
    name, distance = other.vessel.label, f"{wording.miles(passing.distance)} nm"
    if passing.side in ("astern", "ahead"):
        return f"you pass {distance} {passing.side} of {name}"
    if not passing.side:
        return f"you pass {distance} from {name}"
    if other.encounter == "being overtaken":
        return f"{name} passes {distance} to {passing.side}"
    return f"you leave {name} {distance} to {passing.side}"
