"""Fit the other ships' behaviour to recorded tracks.

The model predicts by dead reckoning, so it is fitted to the errors of dead reckoning: each report
is carried forward and compared with the same ship's later one. Windows with a turn or a stop give
the rates of those events, and the rest give the Gaussian noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_simulators.maritime.earth import measure
from cglo_simulators.maritime.noise import position_variance
from cglo_simulators.maritime.settings import Behaviour
from cglo_simulators.maritime.traffic import Reports
from cglo_simulators.maritime.units import HOUR, KNOT, MINUTE
from cglo_simulators.maritime.waters import FASTEST_SHIP

if TYPE_CHECKING:
    from cglo_simulators.maritime.readers import Recording

SLOWEST = 5.0  # knots; below this a reported course is mostly noise
LEAST_TURN = 15.0  # degrees; a smaller change is left to the Gaussian noise
STOPPED = 0.3  # of the first speed
FEWEST_WINDOWS = 30
MOST_HOURS = 12  # read from a long recording, spread evenly over it
MEMORIES = np.geomspace(30.0, HOUR, 40)


@dataclass(frozen=True)
class Windows:
    """Pairs of one ship's reports. `along` and `across` are dead reckoning's errors in metres."""

    seconds: Array
    speed: Array  # metres per second, at the start
    along: Array
    across: Array
    turn: Array  # degrees, either way
    stopped: Mask

    @property
    def calm(self) -> Mask:
        return ~self.stopped & (self.turn < LEAST_TURN)

    def spreads(self, memory: float) -> tuple[float, float]:
        """The spread of speed (knots) and of course (degrees) that explains the calm windows."""
        calm = self.calm
        growth = np.sqrt(position_variance(self.seconds[calm], memory))
        speed = _robust_deviation(self.along[calm] / growth) / KNOT
        return speed, math.degrees(_robust_deviation(self.across[calm] / growth / self.speed[calm]))


def fit_behaviour(
    recording: Recording, base: Behaviour | None = None, look_ahead: float = 10 * MINUTE
) -> Behaviour:
    """`base` with the noise, turns and stops of the recording. Giving way is not fitted."""
    hours = np.concatenate([np.arange(start, end + 1, HOUR) for start, end in recording.spans()])
    chosen = hours[:: math.ceil(len(hours) / MOST_HOURS)]
    reports = Reports.join([recording.between(t, t + HOUR - 1e-3).thinned() for t in chosen])
    reports = reports[np.lexsort((reports.time, reports.mmsi))]
    short, long = _windows(reports, look_ahead / 3), _windows(reports, look_ahead)
    if (count := min(short.calm.sum(), long.calm.sum())) < FEWEST_WINDOWS:
        raise ValueError(
            f"Fitting the noise takes {FEWEST_WINDOWS} stretches of {look_ahead / MINUTE:g} "
            f"minutes in which a ship holds its course at {SLOWEST:g} knots or more, and "
            f"{recording.source} has {count}. Use a longer recording, or do without the fit."
        )

    def disagreement(memory: float) -> float:
        return abs(float(np.log(np.divide(short.spreads(memory), long.spreads(memory))).sum()))

    memory = float(min(MEMORIES, key=disagreement))
    speed_spread, course_spread = long.spreads(memory)
    base = base or Behaviour()

    # Turns are uniform in size, which tells how many were too small to be seen.
    turns = long.turn[~long.calm & ~long.stopped]
    largest = 2 * float(np.median(turns)) - LEAST_TURN if len(turns) else base.largest_turn
    largest = min(max(largest, 2 * LEAST_TURN), 180.0)
    turned = len(turns) / len(long.turn) / (1 - LEAST_TURN / largest)
    stopped = float(long.stopped.mean())
    eventful = min(turned + stopped, 0.99)
    rate = -math.log1p(-eventful) / (look_ahead / HOUR) / ((turned + stopped) or 1.0)
    return replace(
        base,
        speed_spread=round(min(speed_spread, 20.0), 3),
        course_spread=round(min(course_spread, 60.0), 3),
        memory=round(memory),
        turns_per_hour=round(min(rate * turned, 60.0), 3),
        stops_per_hour=round(min(rate * stopped, 60.0), 3),
        largest_turn=round(largest),
    )


def _windows(reports: Reports, seconds: float) -> Windows:
    """Each report of a moving ship with the first that comes nearly `seconds` later."""
    ship = np.unique(reports.mmsi, return_inverse=True)[1]
    elapsed = reports.time - reports.time.min(initial=np.inf)
    key = ship * (elapsed.max(initial=0.0) + 2 * seconds) + elapsed  # ships end to end in time
    later = np.minimum(np.searchsorted(key, key + 0.95 * seconds), len(key) - 1)
    usable = np.abs(key[later] - key - seconds) <= 0.25 * seconds
    usable &= (reports.speed >= SLOWEST) & (reports.speed < FASTEST_SHIP)
    usable &= ~np.isnan(reports.course) & ~np.isnan(reports.speed[later])
    first, last = reports[usable], reports[later[usable]]

    bearing, metres = measure(first.latitude, first.longitude, last.latitude, last.longitude)
    off_course, lag = np.radians(bearing - first.course), last.time - first.time
    return Windows(
        seconds=lag,
        speed=first.speed * KNOT,
        along=metres * np.cos(off_course) - first.speed * KNOT * lag,
        across=metres * np.sin(off_course),
        turn=np.abs((np.nan_to_num(last.course - first.course) + 180) % 360 - 180),
        stopped=last.speed < STOPPED * first.speed,
    )


def _robust_deviation(errors: Array) -> float:
    """A normal law's standard deviation from its median absolute value."""
    return max(1.4826 * float(np.median(np.abs(errors))), 1e-6)
