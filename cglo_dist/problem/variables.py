"""The kinds of variable, and how each maps to coordinates in [0, 1]."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from cglo_dist.arrays import Array

LARGEST_INTEGER = 2**50  # beyond it, neighbouring integers share a floating-point coordinate
MOST_OPTIONS = 10_000


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _check_bounds(low: Any, high: Any) -> None:
    if not (is_number(low) and is_number(high)):
        raise TypeError(f"bounds must be numbers, not {low!r} and {high!r}.")
    if not math.isfinite(float(high) - float(low)):
        raise ValueError(
            f"bounds must be finite, not {low} and {high}. Give the widest range that makes sense."
        )
    if low > high:
        raise ValueError(f"the low bound {low} is above the high bound {high}. Swap them.")


def _check_within(value: Any, low: float, high: float) -> None:
    if not is_number(value) or not low <= value <= high:
        raise ValueError(f"{value!r} is not a number from {low} to {high}.")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _check_scale(low: float, high: float, log: Any, step: Any) -> None:
    if log and low <= 0:
        raise ValueError(
            f"a log-scaled variable needs a positive low bound, not {low}. "
            "Raise the bound or drop the log scale."
        )
    if step is None:
        return
    if not (is_number(step) and 0 < step < math.inf):
        raise ValueError(f"step must be a positive number, not {step!r}.")
    if log:
        raise ValueError("a variable cannot have both a step and a log scale. Drop one.")
    steps = (_decimal(high) - _decimal(low)) / _decimal(step)
    if steps > LARGEST_INTEGER:
        raise ValueError(f"step={step} is too fine for the range {low} to {high}. Drop it.")
    if abs(steps - round(steps)) > 1e-9 or (low < high and not round(steps)):
        ends = (float(_decimal(low) + (int(steps) + n) * _decimal(step)) for n in (0, 1))
        raise ValueError(
            f"steps of {step} from {low} do not reach {high}. "
            "Make the high bound {:.15g} or {:.15g}.".format(*ends)
        )


def _decimal(number: float) -> Decimal:
    """As the user wrote it, so that three steps of 0.1 are 0.3."""
    return Decimal(repr(_plain(number) if isinstance(number, int | np.integer) else float(number)))


@dataclass(frozen=True)
class Real:
    """A real number from `low` to `high`. With `log`, ratios count rather than differences.

    With a `step`, it takes only `low`, `low + step` and so on.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        _check_bounds(self.low, self.high)
        _check_scale(self.low, self.high, self.log, self.step)


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included. `log` and `step` are as for `Real`."""

    low: int
    high: int
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        _check_bounds(self.low, self.high)
        if self.low != int(self.low) or self.high != int(self.high):
            raise ValueError(
                f"an integer variable needs whole bounds, not {self.low} and {self.high}. "
                "Round them, or use a real variable."
            )
        if max(abs(self.low), abs(self.high)) > LARGEST_INTEGER:
            raise ValueError(f"integer bounds must lie within ±2**50, not {self.low}, {self.high}.")
        if not (is_number(self.step) and float(self.step).is_integer()):
            raise ValueError(f"an integer's step must be whole, not {self.step!r}. Use Real.")
        _check_scale(self.low, self.high, self.log, None if self.step == 1 else self.step)
        for name, kind in (("low", int), ("high", int), ("step", int), ("log", bool)):
            object.__setattr__(self, name, kind(getattr(self, name)))


@dataclass(frozen=True)
class Choice:
    """One of several options: texts, numbers, booleans or None.

    If they are `ordered`, the search expects neighbours in the list to act alike.
    """

    options: Sequence[Any]
    ordered: bool = False

    def __post_init__(self) -> None:
        unfit = isinstance(self.options, str | bytes | AbstractSet | Mapping)
        if unfit or not isinstance(self.options, Iterable):
            raise TypeError(f"a choice takes a list of options, not {self.options!r}.")
        options = tuple(_plain(option) for option in islice(self.options, MOST_OPTIONS + 1))
        if len(options) > MOST_OPTIONS:
            raise ValueError(f"a choice may have {MOST_OPTIONS:,} options. Use Integer for more.")
        if not options:
            raise ValueError("a choice needs at least one option.")
        for option in options:
            if not (option is None or isinstance(option, str | int | float)):
                raise TypeError(
                    f"options are stored with the study, so {option!r} cannot be one. "
                    "Use a name for it, and look the name up in the simulator."
                )
        if len(set(options)) < len(options):
            raise ValueError(f"the options {list(options)} hold a repeat. List each once.")
        object.__setattr__(self, "options", options)
        object.__setattr__(self, "ordered", bool(self.ordered))


@dataclass(frozen=True)
class Fixed:
    """A value that is passed on unchanged."""

    value: Any


Variable: TypeAlias = Real | Integer | Choice | Fixed


def parse_variable(entry: Any) -> Variable:
    """The variable that an entry of a user's space stands for."""
    entry = _plain(entry)
    if isinstance(entry, range):
        if not entry:
            raise ValueError(f"{entry} is empty.")
        entry = Integer(min(entry[0], entry[-1]), max(entry[0], entry[-1]), step=abs(entry.step))
    if isinstance(entry, tuple | list | np.ndarray):
        if len(entry) != 2 or any(isinstance(bound, str) for bound in entry):
            raise ValueError(
                f"bounds are a pair of numbers (low, high), not {entry!r}. "
                "For a list of options, use Choice([...])."
            )
        entry = Real(_plain(entry[0]), _plain(entry[1]))
    match entry:
        case Real() | Integer() if entry.low == entry.high:
            return Fixed(_plain(entry.low))
        case Choice([only]):
            return Fixed(only)
        case Real(low, high, log, step):
            bounds = {"low": float(low), "high": float(high)}
            return replace(entry, **bounds, log=bool(log), step=step and float(step))
        case Integer() | Choice() | Fixed():
            return entry
        case float() if not math.isfinite(entry):
            raise ValueError(f"a fixed value must be finite, not {entry}.")
        case str() | int() | float() | None:
            return Fixed(entry)
    raise TypeError(f"{entry!r} is not (low, high), Real, Integer, Choice or a fixed value.")


