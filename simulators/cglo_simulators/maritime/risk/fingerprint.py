"""A hash of a scenario, by which a stored run is known to be for the same problem.

The hashes in stored folders must stay valid. A rule that the first release lacked is therefore left
out of the hash while it has the value that that release behaved by.
"""

from dataclasses import fields
from hashlib import sha256

import numpy as np
import shapely

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.geometry import Points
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
        if rules.problem.real_ships:
            digest.update(repr((ship.status, ship.appears, None)).encode())
    digest.update(b"" if scene.in_sight else b"restricted visibility")
    if (passage := scene.own.passage) is not None:
        limits = [(leg.radius, leg.port, leg.starboard) for leg in passage.legs]
        digest.update(repr((passage.slowest, passage.fastest, limits)).encode())
    if water is not None:
        measures = water.open.area**0.5, water.open.length, *shapely.bounds(water.open)
        digest.update(_to_a_decimetre(np.nan_to_num(measures)))
    return digest.hexdigest()


def _to_a_decimetre(values: Points | Array) -> bytes:
    return (np.round(values, 1) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
