"""One offline page: the scenarios in a table, and each on a chart that replays it."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from itertools import chain
from pathlib import PurePath
from typing import Any, TypeAlias

import jinja2

from cglo_dist.tables.text import one_line
from cglo_simulators.maritime.traffic.reports import Vessel
from cglo_workflows.conflicts.outcome import OtherShip, Outcome, Polygon, TimedPath
from cglo_workflows.conflicts.output import wording
from cglo_workflows.conflicts.output.advice import scenario_notes
from cglo_workflows.conflicts.output.legs import marks
from cglo_workflows.conflicts.output.orders import commands, order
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
        order=order,
        commands=commands,
        style=(assets / "page.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _chart(outcome: Outcome, areas: _Areas) -> dict[str, Any]:
    centre = chart_centre(outcome.planned.latitude[0], outcome.planned.longitude[0])
    listed = {at for at, _ in _listed(outcome)}

    def numbered(polygons: Sequence[Polygon]) -> list[int]:
        return [areas.setdefault((part, *centre), len(areas)) for part in polygons]

    return {
        "start": outcome.start,
        "lookAhead": outcome.look_ahead,
        "domain": outcome.domain_radius,
        "hulls": outcome.between_hulls,
        "recorded": outcome.renewed,
        "orders": [each.seconds for each in outcome.orders],
        "exposure": outcome.exposure_s,
        "own": _hull(outcome.own),
        "planned": _track(outcome.planned),
        "sailed": outcome.sailed and _track(outcome.sailed),
        "front": [_track(member.sailed) for member in outcome.front if member.sailed],
        "marks": [
            {"name": mark.name, "fix": [mark.seconds, mark.latitude, mark.longitude]}
            for mark in marks(outcome)
            if mark.name in ("A", "B", "C", "D")
        ],
        "areas": numbered(outcome.no_go or ()),
        "water": None if outcome.water is None else numbered(outcome.water),
        "charted": outcome.water_source == "chart",
        "others": [
            {
                **_hull(other.vessel),
                "kind": other.vessel.kind,
                "domain": other.domain_radius or outcome.domain_radius,
                "appears": other.appears,
                "heading": other.heading,
                "passedAt": other.on_route and round(other.on_route.seconds, 1),
                "passedBy": other.on_route and round(other.on_route.distance),
                "listed": at in listed,
                "closestAt": round(other.on_plan.seconds, 1),
                "track": _track(other.path),
            }
            for at, other in enumerate(outcome.others)
        ],
    }


def _hull(vessel: Vessel) -> dict[str, Any]:
    sizes = {"length": vessel.length, "width": vessel.width, "toBow": vessel.to_bow}
    return {"name": vessel.label, **sizes}


def _track(path: TimedPath) -> list[list[float]]:
    fixes = zip(path.seconds, path.latitude, path.longitude, strict=True)
    return [[round(time, 2), round(north, 6), round(east, 6)] for time, north, east in fixes]


def _listed(outcome: Outcome) -> list[tuple[int, OtherShip]]:
    """The ship in conflict, then in turn the closest and the riskiest on each of the routes."""
    on_plan = [other.on_plan for other in outcome.others]
    on_route = [other.on_route or other.on_plan for other in outcome.others]
    if outcome.renewed:  # a ship at her berth is often nearer than those that matter
        limits = [other.domain_radius or 1.0 for other in outcome.others]
        on_plan, on_route = (
            [
                replace(each, distance=each.distance / limit)
                for each, limit in zip(passings, limits, strict=True)
            ]
            for passings in (on_plan, on_route)
        )
    rankings = [
        [at for at, _ in sorted(enumerate(passings), key=lambda entry: rank(entry[1]))]
        for passings in (on_route, on_plan)
        for rank in (lambda p: p.distance, lambda p: (-max(p.risk, _TELLING_RISK), p.distance))
    ]
    chosen = list(dict.fromkeys(chain([0], *zip(*rankings, strict=True))))[:_SHIPS_LISTED]
    return [(at, other) for at, other in enumerate(outcome.others) if at in chosen]
