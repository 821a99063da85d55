"""The search space: the user's variables on one side, the unit cube on the other."""

import inspect
import math
import re
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cglo_dist.arrays import Array
from cglo_dist.errors import SimulatorError
from cglo_dist.problem import variables as kinds
from cglo_dist.problem.linear import AllOf, ConstraintLike, Linear, sort_constraints
from cglo_dist.problem.listed import Listed, ListedPolytope
from cglo_dist.problem.polytope import Polytope
from cglo_dist.problem.variables import Choice, Fixed, Integer, Real, Variable

MOST_VARIABLES = 100
MOST_COORDINATES = 200
MOST_ENTRIES = 10_000  # with the fixed ones
MOST_LINEAR = 300
_KINDS: dict[str, type[Variable]] = {
    kind.__name__.lower(): kind for kind in (Real, Integer, Choice, Fixed)
}
_UNSTORED = [
    (Real, "step", None),
    (Integer, "step", 1),
    (Integer, "log", False),
    (Choice, "ordered", False),
]


def check_constraint(constraint: Any) -> None:
    """Raise TypeError unless `constraint(x)` can be called."""
    if not callable(constraint):
        raise TypeError(
            f"constraint must be a function of x, a Linear or a list of those, not {constraint!r}."
        )
    try:
        signature = inspect.signature(constraint)
    except (TypeError, ValueError):
        return  # compiled functions may have no signature to check
    try:
        signature.bind(None)
    except TypeError:
        raise TypeError(
            f"The constraint must take one argument, the point, but it takes {signature}. "
            "Define it as a function of x that returns True or False."
        ) from None


def split_constraint(given: ConstraintLike, names: list[str]) -> tuple[list[Linear], Any]:
    """Its linear rows, and one function or None for all the rest."""
    linear, rules = sort_constraints(given, names)
    for rule in rules:
        check_constraint(rule)
    return linear, AllOf(rules) if len(rules) > 1 else next(iter(rules), None)


class _NoTruthValue(SimulatorError, TypeError):
    """A bad argument, though it may show only in mid-run."""


def _is_truth_value(verdict: Any) -> bool:
    """None comes of `if allowed: return True`, and a match of a regular expression."""
    if verdict is None or isinstance(verdict, np.bool_ | re.Match):
        return True
    if isinstance(verdict, list | tuple):  # true whatever it holds
        return False
    try:
        return bool(np.size(verdict) == 1 and (verdict == 0 or verdict == 1))
    except (TypeError, ValueError):
        return False


