"""Traffic over time, and what a navigator would expect of it at any moment."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_simulators.maritime.earth import WGS84, Plane, travel
from cglo_simulators.maritime.geo.helm import Handling
from cglo_simulators.maritime.geo.units import HOUR, KNOT
from cglo_simulators.maritime.settings import Behaviour
from cglo_simulators.maritime.traffic.passage import Leg, Passage
from cglo_simulators.maritime.traffic.reports import (
    AGROUND,
    AT_ANCHOR,
    MOORED,
    PlannedShip,
    Reports,
    Situation,
    Vessel,
)
from cglo_simulators.maritime.traffic.rounding import with_arcs
from cglo_simulators.maritime.traffic.tracks import FASTEST_SHIP, STALE_MOVING, STALE_STILL

if TYPE_CHECKING:
    from cglo_simulators.maritime.readers import Recording

DRIFT = 0.5  # knots of satellite jitter
SWINGING = 3.0  # knots; faster than this, a ship that says it is moored has forgotten to say so


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The ships at `time`, and their planned positions, (ships, seconds), from then on."""

    time: float
    seconds: Array
    keys: Indices
    vessels: Sequence[Vessel]
    latitude: Array
    longitude: Array
    status: Indices
    appears: Array  # seconds until each ship exists


class TrafficHistory(Protocol):
    """A source of snapshots. `epoch` is the UTC time of its time zero, if it has a clock."""

    source: str
    title: str
    synthetic: bool
    epoch: float | None
    own: int | None  # the key of the only ship to route, if the source names one
    in_sight: bool  # False in restricted visibility

    def scan_times(self, step: float) -> Array: ...

    def snapshot(self, time: float, seconds: Array) -> Snapshot: ...


class RecordedHistory:
    """AIS reports. A ship's plan is to hold its last reported course and speed."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.source, self.title, self.synthetic = recording.source, "", False
        self.epoch: float | None = 0.0
        self.own: int | None = None
        self.in_sight = True

    def scan_times(self, step: float) -> Array:
        # Counted back from each span's end, where a short recording has heard the most ships.
        spans = self.recording.spans()
        return np.concatenate([np.arange(end, start - 1e-6, -step)[::-1] for start, end in spans])

    def snapshot(self, time: float, seconds: Array) -> Snapshot:
        reports = self.recording.between(time - STALE_STILL, time).latest()
        tied_up = np.isin(reports.status, (AT_ANCHOR, MOORED, AGROUND))
        moving = (reports.speed >= np.where(tied_up, SWINGING, DRIFT)) & ~np.isnan(reports.course)
        current = ~moving | (
            (time - reports.time <= STALE_MOVING) & (reports.speed * KNOT < FASTEST_SHIP)
        )
        reports, moving = reports[current], moving[current]

        latitude = np.repeat(reports.latitude[:, None], len(seconds), axis=1)
        longitude = np.repeat(reports.longitude[:, None], len(seconds), axis=1)
        latitude[moving], longitude[moving] = self._onward(reports[moving], time + seconds)
        vessels = [self.recording.vessels[mmsi] for mmsi in reports.mmsi.tolist()]
        ships = reports.mmsi, vessels, latitude, longitude, reports.status
        return Snapshot(time, seconds, *ships, appears=np.zeros(len(reports)))

    def _onward(self, latest: Reports, times: Array) -> tuple[Array, Array]:
        """Latitudes and longitudes, (ships, times), by dead reckoning."""
        start = latest.latitude[:, None], latest.longitude[:, None], latest.course[:, None]
        return travel(*start, latest.speed[:, None] * KNOT * (times - latest.time[:, None]))


class Hindsight(RecordedHistory):
    """A ship's plan is what it went on to do. This serves only to find real close passes."""

    def _onward(self, latest: Reports, times: Array) -> tuple[Array, Array]:
        reports = self.recording.between(times[0] - STALE_MOVING, times[-1] + STALE_MOVING)
        first, last = np.searchsorted(reports.mmsi, [latest.mmsi, latest.mmsi + 1])
        tracks = np.empty((2, len(latest), len(times)))
        for row, own in enumerate(map(slice, first, last)):
            east = np.unwrap(reports.longitude[own], period=360)
            tracks[:, row] = [
                np.interp(times, reports.time[own], x) for x in (reports.latitude[own], east)
            ]
        return tracks[0], tracks[1]


class PlannedHistory:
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
        self.in_sight = True
        self._legs = [_legs(ship) for ship in ships]

    @staticmethod
    def of_situation(situation: Situation, arcs: bool) -> PlannedHistory:
        """The situation for as long as its own ship's route lasts, or an hour without one."""
        ships = (situation.own, *situation.targets)
        if arcs:
            radius = Handling.of(situation.own.vessel.length, 0.0, Behaviour()).radius
            ships = (with_arcs(situation.own, radius), *map(with_arcs, situation.targets))
        arrival = _legs(ships[0])[-1, 0] if len(situation.own.route) > 1 else HOUR
        history = PlannedHistory(ships, min(arrival, 48 * HOUR), situation.source, situation.title)
        history.epoch, history.own, history.in_sight = situation.start, 1, situation.in_sight
        return history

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
        status = np.array([ship.status for ship in self.ships])
        appears = np.maximum([ship.delay - time for ship in self.ships], 0.0)
        keys = np.arange(len(vessels)) + 1
        return Snapshot(time, seconds, keys, vessels, latitude, longitude, status, appears)

    def passage(self, time: float, key: int, plane: Plane, span: float) -> Passage:
        """A ship's plan for `span` seconds from a moment, on a chart that is centred on it."""
        ship, legs = self.ships[key - 1], self._legs[key - 1]
        first, last = np.searchsorted(legs[1:, 0], [time + 1e-3, time + span], side="right")
        snapshot = self.snapshot(time, np.append(legs[first + 1 : last + 1, 0] - time, span))
        points = plane.project(snapshot.latitude[key - 1], snapshot.longitude[key - 1]).tolist()
        beyond = replace(ship.route[-1], radius=None, port=None, starboard=None)
        ends = (*ship.route, beyond)[first + 1 : last + 2]
        ahead = tuple(
            Leg(point, speed, end.radius, _limit(end.port), _limit(end.starboard))
            for point, speed, end in zip(points, legs[first:, 4].tolist(), ends, strict=False)
            if speed > 0 and abs(point) > 0.01
        )
        heading = ahead[0].point / abs(ahead[0].point) if ahead else 1j
        speed = float(legs[first, 4])
        if time <= ship.delay:  # only at its start can a ship be off its leg's course and speed
            heading = cmath.rect(1, math.radians(90 - ship.course))
            speed = ship.route[0].speed * KNOT
        tightest = max(point.radius or 0.0 for point in ship.route[first : last + 2])
        stops = bool(legs[last, 4] <= 0)
        return Passage(0j, heading, speed, ahead, stops, ship.slowest, ship.fastest, tightest)


def _limit(metres: float | None) -> float:
    return math.inf if metres is None else metres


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
