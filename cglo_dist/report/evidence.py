"""A result's simulated points as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import stdtrit

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import (
    Choice,
    Fixed,
    Integer,
    Real,
    Variable,
    coordinates,
    encode,
    level_at,
    share_of,
)
from cglo_dist.result import Interval, Result, RunnerUp

RUNNERS_UP = 5
FIRST_POINTS = 40
FAR = 10  # times as far from the best mean as the first points usually are


class NothingToShow(ValueError):
    """The study lacks what a plot needs. The message says what."""


class Evidence:
    """Arrays with a row per point. A mean or deviation that is not known is NaN."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.space: Space = result.space
        self.free = {
            name: variable
            for name, variable in self.space.variables.items()
            if not isinstance(variable, Fixed)
        }
        self.objective = result.objective or "output"
        self.sign = -1.0 if result.maximize else 1.0
        table = result.points
        self.point: Indices = table["point"].to_numpy()
        self.failures: Indices = table["failures"].to_numpy()
        successes: Indices = table["count"].to_numpy()
        self.runs = successes + self.failures
        self.count = successes if result.failure_value is None else self.runs  # those in `mean`
        self.region: Indices = table["region"].to_numpy()
        self.mean = floats(table["mean"])
        self.deviation = floats(table["deviation"])
        self.known: Mask = np.isfinite(self.mean)
        # A variable's column is renamed if its name is taken, so go by the order of columns.
        self.places = {
            name: places(variable, table.column(1 + index).to_pylist())
            for index, (name, variable) in enumerate(self.space.variables.items())
            if name in self.free
        }
        self.units = np.hstack([units(self.free[name], at) for name, at in self.places.items()])
        self.is_baseline = self._baseline_rows()
        if self.space.outside:  # no plot of the space has a place for it
            self.known &= ~self.is_baseline
        self.limited = {name: self._output(name) for name in result.limits}

    def _baseline_rows(self) -> Mask:
        if self.result.baseline is None:
            return np.zeros(len(self.point), dtype=bool)
        today = (
            self.space.named(self.space.encode(self.result.baseline))
            if self.result.alternatives and not self.space.outside
            else self.space.values_of(self.result.baseline)
        )
        same = [at == places(self.free[name], [today[name]]) for name, at in self.places.items()]
        return np.all(same, axis=0)

    def label(self, row: int) -> str:
        return "baseline" if self.is_baseline[row] else f"point {self.point[row]}"

    def _output(self, name: str) -> Array:
        table = self.result.points
        outputs = table.column_names[table.column_names.index("region") + 1 :]
        for column in (name, f"output.{name}"):
            if column in outputs:
                return floats(table[column])
        return np.full(len(table), np.nan)

    def row(self, point: int) -> int:
        return int(np.flatnonzero(self.point == point)[0])

    @cached_property
    def answer(self) -> int:
        """The row of the answer."""
        if self.result.point is None:
            raise NothingToShow("No replication has succeeded yet.")
        return self.row(self.result.point)

    def settings(self, row: int) -> dict[str, Any]:
        """The searched variables' values at a point."""
        named = {}
        for name, variable in self.free.items():
            place = float(self.places[name][row])
            if isinstance(variable, Choice):
                named[name] = variable.options[int(place)]
            else:
                named[name] = int(place) if isinstance(variable, Integer) else place
        return named

    def error(self, row: int) -> float | None:
        """The standard error of a point's mean, if its replications show one."""
        deviation = self.deviation[row]
        return float(deviation / np.sqrt(self.count[row])) if deviation > 0 else None

    @property
    def within_limits(self) -> Mask:
        """Whether each point's sample means meet every limit."""
        within = self.known.copy()
        for name, means in self.limited.items():
            within &= ~self.misses(name, means)
        return within

    @cached_property
    def capped(self) -> Array:
        """The means, with any that are far worse than the rest pulled in.

        A few exploding results, such as an overloaded queue's, would flatten all else in a plot.
        The first points set the scale, since they cover the whole space.
        """
        losses = self.sign * self.mean
        if not self.known.any():
            return self.mean
        best, usual = np.nanmin(losses), np.median(losses[self.known][:FIRST_POINTS])
        scale = np.fmax(usual - best, self.deviation[self.answer])
        if usual <= best:
            return self.mean
        return self.sign * np.minimum(losses, np.fmax(best + FAR * scale, losses[self.answer]))

    @property
    def far_off(self) -> Mask:
        return self.known & (self.capped != self.mean)

    def misses(self, name: str, means: Array) -> Mask:
        limit = self.result.limits[name]
        low = -np.inf if limit.low is None else limit.low
        return (means < low) | (means > (np.inf if limit.high is None else limit.high))

    def finalists(self) -> list["Finalist"]:
        """The answer, then its runners-up or, if there was no contest, the best sample means."""
        result = self.result
        others = [self._finalist(rival) for rival in result.runners_up]
        if not others and not result.statistic:
            order = np.argsort(self.sign * self.mean)
            rows = order[self.within_limits[order] & (order != self.answer)][:RUNNERS_UP]
            others = [Finalist(row, self.mean[row], self._interval(row), None) for row in rows]
        return [Finalist(self.answer, result.fun, result.interval, None), *others]

    def _finalist(self, rival: RunnerUp) -> "Finalist":
        tested = self.result.separated is not None
        beaten = rival.separated if tested else None
        return Finalist(self.row(rival.point), rival.fun, rival.interval, beaten)

    def _interval(self, row: int) -> Interval | None:
        if (error := self.error(row)) is None:
            return None
        half_width = stdtrit(self.count[row] - 1, 0.975) * error
        return float(self.mean[row] - half_width), float(self.mean[row] + half_width)


@dataclass(frozen=True)
class Finalist:
    """`beaten` says whether the answer beat it at 95% confidence; None if that was not tested."""

    row: int
    value: float
    interval: Interval | None
    beaten: bool | None


def floats(column: pa.ChunkedArray) -> Array:
    return column.cast(pa.float64()).fill_null(np.nan).to_numpy()


def places(variable: Variable, values: list[Any]) -> Array:
    """Where values lie on a plot's axis: a number at itself, an option at its index."""
    if not isinstance(variable, Choice):
        return np.array(values, dtype=float)
    # Options of mixed types are stored as text.
    indices = {str(option): index for index, option in enumerate(variable.options)}
    indices |= {option: index for index, option in enumerate(variable.options)}
    return np.array([indices[value] for value in values], dtype=float)


def units(variable: Variable, at: Array) -> Array:
    """The unit coordinates of places on a variable's axis, with a row for each."""
    if isinstance(variable, Choice):
        return np.array([encode(variable, variable.options[int(i)]) for i in at]).reshape(
            len(at), coordinates(variable)
        )
    assert isinstance(variable, Real | Integer)
    return share_of(variable, at.clip(variable.low, variable.high))[:, None]


def sweep(variable: Variable, steps: int) -> Array:
    """Up to `steps` places that cover a variable's range evenly, or every option of a choice."""
    if isinstance(variable, Choice):
        return np.arange(len(variable.options), dtype=float)
    assert isinstance(variable, Real | Integer)
    low, high = variable.low, variable.high
    even = np.clip((np.geomspace if variable.log else np.linspace)(low, high, steps), low, high)
    if not variable.step:
        return even
    indices = np.unique(np.round((even - low) / variable.step))
    return np.array([level_at(variable, int(index)) for index in indices], dtype=float)
