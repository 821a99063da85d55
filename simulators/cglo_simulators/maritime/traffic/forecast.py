"""Where the other ships may sail next, from the reports up to a moment and from none after it.

A ship's possible futures are pieces of tracks that were sailed before: its *precedents*. Those of
ships at about its speed, turned onto its course, give dead reckoning with the errors that it really
has in this water. Those of ships that were in the same place on the same course also tell how the
fairway bends, and where ships stop. Earlier tracks count backwards too, since most routes run
both ways.
"""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.geo.geometry import Points
from cglo_simulators.maritime.geo.units import KNOT, MINUTE
from cglo_simulators.maritime.settings import Behaviour
from cglo_simulators.maritime.traffic.tracks import STALE_MOVING, STALE_STILL, UNDER_WAY, Tracks

FUTURES = 96  # for each ship
STEADY = 6  # of those simply hold the course and speed, whatever others did
MEMORY = 60 * MINUTE  # older tracks are not used
MOST_PRECEDENTS = 6000
EVERY = 15.0  # seconds between the precedents that one track gives
TELLING = 3 * MINUTE  # a precedent counts in full if so much of what followed is known

# A precedent's weight falls off with these differences, as standard deviations.
NEAR, SAME_COURSE, SAME_SPEED = 110.0, np.radians(25), 0.4  # metres, radians, in the logarithm
SAME_TREND = 0.15  # of the change in velocity over the last minute, as a share of the velocity
# Weights, beside 1 for another ship's track that matches here.
ELSEWHERE, SAME_SHIP = 0.3, 2.0
SETTLING = 45.0  # seconds in which a ship comes round to the course of a precedent in her place


def recent(tracks: Tracks, now: float) -> tuple[Tracks, Tracks]:
    """The reports that a forecast may use, and the latest of each ship that is not stale."""
    past = tracks[(tracks.time <= now) & (tracks.time > now - MEMORY)]
    latest = past.latest()
    moving = np.abs(latest.velocity) >= UNDER_WAY / 2
    return past, latest[now - latest.time <= np.where(moving, STALE_MOVING, STALE_STILL)]


