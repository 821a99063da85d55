"""Linear constraints as users state them: by name, or as SciPy's matrices."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cglo_dist.problem.variables import is_number


@dataclass(frozen=True)
class Linear:
    """`low <= the sum of coefficient * variable <= high`. Equal ends make an equality.

    Example:
        >>> shares = Linear({"a": 1, "b": 1, "c": 1}, low=1, high=1)
        >>> ordered = Linear({"early": 1, "late": -1}, high=0)
    """

    coefficients: Mapping[str, float]
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        given = self.coefficients
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise TypeError(
                f"Linear takes coefficients by name, such as {{'a': 1, 'b': 1}}, not {given!r}."
            )
        for name, value in given.items():
            if not (is_number(value) and math.isfinite(value)):
                raise ValueError(f"The coefficient of {name} must be a finite number: {value!r}.")
        object.__setattr__(self, "coefficients", {n: float(c) for n, c in given.items() if c})
        for side, open_end in (("low", -math.inf), ("high", math.inf)):
            end = getattr(self, side)
            if end is not None and not (is_number(end) and (math.isfinite(end) or end == open_end)):
                raise ValueError(f"{side} must be a finite number or None, not {end!r}.")
            object.__setattr__(self, side, None if end in (None, open_end) else float(end))
        if not self.coefficients:
            raise ValueError("A linear constraint needs a coefficient that is not zero.")
        if self.low is None and self.high is None:
            raise ValueError("A linear constraint needs low, high or both, such as high=1.")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"In {self}, low is above high. Swap them.")

    def __str__(self) -> str:
        terms = (
            f"{'-' if c < 0 else '+'} {'' if abs(c) == 1 else f'{abs(c):.12g}*'}{name}"
            for name, c in self.coefficients.items()
        )
        total = " ".join(terms).removeprefix("+ ")
        if self.high is None:
            return f"{total} >= {self.low:.12g}"
        if self.low == self.high:
            return f"{total} = {self.high:.12g}"
        return f"{'' if self.low is None else f'{self.low:.12g} <= '}{total} <= {self.high:.12g}"


Rule: TypeAlias = Callable[[Any], bool]
ConstraintLike: TypeAlias = Any  # a rule, a `Linear`, SciPy's `LinearConstraint`, or a list of them


@dataclass(frozen=True)
class AllOf:
    rules: Sequence[Rule]

    def __call__(self, x: Any) -> bool:
        """The first verdict that is not plainly true, so that a wrong type is still noticed."""
        verdicts: Iterator[Any] = (rule(x) for rule in self.rules)
        return next((v for v in verdicts if v is not True and v is not np.True_), True)


def sort_constraints(given: ConstraintLike, names: list[str]) -> tuple[list[Linear], list[Any]]:
    """The linear ones, and the others. A matrix has a column for each of `names`."""
    linear: list[Linear] = []
    others = []
    for each in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        if isinstance(each, Linear):
            linear.append(each)
        elif all(hasattr(each, part) for part in ("A", "lb", "ub")):
            linear += _rows_of(each, names)
        else:
            others.append(each)
    return linear, others


def _rows_of(given: Any, names: list[str]) -> list[Linear]:
    matrix = np.atleast_2d(given.A.toarray() if hasattr(given.A, "toarray") else given.A)
    if matrix.shape[1] != len(names):
        raise ValueError(
            f"The LinearConstraint has {matrix.shape[1]} columns for {len(names)} variables. "
            "Give it a column for each entry of the space, fixed ones too, or use Linear."
        )
    ends = (np.broadcast_to(end, len(matrix)).tolist() for end in (given.lb, given.ub))
    return [
        Linear(dict(zip(names, row, strict=True)), low, high)
        for row, low, high in zip(matrix.tolist(), *ends, strict=True)
        if (low, high) != (-math.inf, math.inf)
    ]
