"""How the own ship meets and passes each of the others, if they keep to their plans."""

import numpy as np

from cglo_simulators.maritime.geo.geometry import Path, closest_approach, from_appearance
from cglo_simulators.maritime.risk.simulator import ConflictSimulator, RiskEstimate
from cglo_simulators.maritime.routes.colregs import CROSSING, duty_towards
from cglo_simulators.maritime.routes.triangle import Sailing
from cglo_simulators.maritime.scenes.encounters import Encounter, classify
from cglo_workflows.conflicts.outcome import Passing


class Neighbours:
    def __init__(self, simulator: ConflictSimulator) -> None:
        self.ships, plan = simulator.scene.others, simulator.decision.plan
        self.duties = [
            duty_towards(simulator.scene, plan, index, radius)
            for index, radius in enumerate(simulator.radii)
        ]
        self.encounters = [
            (_by_bearing(plan, ship.plan) if simulator.rules.paper else duty).label
            for ship, duty in zip(self.ships, self.duties, strict=True)
        ]

    def passing(self, index: int, sailing: Sailing, estimate: RiskEstimate) -> Passing:
        ship, own = self.ships[index], sailing.path.until(sailing.exposure)
        theirs = np.append(ship.plan.seconds, ship.appears)
        times = np.union1d(own.seconds, theirs[theirs < sailing.exposure])
        offsets = ship.plan.at(times) - own.at(times)
        if ship.appears < sailing.exposure:
            offsets = from_appearance(offsets[None], times, np.array([ship.appears]))[0]
        else:  # no nearer than where she first appears
            offsets[:] = (ship.plan.at(theirs[-1:]) - sailing.path.at(theirs[-1:]))[0]
        approach = closest_approach(offsets, times)
        seconds = max(float(approach.seconds), ship.appears)
        if self.duties[index].encounter in CROSSING:
            # A ship that crosses ahead from starboard draws left.
            draws_left = np.angle(offsets[1:] * offsets[:-1].conj()).sum() > 0
            side = "astern" if draws_left != self.duties[index].from_port else "ahead"
        else:
            heading = np.diff(own.at(np.array([seconds, seconds + 1])))[0]
            side = "port" if (approach.offset * heading.conj()).imag > 0 else "starboard"
        return Passing(float(approach.distance), seconds, float(estimate.by_ship[index]), side)


def _by_bearing(own: Path, other: Path) -> Encounter:
    own_start, other_start = (path.at(np.array([0.0, 1.0])) for path in (own, other))
    kinds = classify(other_start[:1] - own_start[:1], np.diff(own_start), np.diff(other_start))
    return Encounter(kinds[0])