def coordinates(variable: Variable) -> int:
    """Options with no order take a coordinate each, so that all are equally far apart."""
    if isinstance(variable, Choice) and not variable.ordered:
        return len(variable.options)
    return 0 if isinstance(variable, Fixed) else 1


def levels(variable: Variable) -> int:
    """How many values lie in order along its one coordinate; 0 for a continuum or no order."""
    match variable:
        case Integer():
            return (variable.high - variable.low) // variable.step + 1
        case Real(low, high, _, step) if step:
            return round((_decimal(high) - _decimal(low)) / _decimal(step)) + 1
        case Choice(options, True):
            return len(options)
    return 0


def all_coordinates(variable: Variable) -> Array:
    """A row for each value of a variable that has finitely many."""
    if isinstance(variable, Fixed):
        return np.empty((1, 0))
    if isinstance(variable, Integer) and variable.log:
        return share_of(variable, np.arange(variable.low, variable.high + 1.0))[:, None]
    count = levels(variable)
    return (np.arange(count)[:, None] + 0.5) / count if count else np.eye(coordinates(variable))


def level_at(variable: Real | Integer, index: int) -> float:
    if isinstance(variable, Integer):
        return variable.low + index * variable.step
    low, high = _decimal(variable.low), _decimal(variable.high)
    return float(low + (high - low) * index / (levels(variable) - 1))


def share_of(variable: Real | Integer, values: Any) -> Array:
    """Where numbers lie along its coordinate. Each level has half a step of room on both sides."""
    room = (variable.step or 0) / 2
    if variable.log:
        low, high = math.log(variable.low - room), math.log(variable.high + room)
        logs = np.log(values) if isinstance(values, np.ndarray) else math.log(values)
        return np.asarray((logs - low) / (high - low))
    if count := levels(variable):
        return np.asarray((np.round((values - variable.low) / (2 * room)) + 0.5) / count)
    return np.asarray((values - variable.low) / (variable.high - variable.low))


def log_integers_at(variable: Integer, shares: Any) -> Array:
    low, high = math.log(variable.low - 0.5), math.log(variable.high + 0.5)
    return np.clip(np.round(np.exp(low + shares * (high - low))), variable.low, variable.high)


def decode(variable: Variable, unit: Sequence[float]) -> Any:
    """The value at the variable's own coordinates."""
    if isinstance(variable, Fixed):
        return variable.value
    if isinstance(variable, Real) and not variable.step:
        low, high, share = variable.low, variable.high, unit[0]
        if share <= 0.0 or share >= 1.0:
            return low if share <= 0.0 else high
        if variable.log:
            value = math.exp(math.log(low) + share * (math.log(high) - math.log(low)))
        else:
            value = low + share * (high - low)
        return min(max(value, low), high)  # rounding must not step outside the bounds
    if isinstance(variable, Integer) and variable.log:
        return int(log_integers_at(variable, unit[0]))
    count = levels(variable)
    index = min(max(int(unit[0] * count), 0), count - 1) if count else unit.index(max(unit))
    return variable.options[index] if isinstance(variable, Choice) else level_at(variable, index)


def encode(variable: Variable, value: Any) -> Array:
    """The coordinates of a value; ValueError if the variable cannot take it."""
    value = _plain(value)
    match variable:
        case Real(low, high, _, step) | Integer(low, high, _, step):
            _check_within(value, low, high)
            if isinstance(variable, Integer) and value != int(value):
                raise ValueError(f"{value!r} is not a whole number.")
            if step and abs((steps := (value - low) / step) - round(steps)) > 1e-6:
                raise ValueError(f"{value!r} is not {low} plus a whole number of steps of {step}.")
            # As an array, so that a whole number gets the very coordinate that the search gives it.
            number = np.array([value], float) if isinstance(variable, Integer) else value
            return share_of(variable, number).reshape(1)
        case Choice(options, ordered):
            if value not in options:
                raise ValueError(f"{value!r} is not one of {list(options)}.")
            index, count = options.index(value), len(options)
            return np.array([(index + 0.5) / count]) if ordered else np.eye(count)[index]
        case Fixed(fixed):
            if value != fixed:
                raise ValueError(f"{value!r} is not the fixed value {fixed!r}.")
            return np.empty(0)
