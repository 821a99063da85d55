"""What a command's TARGET stands for: a simulator, and the problem posed on it."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cglo_dist.space import Space
from cglo_simulators import functions
from cglo_simulators.simopt import SimOptProblem
from cglo_workflows.notation import Limits
from cglo_workflows.usercode import absolute_reference, load_object, split_reference


@dataclass(frozen=True)
class Target:
    """A problem, ready to be studied.

    `reference` finds the same target again from any working directory. `options` holds further
    arguments of a study that the target suggests, such as a study file's budget. `true_value`,
    `best_value` and `best_point` are known for the paper's functions only.
    """

    name: str
    reference: str
    simulator: Any
    space: Mapping[str, Any]
    maximize: bool = False
    constraint: Callable[[Any], bool] | None = None
    objective: str | None = None
    limits: Limits = field(default_factory=dict)
    initial: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)
    true_value: Callable[[Any], float] | None = None
    best_value: float | None = None
    best_point: Mapping[str, float] | None = None


_BUILT_INS = {
    "wave": Target(
        "wave",
        "wave",
        functions.wave,
        functions.WAVE_SPACE,
        true_value=functions.wave_mean,
        best_value=functions.wave_mean(functions.WAVE_BEST_POINT),
        best_point=functions.WAVE_BEST_POINT,
    ),
    "sun": Target(
        "sun",
        "sun",
        functions.sun,
        functions.SUN_SPACE,
        maximize=True,
        true_value=functions.sun_mean,
        best_value=functions.sun_mean(functions.SUN_BEST_POINT),
        best_point=functions.SUN_BEST_POINT,
    ),
}


def load_target(text: str, variables: Mapping[str, Any] | None = None) -> Target:
    """Resolve a TARGET. `variables` give it a space, or replace entries of its own."""
    target = _load_simulator(text, dict(variables or {}), Path.cwd())
    Space.parse(target.space)
    return target


def _load_simulator(text: str, variables: dict[str, Any], folder: Path) -> Target:
    if text.lower() in _BUILT_INS:
        return _built_in(_BUILT_INS[text.lower()], variables)
    if text.lower().startswith("simopt:"):
        return _simopt(text.partition(":")[2], variables)
    source, name = split_reference(text)
    if not name and not source.endswith(".py"):
        close = difflib.get_close_matches(text, _BUILT_INS, n=1)
        raise ValueError(
            f"{text!r} is not a target. "
            + (f"Did you mean {close[0]}? " if close else "")
            + "Give model.py:function, package.module:function, study.toml, wave, sun or "
            "simopt:NAME."
        )
    simulator = load_object(text, folder)
    if not variables:
        raise ValueError(
            f"{text} has no variables to search. Give each with --var, such as --var rate=0:10, "
            "or under [variables] in a study file."
        )
    return Target(name, absolute_reference(text, folder), simulator, variables)


def _built_in(target: Target, variables: dict[str, Any]) -> Target:
    if unknown := [name for name in variables if name not in target.space]:
        raise ValueError(
            f"{target.name} has no variable {unknown[0]!r}. It has {', '.join(target.space)}."
        )
    space = {**target.space, **variables}
    parsed = Space.parse(space)
    try:
        parsed.encode(target.best_point)
        inside = all(
            target.space[name][0] <= getattr(variable, "low", target.space[name][0])
            and getattr(variable, "high", 0) <= target.space[name][1]
            for name, variable in parsed.variables.items()
        )
    except ValueError:
        inside = False
    if inside:
        return replace(target, space=space)
    return replace(target, space=space, best_value=None, best_point=None)  # another optimum


def _simopt(name: str, variables: dict[str, Any]) -> Target:
    problem = SimOptProblem(name)
    return Target(
        problem.name,
        f"simopt:{problem.name}",
        problem,
        problem.space(variables),
        maximize=problem.maximize,
        constraint=problem.allows,
        limits=problem.limits,
        options={"budget": problem.budget},
    )
