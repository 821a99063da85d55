"""A route in the words of the bridge. Steering its orders gives the route that is drawn."""

from __future__ import annotations

from itertools import pairwise

from cglo_simulators.maritime.routes.route import Order
from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.output import wording
from cglo_workflows.conflicts.output.legs import leg_to, marks

_SLIGHT_SPEED = 0.1  # knots


def orders(outcome: Outcome) -> list[Order]:
    """Those of a route that is offered. A single plan has one at each waypoint from A to B."""
    if outcome.renewed or not outcome.helps:
        return list(outcome.orders)
    route, found = marks(outcome), list[Order]()
    for mark, following in zip(route, [*route[1:], None], strict=False):
        begins = mark.seconds if mark.wheel_over is None else mark.wheel_over
        if mark.name == "B" or following is None or following.leg is None:
            return [*found, Order(begins, None, None)] if found else []
        if found or mark.name in ("A", "C", "D"):
            held, leg = mark.leg or leg_to(outcome.planned, 1), following.leg
            turn = (leg.course - held.course + 180) % 360 - 180
            if round(turn) or abs(leg.speed - held.speed) >= _SLIGHT_SPEED:
                found.append(Order(begins, leg.course, leg.speed, turn))
    return found


def commands(outcome: Outcome) -> list[tuple[int, str]]:
    """Each order's second and its words. A course or a speed holds until another is given."""
    held, said = Order(0.0, None, None), []
    for each in orders(outcome):
        parts, side = [], "starboard" if each.turn > 0 else "port"
        if each.course is not None:
            course, turn = wording.course(each.course), abs(round(each.turn))
            parts.append(f"come {turn}° to {side} to {course}" if turn else f"steer {course}")
        elif held.course is not None:
            parts.append("follow the plan")
        if each.knots is None:
            parts += [] if parts else ["resume the planned speed"]
        elif each.course is None:
            parts.append(f"make {each.knots:.1f} kn along the plan")
        elif held.knots is None or abs(each.knots - held.knots) >= _SLIGHT_SPEED / 2:
            parts.append(f"make {each.knots:.1f} kn")
        said.append((round(each.seconds), " and ".join(parts)))
        held = each
    return said


def order(outcome: Outcome) -> str | None:
    """The whole of a route that is offered, in one sentence."""
    if not (said := commands(outcome)):
        return None
    first, words = said[0]
    parts = [f"{f'In {_span(first)}' if first else 'Now'}, {words}"]
    parts += [
        f"after {_span(then - before)}, {words}" for (before, _), (then, words) in pairwise(said)
    ]
    return "; ".join(filter(None, [*parts, _passing(outcome)])) + "."


def _span(seconds: int) -> str:
    minutes, rest = divmod(seconds, 60)
    return f"{minutes} min" + f" {rest} s" * bool(rest) if minutes else f"{rest} s"


def _passing(outcome: Outcome) -> str | None:
    if not outcome.others or (passing := (other := outcome.others[0]).on_route) is None:
        return None
    name = other.vessel.label
    distance = (
        f"{passing.distance:.0f} m" if outcome.renewed else f"{wording.miles(passing.distance)} nm"
    )
    if passing.side in ("astern", "ahead"):
        return f"you pass {distance} {passing.side} of {name}"
    if not passing.side:
        return f"you pass {distance} from {name}"
    if other.encounter == "being overtaken":
        return f"{name} passes {distance} to {passing.side}"
    return f"you leave {name} {distance} to {passing.side}"
