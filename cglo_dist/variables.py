"""The kinds of variable, and how each maps to coordinates in [0, 1]."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cglo_dist.arrays import Array

LARGEST_INTEGER = 2**50  # beyond it, neighbouring integers share a floating-point coordinate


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


@dataclass(frozen=True)
class Real:
    """A real number from `low` to `high`. With `log`, ratios count rather than differences."""

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        _check_bounds(self.low, self.high)
        if self.log and self.low <= 0:
            raise ValueError(
                f"a log-scaled variable needs a positive low bound, not {self.low}. "
                "Raise the bound or drop the log scale."
            )


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int

    def __post_init__(self) -> None:
        _check_bounds(self.low, self.high)
        if self.low != int(self.low) or self.high != int(self.high):
            raise ValueError(
                f"an integer variable needs whole bounds, not {self.low} and {self.high}. "
                "Round them, or use a real variable."
            )
        if max(abs(self.low), abs(self.high)) > LARGEST_INTEGER:
            raise ValueError(f"integer bounds must lie within ±2**50, not {self.low}, {self.high}.")
        object.__setattr__(self, "low", int(self.low))
        object.__setattr__(self, "high", int(self.high))


@dataclass(frozen=True)
class Choice:
    """One of several options that have no order: texts, numbers, booleans or None."""

    options: Sequence[Any]

    def __post_init__(self) -> None:
        unfit = isinstance(self.options, str | bytes | AbstractSet | Mapping)
        if unfit or not isinstance(self.options, Iterable):
            raise TypeError(f"a choice takes a list of options, not {self.options!r}.")
        options = tuple(_plain(option) for option in self.options)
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


@dataclass(frozen=True)
class Fixed:
    """A value that is passed on unchanged."""

    value: Any


Variable: TypeAlias = Real | Integer | Choice | Fixed


def parse_variable(entry: Any) -> Variable:
    """The variable that an entry of a user's space stands for."""
    entry = _plain(entry)
    if isinstance(entry, tuple | list | np.ndarray):
        if len(entry) != 2 or any(isinstance(bound, str) for bound in entry):
            raise ValueError(
                f"bounds are a pair of numbers (low, high), not {entry!r}. "
                "For a list of options, use Choice([...])."
            )
        entry = Real(_plain(entry[0]), _plain(entry[1]))
    match entry:
        case Real(low, high) | Integer(low, high) if low == high:
            return Fixed(_plain(low))
        case Choice([only]):
            return Fixed(only)
        case Real(low, high, log):
            return Real(float(low), float(high), bool(log))
        case Integer() | Choice() | Fixed():
            return entry
        case float() if not math.isfinite(entry):
            raise ValueError(f"a fixed value must be finite, not {entry}.")
        case str() | int() | float() | None:
            return Fixed(entry)
    raise TypeError(f"{entry!r} is not (low, high), Real, Integer, Choice or a fixed value.")


def coordinates(variable: Variable) -> int:
    """A choice takes a coordinate per option, so that all options are equally far apart."""
    if isinstance(variable, Choice):
        return len(variable.options)
    return 0 if isinstance(variable, Fixed) else 1


def decode(variable: Variable, unit: Sequence[float]) -> Any:
    """The value at the variable's own coordinates."""
    if isinstance(variable, Real):
        low, high, share = variable.low, variable.high, unit[0]
        if share <= 0.0 or share >= 1.0:
            return low if share <= 0.0 else high
        if variable.log:
            value = math.exp(math.log(low) + share * (math.log(high) - math.log(low)))
        else:
            value = low + share * (high - low)
        return min(max(value, low), high)  # rounding must not step outside the bounds
    if isinstance(variable, Integer):
        levels = variable.high - variable.low + 1
        return variable.low + min(max(int(unit[0] * levels), 0), levels - 1)
    if isinstance(variable, Choice):
        return variable.options[unit.index(max(unit))]
    return variable.value


def encode(variable: Variable, value: Any) -> Array:
    """The coordinates of a value; ValueError if the variable cannot take it."""
    value = _plain(value)
    match variable:
        case Real(low, high, log):
            _check_within(value, low, high)
            if log:
                value, low, high = math.log(value), math.log(low), math.log(high)
            return np.array([(value - low) / (high - low)])
        case Integer(low, high):
            _check_within(value, low, high)
            if value != int(value):
                raise ValueError(f"{value!r} is not a whole number.")
            return np.array([(value - low + 0.5) / (high - low + 1)])
        case Choice(options):
            if value not in options:
                raise ValueError(f"{value!r} is not one of {list(options)}.")
            return np.eye(len(options))[options.index(value)]
        case Fixed(fixed):
            if value != fixed:
                raise ValueError(f"{value!r} is not the fixed value {fixed!r}.")
            return np.empty(0)
