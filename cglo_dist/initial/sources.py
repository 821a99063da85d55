"""Reads each of the forms that `initial` may take."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.errors import StudyError
from cglo_dist.initial.columns import VALUE_NAMES, MemoryColumns, column_names, table_rows
from cglo_dist.initial.pooling import MOST_RESULTS, Initial, Row, check_size, pool
from cglo_dist.problem.alternatives import LABEL, Alternatives
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Fixed
from cglo_dist.result import Result
from cglo_dist.storage.reader import read_study
from cglo_dist.tables.table import MOST_COLUMNS, read_table


def read_initial(
    initial: Any,
    space: Space,
    outputs: Sequence[str | None] = (None,),
    baseline: Mapping[str, Any] | None = None,
    has_scenarios: bool = False,
) -> Initial:
    """Starting points and earlier results, with the repeats of a point pooled.

    `outputs` names the objective (None if it has no name) and then each limited output.
    `initial` is None, a point, a list of points or of (point, results) pairs, a table (a dict of
    columns, pyarrow or pandas), a table's file, a `Result` or a study's folder. A variable that
    an earlier study lacked had its value in the `baseline`. Results of single replications do not
    carry over if either study has scenarios, so the new one then starts from the old answer.
    """
    if initial is None:
        return Initial()
    if (result := _result_of(initial)) is None:
        return pool(_rows(initial, space, outputs), space)
    earlier = result.space
    gained = [name for name in space.names if name not in earlier.names]
    gained = [name for name in gained if not isinstance(space.variables[name], Fixed)]
    if gained and baseline is None:
        raise ValueError(
            f"initial: the earlier study had no variable {gained[0]!r}. Give a baseline, whose "
            "value of it is then taken as the one that the earlier runs had."
        )
    values = {name: baseline[name] for name in gained} if baseline else {}
    shown = ", ".join(f"{name}={value!r}" for name, value in values.items())
    notes = [f"The earlier results were taken to have {shown}, as the baseline has."] * bool(gained)
    values |= {name: each.value for name, each in earlier.variables.items() if type(each) is Fixed}
    rows: Iterable[Row | str]
    if has_scenarios or result.over:
        rows = [] if result.x is None else [Row("initial", earlier.values_of(result.x))]
        notes.append("Under scenarios, only the earlier study's answer is used, as a start.")
    elif isinstance(earlier, Alternatives):
        rows = (_as_setting(row, earlier) for row in _rows(initial, earlier, outputs))
    else:
        rows = _rows(initial, earlier, outputs)
    rows = (row if isinstance(row, str) else replace(row, x={**row.x, **values}) for row in rows)
    return pool(chain(notes, rows), space)


def _result_of(initial: Any) -> Result | None:
    """The earlier study that `initial` names, or None if it names no study."""
    if isinstance(initial, Result):
        return initial
    if not isinstance(initial, str | os.PathLike) or not Path(initial).expanduser().is_dir():
        return None
    try:
        return read_study(initial).result
    except StudyError as error:
        raise ValueError(f"initial: {error}") from None


def _as_setting(row: Row | str, alternatives: Alternatives) -> Row | str:
    """A row of a selection, with the alternative's values in place of its name."""
    if isinstance(row, str):
        return row
    return replace(row, x=alternatives.values_of(alternatives.settings[row.x[LABEL]]))


