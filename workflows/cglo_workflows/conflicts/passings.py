"""How the own ship meets and passes each of the others, if they keep to their plans."""

from dataclasses import replace

import numpy as np

from cglo_simulators.maritime.geo.geometry import Path, closest_approach, from_appearance
from cglo_simulators.maritime.risk.simulator import ConflictSimulator, RiskEstimate
from cglo_simulators.maritime.routes.colregs import duty_between
from cglo_simulators.maritime.routes.triangle import Sailing
from cglo_simulators.maritime.scenes.encounters import ABAFT_THE_BEAM, STEERAGE_WAY
from cglo_workflows.conflicts.outcome import Passing


class Neighbours:
    """A scene's other `ships`, and the name of the plan's encounter with each."""

    def __init__(self, simulator: ConflictSimulator) -> None:
        self.ships, plan = simulator.scene.others, simulator.decision.plan
        pairs = zip(self.ships, simulator.radii, strict=True)
        own, in_sight = replace(simulator.scene.own, plan=plan), simulator.scene.in_sight
        self.encounters = [duty_between(own, *pair, in_sight).label for pair in pairs]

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
        side = side_of(sailing.path, ship.plan, seconds)
        return Passing(float(approach.distance), seconds, float(estimate.by_ship[index]), side)


def side_of(own: Path, other: Path, seconds: float) -> str:
    """Where the own ship is at a moment: astern or ahead of the other, or with her to one side."""
    (here, onward), (there, further) = (path.at(seconds + np.arange(2.0)) for path in (own, other))
    heading, velocity = onward - here, further - there
    aspect = abs(np.angle((here - there) * velocity.conj(), deg=True))
    crossing = 22.5 < abs(np.angle(heading * velocity.conj(), deg=True)) < 157.5
    if crossing and abs(velocity) > STEERAGE_WAY and not 67.5 < aspect < ABAFT_THE_BEAM:
        return "astern" if aspect > 90 else "ahead"
    bearing = np.angle((there - here) * heading.conj(), deg=True)
    return "" if not 20 < abs(bearing) < 160 else "port" if bearing > 0 else "starboard"
