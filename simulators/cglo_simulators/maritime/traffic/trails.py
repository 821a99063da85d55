"""Where ships really sailed: their reports joined into smooth tracks.

These tell what a ship went on to do, where there is water, and how a fairway bends. A velocity is
complex metres per second, east + i north, wherever on Earth the ship is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.earth import geocentric, measure, travel
from cglo_simulators.maritime.geo.geometry import Points, direction
from cglo_simulators.maritime.geo.units import KNOT, MINUTE
from cglo_simulators.maritime.traffic.reports import AT_ANCHOR, Reports

UNDER_WAY = 2 * KNOT  # a slower ship is berthing, drifting or at work, and is not routed
LONGEST_GAP = 2 * MINUTE  # between reports that are joined
LONGEST_STRAIGHT_GAP = 6 * MINUTE  # if both reports point along the line between them
APPROACH = 300.0  # metres from a berth within which even a fast ship may be beside a pier
SPACING = 70.0  # metres between the points of a trail

# How much a point of a trail says about a ship falls off with these, as standard deviations.
NEAR, SAME_COURSE, SAME_SPEED = 100.0, np.radians(25), 0.5  # metres, radians, in the logarithm
HOLDING_ON = 0.3  # the weight of the ship's own velocity, beside 1 for a point that matches it
PULL = 7e-4  # radians per metre towards the trails, which keeps a ship from drifting out of them
NEIGHBOURS = 32
FORECAST_STEP = 20.0  # seconds


@dataclass(frozen=True, eq=False)
class Trails:
    """Points by ship and then time. A *run* is an unbroken stretch of one ship under way."""

    ship: Indices
    run: Indices
    time: Array
    known: Array  # the time of the report that ends the point's step
    latitude: Array
    longitude: Array  # not wrapped within a run
    velocity: Points
    stops: Mask  # by run: whether it ends because the ship does
    berths: Array  # geocentric places at which ships lay still, but not at anchor

    @classmethod
    def of(cls, reports: Reports) -> Self:
        """Join reports, in order of ship and time, by curves that keep their speeds and courses."""
        start, end = reports[:-1], reports[1:]
        seconds = np.maximum(end.time - start.time, 1e-3)
        bearing, metres = measure(start.latitude, start.longitude, end.latitude, end.longitude)
        chord = _vector(bearing, metres)
        first, last = (_tangent(each, chord, seconds) for each in (start, end))
        straight = np.abs(np.angle([first * chord.conj(), last * chord.conj()])).max(axis=0) < 0.15
        joined = (start.mmsi == end.mmsi) & (metres > UNDER_WAY / 2 * seconds)
        joined &= seconds <= np.where(straight, LONGEST_STRAIGHT_GAP, LONGEST_GAP)
        joined &= metres < 1.5 * np.fmax(start.speed, end.speed) * KNOT * seconds + 50

        steps = np.flatnonzero(joined)
        closes = ~np.append(joined, False)[steps + 1]
        pieces = np.ceil(metres[steps] / SPACING).astype(np.int64)
        counts = pieces + closes  # a run's last step has a point at its end too
        step = np.repeat(steps, counts)
        u = (np.arange(len(step)) - np.repeat(counts.cumsum() - counts, counts)) / np.repeat(
            pieces, counts
        )
        offset, slope = _hermite(chord[step], first[step], last[step], u)
        latitude, longitude = travel(
            start.latitude[step], start.longitude[step], _course(offset), np.abs(offset)
        )
        following = np.minimum(steps[closes] + 2, len(reports) - 1)
        ends = end[steps[closes]]
        slow = (reports.mmsi[following] == ends.mmsi) & (
            reports.speed[following] * KNOT < UNDER_WAY
        )
        still = reports[(reports.speed * KNOT < UNDER_WAY / 2) & (reports.status != AT_ANCHOR)]
        return cls(
            ship=start.mmsi[step],
            run=np.repeat(np.cumsum(closes) - closes, counts),
            time=start.time[step] + u * seconds[step],
            known=end.time[step],
            latitude=latitude,
            longitude=np.asarray(np.unwrap(longitude, period=360), dtype=np.float64),
            velocity=slope / seconds[step],
            stops=slow | (ends.speed * KNOT < UNDER_WAY),
            berths=np.unique(geocentric(still.latitude, still.longitude).round(-1), axis=0),
        )

    @cached_property
    def places(self) -> Array:
        return geocentric(self.latitude, self.longitude)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.places, balanced_tree=False)

    @cached_property
    def _berth_tree(self) -> KDTree:
        return KDTree(self.berths)

    @cached_property
    def _ends(self) -> tuple[Indices, Indices]:
        """Each run's first and last point."""
        first = np.flatnonzero(np.diff(self.run, prepend=-1))
        return first, np.append(first[1:], len(self.run))[: len(first)] - 1

    @cached_property
    def _gains(self) -> Array:
        """How the logarithm of the speed changes in a metre, from each point on."""
        logs = np.log(np.maximum(np.abs(self.velocity), UNDER_WAY / 4))
        metres = np.linalg.norm(np.diff(self.places, axis=0), axis=1)
        gains = np.append(np.diff(logs) / np.maximum(metres, SPACING / 2), 0.0)
        gains[self._ends[1]] = np.where(self.stops, -1 / SPACING, 0.0)
        return gains

    def current(self, time: float) -> dict[int, slice]:
        """The points of each ship's run at a moment, for the ships that have one."""
        first, last = self._ends
        runs = np.flatnonzero((self.time[first] <= time) & (self.time[last] > time))
        return {int(self.ship[first[r]]): slice(first[r], last[r] + 1) for r in runs}

    def near(self, places: Array, metres: float) -> Indices:
        """The points within so far of any of these geocentric places, in order."""
        found = self._tree.query_ball_point(places, metres) if len(self.time) else []
        return np.unique(np.concatenate([[], *found])).astype(np.int64)

    def is_near_a_berth(self, places: Array) -> Mask:
        return self._berth_tree.query(places)[0] <= APPROACH

    def forecast(
        self,
        ships: Indices,
        now: Array,
        start: tuple[Array, Array, Points],
        seconds: Array,
    ) -> tuple[Array, Array]:
        """Latitudes and longitudes, (ships, seconds), of ships that follow the fairway.

        From `start`, a latitude, longitude and velocity, each steers, slows and stops as others did
        there. Where none did, it holds on. Its own track after `now` is never used.
        """
        latitude, longitude, velocity = start
        seconds = np.broadcast_to(seconds, (len(ships), seconds.shape[-1]))
        steps = int(seconds.max(initial=0.0) // FORECAST_STEP) + 1
        states = np.empty((4, len(ships), steps))
        for step in range(steps):
            if step:  # the first step is on the reported course, so that it is the ship's own
                change = self._change(ships, now, latitude, longitude, velocity)
                velocity = velocity * np.exp(change)
            states[..., step] = latitude, longitude, _course(velocity), np.abs(velocity)
            latitude, longitude = travel(
                latitude, longitude, _course(velocity), np.abs(velocity) * FORECAST_STEP
            )
        whole = (seconds // FORECAST_STEP).astype(np.int64)
        *leg, speed = np.take_along_axis(states, whole[None], axis=2)
        return travel(leg[0], leg[1], leg[2], speed * (seconds - whole * FORECAST_STEP))

    def _change(
        self, ships: Indices, now: Array, latitude: Array, longitude: Array, velocity: Points
    ) -> Points:
        """The mean change in the logarithm of each velocity that the trails around it suggest."""
        if not len(self.time) or not len(ships):
            return np.zeros(len(ships), dtype=np.complex128)
        ahead = travel(latitude, longitude, _course(velocity), np.abs(velocity) * FORECAST_STEP / 2)
        apart, found = self._tree.query(
            geocentric(*ahead), NEIGHBOURS, distance_upper_bound=3 * NEAR
        )
        rows, columns = np.nonzero(np.isfinite(apart))
        points, apart = found[rows, columns], apart[rows, columns]
        theirs = self.velocity[points]
        relative = np.log(theirs / velocity[rows] + 1e-9)  # of the speeds + i the angle
        distance = (apart / NEAR) ** 2 + (relative.imag / SAME_COURSE) ** 2
        weights = np.exp(-(distance + (relative.real / SAME_SPEED) ** 2) / 2)
        age = np.where(self.ship[points] == ships[rows], now[rows] - self.known[points], np.inf)
        weights *= age >= 0

        east = (self.longitude[points] - ahead[1][rows] + 180) % 360 - 180
        degrees = east * np.cos(np.radians(latitude[rows])) + 1j * (
            self.latitude[points] - ahead[0][rows]
        )
        to_port = (degrees * 111_200 / direction(theirs)).imag
        turns = np.bincount(rows, weights * (relative.imag + PULL * to_port), len(ships))
        # A point's gain looks a report or two ahead, which for a ship's latest is its future.
        gains = weights * self._gains[points] * (age > 2 * LONGEST_STRAIGHT_GAP)
        gained = np.bincount(rows, gains, len(ships)) * np.abs(velocity) * FORECAST_STEP
        return (gained + 1j * turns) / (np.bincount(rows, weights, len(ships)) + HOLDING_ON)


def velocities(reports: Reports) -> Points:
    return _vector(reports.course, reports.speed * KNOT)


def _vector(course: Array, length: Array) -> Points:
    return 1j * length * np.exp(-1j * np.radians(course))


def _course(vectors: Points) -> Array:
    return (90.0 - np.angle(vectors, deg=True)).astype(np.float64)


def _tangent(reports: Reports, chord: Points, seconds: Array) -> Points:
    """A step's velocity at one end, times its duration. A wild one would swing the curve wide."""
    reported = np.nan_to_num(velocities(reports)) * seconds
    length = np.minimum(np.nan_to_num(reports.speed) * KNOT * seconds, 1.2 * np.abs(chord))
    credible = (np.abs(reported) > 0) & (np.abs(np.angle(reported * chord.conj())) < np.pi / 2)
    return length * direction(np.where(credible, reported, chord))


def _hermite(chord: Points, first: Points, last: Points, u: Array) -> tuple[Points, Points]:
    """The cubic from 0 to `chord` with these slopes at its ends: its value and slope at u."""
    square, cube = 3 * chord - 2 * first - last, first + last - 2 * chord
    return u * (first + u * (square + u * cube)), first + u * (2 * square + 3 * u * cube)
