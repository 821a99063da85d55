"""The description of one optimization, checked before anything starts."""

import math
import numbers
import os
import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, TypeAlias

from cglo_dist.errors import SimulatorError
from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.problem.given import encode_baseline
from cglo_dist.problem.linear import ConstraintLike
from cglo_dist.problem.scenarios import Scenarios
from cglo_dist.problem.space import Space
from cglo_dist.problem.statistic import Statistic, resolve_statistic
from cglo_dist.problem.variables import Fixed, is_number, parse_variable
from cglo_dist.result import Result
from cglo_dist.search.settings import CGLO, Settings, resolve_method
from cglo_dist.search.sizing import MOST_WIDTH, check_study_budget, group_size
from cglo_dist.simulation.simulator import SimulatorFunction, check_simulator, name_of
from cglo_dist.tables.named_rows import read_alternatives, read_scenarios

Bounds: TypeAlias = tuple[float | None, float | None]

MOST_SEED = 2**63 - 1


@dataclass(frozen=True, eq=False)
class Study:
    """One optimization, for `run_studies`. The arguments are those of `minimize`.

    `name` labels the study in the progress display. Once the study is made, `space` is a `Space`,
    `method` a settings object, `seed` a number, `ordered` True or False, and `out` an absolute
    path or None.

    With `alternatives` it is a selection, as in `select`. `space` is then None or fixed values.

    `target` is private: with it `cglo run` tells `cglo resume` where the simulator came from.
    """

    simulator: SimulatorFunction
    space: Any
    _: KW_ONLY
    maximize: bool = False
    budget: int | None = None
    time_limit: float | None = None
    seed: int | None = None
    method: str | Settings = "cglo"
    width: int | None = None
    ordered: bool | None = None
    out: str | os.PathLike[str] | None = None
    timeout: float | None = None
    constraint: ConstraintLike = None
    initial: Any = None
    objective: str | None = None
    limits: Mapping[str, Bounds] | None = None
    objectives: Mapping[str, str] | None = None
    statistic: Statistic | str | None = None
    failure_value: float | Mapping[str, float] | None = None
    baseline: Any = None
    scenarios: Any = None
    over: str = "mean"
    alternatives: Any = None
    tolerance: float | None = None
    stop_at: float | None = None
    patience: int | None = None
    callback: Callable[[Result], object] | None = None
    accept_changes: bool = False
    name: str = ""
    target: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        check_simulator(self.simulator)
        space = Space.parse(self._given_space(), self.constraint)
        scenarios = self._checked_scenarios(space)
        if callable(check := getattr(self.simulator, "check", None)) and _takes_space(check):
            check(_as_simulated(space, scenarios))
        if self.budget is None and self.time_limit is None:
            raise ValueError(
                "A study needs a budget (replications) or a time_limit (seconds), "
                "such as budget=2000."
            )
        if self.objective is not None and not isinstance(self.objective, str):
            raise TypeError(f"objective must be the name of an output, not {self.objective!r}.")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of the result, not {self.callback!r}.")
        budget = whole_number("budget", self.budget, 1)
        statistic, method = resolve_statistic(self.statistic), resolve_method(self.method)
        if budget is not None:
            check_study_budget(budget, space, statistic, scenarios, self.baseline is not None)
        method.check(space, budget and budget // group_size(space, budget, statistic, scenarios))
        seed = whole_number("seed", self.seed, 0, MOST_SEED)
        ordered = seed is not None if self.ordered is None else self.ordered
        checked = {
            "space": space,
            "constraint": space.constraint,
            "maximize": _switch("maximize", self.maximize),
            "ordered": _switch("ordered", ordered),
            "accept_changes": _switch("accept_changes", self.accept_changes),
            "budget": budget,
            "time_limit": seconds("time_limit", self.time_limit),
            "timeout": seconds("timeout", self.timeout),
            "seed": secrets.randbits(32) if seed is None else seed,
            "method": method,
            "width": whole_number("width", self.width, 1, MOST_WIDTH),
            "out": None if self.out is None else study_folder(self.out),
            "limits": check_limits(self.limits),
            "objectives": _check_objectives(self.objectives),
            "statistic": statistic,
            "scenarios": scenarios,
            "alternatives": None,
            "tolerance": _level("tolerance", self.tolerance),
            "stop_at": _level("stop_at", self.stop_at),
            "patience": whole_number("patience", self.patience, 1),
            "name": self.name or name_of(self.simulator),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "failure_value", self._checked_failure_value(method))
        baseline_unit(self)
        self._check_combination(method)

    def _given_space(self) -> Any:
        if self.alternatives is None:
            return self.space
        variables = {name: parse_variable(entry) for name, entry in (self.space or {}).items()}
        fixed = {name: each.value for name, each in variables.items() if isinstance(each, Fixed)}
        return read_alternatives(self.alternatives, fixed)

    def _checked_scenarios(self, space: Space) -> Scenarios | None:
        if self.scenarios is None and self.over != "mean":
            raise ValueError(f"over={self.over!r} needs scenarios. Give them, or drop over.")
        if self.scenarios is None or isinstance(self.scenarios, Scenarios):
            return self.scenarios
        scenarios, own = read_scenarios(self.scenarios, self.over), _as_simulated(space, None)
        if not own.as_dict:
            raise ValueError(
                "A scenario's values join x by name. Give the variables as a dict, such as "
                "{'rate': (0, 10)}."
            )
        for name in {name for values in scenarios.values for name in values} & set(own.names):
            if isinstance(space, Alternatives) or not isinstance(own.variables[name], Fixed):
                raise ValueError(
                    f"{name!r} is both a value of the scenarios and one to choose. Rename one."
                )
        return scenarios

    def _checked_failure_value(self, method: Settings) -> float | dict[str, float] | None:
        """One number stands for the objective. By name, limited outputs can have theirs too."""
        given, aims = self.failure_value, [*(self.objectives or [self.objective])]
        if isinstance(given, Mapping) or (given is not None and self.objectives):
            if aims == [None]:
                raise ValueError("failure_value names outputs, so name the objective too.")
            names = [*aims, *(self.limits or ())]
            if not (isinstance(given, Mapping) and set(aims) <= given.keys() <= set(names)):
                raise ValueError(
                    "failure_value needs a number for each objective, and may have one for each "
                    f"limited output, such as {dict.fromkeys(names, 0.0)}, not {given!r}."
                )
            named = {n: _level(f"failure_value[{n!r}]", given[n]) for n in names if n in given}
            if None in named.values():
                raise TypeError(f"failure_value must map outputs to numbers, not {given!r}.")
            checked: Any = named
            own = named[aims[0]]
        else:
            checked = own = _level("failure_value", given)
        if method.logit and own is not None and not 0 <= own <= 1:
            raise ValueError(f"With logit, failure_value must be from 0 to 1, not {given!r}.")
        return checked

    def _check_combination(self, method: Settings) -> None:
        is_selection = isinstance(self.space, Alternatives)
        is_worst_case = bool(self.scenarios) and self.scenarios.over == "worst"
        if method.logit and (self.objectives or self.statistic or is_worst_case):
            raise ValueError("logit is for the mean of one probability. Drop it.")
        needs_cglo = {
            "finds a front": self.objectives,
            "selects among alternatives": is_selection,
            "finds the best worst case": is_worst_case,
        }
        for task, is_asked in needs_cglo.items():
            if is_asked and not isinstance(method, CGLO):
                raise ValueError(f"Only the method cglo {task}, not {method.name}. Drop method.")
        if self.objectives:
            names = ["objective", "statistic", "baseline", "stop_at", "patience", "scenarios"]
            self._refuse(names, "is for a study of one objective. Drop it, or objectives.")
        if self.scenarios:
            self._refuse(["statistic"], "cannot be combined with scenarios. Drop one of them.")
        if is_selection:
            names = ["objectives", "statistic", "initial", "stop_at", "patience"]
            self._refuse(names, "is for a search, and not for given alternatives. Drop it.")
        else:
            self._refuse(["tolerance"], "is for a selection. Give alternatives, or use stop_at.")
        if self.tolerance is not None and self.tolerance <= 0:
            raise ValueError(
                f"tolerance must be above 0, not {self.tolerance:g}. Give the largest difference "
                "in the objective that does not matter, or leave it out to use the whole budget."
            )

    def _refuse(self, names: Sequence[str], reason: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise ValueError(f"{name} {reason}")


def _as_simulated(space: Space, scenarios: Scenarios | None) -> Space:
    """The variables that the simulator receives, with the first scenario's values among them."""
    space = space.example() if isinstance(space, Alternatives) else space
    if scenarios is None:
        return space
    values = {name: Fixed(value) for name, value in scenarios.values[0].items()}
    return Space(space.variables | values, linear=space.linear)


def _check_objectives(given: Any) -> dict[str, str] | None:
    if given is None:
        return None
    example = "such as {'cost': 'min', 'service': 'max'}"
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(f"objectives must map outputs to 'min' or 'max', {example}, not {given!r}.")
    if len(given) not in (2, 3):
        remedy = "For one, give objective." if len(given) < 2 else "State the others as limits."
        raise ValueError(f"objectives takes two or three outputs, not {len(given)}. {remedy}")
    for name, sense in given.items():
        if not (isinstance(sense, str) and re.fullmatch(r"(?i)(min|max)(imi[sz]e)?", sense)):
            raise ValueError(f"The objective {name!r} must be 'min' or 'max', not {sense!r}.")
    return {name: sense[:3].lower() for name, sense in given.items()}


def baseline_unit(study: Study) -> list[float] | None:
    if study.baseline is None:
        return None
    try:
        return encode_baseline(study.space, study.baseline).tolist()
    except SimulatorError:
        raise  # the user's constraint
    except (TypeError, ValueError) as error:
        kind = (
            "an alternative"
            if isinstance(study.space, Alternatives)
            else "a setting of the variables"
        )
        raise ValueError(f"baseline must be {kind}. {error}") from None


def _level(name: str, value: Any) -> float | None:
    if value is not None and not is_number(value):
        raise TypeError(f"{name} must be a value of the objective, such as 9.5, not {value!r}.")
    if value is not None and not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return None if value is None else float(value)


def _takes_space(check: Callable[..., Any]) -> bool:
    """A user's simulator may have a `check` method of its own, which is none of our business."""
    code = getattr(check, "__code__", None)
    return code is not None and code.co_varnames[: code.co_argcount][-1:] == ("space",)


def study_folder(out: str | os.PathLike[str]) -> Path:
    """The absolute path of a study's folder.

    A Ray job runs in a temporary copy of its working directory, which Ray deletes afterwards.
    A folder that would lie in that copy goes under the home directory instead.
    """
    if not isinstance(out, str | os.PathLike) or not os.fspath(out):
        raise TypeError(f"out must be the path of a folder, not {out!r}.")
    folder = Path(os.path.abspath(os.path.expanduser(out)))
    job = job_copy_of(folder.parent)
    return folder if job is None else Path.home() / folder.relative_to(job)


def job_copy_of(folder: Path) -> Path | None:
    """The Ray job's copy of its working directory in which `folder` lies."""
    marks = ("runtime_resources", "working_dir_files")
    return next((each for each in (folder, *folder.parents) if each.parts[-3:-1] == marks), None)


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int | None:
    """Check an optional count. A float such as 1e4 will do if it is whole."""
    if value is None:
        return None
    if not is_number(value):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    whole = isinstance(value, numbers.Integral) or float(value).is_integer()
    if not whole or not low <= value <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def seconds(name: str, value: Any) -> float | None:
    """Check an optional duration: a number of seconds, or a timedelta."""
    if value is None:
        return None
    if hasattr(value, "total_seconds"):
        value = value.total_seconds()
    if not is_number(value):
        raise TypeError(f"{name} must be a number of seconds, such as 300, not {value!r}.")
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive, finite number of seconds, not {value!r}.")
    return float(value)


def _switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_limits(limits: Any) -> dict[str, Bounds]:
    """Check the bounds on the means of named outputs."""
    if limits is None:
        return {}
    example = "such as {'wait': (None, 5)} for a mean wait of at most 5"
    if not isinstance(limits, Mapping):
        raise TypeError(f"limits must map outputs to (low, high), {example}, not {limits!r}.")
    checked = {}
    for name, bounds in limits.items():
        if not (
            isinstance(name, str)
            and isinstance(bounds, tuple | list)
            and len(bounds) == 2
            and all(bound is None or is_number(bound) for bound in bounds)
        ):
            raise TypeError(f"The limit on {name!r} must be a pair, {example}, not {bounds!r}.")
        low = -math.inf if bounds[0] is None else float(bounds[0])
        high = math.inf if bounds[1] is None else float(bounds[1])
        if not low < high or (low, high) == (-math.inf, math.inf):
            raise ValueError(
                f"The limit on {name!r} needs a bound, and its low below its high, "
                f"{example}, not {bounds!r}."
            )
        checked[name] = (None if math.isinf(low) else low, None if math.isinf(high) else high)
    return checked
