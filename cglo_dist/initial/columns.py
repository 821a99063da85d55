"""Reads starting points or earlier results from a table that has a column for each variable."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.initial.exports import Finished, by_last_step, by_state
from cglo_dist.initial.pooling import Row, check_size, values_with
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Fixed, Integer, Real
from cglo_dist.tables.layout import find_column

VALUE_NAMES = ("value", "mean", "objective", "result", "fun", "y")


class Columns(Protocol):
    """What is needed of a table, whether it came from a file or from memory."""

    names: list[str]

    def __len__(self) -> int: ...
    def place(self, row: int) -> str: ...
    def numbers(self, name: str) -> Array: ...
    def text(self, name: str) -> list[Any]: ...


class MemoryColumns:
    """A table that was given as a Python object, with the interface of one from a file."""

    def __init__(self, columns: Mapping[str, Sequence[Any]]) -> None:
        check_size(1, max(map(len, columns.values()), default=0))
        self._columns = {_joined(name): list(cells) for name, cells in columns.items()}
        self.names = list(self._columns)
        if len({len(cells) for cells in self._columns.values()}) > 1:
            raise ValueError("initial: the columns differ in length. Give each one cell per row.")

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def place(self, row: int) -> str:
        return f"initial[{row}]"

    def numbers(self, name: str) -> Array:
        try:
            return np.array(self._columns[name], dtype=float).reshape(len(self))
        except (TypeError, ValueError):
            raise ValueError(f"initial: {name!r} must hold one number in each row.") from None

    def text(self, name: str) -> list[Any]:
        return self._columns[name]


def _joined(name: Any) -> str:
    """Optuna's table may have two levels of names, such as ("params", "rate")."""
    return "_".join(str(part) for part in name if part != "") if type(name) is tuple else str(name)


def table_rows(
    table: Columns, source: str, space: Space, outputs: Sequence[str | None]
) -> Iterator[Row | str]:
    """Yield the table's rows, and any notes about them.

    A row with a blank result is a starting point, unless the table has a column that records
    failures.
    """
    spare = list(table.names)
    cells = {}
    for name, variable in space.variables.items():
        if column := _take(spare, source, *column_names(name)):
            numeric = isinstance(variable, Real | Integer)
            cells[name] = table.numbers(column).tolist() if numeric else table.text(column)
        elif not isinstance(variable, Fixed):
            raise ValueError(_missing(source, f"the variable {name!r}", table))
    if len(table) == 0:
        raise ValueError(f"{source} has no rows. Add some, or leave initial out.")
    finished = _finished(table, source, spare)
    if not finished.rows.any():
        raise ValueError(f"{source} holds no finished run. {finished.notes[0]} Leave initial out.")
    yield from finished.notes
    values = _results(table, source, spare, outputs)
    counts, deviations = np.ones(len(table)), np.full(len(table), np.nan)
    if (count := _take(spare, source, "count")) and (
        deviation := _take(spare, source, "deviation")
    ):
        counts, deviations = table.numbers(count), table.numbers(deviation)
    records_failures = _take(spare, source, "status", "failures") is not None
    for row in np.flatnonzero(finished.rows).tolist():
        x = {name: column[row] for name, column in cells.items()}
        if values is None or (np.isnan(values[row]).all() and not records_failures):
            yield Row(table.place(row), x)
        elif len(outputs) == 1 and counts[row] > 1 and deviations[row] >= 0:
            sample = values_with(values[row, 0], deviations[row], int(min(counts[row], 1e9)))
            yield Row(table.place(row), x, sample)
        else:
            yield Row(table.place(row), x, values[row : row + 1])


def column_names(variable: str) -> tuple[str, ...]:
    """The names that a variable's column may have in our own tables, Optuna's or Ray Tune's."""
    return f"x.{variable}", variable, f"params_{variable}", f"config/{variable}"


def _finished(table: Columns, source: str, spare: list[str]) -> Finished:
    run, step = (_take(spare, source, name) for name in ("[run number]", "[step]"))
    if run and step:
        return by_last_step(table.numbers(run), table.numbers(step), table.place)
    states = _take(spare, source, "state", "trial_status")
    return by_state(table.text(states) if states else ["COMPLETE"] * len(table))


def _results(
    table: Columns, source: str, spare: list[str], outputs: Sequence[str | None]
) -> Array | None:
    """The results, with shape (rows, outputs). None for a table of starting points."""
    if not any(spare):
        return None
    objective, *limited = outputs
    limit_columns = [_take(list(spare), source, *_output_names(name)) for name in limited]
    own_names = _output_names(objective) if objective else ()
    candidates = ["" if c in limit_columns and objective not in limited else c for c in spare]
    column = _take(candidates, source, *own_names, *VALUE_NAMES)
    if column is None:
        left = ", ".join(repr(name) for name in spare if name)
        raise ValueError(
            f"{source}: it is unclear whether {left} holds results. "
            f"Name the results' column {objective or 'value'!r}, or name it as the objective. "
            "For starting points, keep only the variables' columns."
        )
    columns = [column]
    for name, found in zip(limited, limit_columns, strict=True):
        if found is None:
            raise ValueError(_missing(source, f"the limited output {name!r}", table))
        columns.append(found)
    return np.column_stack([table.numbers(name) for name in columns])


def _output_names(name: str | None) -> tuple[str, ...]:
    return f"output.{name}", str(name), f"values_{name}", f"user_attrs_{name}"


def _take(spare: list[str], source: str, *names: str) -> str | None:
    """The first column in `spare` that has one of these names. Its entry there is blanked."""
    for name in names:
        if (at := find_column(spare, name, source)) is not None:
            column, spare[at] = spare[at], ""
            return column
    return None


def _missing(source: str, what: str, table: Columns) -> str:
    names = ", ".join(table.names)
    garbled = "" if names.isascii() else " If these look garbled, save the file as UTF-8."
    return f"{source} has no column for {what}. It has: {names[:1000]}. Add or rename one.{garbled}"
