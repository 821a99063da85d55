"""A result's table of points as arrays."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.problem.variables import Choice, Fixed, Integer, Real, Variable, share_of
from cglo_dist.result import Result


class Points:
    """Arrays with a row for each point. A mean or deviation that is not known is NaN.

    Attributes:
        free: The variables that were searched.
        point, region: Each point's number, and its region of the search.
        runs, failures, count: All its replications, those that failed, and those in its `mean`.
        places: Each free variable's values, with an option given by its index.
        limited: The sample means of each limited output.
        known: Whether it is a point of the space, and has a mean.
        baseline: The baseline's row, if it has been simulated.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.space, table = result, result.space, result.points
        variables = self.space.variables
        self.free = {name: each for name, each in variables.items() if not isinstance(each, Fixed)}
        self.sign = -1.0 if result.maximize else 1.0
        self.point: Indices = table["point"].to_numpy()
        self.region: Indices = table["region"].to_numpy()
        self.failures: Indices = table["failures"].to_numpy()
        self.runs: Indices = table["count"].to_numpy() + self.failures
        self.count = self.runs - self.failures * (result.failure_value is None)
        self.mean, self.deviation = floats(table["mean"]), floats(table["deviation"])
        # A variable's column is renamed if its name is taken, so go by the order of columns.
        self.places = {
            name: places(variable, table.column(1 + index).to_pylist())
            for index, (name, variable) in enumerate(variables.items())
            if name in self.free
        }
        self.limited = {name: self._output(name) for name in result.limits}
        self.baseline = self._baseline_row()
        self.known: Mask = np.isfinite(self.mean)
        if self.space.outside and self.baseline is not None:
            self.known[self.baseline] = False

    def _output(self, name: str) -> Array:
        table = self.result.points
        outputs = table.column_names[table.column_names.index("region") + 1 :]
        for column in (name, f"output.{name}"):
            if column in outputs:
                return floats(table[column])
        return np.full(len(table), np.nan)

    def _baseline_row(self) -> int | None:
        if (baseline := self.result.baseline) is None:
            return None
        today = self.space.values_of(baseline)
        if self.free.keys() - today.keys():  # a selection's one variable is the alternative's name
            today = self.space.named(self.space.encode(baseline))
        same = [at == places(self.free[name], [today[name]]) for name, at in self.places.items()]
        return next(iter(np.flatnonzero(np.all(same, axis=0)).tolist()), None)

    @cached_property
    def units(self) -> Array:
        """The points in the unit cube."""
        return np.hstack([units(self.free[name], at) for name, at in self.places.items()])

    def row(self, point: int) -> int:
        return int(np.flatnonzero(self.point == point)[0])

    def settings(self, row: int) -> dict[str, Any]:
        """The free variables' values at a point."""
        named = {}
        for name, variable in self.free.items():
            place = float(self.places[name][row])
            if isinstance(variable, Choice):
                named[name] = variable.options[int(place)]
            else:
                named[name] = int(place) if isinstance(variable, Integer) else place
        return named

    def misses(self, name: str) -> Mask:
        """Whether each point's sample mean misses the limit on this output."""
        limit, means = self.result.limits[name], self.limited[name]
        low = -np.inf if limit.low is None else limit.low
        return (means < low) | (means > (np.inf if limit.high is None else limit.high))

    @property
    def within_limits(self) -> Mask:
        """Whether each point has sample means that meet every limit."""
        return np.all([self.known, *(~self.misses(name) for name in self.limited)], axis=0)

    def missed_by_baseline(self) -> dict[str, float]:
        """Its sample mean of each output whose limit it misses."""
        if (row := self.baseline) is None:
            return {}
        return {name: float(m[row]) for name, m in self.limited.items() if self.misses(name)[row]}


def floats(column: pa.ChunkedArray) -> Array:
    return column.cast(pa.float64()).fill_null(np.nan).to_numpy()


def places(variable: Variable, values: list[Any]) -> Array:
    """Where values lie on a plot's axis: a number at itself, an option at its index."""
    if not isinstance(variable, Choice):
        return np.array(values, dtype=float)
    # Options of mixed types are stored as text.
    indices = {str(option): index for index, option in enumerate(variable.options)}
    indices |= {option: index for index, option in enumerate(variable.options)}
    return np.array([indices.get(value, np.nan) for value in values], dtype=float)


def units(variable: Variable, at: Array) -> Array:
    """The unit coordinates of places on a variable's axis, with a row for each."""
    if isinstance(variable, Choice):
        count, column = len(variable.options), at[:, None]
        return (column + 0.5) / count if variable.ordered else 1.0 * (column == np.arange(count))
    assert isinstance(variable, Real | Integer)
    return share_of(variable, at.clip(variable.low, variable.high))[:, None]
