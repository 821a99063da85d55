"""Checks the given points against the space, and pools the results of each point."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.given import encode_given
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Choice, Fixed, Integer, Real, Variable, is_number

MOST_POINTS = 10_000
MOST_RESULTS = 1_000_000
# As spreadsheets write them in several languages, and as people do.
_TRUTH_VALUES = {
    True: {1.0, "yes", "y", "t", "on", "wahr", "vrai", "verdadero", "vero", "waar", "sant", "ja"},
    False: {0.0, "no", "n", "f", "off", "falsch", "faux", "falso", "onwaar", "falskt", "nein"},
}


@dataclass(frozen=True)
class Initial:
    """What a study starts with. Points are coordinates in the unit cube.

    Attributes:
        starts: Points to simulate first.
        results: Points with their earlier results, each of shape (replications, outputs).
        notes: Messages for the user, such as what was left out.
    """

    starts: list[Array] = field(default_factory=list)
    results: list[tuple[Array, Array]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Row:
    """One point as the user gave it.

    Attributes:
        place: Where it came from, for messages: "runs.csv, line 7".
        x: The value of each variable.
        values: Its results, of shape (replications, outputs). None for a starting point.
    """

    place: str
    x: Mapping[str, Any]
    values: Array | None = None


def pool(rows: Iterable[Row | str], space: Space) -> Initial:
    """Gather the rows by point. A text among them is a note, and is passed on.

    Earlier results outside the space are left out and are no error, since ranges are often
    narrowed.
    """
    starts: dict[bytes, Array] = {}
    results: dict[bytes, tuple[Array, list[Array]]] = {}
    outside, failed, count = [], 0, 0
    notes = []
    for row in rows:
        if isinstance(row, str):
            notes.append(row)
            continue
        x = _complete(row, space)
        try:
            unit = _encode(x, space)
        except ValueError as error:
            if row.values is None:
                raise ValueError(f"{row.place}: {error} Correct or remove that point.") from None
            outside.append(f"{row.place}: {error}")
            continue
        if row.values is None:
            starts[unit.tobytes()] = unit
        else:
            usable = row.values[np.isfinite(row.values).all(axis=1)]
            failed += len(row.values) - len(usable)
            count += len(usable)
            if len(usable):
                results.setdefault(unit.tobytes(), (unit, []))[1].append(usable)
        check_size(len(starts) + len(results), count)

    if outside and not results:
        raise ValueError(
            f"None of the earlier results lies in the space. {outside[0]} "
            "Check the variables' ranges and units."
        )
    if outside:
        notes.append(f"Left out {len(outside)} earlier row(s) outside the space. {outside[0]}")
    if failed:
        notes.append(f"Left out {failed} earlier result(s) without a finite value.")
    pooled = [(unit, np.concatenate(parts)) for unit, parts in results.values()]
    return Initial([unit for key, unit in starts.items() if key not in results], pooled, notes)


def check_size(points: int, results: float) -> None:
    if points > MOST_POINTS or results > MOST_RESULTS:
        raise ValueError(
            f"initial may hold up to {MOST_POINTS:,} points and {MOST_RESULTS:,} results. "
            "Keep the best and the most recent."
        )


def values_with(mean: float, deviation: float, count: int) -> Array:
    """A column of `count` values with this mean and deviation, to stand for a summarized row."""
    check_size(1, count)
    pattern = np.linspace(-1.0, 1.0, count)
    return (mean + deviation * pattern / pattern.std(ddof=1))[:, None]


def _complete(row: Row, space: Space) -> dict[str, Any]:
    """The row's point, with each value of its variable's type."""
    if unknown := [name for name in row.x if name not in space.variables]:
        raise ValueError(
            f"{row.place}: {unknown[0]!r} is not a variable. The space has "
            f"{', '.join(space.names)}; a single value makes a variable fixed."
        )
    x = {}
    for name, variable in space.variables.items():
        value = row.x.get(name)
        value = value.item() if isinstance(value, np.generic) else value
        blank = value in (None, "") or (isinstance(value, float) and math.isnan(value))
        if blank and isinstance(variable, Fixed):
            continue
        x[name] = value = _as_option(None if blank else value, variable)
        if blank and not (isinstance(variable, Choice) and value in variable.options):
            raise ValueError(f"{row.place} has no value for {name!r}. Fill it in or remove it.")
        if isinstance(variable, Real | Integer) and not is_number(value):
            raise ValueError(f"{row.place}: {name} must be a number, not {value!r}.")
    return x


def _as_option(value: Any, variable: Variable) -> Any:
    """The option that a cell means.

    Files hold options as text, and spreadsheets change their case.
    """
    if isinstance(variable, Real | Integer):
        return value
    options = variable.options if isinstance(variable, Choice) else [variable.value]
    if value in options:
        return value
    alike = [option for option in options if _spelling(option) == _spelling(value)]
    if not alike and all(isinstance(option, bool) for option in options):
        alike = [option for option in options if _spelling(value) in _TRUTH_VALUES[option]]
    return alike[0] if len(alike) == 1 else value


def _spelling(value: Any) -> str | float:
    words = unicodedata.normalize("NFKC", str(value)).casefold().split()
    text = " ".join(words).removesuffix(".") or "none"
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return text


def _encode(x: Mapping[str, Any], space: Space) -> Array:
    unit = encode_given(space, x)
    if not space.allows(unit):
        raise ValueError(f"the constraint forbids {dict(x)}.")
    return unit
