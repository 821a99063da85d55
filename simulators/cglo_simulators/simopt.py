"""Problems of the SimOpt testbed (Eckman, Henderson and Shashaani 2023) as simulators."""

import difflib
import math
import os
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np

from cglo_dist.problem.linear import Linear
from cglo_dist.problem.variables import Choice, Fixed, Integer, Real, Variable, parse_variable

OBJECTIVE = "objective"
# SimOpt labels a problem as mixed without saying which of its variables are whole numbers.
_WHOLE_VARIABLES = {"IRONORE-1": ["x2"]}
# These problems' variables must add up to one. SimOpt can only check that for a given point.
_ADDING_TO_ONE = ("NETWORK-1",)
_SEED_END = 4294944443  # the smaller modulus of MRG32k3a


class SimOptProblem:
    """One SimOpt problem at its default factors, with the variables `x1`, `x2`, ...

    A replication returns the objective or, with stochastic constraints, the outputs `objective`,
    `constraint1`, ... The mean of each constraint must be at most 0, as `limits` says.

    Attributes:
        name: SimOpt's short name, such as "SAN-1".
        variables: the variables' names, in SimOpt's order.
        maximize, budget, start: the problem's own sense, budget and initial solution.
        limits: for `minimize`; empty unless the problem has stochastic constraints.
    """

    def __init__(self, name: str) -> None:
        problem_class = _find_problem(name)
        self.name: str = problem_class.class_name_abbr
        self._location = (problem_class.__module__, problem_class.__name__)
        try:
            problem = self._problem
        except OSError as error:
            raise ValueError(
                f"simopt:{self.name} cannot run: simoptlib does not install its data ({error}). "
                "Choose another problem."
            ) from None
        self.variables = [f"x{number}" for number in range(1, problem.dim + 1)]
        self.maximize: bool = problem.minmax[0] > 0
        self.budget: int = problem.factors["budget"]
        self.start = dict(zip(self.variables, problem.factors["initial_solution"], strict=True))
        self.limits: dict[str, tuple[float | None, float | None]] = {
            f"constraint{number}": (None, 0.0)
            for number in range(1, problem.n_stochastic_constraints + 1)
        }

    @property
    def linear(self) -> tuple[Linear, ...]:
        """Equalities, which no point drawn from a box would meet. Give them beside `allows`."""
        shares = Linear(dict.fromkeys(self.variables, 1), 1, 1)
        return (shares,) if self.name in _ADDING_TO_ONE else ()

    @property
    def _problem(self) -> Any:
        return _build_problem(*self._location)

    def setup(self) -> None:
        """Import the model before the first replication, whose time may be limited."""
        _build_problem(*self._location)

    def fingerprint(self) -> str:
        return f"{self.name} of simoptlib {version('simoptlib')}"

    def __call__(self, x: Any, rng: np.random.Generator) -> float | dict[str, float]:
        problem = self._problem
        generator_class = import_module("mrg32k3a.mrg32k3a").MRG32k3a
        # One generator for each of the model's sources of randomness, seeded from `rng` alone:
        # points on the same stream get common random numbers, as in SimOpt's own solvers.
        seeds = rng.integers(1, _SEED_END, size=(problem.model.n_rngs, 6)).tolist()
        solution = import_module("simopt.base").Solution(self._vector(x), problem)
        solution.attach_rngs([generator_class(tuple(seed)) for seed in seeds], copy=False)
        problem.simulate(solution, 1)
        objective = float(solution.objectives[0, 0])
        if not self.limits:
            return objective
        constraints = zip(self.limits, solution.stoch_constraints[0].tolist(), strict=True)
        return {OBJECTIVE: objective, **dict(constraints)}

    def allows(self, x: Any) -> bool:
        """Whether the point meets the problem's deterministic constraints."""
        return bool(self._problem.check_deterministic_constraints(self._vector(x)))

    def space(self, bounds: Mapping[str, Any] | None = None) -> dict[str, Variable]:
        """The problem's variables. `bounds` narrows them, and is needed for unbounded ones."""
        bounds = bounds or {}
        if unknown := [name for name in bounds if name not in self.variables]:
            raise ValueError(
                f"simopt:{self.name} has no variable {unknown[0]!r}. "
                f"Its variables are {', '.join(self.variables)}."
            )
        problem = self._problem
        ranges = zip(problem.lower_bounds, problem.upper_bounds, strict=True)
        own = dict(zip(self.variables, ranges, strict=True))
        if unbounded := [n for n, (a, b) in own.items() if math.isinf(b - a) and n not in bounds]:
            first = unbounded[0]
            reach = 2 * abs(self.start[first]) or 1
            raise ValueError(
                f"simopt:{self.name} has no finite bounds for {', '.join(unbounded)}. Give each a "
                f"range, such as --var {first}={max(own[first][0], -reach):g}:{reach:g}."
            )
        return {name: self._variable(name, bounds.get(name, own[name]), *own[name]) for name in own}

    def _variable(self, name: str, entry: Any, low: float, high: float) -> Variable:
        variable = parse_variable(entry)
        values: list[Any]
        if isinstance(variable, Fixed):
            values = [variable.value]
        elif isinstance(variable, Choice):
            values = list(variable.options)
        else:
            values = [variable.low, variable.high]
        whole = self._is_whole(name)
        for value in values:
            if not isinstance(value, int | float) or not low <= value <= high:
                raise ValueError(
                    f"simopt:{self.name} takes {name} from {low} to {high}, not {value!r}. "
                    "Keep within that range."
                )
            if whole and value != int(value):
                raise ValueError(f"simopt:{self.name} takes a whole {name}, not {value}. Round it.")
        if whole and isinstance(variable, Real):
            return Integer(int(variable.low), int(variable.high), variable.log, variable.step or 1)  # type: ignore[arg-type]
        return variable

    def _is_whole(self, name: str) -> bool:
        discrete = self._problem.variable_type.name == "DISCRETE"
        return discrete or name in _WHOLE_VARIABLES.get(self.name, ())

    def _vector(self, x: Any) -> tuple[float, ...]:
        values = [x[name] for name in self.variables] if isinstance(x, Mapping) else x
        return tuple(
            round(value) if self._is_whole(name) else float(value)
            for name, value in zip(self.variables, values, strict=True)
        )


def _import(module: str) -> Any:
    if find_spec("simopt") is None:
        raise ValueError(
            "SimOpt's problems need the simoptlib package. Run: pip install 'simoptlib<1.3'"
        )
    if find_spec("mrg32k3a_core") is not None:
        os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # the same numbers, twice as fast
    return import_module(module)


def _find_problem(name: str) -> Any:
    problems = _import("simopt.directory").problem_directory
    if name.upper() in problems:
        return problems[name.upper()]
    close = difflib.get_close_matches(name.upper(), problems, n=1)
    hint = f"Did you mean {close[0]}?" if close else f"It has {', '.join(sorted(problems))}."
    raise ValueError(f"SimOpt has no problem {name!r}. {hint}")


@cache
def _build_problem(module: str, class_name: str) -> Any:
    """One instance per process. Importing its module alone spares a worker SimOpt's solvers."""
    return getattr(_import(module), class_name)()
