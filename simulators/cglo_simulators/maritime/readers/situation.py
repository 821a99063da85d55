"""Traffic Situation JSON: DNV's maritime-schema 0.2, and trafficgen's layouts back to 0.5.

Published files do not meet their own schema, so only what is used is checked.
"""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from cglo_dist.tables.numerals import parse_number
from cglo_dist.tables.text import TextStream, name_key, one_line, whole_text
from cglo_simulators.maritime.geo.units import NAUTICAL_MILE
from cglo_simulators.maritime.readers.codes import ship_kind, status_code
from cglo_simulators.maritime.readers.options import parse_time
from cglo_simulators.maritime.readers.tracks import FASTEST, step
from cglo_simulators.maritime.traffic.reports import (
    AGROUND,
    AT_ANCHOR,
    MOORED,
    PlannedShip,
    Situation,
    Vessel,
    Waypoint,
)

_SAME_PLACE = 1.0  # metres
_RESTRICTED_VISIBILITY = 2.0  # miles; the rules give no figure, and sound signals carry this far
_STARTS_AS_JSON = re.compile(r'\s*(?:(?:```|//).*\s*)*(?:\{|\[\s*[{\["\]])')
_COMMENT_LINE = re.compile(r"^[ \t]*(?:```|//).*", re.M)


def is_json(head: str) -> bool:
    return _STARTS_AS_JSON.match(head) is not None


@dataclass(frozen=True)
class _Node:
    """A JSON value that knows where it is. An absent one holds None, and so do its children."""

    value: Any
    file: str
    path: str = ""

    def fail(self, problem: str) -> ValueError:
        return ValueError(f"{self.file}: {self.path} {problem}.")

    def get(self, *names: str) -> _Node:
        """The child with the first of these names, in camel case, snake case or any other."""
        if not isinstance(self.value, dict | None):
            raise self.fail(f"must be an object in braces, but it is {self._shown()}")
        children = {name_key(key): child for key, child in (self.value or {}).items()}
        found = (children.get(name_key(name)) for name in names)
        value = next((child for child in found if child is not None), None)
        return _Node(value, self.file, f"{self.path}.{names[0]}".lstrip("."))

    def items(self) -> list[_Node]:
        if not isinstance(self.value, list | None):
            raise self.fail(f"must be a list in brackets, but it is {self._shown()}")
        values = enumerate(self.value or [])
        return [_Node(value, self.file, f"{self.path}[{at}]") for at, value in values]

    def number(self, low: float, high: float) -> float | None:
        if self.value is None:
            return None
        value = parse_number(str(self.value), ".")
        if value is not None and math.isnan(value):
            return None
        if value is None or not low <= value <= high:
            raise self.fail(f"must be a number from {low:g} to {high:g}, but it is {self._shown()}")
        return value

    def text(self) -> str:
        return "" if self.value is None else one_line(str(self.value))

    def _shown(self) -> str:
        return json.dumps(self.value)[:40]


def read_situation(text: TextStream) -> Situation:
    content = _COMMENT_LINE.sub("", whole_text(text))
    if text.fault:
        raise ValueError(f"{text.fault} or give --encoding.")
    try:
        document = json.loads(content)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{text.name}, line {error.lineno}, column {error.colno}: not valid JSON "
            f"({error.msg}). Look for a comma too many or too few, or a file cut short."
        ) from None
    except (RecursionError, ValueError):
        document = None
    root = _Node(document if isinstance(document, dict) else None, text.name)
    if root.get("ownShip").value is None:
        raise ValueError(
            f"{text.name} is JSON but no Traffic Situation, since it has no ownShip. "
            f"AIS reports are read from CSV, JSON Lines, Parquet or NMEA."
        )
    if root.get("encounters").value and not root.get("targetShips").value:
        raise ValueError(
            f"{text.name} describes encounters to generate, and has no targetShips. "
            f"Run trafficgen on it and give the situations that it writes."
        )
    start = root.get("startTime")
    try:
        seconds = parse_time(start.text()) if start.text() else None
    except ValueError:
        raise start.fail(f"must be like 2025-06-15T08:30:00Z, but it is {start.text()!r}") from None
    return Situation(
        source=text.name,
        title=root.get("title").text() or PurePath(text.name).stem,
        own=_ship(root.get("ownShip")),
        targets=tuple(map(_ship, root.get("targetShips").items())),
        start=seconds,
        in_sight=_in_sight(root.get("environment")),
    )


def _in_sight(environment: _Node) -> bool:
    miles = environment.get("visibility").number(0, math.inf)
    if miles is None:
        return "fog" not in environment.get("conditions").text().lower()
    return miles >= _RESTRICTED_VISIBILITY


def _first(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)


