"""Fit the other ships' behaviour to recorded tracks.

The model is fitted to the errors of its own forecast: each report is carried forward, and compared
with the same ship's later one. Windows with a turn or a stop give the rates of those events, and
the rest give the Gaussian noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.earth import measure
from cglo_simulators.maritime.geo.units import HOUR, KNOT, MINUTE
from cglo_simulators.maritime.readers import Recording
from cglo_simulators.maritime.risk.noise import position_variance
from cglo_simulators.maritime.scenes.encounters import STEERAGE_WAY
from cglo_simulators.maritime.settings import Behaviour
from cglo_simulators.maritime.traffic.reports import Reports
from cglo_simulators.maritime.traffic.tracks import FASTEST_SHIP

SLOWEST = 4.0  # knots; below this a reported course is mostly noise
LEAST_TURN = 15.0  # degrees; a smaller change is left to the Gaussian noise
STOPPED = 0.3  # of the speed at the start
FEWEST_WINDOWS = 30
FEWEST_SHIPS = 5  # to fit unasked; a few ships do not speak for a water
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
    """The noise, turns and stops of a recording. Giving way is not fitted.

    Attributes:
        short, long: Pairs of reports that are half a look-ahead apart, and a whole one.
        stretches: How many of them have no turn or stop, in whichever has fewer.
    """

    def __init__(self, recording: Recording, base: Behaviour, look_ahead: float) -> None:
        self.source, self.base, self.look_ahead = recording.source, base, look_ahead
        spans = recording.spans()
        hours = np.concatenate([np.arange(start, end + 1, HOUR) for start, end in spans])
        # Most meetings come halfway through the look-ahead, so that is where the model must hold.
        self.horizon = look_ahead / 2
        short, long = [], []
        for hour in hours[:: math.ceil(len(hours) / MOST_HOURS)]:
            reports = recording.between(hour, hour + HOUR - 1e-3).thinned()
            short.append(_windows(reports, self.horizon))
            long.append(_windows(reports, look_ahead))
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
        return self._with_rates(replace(self.base, memory=memory, largest_turn=largest))

    def _with_rates(self, base: Behaviour) -> Behaviour:
        windows = self.short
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


def _windows(reports: Reports, seconds: float) -> Windows:
    """Each report of a moving ship with the first that comes nearly `seconds` later."""
    ship = np.unique(reports.mmsi, return_inverse=True)[1]
    elapsed = reports.time - reports.time.min(initial=np.inf)
    key = ship * (elapsed.max(initial=0.0) + 2 * seconds) + elapsed  # ships end to end in time
    later = np.minimum(np.searchsorted(key, key + 0.95 * seconds), len(key) - 1)
    usable = np.abs(key[later] - key - seconds) <= 0.25 * seconds
    usable &= (reports.speed >= SLOWEST) & (reports.speed * KNOT < FASTEST_SHIP)
    usable &= ~np.isnan(reports.course) & ~np.isnan(reports.speed[later])
    rows = np.flatnonzero(usable)
    rows = rows[:: max(math.ceil(len(rows) / MOST_WINDOWS), 1)]
    first, last = reports[rows], reports[later[rows]]

    lag = last.time - first.time
    bearing, metres = measure(first.latitude, first.longitude, last.latitude, last.longitude)
    error = metres * np.exp(1j * np.radians(first.course - bearing)) - first.speed * KNOT * lag
    turn = np.abs((np.nan_to_num(last.course - first.course) + 180) % 360 - 180)
    return Windows(
        ship=first.mmsi,
        seconds=lag,
        speed=first.speed * KNOT,
        along=error.real,
        across=error.imag,
        turn=turn * (last.speed * KNOT > STEERAGE_WAY),  # a ship at its berth has no course
        stopped=last.speed < STOPPED * first.speed,
    )


def _robust_deviation(errors: Array) -> float:
    """A normal law's standard deviation from its median absolute value."""
    return max(1.4826 * float(np.median(np.abs(errors))), 1e-6)
