"""Where ships really sailed: their reports on a flat chart, joined by smooth curves."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.geometry import Points
from cglo_simulators.maritime.geo.units import KNOT, MINUTE
from cglo_simulators.maritime.traffic.reports import Reports

UNDER_WAY = 2 * KNOT  # a slower ship is berthing, drifting or at work, and is not routed
FASTEST_SHIP = 70 * KNOT  # rescue aircraft carry AIS too
STALE_MOVING = 4 * MINUTE  # class B transponders report every 3 minutes at the slowest
STALE_STILL = 10 * MINUTE
LONGEST_GAP = 200.0  # seconds between reports that are joined
SAME_BERTH = 50.0  # metres; reports this close are joined however long the silence
_APART = 1e6  # seconds between two ships' reports, when all are laid end to end in time


@dataclass(frozen=True, eq=False)
class Tracks:
    """Reports by ship and then time. A *step* leads from one report to the next."""

    ship: Indices
    time: Array  # seconds from a chosen moment
    point: Points
    velocity: Points  # NaN if it was not reported
    heading: Points  # of the hull; 0 if it was not reported
    status: Indices

    @staticmethod
    def of(reports: Reports, plane: Plane, zero: float) -> Tracks:
        course, heading = 1j * np.exp(-1j * np.radians([reports.course, reports.heading]))
        point = plane.project(reports.latitude, reports.longitude)
        velocity, heading = reports.speed * KNOT * course, np.nan_to_num(heading)
        return Tracks(reports.mmsi, reports.time - zero, point, velocity, heading, reports.status)

    def __getitem__(self, rows: Indices | Mask) -> Tracks:
        return Tracks(*(getattr(self, field.name)[rows] for field in fields(self)))

    def latest(self) -> Tracks:
        return self[np.diff(self.ship, append=-1) != 0]

    @cached_property
    def steps(self) -> tuple[Array, Points, Points, Points]:
        """The seconds and the chord of the step from each report, and its slope at both ends."""
        seconds = np.maximum(np.diff(self.time, append=0.0), 1e-3)
        chord = np.diff(self.point, append=0.0)
        slopes = np.stack([self.velocity, np.roll(self.velocity, -1)]) * seconds
        # A wild velocity would swing the curve wide.
        first, last = np.where(np.abs(slopes) < 2 * np.abs(chord), slopes, chord)
        return seconds, chord, first, last

    @cached_property
    def joined(self) -> Mask:
        """Whether the ship can be followed from each report to the next."""
        seconds, chord, _, _ = self.steps
        heard = (seconds <= LONGEST_GAP) & (np.abs(chord) < FASTEST_SHIP * seconds)
        return (np.diff(self.ship, append=-1) == 0) & (heard | (np.abs(chord) < SAME_BERTH))

    @cached_property
    def runs(self) -> tuple[Indices, Indices]:
        """For each report, the first and the last of the unbroken track that it is part of."""
        last = np.flatnonzero(~self.joined)
        run = np.searchsorted(last, np.arange(len(self.time)))
        return np.append(0, last[:-1] + 1)[run], last[run]

    @cached_property
    def _clock(self) -> Array:
        return np.unique(self.ship, return_inverse=True)[1] * _APART + self.time

    def rows(self, of: Indices, times: Array) -> Indices:
        """The latest report at these times of the ships that sent the reports `of`."""
        laid_out = self._clock[of] - self.time[of] + times
        return np.maximum(np.searchsorted(self._clock, laid_out + 1e-4) - 1, 0)

    def curve(self, rows: Indices, times: Array) -> tuple[Points, Points]:
        """Positions and velocities within the steps from these reports, by Hermite's cubic."""
        seconds, chord, first, last = (each[rows] for each in self.steps)
        u = (times - self.time[rows]) / seconds
        square, cube = 3 * chord - 2 * first - last, first + last - 2 * chord
        point = self.point[rows] + u * (first + u * (square + u * cube))
        slope = first + u * (2 * square + 3 * u * cube)
        return point, np.asarray(slope / seconds, dtype=np.complex128)

    def at(self, ships: Indices, times: Array) -> tuple[Points, Points, Points]:
        """Positions, velocities and headings, (ships, times). NaN where a ship is unheard."""
        rows = self.rows(np.searchsorted(self.ship, ships)[:, None], times)
        rows -= ~self.joined[rows] & (np.abs(times - self.time[rows]) < 1e-3)  # a track's very end
        heard = self.joined[rows] & (self.ship[rows] == ships[:, None])
        heard &= self.time[rows] <= times + 1e-3
        point, velocity = (np.where(heard, each, np.nan) for each in self.curve(rows, times))
        under_way = np.abs(velocity) >= UNDER_WAY
        heading = np.where(under_way, np.exp(1j * np.angle(velocity)), self.heading[rows])
        return point, velocity, heading

    def under_way(self, every: float) -> tuple[Indices, Array]:
        """Moments about so many seconds apart, each with its step, while ships were moving."""
        seconds, chord, _, _ = self.steps
        steps = np.flatnonzero(self.joined & (np.abs(chord) > UNDER_WAY / 2 * seconds))
        pieces = np.ceil(seconds[steps] / every).astype(np.int64)
        rows = np.repeat(steps, pieces)
        piece = np.arange(len(rows)) - np.repeat(pieces.cumsum() - pieces, pieces)
        return rows, self.time[rows] + seconds[rows] * piece / np.repeat(pieces, pieces)
