"""Set the scene around one ship at one moment."""

from dataclasses import dataclass, replace

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.earth import Plane, geocentric
from cglo_simulators.maritime.geo.geometry import Path, closest_approach
from cglo_simulators.maritime.geo.units import KNOT, NAUTICAL_MILE
from cglo_simulators.maritime.scenes.detection import IN_COMPANY
from cglo_simulators.maritime.scenes.encounters import STEERAGE_WAY
from cglo_simulators.maritime.scenes.scene import Scene, Ship
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.traffic.history import PlannedHistory, Snapshot, TrafficHistory

SCENE_RADIUS = 10 * NAUTICAL_MILE  # widened for ships that are fast enough to matter from further
PLAN_STEP = 30.0  # seconds


@dataclass(frozen=True, eq=False)
class StagedScene:
    """A scene, and the ships that were left out of it because no route could avoid them."""

    scene: Scene
    keys: tuple[int, ...]  # of its other ships, in the traffic
    alongside: dict[int, Ship]  # by key, like the next
    moored_at_goal: dict[int, Ship]


def set_scene(
    history: TrafficHistory, time: float, own_key: int, rules: Rules
) -> StagedScene | None:
    """The traffic around a ship at a moment, or None if that ship is not there then."""
    span = rules.horizon
    seconds: Array = np.union1d(np.arange(0.0, span + PLAN_STEP, PLAN_STEP), [rules.look_ahead])
    snapshot = history.snapshot(time, seconds)
    if own_key not in snapshot.keys:
        return None
    row = int(np.flatnonzero(snapshot.keys == own_key)[0])
    plane = Plane(float(snapshot.latitude[row, 0]), float(snapshot.longitude[row, 0]))
    plan = Path(seconds, plane.project(snapshot.latitude[row], snapshot.longitude[row]))
    own = Ship(snapshot.vessels[row], plan.simplified(), int(snapshot.status[row]))
    # Whoever wrote a situation expects to see all its targets.
    others = _others(snapshot, row, plane, rules, everyone=history.own is not None)

    if isinstance(history, PlannedHistory) and rules.problem.real_ships:
        own = replace(own, passage=history.passage(time, own_key, plane, span))

    kept, alongside, at_goal = {}, {}, {}
    for key, ship in others.items():
        if (radius := _usable_domain(own, ship, rules)) is None:
            alongside[key] = ship
        elif rules.problem.fixed_goal and _lies_at_goal(own, ship, rules):
            at_goal[key] = ship
        else:
            usual = radius == rules.domain_radius(own.vessel, ship.vessel)
            kept[key] = ship if usual else replace(ship, domain=radius)
    scene = Scene(own, tuple(kept.values()), plane, in_sight=history.in_sight)
    return StagedScene(scene, tuple(kept), alongside, at_goal)


def _others(
    snapshot: Snapshot, own: int, plane: Plane, rules: Rules, everyone: bool
) -> dict[int, Ship]:
    seconds, places = snapshot.seconds, geocentric(snapshot.latitude, snapshot.longitude)
    speeds = (np.linalg.norm(np.diff(places, axis=1), axis=-1) / np.diff(seconds)).max(axis=1)
    reach = (speeds + max(speeds[own], rules.max_speed * KNOT)) * rules.window
    reach += 2 * rules.domain_radius(snapshot.vessels[own])
    near = np.linalg.norm(places[:, 0] - places[own, 0], axis=-1) < np.maximum(reach, SCENE_RADIUS)
    rows = np.flatnonzero((near | everyone) & (snapshot.keys != snapshot.keys[own]))
    tracks = plane.project(snapshot.latitude[rows], snapshot.longitude[rows])
    return {
        int(snapshot.keys[row]): Ship(
            snapshot.vessels[row],
            Path(seconds, track).simplified(),
            int(snapshot.status[row]),
            float(snapshot.appears[row]),
        )
        for row, track in zip(rows.tolist(), tracks, strict=True)
    }


def _usable_domain(own: Ship, other: Ship, rules: Rules) -> float | None:
    """The pair's domain, made smaller where no route could keep it. None leaves the ship out."""
    radius = rules.domain_radius(own.vessel, other.vessel)
    if (distance := abs(other.plan.points[0] - own.plan.points[0])) < radius and not other.appears:
        times = np.linspace(0.0, rules.look_ahead, 21)
        offsets = other.plan.at(times) - own.plan.at(times)
        closing = abs(offsets[1] - offsets[0]) / times[1] > IN_COMPANY
        smaller = rules.problem.shrinking * distance
        return smaller if closing and closest_approach(offsets, times).distance < smaller else None
    return radius


def _lies_still(ship: Ship) -> bool:
    speeds = np.abs(np.diff(ship.plan.points)) / np.diff(ship.plan.seconds)
    return bool(speeds.max() < STEERAGE_WAY)


def _lies_at_goal(own: Ship, other: Ship, rules: Rules) -> bool:
    apart = abs(other.plan.points[0] - own.plan.at(np.array([rules.look_ahead]))[0])
    return _lies_still(other) and apart < 1.5 * rules.domain_radius(own.vessel)
