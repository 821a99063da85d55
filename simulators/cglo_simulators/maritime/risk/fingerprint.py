"""A text that changes whenever a scenario's problem does.

Stored runs hold these. For the paper's problem it is the text that the first release made, so that
its runs can be finished: a setting that came later counts only once it is changed.
"""

from dataclasses import fields
from hashlib import sha256

import numpy as np
import shapely

from cglo_dist.arrays import Array
from cglo_simulators.maritime.areas import LONGEST_EDGE
from cglo_simulators.maritime.earth import WGS84
from cglo_simulators.maritime.geo.geometry import Points, nearest_on_segments
from cglo_simulators.maritime.routes.triangle import Triangles
from cglo_simulators.maritime.scenes.scene import Scene
from cglo_simulators.maritime.scenes.water import Water
from cglo_simulators.maritime.settings import Behaviour, Rules

_FIRST_PAPER_RULES = {"speed_up": False, "risk_target": None, "margin": None, "paper": True}


def fingerprint(scene: Scene, behaviour: Behaviour, rules: Rules, water: Water | None) -> str:
    values = {field.name: getattr(rules, field.name) for field in fields(rules)}
    shown = (f"{k}={v!r}" for k, v in values.items() if (k, v) not in _FIRST_PAPER_RULES.items())
    digest = sha256(f"({behaviour!r}, Rules({', '.join(shown)}))".encode())
    for ship in (scene.own, *scene.others):
        digest.update(repr(ship.vessel.length).encode())
        digest.update(_to_a_decimetre(ship.plan.points))
        if not rules.paper:
            digest.update(repr((ship.status, ship.appears, ship.straying)).encode())
    digest.update(b"" if scene.in_sight else b"restricted visibility")
    if (passage := scene.own.passage) is not None:
        limits = [(leg.radius, leg.port, leg.starboard) for leg in passage.legs]
        digest.update(repr((passage.slowest, passage.fastest, limits)).encode())
    if water is not None and rules.paper and water.navigable is None:
        digest.update(_to_a_decimetre(_near_corners(scene, rules, water)))
    elif water is not None:
        measures = water.open.area**0.5, water.open.length, *shapely.bounds(water.open)
        digest.update(_to_a_decimetre(np.nan_to_num(measures)))
    return digest.hexdigest()


def _near_corners(scene: Scene, rules: Rules, water: Water) -> Points:
    """Where the edges of the no-go areas begin, within the reach of the paper's routes."""
    decision = Triangles(scene.own.plan, rules)
    reach = abs(decision.start) + 3 * abs(decision.goal) / np.cos(np.radians(rules.max_angle))
    corners = [np.empty(0, np.complex128)]
    for ring in (_subdivided(ring) for rings in water.no_go or () for ring in rings):
        points = scene.plane.project(ring[:, 1], ring[:, 0])
        nearest, _ = nearest_on_segments(points[:-1], np.diff(points))
        near = (np.abs(nearest) < reach) & (np.abs(points[:-1]) < reach + WGS84.a / 100)
        corners.append(points[:-1][near])
    return np.concatenate(corners)


def _subdivided(ring: Array) -> Array:
    pieces = np.ceil(np.abs(np.diff(ring, axis=0)).max(axis=1) / LONGEST_EDGE).clip(min=1)
    corners = np.append(0, pieces.cumsum())
    cuts = np.arange(corners[-1] + 1)
    return np.column_stack([np.interp(cuts, corners, column) for column in ring.T])


def _to_a_decimetre(values: Points | Array) -> bytes:
    return (np.round(values, 1) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
