"""Set the scene around one ship at one moment."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_simulators.maritime.earth import Plane, geocentric
from cglo_simulators.maritime.encounters import STEERAGE_WAY
from cglo_simulators.maritime.geometry import Path
from cglo_simulators.maritime.scene import Scene, Ship
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.units import KNOT, NAUTICAL_MILE
from cglo_simulators.maritime.waters import Waters

SCENE_RADIUS = 10 * NAUTICAL_MILE  # widened for ships that are fast enough to matter from further
PLAN_STEP = 30.0  # seconds


@dataclass(frozen=True, eq=False)
class StagedScene:
    """A scene, the keys of its other ships, and the ships that no route could have avoided."""

    scene: Scene
    keys: tuple[int, ...]
    alongside: tuple[Ship, ...]
    moored_at_goal: tuple[Ship, ...]


def set_scene(waters: Waters, time: float, own_key: int, rules: Rules) -> StagedScene | None:
    """The traffic around a ship at a moment, or None if that ship is not there then."""
    # A ship that reaches B early follows its plan on from there.
    span = rules.window + rules.look_ahead
    seconds: Array = np.union1d(np.arange(0.0, span + PLAN_STEP, PLAN_STEP), [rules.look_ahead])
    snapshot = waters.snapshot(time, seconds)
    if own_key not in snapshot.keys:
        return None
    own = int(np.flatnonzero(snapshot.keys == own_key)[0])
    plane = Plane(float(snapshot.latitude[own, 0]), float(snapshot.longitude[own, 0]))
    radius = rules.domain_radius(snapshot.vessels[own])

    places = geocentric(snapshot.latitude, snapshot.longitude)
    speeds = (np.linalg.norm(np.diff(places, axis=1), axis=-1) / np.diff(seconds)).max(axis=1)
    reach = (speeds + max(speeds[own], rules.max_speed * KNOT)) * rules.window + 2 * radius
    near = np.linalg.norm(places[:, 0] - places[own, 0], axis=-1) < np.maximum(reach, SCENE_RADIUS)
    near |= waters.own is not None  # whoever wrote a situation expects to see all its targets
    rows = np.append(own, np.flatnonzero(near & (snapshot.keys != own_key)))
    tracks = plane.project(snapshot.latitude[rows], snapshot.longitude[rows])
    own_ship, *others = (
        Ship(snapshot.vessels[row], Path(seconds, track).simplified())
        for row, track in zip(rows, tracks, strict=True)
    )

    # A ship that keeps station outside the domain sets off no scenario, but is still in the way.
    alongside = np.abs(tracks[1:, 0] - tracks[0, 0]) < radius
    goal = own_ship.plan.at(np.array([rules.look_ahead]))
    at_goal = (speeds[rows[1:]] < STEERAGE_WAY) & (np.abs(tracks[1:, 0] - goal) < 1.5 * radius)
    kept = ~(alongside | at_goal)

    def ships(chosen: Mask) -> tuple[Ship, ...]:
        return tuple(others[index] for index in np.flatnonzero(chosen))

    keys = tuple(snapshot.keys[rows[1:]][kept].tolist())
    scene = Scene(own_ship, ships(kept), plane)
    return StagedScene(scene, keys, ships(alongside), ships(at_goal & ~alongside))
