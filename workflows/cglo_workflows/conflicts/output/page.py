"""One offline page: the scenarios in a table, and each on a chart that replays it."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from itertools import chain, pairwise
from pathlib import PurePath
from typing import Any, TypeAlias

import jinja2

from cglo_dist.tables.text import one_line
from cglo_workflows.conflicts.outcome import OtherShip, Outcome, Polygon, TimedPath
from cglo_workflows.conflicts.output import wording
from cglo_workflows.conflicts.output.advice import scenario_notes
from cglo_workflows.conflicts.output.legs import Leg, leg_to, marks
from cglo_workflows.conflicts.output.shore import chart_centre, near_part

# The number on the page of each polygon as seen around a latitude and longitude.
_Areas: TypeAlias = dict[tuple[Polygon, float, float], int]

_SHIPS_LISTED = 6
_TELLING_RISK = 1e-6  # ships with less are ranked by distance
_SCRIPTS = ("geometry.js", "chart.js", "replay.js")


def render_page(outcomes: Sequence[Outcome], notes: Sequence[str] = ()) -> str:
    assets = files(__package__) / "assets"
    script = "\n".join((assets / name).read_text("utf-8") for name in _SCRIPTS)
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    # Scenarios in one water share their coastline, which can outweigh all else.
    areas: _Areas = {}
    charts = [_chart(outcome, areas) for outcome in outcomes]
    return environment.from_string((assets / "page.html").read_text("utf-8")).render(
        outcomes=outcomes,
        notes=[one_line(note) for note in notes],
        sources=list(dict.fromkeys(PurePath(outcome.source).name for outcome in outcomes)),
        data={"charts": charts, "areas": [near_part(*area) for area in areas]},
        say=wording,
        scenario_notes=scenario_notes,
        marks=marks,
        listed=_listed,
        orders=_orders,
        style=(assets / "page.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _chart(outcome: Outcome, areas: _Areas) -> dict[str, Any]:
    centre = chart_centre(outcome.planned.latitude[0], outcome.planned.longitude[0])
    listed = {at for at, _ in _listed(outcome)}
    return {
        "start": outcome.start,
        "lookAhead": outcome.look_ahead,
        "domain": outcome.domain_radius,
        "own": {"name": outcome.own.label, "length": outcome.own.length},
        "planned": _track(outcome.planned),
        "sailed": outcome.sailed and _track(outcome.sailed),
        "marks": [
            {"name": mark.name, "fix": [mark.seconds, mark.latitude, mark.longitude]}
            for mark in marks(outcome)
        ],
        "areas": [areas.setdefault((part, *centre), len(areas)) for part in outcome.no_go or ()],
        "others": [
            {
                "name": other.vessel.label,
                "kind": other.vessel.kind,
                "length": other.vessel.length,
                "listed": at in listed,
                "closestAt": round(other.on_plan.seconds, 1),
                "track": _track(other.path),
            }
            for at, other in enumerate(outcome.others)
        ],
    }


def _track(path: TimedPath) -> list[list[float]]:
    fixes = zip(path.seconds, path.latitude, path.longitude, strict=True)
    return [[round(time, 2), round(north, 6), round(east, 6)] for time, north, east in fixes]


def _listed(outcome: Outcome) -> list[tuple[int, OtherShip]]:
    """The ship in conflict, then in turn the closest and the riskiest on each of the routes."""
    on_plan = [other.on_plan for other in outcome.others]
    on_route = [other.on_route or other.on_plan for other in outcome.others]
    rankings = [
        [at for at, _ in sorted(enumerate(passings), key=lambda entry: rank(entry[1]))]
        for passings in (on_route, on_plan)
        for rank in (lambda p: p.distance, lambda p: (-max(p.risk, _TELLING_RISK), p.distance))
    ]
    chosen = list(dict.fromkeys(chain([0], *zip(*rankings, strict=True))))[:_SHIPS_LISTED]
    return [(at, other) for at, other in enumerate(outcome.others) if at in chosen]


def _orders(outcome: Outcome) -> list[str]:
    """The route in the words of the bridge."""
    route = marks(outcome)
    if not route:
        return []
    orders, held = [], leg_to(outcome.planned, 1)
    for mark, following in pairwise(route):
        assert following.leg is not None, "only the first waypoint has no leg"
        when = (
            "Now" if mark.leg is None else f"At {mark.name}, after {wording.minutes(mark.seconds)}"
        )
        orders.append(f"{when}: {_change(held, following.leg)}.")
        held = following.leg
    delay = outcome.delay_s or 0.0
    lateness = f"{wording.minutes(abs(delay))} {'late' if delay > 0 else 'early'}"
    return [
        *orders,
        f"At B, after {wording.minutes(route[-1].seconds)}: back on the plan, "
        f"{lateness if round(delay) else 'on time'}.",
    ]


def _change(held: Leg, leg: Leg) -> str:
    turn = round((leg.course - held.course + 180) % 360 - 180)
    side = "starboard" if turn > 0 else "port"
    helm = f"{abs(turn)}° to {side} onto" if turn else "hold"
    gain = round(leg.speed, 1) - round(held.speed, 1)
    engine = "increase to" if gain > 0 else "slow to" if gain < 0 else "keep"
    return f"{helm} {wording.course(leg.course)}, {engine} {leg.speed:.1f}\N{NO-BREAK SPACE}kn"