@dataclass(frozen=True, eq=False)
class Precedents:
    """Moments on the `past` tracks. Every other field has one entry for each moment."""

    past: Tracks
    rows: Indices  # the report before it
    time: Array
    sense: Array  # -1 where the track is taken backwards, and else 1
    point: Points
    velocity: Points
    trend: Points  # how the ship was turning or changing speed
    weight: Array  # lower where little is known of what followed

    @classmethod
    def of(cls, past: Tracks) -> "Precedents":
        rows, time = past.under_way(EVERY)
        stride = 2 * len(rows) // MOST_PRECEDENTS + 1
        rows, time = np.tile(rows[::stride], 2), np.tile(time[::stride], 2)
        sense = np.repeat([1.0, -1.0], len(rows) // 2)
        point, velocity = past.curve(rows, time)
        velocity = sense * velocity + 1e-6
        first, last = (past.time[each[rows]] for each in past.runs)
        known = np.minimum(np.where(sense > 0, last - time, time - first) / TELLING, 1.0)
        trend = _trend(past, rows, time - sense * MINUTE, point, velocity)
        return cls(past, rows, time, sense, point, velocity, trend, known * stride)

    def futures(self, ships: Tracks, times: Array, by_place: bool, habits: Behaviour) -> Points:
        """Positions (ships, FUTURES, times) of ships whose latest reports these are."""
        rng = np.random.default_rng(0)
        futures = np.tile(ships.point[:, None, None], (1, FUTURES, len(times)))
        rows = self.past.rows(np.searchsorted(self.past.ship, ships.ship), ships.time)
        for index in np.flatnonzero(np.abs(ships.velocity) >= UNDER_WAY / 2):
            velocity, lags = ships.velocity[index], np.append(0.0, times - ships.time[index])
            steps = np.diff(lags) * np.full((FUTURES, 1), velocity)
            if self.weight.any():
                steps[STEADY:] = self._steps(*self._chosen(rows[index], by_place), velocity, lags)
            # No ship repeats a track exactly, and a short recording has few to choose from.
            along, across = rng.standard_normal((2, FUTURES, 1))
            along *= habits.speed_spread * KNOT / abs(velocity)
            steps *= 1 + along + 1j * across * np.radians(habits.course_spread)
            futures[index] += rng.permutation(steps.cumsum(axis=1))
        return futures

    def _steps(self, chosen: Indices, is_here: Mask, velocity: complex, lags: Array) -> Points:
        """What followed some precedents, turned and scaled to begin at a ship's velocity."""
        onward = self.time[chosen, None] + self.sense[chosen, None] * lags
        steps = np.diff(_continued(self.past, self.rows[chosen, None], onward))
        theirs = self.velocity[chosen, None]
        # A ship that gathers way ends at her precedent's speed, and not at a multiple of it.
        slower = np.minimum(np.abs(theirs) * np.diff(lags) / (np.abs(steps) + 1e-6), 1.0)
        scale = 1 + (np.abs(velocity / theirs) - 1) * slower**2
        kept = np.exp(-(lags[1:] + lags[:-1]) / 2 / SETTLING * is_here[:, None])
        return steps * scale * np.exp(1j * np.angle(velocity / theirs) * kept)

    def _chosen(self, row: int, by_place: bool) -> tuple[Indices, Mask]:
        """Precedents for the ship that sent a report, and which of them are from her place."""
        past, rows = self.past, np.array([row])
        point, velocity = past.point[rows], past.velocity[rows]
        trend = _trend(past, rows, past.time[rows] - MINUTE, point, velocity)
        speed = np.log(np.abs(self.velocity / velocity)) / SAME_SPEED
        unlike = np.abs(self.trend - trend) / SAME_TREND
        weight = self.weight * np.where(past.ship[self.rows] == past.ship[row], SAME_SHIP, 1.0)
        anywhere = weight / (1 + 2 * speed**2 + unlike**2) ** 3
        apart = np.abs(self.point - point) / NEAR
        near = np.flatnonzero((apart < 3) & by_place)
        course = np.angle(self.velocity[near] / velocity) / SAME_COURSE
        here = weight[near] * np.exp(-(apart[near] ** 2 + course**2 + speed[near] ** 2) / 2)
        here *= np.abs(self.velocity[near]) * EVERY / (2.5 * NEAR)  # so that one track sums to 1
        ladder = np.append(here, ELSEWHERE * anywhere / anywhere.sum()).cumsum()
        shares = (np.arange(FUTURES - STEADY) + 0.5) / (FUTURES - STEADY)
        rungs = np.searchsorted(ladder, ladder[-1] * shares)
        return np.append(near, np.arange(len(weight)))[rungs], rungs < len(near)


def _continued(past: Tracks, rows: Indices, times: Array) -> Points:
    """Positions on the unbroken tracks through some reports, and straight on beyond their ends."""
    first, last = (each[rows] for each in past.runs)
    within = np.clip(times, past.time[first], past.time[last])
    point, velocity = past.curve(np.minimum(past.rows(rows, within), last - 1), within)
    return point + velocity * (times - within)


def _trend(past: Tracks, rows: Indices, before: Array, point: Points, velocity: Points) -> Points:
    """How the present velocity differs from that made good in the last minute."""
    first, last = (each[rows] for each in past.runs)
    made_good = (point - _continued(past, rows, before)) / MINUTE
    return np.where(first < last, (velocity - made_good) / velocity, 0.0)


def forecast_error(tracks: Tracks, now: float, by_place: bool) -> Array:
    """Metres by which the futures of each ship under way at a moment miss, two minutes on."""
    (past, ships), then = recent(tracks, now), np.array([now + 2 * MINUTE])
    ships = ships[np.abs(ships.velocity) >= UNDER_WAY]
    times = np.linspace(now, then[0], 5)
    futures = Precedents.of(past).futures(ships, times, by_place, Behaviour())[..., -1]
    errors = np.median(np.abs(futures - tracks.at(ships.ship, then)[0]), axis=1)
    return errors[~np.isnan(errors)]