def _rows(initial: Any, space: Space, outputs: Sequence[str | None]) -> Iterator[Row | str]:
    if isinstance(initial, Result):
        stored = initial.out is not None and initial.out.is_dir()
        initial = initial.out if stored else initial.points
    if isinstance(initial, str | os.PathLike):
        path = Path(initial).expanduser()
        if path.is_dir():
            return _study_rows(path, outputs)
        expected = [column for name in space.names for column in column_names(name)]
        expected += [*filter(None, outputs), *VALUE_NAMES[:2]]
        table = read_table(path, expect=expected, max_rows=MOST_RESULTS)
        return table_rows(table, str(path), space, outputs)
    if (columns := _as_columns(initial)) is not None:
        return table_rows(MemoryColumns(columns), "initial", space, outputs)
    if not _is_list(initial):
        raise TypeError(
            "initial must be a list of points or of (point, results) pairs, a table, a file, "
            f"a Result or a study's folder, not {initial!r}."
        )
    return _listed_rows(list(initial), space, outputs)


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _as_columns(initial: Any) -> Mapping[str, Any] | None:
    """The cells by column, if `initial` is some kind of table in memory."""
    if hasattr(initial, "__len__") and not isinstance(initial, np.ndarray):
        check_size(1, len(initial))
    if hasattr(initial, "to_pydict"):
        return initial.to_pydict()
    if hasattr(initial, "columns") and hasattr(initial, "to_dict"):
        return {name: initial[name].to_list() for name in initial.columns}
    if isinstance(initial, Mapping):
        return {name: cells if _is_list(cells) else [cells] for name, cells in initial.items()}
    if _is_list(initial) and len(initial) and all(isinstance(row, Mapping) for row in initial):
        names = dict.fromkeys(name for row in initial for name in row)
        if len(names) > MOST_COLUMNS:
            raise ValueError(f"initial has over {MOST_COLUMNS:,} names. Keep those that matter.")
        return {name: [row.get(name) for row in initial] for name in names}
    return None


def _listed_rows(
    entries: list[Any], space: Space, outputs: Sequence[str | None]
) -> Iterator[Row | str]:
    flat = not any(_is_list(entry) or isinstance(entry, Mapping) for entry in entries)
    if entries and flat and len(space.names) > 1:
        entries = [entries]  # one point, rather than a list of points
    for number, entry in enumerate(entries):
        place = f"initial[{number}]"
        if _is_pair(entry, space):
            yield Row(place, _named(entry[0], space, place), _values(entry[1], outputs, place))
        else:
            yield Row(place, _named(entry, space, place))


def _is_pair(entry: Any, space: Space) -> bool:
    if not _is_list(entry) or len(entry) != 2:
        return False
    return _is_list(entry[0]) or isinstance(entry[0], Mapping) or len(space.names) == 1


def _named(x: Any, space: Space, place: str) -> Mapping[str, Any]:
    if isinstance(x, Mapping):
        return x
    values = list(x) if _is_list(x) else [x]
    if len(values) != len(space.names):
        raise ValueError(
            f"{place} needs one value for each of {', '.join(space.names)}, not {x!r}. "
            "Give a result as a pair: (point, value)."
        )
    return dict(zip(space.names, values, strict=True))


def _values(results: Any, outputs: Sequence[str | None], place: str) -> Array:
    """One or several replications, each a number or a mapping of outputs, as a simulator gives."""
    rows = []
    for result in results if _is_list(results) else [results]:
        named = result if isinstance(result, Mapping) else {outputs[0]: result}
        try:
            first = next(iter(named), None)
            rows.append([named[first if name is None else name] for name in outputs])
        except KeyError as error:
            raise ValueError(f"{place} has no output {error}. Add it to each result.") from None
    try:
        return np.array(rows, dtype=float).reshape(len(rows), len(outputs))
    except (TypeError, ValueError):
        raise ValueError(f"{place}: results must be numbers, not {results!r}.") from None


def _study_rows(folder: Path, outputs: Sequence[str | None]) -> Iterator[Row | str]:
    """One row for each point of a stored study, with all of its replications."""
    try:
        study = read_study(folder)
    except StudyError as error:
        raise ValueError(f"initial: {error}") from None
    stored = study.output_columns
    columns = []
    for position, name in enumerate(outputs):
        if position == 0 and (name is None or not stored):
            columns.append(next(iter(stored.values()), "value"))
        elif name in stored:
            columns.append(stored[name])
        else:
            raise ValueError(
                f"initial: the study in {folder} has no output {name!r}. "
                f"It has: {', '.join(stored) or 'one without a name'}. Use a study that has."
            )
    table = study.replications(list(dict.fromkeys(["point", *columns])))
    check_size(len(study.units), table.num_rows)
    points = table["point"].to_numpy()
    values = np.column_stack([table[column].to_numpy() for column in columns])
    order = np.argsort(points, kind="stable")
    numbers, firsts = np.unique(points[order], return_index=True)
    units = dict(zip(study.result.points["point"].to_pylist(), study.units, strict=True))
    for number, rows in zip(numbers.tolist(), np.split(order, firsts[1:]), strict=False):
        yield Row(f"{folder}, point {number}", study.plan.space.named(units[number]), values[rows])
