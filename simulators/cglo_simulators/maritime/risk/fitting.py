"""Fit the other ships' behaviour to recorded tracks.

The model is fitted to the errors of its own forecast: each report is carried forward, and compared
with the same ship's later one. Windows with a turn or a stop give the rates of those events, and
the rest give the Gaussian noise. A ship's own figures come from other ships of about its speed,
and never from itself, so a replay judges the model on tracks that it was not fitted to.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.earth import measure
from cglo_simulators.maritime.geo.geometry import direction, nearest_on_segments, pick
from cglo_simulators.maritime.geo.units import HOUR, KNOT, MINUTE
from cglo_simulators.maritime.risk.noise import position_variance
from cglo_simulators.maritime.scenes.encounters import STEERAGE_WAY
from cglo_simulators.maritime.scenes.scene import Ship
from cglo_simulators.maritime.settings import Behaviour
from cglo_simulators.maritime.traffic.history import FASTEST_SHIP, RecordedHistory
from cglo_simulators.maritime.traffic.reports import Reports

SLOWEST = 4.0  # knots; below this a reported course is mostly noise
LEAST_TURN = 15.0  # degrees; a smaller change is left to the Gaussian noise
STOPPED = 0.3  # of the forecast speed
STEPS_IN_WINDOW = 10
FEWEST_WINDOWS = 30
FEWEST_SHIPS = 5  # to fit unasked; a few ships do not speak for a water
PEERS = 0.35  # the share of the windows, the nearest in speed, that gives one ship's figures
MOST_HOURS = 12  # read from a long recording, spread evenly over it
MOST_WINDOWS = 2000  # from each of these hours
MEMORIES = np.geomspace(30.0, HOUR, 40)


@dataclass(frozen=True)
class Windows:
    """Pairs of one ship's reports. `along` and `across` are the forecast's errors in metres."""

    ship: Indices
    seconds: Array
    speed: Array  # metres per second, at the start
    along: Array
    across: Array
    turn: Array  # degrees, either way
    stopped: Mask

    def __getitem__(self, rows: Indices | Mask) -> Windows:
        return Windows(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def join(parts: list[Windows]) -> Windows:
        names = [field.name for field in fields(Windows)]
        return Windows(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    @property
    def calm(self) -> Mask:
        return ~self.stopped & (self.turn < LEAST_TURN)

    def spreads(self, memory: float) -> tuple[float, float]:
        """The spread of speed (knots) and of course (degrees) that explains the calm windows."""
        calm = self.calm
        growth = np.sqrt(position_variance(self.seconds[calm], memory))
        speed = _robust_deviation(self.along[calm] / growth) / KNOT
        return speed, math.degrees(_robust_deviation(self.across[calm] / growth / self.speed[calm]))


class Fit:
    """The noise, turns and stops of a recording. Giving way is not fitted."""

    def __init__(self, history: RecordedHistory, base: Behaviour, look_ahead: float) -> None:
        self.source, self.base, self.look_ahead = history.source, base, look_ahead
        spans = history.recording.spans()
        hours = np.concatenate([np.arange(start, end + 1, HOUR) for start, end in spans])
        # Most meetings come halfway through the look-ahead, so that is where the model must hold.
        self.horizon = look_ahead / 2
        short, long = [], []
        for hour in hours[:: math.ceil(len(hours) / MOST_HOURS)]:
            reports = history.recording.between(hour, hour + HOUR - 1e-3).thinned()
            short.append(_windows(history, reports, self.horizon))
            long.append(_windows(history, reports, look_ahead))
        self.short, self.long = Windows.join(short), Windows.join(long)
        self.stretches = int(min(self.short.calm.sum(), self.long.calm.sum()))

    @property
    def is_ample(self) -> bool:
        ships = len(np.unique(self.long.ship[self.long.calm]))
        return self.stretches >= FEWEST_WINDOWS and ships >= FEWEST_SHIPS

    @cached_property
    def behaviour(self) -> Behaviour:
        """`base` with the figures of all ships together."""
        if self.stretches < FEWEST_WINDOWS:
            raise ValueError(
                f"Fitting the noise takes {FEWEST_WINDOWS} stretches of "
                f"{self.look_ahead / MINUTE:g} minutes in which a ship holds its course at "
                f"{SLOWEST:g} knots or more, and {self.source} has {self.stretches}. Use a longer "
                f"recording, or do without the fit."
            )

        def disagreement(memory: float) -> float:
            ratios = np.divide(self.short.spreads(memory), self.long.spreads(memory))
            return abs(float(np.log(ratios).sum()))

        memory = round(float(min(MEMORIES, key=disagreement)))
        # Turns are uniform in size, which tells how many were too small to be seen.
        turns = self.short.turn[~self.short.calm & ~self.short.stopped]
        largest = 2 * float(np.median(turns)) - LEAST_TURN if len(turns) else self.base.largest_turn
        largest = round(min(max(largest, 2 * LEAST_TURN), 180.0))
        return self._fitted(self.short, replace(self.base, memory=memory, largest_turn=largest))

    def applied(self, ship: Ship, key: int) -> Ship:
        """The ship with the figures of other ships of about its speed."""
        speed = float(abs(np.diff(ship.plan.at(np.array([0.0, 1.0])))[0]))
        if speed < STEERAGE_WAY:
            return ship
        others = self.short[self.short.ship != key]
        nearest = np.argsort(np.abs(np.log(others.speed / speed)), kind="stable")
        enough = int(np.searchsorted(others.calm[nearest].cumsum(), FEWEST_WINDOWS)) + 1
        if enough > len(nearest):
            return ship
        peers = others[nearest[: max(enough, int(PEERS * len(nearest)))]]
        return replace(ship, straying=self._fitted(peers, self.behaviour))

    def _fitted(self, windows: Windows, base: Behaviour) -> Behaviour:
        speed_spread, course_spread = windows.spreads(base.memory)
        turned = np.mean(~windows.calm & ~windows.stopped) / (1 - LEAST_TURN / base.largest_turn)
        stopped = windows.stopped.mean()
        eventful = min(turned + stopped, 0.99)
        rate = -math.log1p(-eventful) / (self.horizon / HOUR) / ((turned + stopped) or 1.0)
        # However steady the ships were, so few windows cannot rule out one event among them.
        rarest = min(self.base.turns_per_hour, HOUR / windows.seconds.sum())
        return replace(
            base,
            speed_spread=round(min(speed_spread, 20.0), 3),
            course_spread=round(min(course_spread, 60.0), 3),
            turns_per_hour=round(float(np.clip(rate * turned, rarest, 60.0)), 3),
            stops_per_hour=round(float(min(rate * stopped, 60.0)), 3),
        )


def _windows(history: RecordedHistory, reports: Reports, seconds: float) -> Windows:
    """Each report of a moving ship with the first that comes nearly `seconds` later."""
    ship = np.unique(reports.mmsi, return_inverse=True)[1]
    elapsed = reports.time - reports.time.min(initial=np.inf)
    key = ship * (elapsed.max(initial=0.0) + 2 * seconds) + elapsed  # ships end to end in time
    later = np.minimum(np.searchsorted(key, key + 0.95 * seconds), len(key) - 1)
    usable = np.abs(key[later] - key - seconds) <= 0.25 * seconds
    usable &= (reports.speed >= SLOWEST) & (reports.speed < FASTEST_SHIP)
    usable &= ~np.isnan(reports.course) & ~np.isnan(reports.speed[later])
    rows = np.flatnonzero(usable)
    rows = rows[:: max(math.ceil(len(rows) / MOST_WINDOWS), 1)]
    first, last = reports[rows], reports[later[rows]]

    # The errors are taken along the forecast track and across it, however that bends.
    lag, shares = last.time - first.time, np.arange(1.5 * STEPS_IN_WINDOW + 1) / STEPS_IN_WINDOW
    forecast = history.forecast(first, first.time, lag[:, None] * shares)
    bearing, metres = measure(last.latitude[:, None], last.longitude[:, None], *forecast)
    track = 1j * metres * np.exp(-1j * np.radians(bearing))
    nearest, parts = nearest_on_segments(track[:, :-1], np.diff(track))
    step = np.abs(nearest).argmin(axis=1)
    heading = direction(pick(np.diff(track), step))
    error = -pick(nearest, step) / heading
    lengths = np.abs(np.diff(track))
    passed = lengths.cumsum(axis=1) - lengths
    progress = pick(passed, step).real + (pick(parts, step) * pick(lengths, step)).real
    expected_speed = lengths[:, STEPS_IN_WINDOW] * STEPS_IN_WINDOW / lag
    course = 90 - np.angle(heading, deg=True)
    turn = np.abs((np.nan_to_num(last.course - course) + 180) % 360 - 180)
    return Windows(
        ship=first.mmsi,
        seconds=lag,
        speed=first.speed * KNOT,
        along=progress - passed[:, STEPS_IN_WINDOW] + error.real,
        across=error.imag,
        turn=turn * (last.speed * KNOT > STEERAGE_WAY),  # a ship at its berth has no course
        stopped=last.speed * KNOT < STOPPED * expected_speed,
    )


def _robust_deviation(errors: Array) -> float:
    """A normal law's standard deviation from its median absolute value."""
    return max(1.4826 * float(np.median(np.abs(errors))), 1e-6)
