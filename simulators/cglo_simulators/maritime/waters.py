"""Traffic over time, and what a navigator would expect of it at any moment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_simulators.maritime.earth import WGS84, travel
from cglo_simulators.maritime.traffic import (
    AGROUND,
    AT_ANCHOR,
    MOORED,
    PlannedShip,
    Situation,
    Vessel,
)
from cglo_simulators.maritime.units import HOUR, KNOT, MINUTE

if TYPE_CHECKING:
    from cglo_simulators.maritime.readers import Recording

STALE_MOVING = 4 * MINUTE  # class B transponders report every 3 minutes at the slowest
STALE_STILL = 10 * MINUTE
DRIFT = 0.5  # knots of satellite jitter
SWINGING = 3.0  # knots; faster than this, a ship that says it is moored has forgotten to say so
FASTEST_SHIP = 70.0  # knots; rescue aircraft carry AIS too


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The ships at `time`, and their planned positions, (ships, seconds), from then on."""

    time: float
    seconds: Array
    keys: Indices
    vessels: Sequence[Vessel]
    latitude: Array
    longitude: Array


class Waters(Protocol):
    """A source of snapshots. `epoch` is the UTC time of its time zero, if it has a clock."""

    source: str
    title: str
    synthetic: bool
    epoch: float | None
    own: int | None  # the key of the only ship to route, if the source names one

    def scan_times(self, step: float) -> Array: ...

    def snapshot(self, time: float, seconds: Array) -> Snapshot: ...


class RecordedWaters:
    """AIS reports. A ship's plan is to hold its last reported course and speed."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.source, self.title, self.synthetic = recording.source, "", False
        self.epoch: float | None = 0.0
        self.own: int | None = None

    def scan_times(self, step: float) -> Array:
        # Counted back from each span's end, where a short recording has heard the most ships.
        spans = self.recording.spans()
        return np.concatenate([np.arange(end, start - 1e-6, -step)[::-1] for start, end in spans])

    def snapshot(self, time: float, seconds: Array) -> Snapshot:
        reports = self.recording.between(time - STALE_STILL, time).latest()
        tied_up = np.isin(reports.status, (AT_ANCHOR, MOORED, AGROUND))
        moving = (reports.speed >= np.where(tied_up, SWINGING, DRIFT)) & ~np.isnan(reports.course)
        current = ~moving | ((time - reports.time <= STALE_MOVING) & (reports.speed < FASTEST_SHIP))
        reports, moving = reports[current], moving[current]

        latitude = np.repeat(reports.latitude[:, None], len(seconds), axis=1)
        longitude = np.repeat(reports.longitude[:, None], len(seconds), axis=1)
        sailing = reports[moving]
        metres = sailing.speed[:, None] * KNOT * (time - sailing.time[:, None] + seconds)
        latitude[moving], longitude[moving] = travel(
            latitude[moving], longitude[moving], sailing.course[:, None], metres
        )
        vessels = [self.recording.vessels[mmsi] for mmsi in reports.mmsi.tolist()]
        return Snapshot(time, seconds, reports.mmsi, vessels, latitude, longitude)


class PlannedWaters:
    """Ships on routes of waypoints, scanned for `duration` seconds. Their keys count from 1."""

    def __init__(
        self,
        ships: Sequence[PlannedShip],
        duration: float,
        source: str,
        title: str = "",
        synthetic: bool = False,
    ) -> None:
        self.ships, self.duration = tuple(ships), duration
        self.source, self.title, self.synthetic = source, title, synthetic
        self.epoch: float | None = None
        self.own: int | None = None
        self._legs = [_legs(ship) for ship in ships]

    @staticmethod
    def of_situation(situation: Situation) -> PlannedWaters:
        """The situation for as long as its own ship's route lasts, or an hour without one."""
        arrival = _legs(situation.own)[-1, 0] if len(situation.own.route) > 1 else HOUR
        ships = (situation.own, *situation.targets)
        waters = PlannedWaters(ships, min(arrival, 48 * HOUR), situation.source, situation.title)
        waters.epoch, waters.own = situation.start, 1
        return waters

    def scan_times(self, step: float) -> Array:
        return np.arange(0.0, max(self.duration, 1.0), step, dtype=np.float64)

    def snapshot(self, time: float, seconds: Array) -> Snapshot:
        times = time + seconds
        current = [np.searchsorted(legs[:, 0], times, side="right") - 1 for legs in self._legs]
        rows = [legs[np.maximum(leg, 0)] for legs, leg in zip(self._legs, current, strict=True)]
        departure, latitude, longitude, course, speed = np.moveaxis(np.array(rows), -1, 0)
        metres = speed * np.maximum(times - departure, 0.0)
        latitude, longitude = travel(latitude, longitude, course, metres)
        vessels = [ship.vessel for ship in self.ships]
        return Snapshot(time, seconds, np.arange(len(vessels)) + 1, vessels, latitude, longitude)


def _legs(ship: PlannedShip) -> Array:
    """Rows of departure time, latitude, longitude, course and speed. The last leg never ends."""
    legs, time, course = [], ship.delay, ship.course
    for here, there in pairwise(ship.route):
        outward, back, metres = WGS84.inv(
            here.longitude, here.latitude, there.longitude, there.latitude
        )
        legs.append((time, here.latitude, here.longitude, outward, there.speed * KNOT))
        if there.speed <= 0:
            return np.array(legs)
        time += metres / (there.speed * KNOT)
        course = back + 180 if metres else course
    last = ship.route[-1]
    return np.array([*legs, (time, last.latitude, last.longitude, course, last.speed * KNOT)])
