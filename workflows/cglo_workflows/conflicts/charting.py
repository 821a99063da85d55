"""Put a scene's tracks, waypoints and water on the globe."""

from dataclasses import replace

import numpy as np
import shapely

from cglo_simulators.maritime.areas import Rings
from cglo_simulators.maritime.earth import WGS84, Plane
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.routes.evasion import Manoeuvre
from cglo_simulators.maritime.scenes.water import Water
from cglo_workflows.conflicts.outcome import Leg, Mark, Outcome, Polygon, TimedPath
from cglo_workflows.conflicts.scenario import Scenario

_SLIGHT = 1e-3  # radians, or metres per second; a waypoint that changes less is not worth a line


def located(path: Path, plane: Plane) -> TimedPath:
    latitude, longitude = (tuple(np.round(part, 7).tolist()) for part in plane.locate(path.points))
    return TimedPath(tuple(path.seconds.tolist()), latitude, longitude)


def on_chart(path: TimedPath, plane: Plane) -> Path:
    points = plane.project(np.array(path.latitude), np.array(path.longitude))
    return Path(np.array(path.seconds), points)


def as_polygons(areas: tuple[Rings, ...] | None) -> tuple[Polygon, ...] | None:
    if areas is None:
        return None
    return tuple(
        tuple(tuple((east, north) for east, north in ring.tolist()) for ring in rings)
        for rings in areas
    )


def water_polygons(water: Water, plane: Plane) -> tuple[Polygon, ...] | None:
    """The user's own polygons, or those made from the tracks."""
    if water.source == "chart":
        return as_polygons(water.navigable)

    def in_degrees(ring: shapely.LinearRing) -> np.ndarray:
        latitude, longitude = plane.locate(shapely.get_coordinates(ring) @ np.array([1, 1j]))
        return np.column_stack([np.unwrap(longitude, period=360), latitude]).round(6)

    parts = shapely.get_parts(water.open)
    return as_polygons(tuple(tuple(map(in_degrees, shapely.get_rings(part))) for part in parts))


def blank_outcome(scenario: Scenario, planned_risk: float, error: float) -> Outcome:
    """What a scenario's outcome holds whatever becomes of it. The tracks are yet to be added."""
    simulator = scenario.simulator
    scene, water = simulator.scene, simulator.water
    return Outcome(
        id=scenario.id,
        source=scenario.source,
        title=scenario.title,
        synthetic=scenario.synthetic,
        start=scenario.start,
        own=scene.own.vessel,
        domain_radius=simulator.rules.domain_radius(scene.own.vessel),
        look_ahead=simulator.decision.look_ahead,
        planned=TimedPath((), (), ()),
        others=(),
        planned_risk=planned_risk,
        planned_risk_error=error,
        verdict="unfinished",
        no_go=as_polygons(water.no_go) if water else None,
        notes=scenario.notes,
        water=water_polygons(water, scene.plane) if water else None,
        water_source=water.source if water else None,
    )


def track_marks(path: Path, plane: Plane) -> tuple[Mark, ...]:
    """Waypoints that follow a track to a few metres, with the speeds made good between them."""
    path, marks = path.reduced(5.0, 25.0), list[Mark]()
    speeds = np.append(0.0, np.abs(np.diff(path.points)) / np.diff(path.seconds)).tolist()
    names = ["Start", *map(str, range(1, len(speeds) - 1)), "End"]
    for name, point, seconds, speed in zip(
        names, path.points.tolist(), path.seconds.tolist(), speeds, strict=True
    ):
        marks.append(_mark(name, point, seconds, plane, marks[-1] if marks else None, speed))
    return tuple(marks)


def route_marks(manoeuvre: Manoeuvre, plane: Plane) -> tuple[Mark, ...]:
    """The present position, each waypoint as far as B, and a last one on the plan."""
    track, last = manoeuvre.track, manoeuvre.named["B"]
    names = {place: name for name, place in manoeuvre.named.items()} | {manoeuvre.named["A"]: "A"}
    names[last] = "B"
    marks = [_mark("Start", complex(track.path.points[0]), 0.0, plane)]
    ordered = float(track.speeds[0])
    for place, mark in enumerate(track.marks[: last + 1]):
        if place in names or max(abs(mark.turn), abs(mark.speed - ordered)) > _SLIGHT:
            name = names.get(place, str(sum(each.name.isdigit() for each in marks) + 1))
            turn = mark.radius, mark.wheel_over
            marks.append(_mark(name, mark.point, mark.abeam, plane, marks[-1], ordered, *turn))
            if len(marks) == 2 and abs(mark.point - track.path.points[0]) < 1:
                # No more than an order to the engine, given at once.
                marks = [replace(marks[1], name=names.get(place, marks[0].name), leg=None)]
        ordered = mark.speed
    following = track.marks[last + 1].wheel_over if last + 1 < len(track.marks) else np.inf
    end = min(following, max(manoeuvre.exposure, track.marks[last].steady + 30), manoeuvre.end)
    point = complex(track.path.at(np.array([end]))[0])
    if abs(point - track.marks[last].point) < 1:
        return tuple(marks)
    return (*marks, _mark("End", point, float(end), plane, marks[-1], ordered))


def _mark(
    name: str,
    point: complex,
    seconds: float,
    plane: Plane,
    before: Mark | None = None,
    speed: float = 0.0,
    radius: float | None = None,
    wheel_over: float | None = None,
) -> Mark:
    latitude, longitude = (round(float(part[0]), 7) for part in plane.locate(np.array([point])))
    leg = None
    if before is not None:
        course, _, metres = WGS84.inv(before.longitude, before.latitude, longitude, latitude)
        leg = Leg(course % 360, speed / KNOT, metres)
    return Mark(name, latitude, longitude, seconds, leg, radius, wheel_over)
