"""Alternatives and scenarios, from each of the forms in which users list them."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.problem.scenarios import Scenarios
from cglo_dist.problem.storable import from_storable, storable
from cglo_dist.problem.variables import MOST_OPTIONS, is_number

MOST_SCENARIOS = {"mean": 10_000, "worst": 100}  # the worst case has a model of each
MISSING = ("", "nan", "n/a", "na", "#n/a")


def read_alternatives(given: Any, fixed: Mapping[str, Any]) -> Alternatives:
    """`fixed` values join each point that does not have its own."""
    rows = _named_rows(given, "alternatives", MOST_OPTIONS, is_columns=_has_name_column(given))
    points = {name: _point(row) for name, row in rows.items()}
    if fixed and not all(isinstance(x, dict) for x in points.values()):
        raise ValueError(
            "Fixed values can join only alternatives that are dicts. Name their values."
        )
    return Alternatives({name: {**fixed, **x} for name, x in points.items()} if fixed else points)


def read_scenarios(given: Any, over: Any) -> Scenarios:
    if over not in ("mean", "worst"):
        raise ValueError(f"over must be 'mean' or 'worst', not {over!r}.")
    is_columns = isinstance(given, Mapping) and all(map(_is_list, given.values()))
    rows = _named_rows(given, "scenarios", MOST_SCENARIOS[over], is_columns)
    for name, row in rows.items():
        if not (isinstance(row, dict) and all(isinstance(key, str) for key in row)):
            raise TypeError(
                f"The scenario {name!r} must be a dict of values that join x, such as "
                f"{{'demand': 30}}, not {row!r:.200}."
            )
    weights = [_take(row, "weight") for row in rows.values()]
    if all(weight is None for weight in weights):
        weights = [1.0] * len(rows)
    for name, weight in zip(rows, weights, strict=True):
        if not (is_number(weight) and 0 <= weight < math.inf):
            raise ValueError(f"The scenario {name!r} needs a weight of 0 or more, not {weight!r}.")
    if not any(weights):
        raise ValueError("The scenarios' weights are all 0. Give at least one a positive weight.")
    shares = np.array(weights, dtype=float) / max(weights)
    return Scenarios(list(rows), list(rows.values()), (shares / shares.sum()).tolist(), over)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _has_name_column(given: Any) -> bool:
    """A dict of lists is taken for names and their points, unless it is plainly a table."""
    is_lists = isinstance(given, Mapping) and all(map(_is_list, given.values()))
    return is_lists and "name" in given and all(isinstance(each, str) for each in given["name"])


def _named_rows(given: Any, what: str, most: int, is_columns: bool) -> dict[str, Any]:
    """Copies of the rows, which hold only values that can be stored."""
    names: list[Any] | None = None
    if isinstance(given, str | os.PathLike):
        rows = _file_rows(Path(given).expanduser(), most)
    elif hasattr(given, "to_pylist"):
        rows = given.slice(0, most + 1).to_pylist()
    elif hasattr(given, "columns") and hasattr(given, "to_dict"):
        rows, names = _frame_rows(given[: most + 1])
    elif is_columns:
        if len({len(column) for column in given.values()}) > 1:
            raise ValueError(f"The columns of {what} differ in length. Give each a cell per row.")
        rows = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
    elif isinstance(given, Mapping):
        rows, names = list(given.values()), list(given)
    elif isinstance(given, Iterable) and not isinstance(given, bytes | set | frozenset):
        rows = list(islice(given, most + 1))
    else:
        raise TypeError(f"{what} must be a list, a dict by name, a table or a file, not {given!r}.")
    if not 0 < len(rows) <= most:
        amount = f"over {most:,}" if rows else "no"
        raise ValueError(f"There are {amount} {what}. Give from 1 to {most:,}.")
    try:
        rows = from_storable(storable(rows))
    except TypeError as error:
        raise TypeError(f"{what}: {error}") from None
    names = names or [_name_of(row, number) for number, row in enumerate(rows, 1)]
    name, count = Counter(map(str, names)).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} {what} have the name {name!r}. Give each its own.")
    return dict(zip(map(str, names), rows, strict=True))


def _frame_rows(frame: Any) -> tuple[list[Any], list[Any] | None]:
    """A data frame's rows, and its index if that holds their names."""
    columns = {name: frame[name].to_list() for name in frame.columns}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    index = list(getattr(frame, "index", [0]))
    return rows, index if "name" not in columns and all(isinstance(n, str) for n in index) else None


def _name_of(row: Any, number: int) -> Any:
    """A row's own name, a single value itself, or else its place in the list."""
    if not isinstance(row, dict):
        return number if _is_list(row) else row
    # A row that has only a name keeps it, so that the simulator can look it up.
    name = _take(row if len(row) > 1 else dict(row), "name")
    return number if name in (None, "") else name


def _take(row: dict[Any, Any], key: str) -> Any:
    """Remove a value, whose key a spreadsheet may have capitalized."""
    return row.pop(next((each for each in row if str(each).casefold() == key), key), None)


def _point(row: Any) -> Any:
    """A list of numbers becomes an array, as in `minimize`. Whole numbers stay whole."""
    if not isinstance(row, list | tuple):
        return row
    if all(map(is_number, row)):
        return np.array(row)
    return np.fromiter(row, dtype=object, count=len(row))


def _file_rows(path: Path, most: int) -> list[dict[str, Any]]:
    from cglo_dist.tables.table import read_table  # pyarrow is slow to import

    table = read_table(path, expect=["name"], max_rows=max(most + 1, MOST_OPTIONS + 1))
    columns = {}
    for name in table.names:
        texts = table.text(name)
        if name.casefold() == "name":
            columns[name] = texts
            continue
        numbers = table.numbers(name, words=True)
        missing = [row for row, text in enumerate(texts) if text.casefold() in MISSING]
        if missing and np.isfinite(numbers).any():  # a column of remarks may have blanks
            place = table.place(missing[0])
            raise ValueError(f"{place}: column {name!r} has no value here. Fill it in.")
        is_whole = all(each.is_integer() for each in numbers[np.isfinite(numbers)].tolist())
        pairs = zip(texts, numbers.tolist(), strict=True)
        columns[name] = [_cell(text, number, is_whole) for text, number in pairs]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _cell(text: str, number: float, is_whole: bool) -> Any:
    if math.isfinite(number):  # a long identifier has more digits than a float
        return int(text if re.fullmatch(r"-?\d+", text) else number) if is_whole else number
    words = {"true": True, "false": False, "inf": math.inf, "-inf": -math.inf}
    return words.get(text.casefold(), text)
