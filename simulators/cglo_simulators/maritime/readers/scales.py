"""The units of a file's speeds and courses, as its positions show them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.units import KNOT, MINUTE
from cglo_simulators.maritime.readers import tracks
from cglo_simulators.maritime.traffic.reports import Reports

KNOTS_PER = {
    "tenths of a knot": 0.1,
    "hundredths of a knot": 0.01,
    "m/s": 1 / KNOT,
    "cm/s": 0.01 / KNOT,
    "km/h": 1 / 1.852,
    "mph": 0.868976,
    "knots": 1.0,
}
DEGREES_PER = {"degrees": 1.0, "tenths of a degree": 0.1, "radians": math.degrees(1)}

_FEWEST_STEPS, _ENOUGH_STEPS = 5, 2000
_SHORTEST_STEP = 50.0  # metres
_LONGEST_STEP = 15 * MINUTE
_STEADY = 0.1  # the most by which the speeds at a step's two ends may differ
_SAME_UNIT = 0.05  # miles and knots differ by 0.14
_PLAUSIBLE = (0.75, 1.2)  # made good over reported; a winding track makes good less
_SAME_COURSE = 10.0  # degrees


@dataclass(frozen=True)
class Scales:
    """What to multiply a file's speeds and courses by, and what to tell its user."""

    speed: float = 1.0
    course: float = 1.0
    notes: tuple[str, ...] = ()


class ScaleCheck:
    """Compares one file's reported speeds and courses with those between its positions."""

    def __init__(self, name: str, assumed: float = 1.0) -> None:
        """`assumed` is the factor that the speeds have had already, going by the column's name."""
        self.name, self.assumed = name, assumed
        self._steps = np.empty((3, 0))  # knots per unit of speed; course; course made good

    def add(self, reports: Reports) -> None:
        if self._steps.shape[1] < _ENOUGH_STEPS:
            self._steps = np.hstack([self._steps, _steady_steps(reports)])

    def scales(self) -> Scales:
        ratios, courses, made_good = self._steps
        speed, on_speed = self._speed(ratios)
        course, on_course = self._course(courses[courses >= 0], made_good[courses >= 0])
        return Scales(speed, course, tuple(filter(None, (on_speed, on_course))))

    def _speed(self, ratios: Array) -> tuple[float, str]:
        if len(ratios) < _FEWEST_STEPS:
            return 1.0, ""
        for unit, knots in KNOTS_PER.items():
            factor = knots / self.assumed
            if np.mean(np.abs(ratios / factor - 1) < _SAME_UNIT) > 0.5:
                note = f"The positions in {self.name} show that its speeds are in {unit}."
                right = math.isclose(factor, 1)
                return (1.0, "") if right else (factor, f"{note} They are read as such.")
        if _PLAUSIBLE[0] < (ratio := float(np.median(ratios))) < _PLAUSIBLE[1]:
            return 1.0, ""
        return 1.0, (
            f"The ships in {self.name} move {ratio:.3g} times as fast as their speeds say, which "
            f"fits no usual unit. The speeds are read as they are: check them, and the times."
        )

    def _course(self, courses: Array, made_good: Array) -> tuple[float, str]:
        if len(courses) < _FEWEST_STEPS:
            return 1.0, ""
        agreement = {
            unit: np.mean(np.abs((courses * factor - made_good + 180) % 360 - 180) < _SAME_COURSE)
            for unit, factor in DEGREES_PER.items()
        }
        unit = max(agreement, key=agreement.__getitem__)
        if agreement[unit] < max(0.5, agreement["degrees"] + 0.2):
            return 1.0, ""
        return DEGREES_PER[unit], (
            f"The positions in {self.name} show that its courses are in {unit}. "
            f"They are read as such."
        )


def _steady_steps(reports: Reports) -> Array:
    reports = reports[np.lexsort((reports.time, reports.mmsi))].thinned()
    start, end = reports[:-1], reports[1:]
    seconds = end.time - start.time
    usable = (start.mmsi == end.mmsi) & (seconds > 10) & (seconds <= _LONGEST_STEP)
    # A speed of exactly 102.3 is AIS's "not available", and says nothing of the unit.
    usable &= (start.speed > 0) & np.isfinite(start.speed) & ~np.isin(start.speed, (102.3, 1023))
    start, end = start[usable], end[usable]
    metres, made_good = tracks.step(start.latitude, start.longitude, end.latitude, end.longitude)
    knots = metres / seconds[usable] / KNOT
    steady = (metres > _SHORTEST_STEP) & (knots > 1)
    steady &= np.abs(end.speed - start.speed) < _STEADY * start.speed
    return np.stack([2 * knots / (start.speed + end.speed), start.course, made_good])[:, steady]