def _ship(ship: _Node) -> PlannedShip:
    initial, static = ship.get("initial"), ship.get("static")
    route = _route(ship)
    course = initial.get("cog").number(-360, 360)
    if course is None and len(route) > 1:
        course = _leg(route[0], route[1])[1]
    course = _first(course, initial.get("heading").number(-360, 511))
    if course is None or course > 360:
        if route[0].speed:
            raise ship.fail("has no course. Give it initial.cog or a second waypoint")
        course = 0.0
    slowest, fastest = (static.get(name).number(0, 1000) for name in ("sogMin", "sogMax"))
    if slowest and fastest and slowest > fastest:
        raise static.fail(f"has sogMin {slowest:g} above sogMax {fastest:g}. Swap the two")
    return PlannedShip(
        vessel=_vessel(static),
        route=route,
        course=course % 360,
        delay=static.get("initDelay").number(0, 1e6) or 0.0,
        status=_status(ship),
        slowest=slowest,
        fastest=fastest,
    )


def _status(ship: _Node) -> int:
    initial, static = (ship.get(part).get("navStatus").text() for part in ("initial", "static"))
    return status_code(initial or static)


def _vessel(static: _Node) -> Vessel:
    def size(name: str, *ends: str) -> float | None:
        dimensions = static.get("dimensions")
        whole = dimensions.get(name).number(0, 2000) or static.get(name).number(0, 2000)
        return whole or sum(dimensions.get(end).number(0, 2000) or 0 for end in ends) or None

    mmsi = static.get("mmsi").number(0, 999_999_999)
    return Vessel(
        name=static.get("name").text(),
        mmsi=int(mmsi) if mmsi else None,
        length=size("length", "a", "b"),
        width=size("width", "c", "d"),
        kind=ship_kind(static.get("shipType").text()),
        to_bow=static.get("dimensions").get("a").number(0, 2000) or None,
    )


def _place(position: _Node, speed: float) -> Waypoint:
    latitude = position.get("lat", "latitude").number(-90, 90)
    longitude = position.get("lon", "longitude").number(-180, 180)
    if latitude is None or longitude is None:
        raise position.fail("needs lat and lon, in degrees")
    return Waypoint(latitude, longitude, speed)


def _with_limits(place: Waypoint, waypoint: _Node) -> Waypoint:
    """The turn at a waypoint and the limits of the leg to it, which files give in miles."""
    leg = waypoint.get("leg")
    nodes = waypoint.get("turnRadius"), leg.get("portsideXtd"), leg.get("starboardXtd")
    radius, port, starboard = (
        None if (miles := node.number(0, 1000)) is None else miles * NAUTICAL_MILE for node in nodes
    )
    if port == starboard == 0:  # no ship could keep to that, so it means "not set"
        port = starboard = None
    return replace(place, radius=radius or None, port=port, starboard=starboard)


def _leg_speed(waypoint: _Node) -> float | None:
    leg = waypoint.get("leg")
    changing = _first(
        leg.get("data").get("sog").get("value").number(0, FASTEST),
        waypoint.get("data").get("sog").get("value").number(0, FASTEST),
    )
    return _first(changing, leg.get("sog").number(0, FASTEST))


def _route(ship: _Node) -> tuple[Waypoint, ...]:
    initial, waypoints = ship.get("initial"), ship.get("waypoints").items()
    speeds = [_leg_speed(waypoint) for waypoint in waypoints]
    given = _first(initial.get("sog").number(0, FASTEST), *speeds)
    first_speed = given or 0.0
    route, speed = [], first_speed
    for waypoint, leg_speed in zip(waypoints, speeds, strict=True):
        speed = speed if leg_speed is None else leg_speed
        route.append(_with_limits(_place(waypoint.get("position"), speed), waypoint))
    if initial.get("position").value is not None:
        start = _place(initial.get("position"), first_speed)
    elif route:
        start = replace(route[0], speed=first_speed)
    else:
        raise ship.fail("has no position. Give it initial.position or waypoints")
    ahead = [start]
    for point in route[_passed(start, route) :]:
        if _leg(ahead[-1], point)[0] > _SAME_PLACE:
            ahead.append(point)
    if given is None and len(ahead) > 1 and _status(ship) not in (AT_ANCHOR, MOORED, AGROUND):
        raise ship.fail("has no speed. Give it initial.sog, or leg.sog on its waypoints")
    return tuple(ahead)


def _leg(start: Waypoint, end: Waypoint) -> tuple[float, float]:
    ends = np.array([start.latitude, start.longitude, end.latitude, end.longitude])
    metres, course = step(*ends)
    return float(metres), float(course)


def _passed(start: Waypoint, route: list[Waypoint]) -> int:
    """How many waypoints a ship at `start` has behind it, judged by the nearest leg."""
    polar = [_leg(start, point) for point in route]
    points = [metres * np.exp(1j * math.radians(course)) for metres, course in polar]
    nearest, passed = math.inf, 0
    for at in range(len(points) - 1):
        leg = points[at + 1] - points[at]
        along = (-points[at] / leg).real if leg else 0.0
        distance = abs(points[at] + min(max(along, 0), 1) * leg)
        if distance < nearest - _SAME_PLACE:
            nearest, passed = distance, at + int(along > 0) + int(along >= 1)
    return passed
