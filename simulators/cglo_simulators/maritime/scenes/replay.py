"""A route sailed against what the other ships really did."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cglo_simulators.maritime.geo.geometry import Path, closest_approach
from cglo_simulators.maritime.geo.units import KNOT, MINUTE
from cglo_simulators.maritime.scenes.scene import Scene, Ship
from cglo_simulators.maritime.settings import Rules

if TYPE_CHECKING:
    from cglo_simulators.maritime.readers import Recording

LONGEST_SILENCE = 10 * MINUTE  # a ship is not followed across a longer one
FASTEST_OWN = 45 * KNOT


@dataclass(frozen=True)
class Replay:
    """The ship that came deepest into its domain, or nearest to it. Distances are metres."""

    ship: str
    distance: float
    seconds: float
    domain_radius: float

    @property
    def entered(self) -> bool:
        return self.distance < self.domain_radius


@dataclass(frozen=True, eq=False)
class RecordedTraffic:
    """The other ships as they sailed, each `plan` an unbroken track, until the recording `ends`."""

    ships: tuple[Ship, ...]
    ends: float

    @staticmethod
    def around(
        recording: Recording, time: float, scene: Scene, rules: Rules, domains: Mapping[int, float]
    ) -> RecordedTraffic:
        """`domains` has the radii that the scene has set apart, with 0 for a ship to leave out."""
        reports = recording.between(time - LONGEST_SILENCE, time + rules.window + LONGEST_SILENCE)
        points = scene.plane.project(reports.latitude, reports.longitude)
        breaks = (np.diff(reports.mmsi) != 0) | (np.diff(reports.time) > LONGEST_SILENCE)
        ships = []
        for rows in np.split(np.arange(len(reports)), np.flatnonzero(breaks) + 1):
            if len(rows) < 2 or np.abs(points[rows]).min() > FASTEST_OWN * rules.window:
                continue
            key = int(reports.mmsi[rows[0]])
            vessel = recording.vessels[key]
            radius = domains.get(key, rules.domain_radius(scene.own.vessel, vessel))
            if radius:
                ships.append(
                    Ship(vessel, Path(reports.time[rows] - time, points[rows]), domain=radius)
                )
        ends = next((last for _, last in recording.spans() if last >= time), time)
        return RecordedTraffic(tuple(ships), ends - time)

    def passings(self, path: Path, exposure: float) -> list[tuple[Ship, Replay]]:
        passings = []
        for ship in self.ships:
            first, last = max(ship.plan.seconds[0], 0.0), min(ship.plan.seconds[-1], exposure)
            if first < last and ship.domain:
                times = np.unique(np.clip(np.append(path.seconds, ship.plan.seconds), first, last))
                approach = closest_approach(ship.plan.at(times) - path.at(times), times)
                passing = float(approach.distance), float(approach.seconds), ship.domain
                passings.append((ship, Replay(ship.vessel.label, *passing)))
        return passings

    def replay(self, path: Path, exposure: float) -> Replay | None:
        """None if the route outlasts the recording, or no other ship was heard meanwhile."""
        if exposure > self.ends:
            return None
        passings = (passing for _, passing in self.passings(path, exposure))
        return min(passings, key=lambda each: each.distance / each.domain_radius, default=None)
