"""Routes as GeoJSON (RFC 7946), for GIS programs and web maps."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from cglo_workflows.conflicts.outcome import Mark, Outcome, TimedPath
from cglo_workflows.conflicts.output import wording
from cglo_workflows.conflicts.output.legs import marks
from cglo_workflows.conflicts.output.orders import order
from cglo_workflows.conflicts.output.records import finite


def to_geojson(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """A line for each plan, and one for each route that is worth taking."""
    return {
        "type": "FeatureCollection",
        "features": [feature for outcome in outcomes for feature in _features(outcome)],
    }


def _features(outcome: Outcome) -> Iterator[dict[str, Any]]:
    yield from _route(outcome, kind="route")
    for number, member in enumerate(outcome.front, 1):
        yield from _route(replace(member, no_go=outcome.no_go), kind="front", number=number)
    if len(outcome.planned.seconds) > 1:
        yield _feature(outcome, outcome.planned, kind="planned", risk=finite(outcome.planned_risk))


def _route(outcome: Outcome, **labels: Any) -> Iterator[dict[str, Any]]:
    if outcome.helps and (route := marks(outcome)):
        path = TimedPath(*zip(*((m.seconds, m.latitude, m.longitude) for m in route), strict=True))
        if outcome.marks and outcome.sailed:
            path = _until(outcome.sailed, route[-1])
        legs = [mark.leg for mark in route if mark.leg]
        yield _feature(
            outcome,
            path,
            **labels,
            risk=finite(outcome.risk),
            delay_s=finite(outcome.delay_s),
            waypoints=[mark.name for mark in route],
            courses_deg=[round(leg.course, 1) for leg in legs],
            speeds_kn=[round(leg.speed, 2) for leg in legs],
            order=order(outcome),
            lawful=outcome.lawful,
        )


def _until(path: TimedPath, last: Mark) -> TimedPath:
    count = bisect_left(path.seconds, last.seconds - 0.1)
    return TimedPath(
        (*path.seconds[:count], last.seconds),
        (*path.latitude[:count], last.latitude),
        (*path.longitude[:count], last.longitude),
    )


def _feature(outcome: Outcome, path: TimedPath, **properties: Any) -> dict[str, Any]:
    lines = _cut_at_antimeridian(path)
    return {
        "type": "Feature",
        "geometry": {"type": "LineString", "coordinates": lines[0]}
        if len(lines) == 1
        else {"type": "MultiLineString", "coordinates": lines},
        "properties": {
            "scenario": outcome.id,
            **properties,
            "ship": outcome.own.label,
            "mmsi": outcome.own.mmsi,
            "verdict": outcome.verdict,
            "start": wording.timestamp(outcome),
            "shift_s": outcome.shift_s,
            "seconds": [round(seconds, 1) for seconds in path.seconds],
            "synthetic": outcome.synthetic,
            "land_checked": outcome.land_checked,
            "water": outcome.water_source,
            "note": " ".join(wording.cautions([outcome])),
        },
    }


def _cut_at_antimeridian(path: TimedPath) -> list[list[list[float]]]:
    """Uncut, a line across the 180th meridian would be drawn the long way round the globe."""
    points = list(zip(path.longitude, path.latitude, strict=True))
    lines = [[list(points[0])]]
    for (east, north), (next_east, next_north) in pairwise(points):
        if abs(next_east - east) > 180:
            edge = math.copysign(180, east)
            share = (edge - east) / ((next_east + 2 * edge - east) or 1)
            crossing = round(north + share * (next_north - north), 7)
            lines[-1].append([edge, crossing])
            lines.append([[-edge, crossing]])
        lines[-1].append([next_east, next_north])
    return lines