class Space:
    """Named variables, and the rules for which points may be simulated.

    Attributes:
        as_dict: the simulator takes a point as a dict, and not as an array.
        constraint, linear: the user's function that allows a point, and the linear constraints.
            `polytope` has the latter in unit coordinates.
        free, dimensions: the number of variables that are searched, and of their coordinates.
        columns: each variable's coordinates. `choices` has those of the unordered choices.
        levels, cells: for each coordinate, its number of values and the width of one. Both are 0
            for a continuum.
        ordered: for each coordinate, False if it stands for an unordered option.
        exact: the user's own values of real variables, by name and coordinate. See `given.py`.
        outside: the coordinates and the values of a baseline that is no point of the space.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        as_dict: bool = True,
        constraint: Callable[[Any], bool] | None = None,
        linear: Sequence[Linear] = (),
    ) -> None:
        self.variables = dict(variables)
        self.as_dict = as_dict
        self.constraint, self.linear = constraint, list(linear)
        self.names = list(variables)
        self.exact: dict[str, dict[float, float]] = {}
        self.outside: tuple[list[float], dict[str, Any]] | None = None
        edges = list(accumulate(map(kinds.coordinates, variables.values()), initial=0))
        self.columns = dict(zip(self.names, (slice(*e) for e in pairwise(edges)), strict=True))
        self.dimensions = edges[-1]
        self.free = sum(not isinstance(variable, Fixed) for variable in variables.values())

        self.levels = np.zeros(self.dimensions)
        self.ordered = np.ones(self.dimensions, dtype=bool)
        self.choices: list[slice] = []
        self._log_integers: dict[int, Integer] = {}  # whose cells are uneven
        for name, variable in variables.items():
            self.levels[self.columns[name]] = kinds.levels(variable)
            if isinstance(variable, Integer) and variable.log:
                self._log_integers[self.columns[name].start] = variable
            elif isinstance(variable, Choice) and not variable.ordered:
                self.ordered[self.columns[name]] = False
                self.choices.append(self.columns[name])
        self.cells = 1.0 / np.where(self.levels > 0, self.levels, np.inf)
        self.discrete = bool(self.choices or self.levels.any())

        self.polytope = self._polytope() if self.linear else None

    @classmethod
    def parse(cls, space: Any, constraint: ConstraintLike = None) -> "Space":
        """Check a user's list or dict of variables, and the constraints on them."""
        return (space if isinstance(space, Space) else cls._of_entries(space)).constrained(
            constraint
        )

    def constrained(self, constraint: ConstraintLike) -> "Space":
        """A copy with these further constraints."""
        linear, rule = split_constraint(constraint, self.names)
        if len(linear) > MOST_LINEAR:
            raise ValueError(
                f"{len(linear):,} linear constraints are too many: the limit is {MOST_LINEAR}. "
                "State the others as a function."
            )
        added = [row for row in linear if row not in self.linear]
        parsed = Space(self.variables, self.as_dict, rule or self.constraint, self.linear + added)
        parsed.exact = {name: dict(values) for name, values in self.exact.items()}
        parsed.outside = self.outside
        if not added:
            parsed.polytope = self.polytope  # with what it has worked out
        elif parsed.polytope is not None and parsed.polytope.anchor is None:
            rows = "; ".join(str(parsed.linear[row]) for row in parsed.polytope.conflict())
            raise ValueError(
                f"No point within the variables' bounds and steps meets: {rows}. "
                "Relax one of these, or widen the bounds."
            )
        return parsed

    @classmethod
    def _of_entries(cls, space: Any) -> Self:
        if isinstance(space, Mapping | Sequence | np.ndarray) and len(space) > MOST_ENTRIES:
            raise ValueError(
                f"The space has {len(space):,} entries, and the limit is {MOST_ENTRIES:,}. "
                "Keep constants in the simulator."
            )
        if isinstance(space, Mapping):
            entries = dict(space)
        elif isinstance(space, Sequence | np.ndarray) and not isinstance(space, str):
            entries = {f"x{number}": entry for number, entry in enumerate(space, 1)}
        else:
            raise TypeError(
                f"space must be a dict or list, such as {{'a': (0, 1)}}, not {space!r}."
            )
        variables = {}
        for name, entry in entries.items():
            if not isinstance(name, str) or not name:
                raise TypeError(f"a variable's name must be a text, not {name!r}.")
            try:
                variables[name] = kinds.parse_variable(entry)
            except (TypeError, ValueError) as error:
                raise type(error)(f"Variable {name!r}: {error}") from None
        parsed = cls(variables, isinstance(space, Mapping))
        parsed._check_size()
        return parsed

    def _check_size(self) -> None:
        if self.free == 0:
            raise ValueError(
                "The space has nothing to search. Give at least one variable a range, "
                "such as [(0, 1)] or {'a': (0, 1)}."
            )
        if self.free > MOST_VARIABLES:
            raise ValueError(
                f"{self.free} variables are too many: the limit is {MOST_VARIABLES}. "
                "Fix those that matter least."
            )
        if self.dimensions > MOST_COORDINATES:
            raise ValueError(
                f"The variables and options number {self.dimensions}; the limit is "
                f"{MOST_COORDINATES}. Drop some options, or mark them as ordered."
            )

    def _polytope(self) -> Polytope:
        """The linear constraints in unit coordinates."""
        rows = np.zeros((len(self.linear), self.dimensions))
        offsets, sizes = np.zeros(len(rows)), np.zeros(len(rows))
        choices: dict[str, Listed] = {}
        for row, rule in enumerate(self.linear):
            for name, coefficient in rule.coefficients.items():
                start, span = self._line(name, rule)
                rows[row, self.columns[name]][:1] = coefficient * span
                if isinstance(variable := self.variables[name], Choice):
                    shares = (np.array(variable.options, dtype=float) - start) / span
                    choices[name] = Listed(self.columns[name], shares)
                offsets[row] += coefficient * start
                sizes[row] += abs(coefficient * start)
        norms = np.linalg.norm(rows, axis=1)
        norms[norms == 0] = 1.0
        lows = np.array([-np.inf if rule.low is None else rule.low for rule in self.linear])
        highs = np.array([np.inf if rule.high is None else rule.high for rule in self.linear])
        lows, highs, rounding = (lows - offsets) / norms, (highs - offsets) / norms, 1e-15 * sizes
        grids = {choice.columns.start: np.sort(choice.shares) for choice in choices.values()}
        found = Polytope(rows / norms[:, None], lows, highs, self.levels, rounding / norms, grids)
        return ListedPolytope(found, [*choices.values()]) if choices else found

    def _line(self, name: str, rule: Linear) -> tuple[float, float]:
        """A variable's value at the coordinate 0, and its rise from there to 1."""
        match self.variables.get(name):
            case Fixed(value) if isinstance(value, int | float):
                return value, 0.0
            case Choice(options) if all(isinstance(each, int | float) for each in options):
                if math.isfinite(span := max(options) - min(options)):
                    return min(options), span
            case Real(low, high, False, step) | Integer(low, high, False, step):
                return low - (step or 0) / 2, high - low + (step or 0)
            case Real() | Integer():
                raise ValueError(
                    f"In {rule}, {name!r} has a log scale, on which the constraint is not linear. "
                    "Drop the log scale, or state the constraint as a function."
                )
            case None:
                raise ValueError(f"In {rule}, {name!r} is no variable. The space has {self.names}.")
        raise ValueError(
            f"In {rule}, {name!r} takes values that are not numbers. Give it numbers, or True and "
            "False, as its options, or state the constraint as a function."
        )

    @cached_property
    def size(self) -> float:
        """The number of distinct points: infinite with a real variable."""
        if np.any(self.ordered & (self.levels == 0)):
            return math.inf
        options = [columns.stop - columns.start for columns in self.choices]
        return math.prod([*options, *self.levels[self.levels > 0].tolist()])

    def points(self) -> Array:
        """Every point that the constraints allow. The space must be finite, and small."""
        parts = product(*map(kinds.all_coordinates, self.variables.values()))
        units = [unit for unit in map(np.concatenate, parts) if self.allows(unit)]
        return np.reshape(units, (-1, self.dimensions))

    def snap(self, units: Array) -> Array:
        """The nearest points of the space to the rows of `units`. `allows` has the last word."""
        snapped = self._on_levels(units)
        if self.polytope is not None and (outside := ~self.polytope.holds(snapped)).any():
            snapped[outside] = self._on_levels(self.polytope.project(units[outside]))
        return snapped

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Random points, spread evenly over what the linear constraints leave."""
        if self.polytope is None:
            return self.snap(rng.random((count, self.dimensions)))
        return self.snap(self.polytope.draw(count, rng))

    def _on_levels(self, units: Array) -> Array:
        snapped = np.minimum(np.maximum(units, 0.0), 1.0)
        if not self.discrete:
            return snapped
        whole = self.levels > 0
        if whole.any():
            levels = self.levels[whole]
            cells = np.minimum(np.floor(snapped[:, whole] * levels), levels - 1)
            snapped[:, whole] = (cells + 0.5) / levels
        for column, variable in self._log_integers.items():
            values = kinds.log_integers_at(variable, np.clip(units[:, column], 0.0, 1.0))
            snapped[:, column] = kinds.share_of(variable, values)
        for columns in self.choices:
            options = np.eye(columns.stop - columns.start)
            snapped[:, columns] = options[units[:, columns].argmax(axis=1)]
        return snapped

    def named(self, unit: Array) -> dict[str, Any]:
        """Each variable's value at a point of the unit cube."""
        shares = np.asarray(unit).tolist()
        if self.outside and shares == self.outside[0]:
            return dict(self.outside[1])
        named = {
            name: kinds.decode(variable, shares[self.columns[name]])
            for name, variable in self.variables.items()
        }
        for name, values in self.exact.items():
            named[name] = values.get(shares[self.columns[name].start], named[name])
        return named

    def is_outside(self, unit: Array) -> bool:
        return self.outside is not None and unit.tolist() == self.outside[0]

    def decode(self, unit: Array) -> Any:
        """The point as the simulator receives it: a new dict or array each time."""
        named = self.named(unit)
        if self.as_dict:
            return named
        values = list(named.values())
        return np.array(values, dtype=float if all(map(kinds.is_number, values)) else object)

    def values_of(self, x: Any) -> dict[str, Any]:
        """A user's point by name."""
        if not isinstance(x, Mapping):
            values = np.atleast_1d(np.asarray(x, dtype=object))
            if values.shape != (len(self.names),):
                raise ValueError(f"A point needs one value for each of {self.names}, not {x!r}.")
            x = dict(zip(self.names, values, strict=True))
        if unknown := [name for name in x if name not in self.variables]:
            raise ValueError(f"{unknown[0]!r} is not a variable. The space has {self.names}.")
        return dict(x)

    def encode(self, x: Any) -> Array:
        """The unit coordinates of a user's point. A dict may leave fixed variables out."""
        x, unit = self.values_of(x), np.empty(self.dimensions)
        for name, variable in self.variables.items():
            if name in x:
                try:
                    unit[self.columns[name]] = kinds.encode(variable, x[name])
                except ValueError as error:
                    raise ValueError(f"Variable {name!r}: {error}") from None
            elif not isinstance(variable, Fixed):
                raise ValueError(f"The point {dict(x)} has no value for {name!r}. Add one.")
        return unit

    def allows(self, unit: Array) -> bool:
        """Whether the constraints let this point be simulated."""
        if self.is_outside(unit) or (self.polytope is not None and not self.polytope.holds(unit)):
            return False
        if self.constraint is None:
            return True
        try:
            verdict = self.constraint(self.decode(unit))
        except Exception as error:
            raise SimulatorError(
                f"constraint raised {error!r} at {self.named(unit)}. "
                "It must return True or False for every point within the bounds."
            ) from error
        if verdict is not True and verdict is not False and not _is_truth_value(verdict):
            raise _NoTruthValue(
                f"constraint must return True or False, but it returned {reprlib.repr(verdict)} "
                f"at {self.named(unit)}. Compare a number, as in `a + b - 1 <= 0`, and join "
                "several rules with `and` or all()."
            )
        return bool(verdict)

    def to_json(self) -> dict[str, Any]:
        entries = []
        for name, variable in self.variables.items():
            fields = {k: list(v) if k == "options" else v for k, v in asdict(variable).items()}
            fields = {k: v for k, v in fields.items() if (type(variable), k, v) not in _UNSTORED}
            entries.append({"name": name, "kind": type(variable).__name__.lower(), **fields})
        linear = {"linear": [asdict(rule) for rule in self.linear]} if self.linear else {}
        return {"as_dict": self.as_dict, "variables": entries, **linear}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        variables = {}
        for entry in stored["variables"]:
            fields = dict(entry)
            name, kind = fields.pop("name"), fields.pop("kind")
            variables[name] = _KINDS[kind](**fields)
        linear = [Linear(**rule) for rule in stored.get("linear", ())]
        return cls(variables, stored["as_dict"], None, linear)


SpaceLike: TypeAlias = Mapping[str, Any] | Sequence[Any] | NDArray[Any] | Space
