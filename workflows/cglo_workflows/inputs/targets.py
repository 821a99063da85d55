"""Resolves a command's TARGET into a simulator and the problem that is posed on it."""

import difflib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.problem.linear import Linear
from cglo_dist.problem.space import Space, check_constraint
from cglo_dist.problem.variables import Fixed, is_number, parse_variable
from cglo_dist.storage.folder import PLAN
from cglo_dist.study import job_copy_of
from cglo_simulators import functions
from cglo_simulators.simopt import SimOptProblem
from cglo_workflows.inputs.notation import Limits
from cglo_workflows.inputs.references import absolute_reference, load_object, split_reference
from cglo_workflows.inputs.study_file import read_study_file

_POOL_OPTIONS = ("workers", "address")


@dataclass(frozen=True)
class Target:
    """A problem that is ready to be studied. Most fields are arguments of `Study`.

    Attributes:
        reference: A text that finds the same target again, from any working directory.
        linear: The linear constraints, which hold besides the function `constraint`.
        options: Further arguments that the target suggests, such as a study file's budget.
        true_value: The exact mean at a point. Only the paper's functions have one.
        best_value, best_point: The true optimum of such a function, if its bounds are unchanged.
    """

    name: str
    reference: str
    simulator: Any
    space: Mapping[str, Any]
    maximize: bool = False
    constraint: Callable[[Any], bool] | None = None
    linear: tuple[Linear, ...] = ()
    objective: str | None = None
    limits: Limits = field(default_factory=dict)
    initial: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)
    true_value: Callable[[Any], float] | None = None
    best_value: float | None = None
    best_point: Mapping[str, float] | None = None

    @property
    def study_file(self) -> Path | None:
        return Path(self.reference) if _is_study_file(self.reference) else None

    def arguments(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The keyword arguments of its `Study`. Those given, unless None, override its own."""
        given = {name: value for name, value in given.items() if value is not None}
        stated = ("maximize", "constraint", "objective", "limits", "initial")
        own = {name: getattr(self, name) for name in stated}
        if self.linear:
            own["constraint"] = [*self.linear, *filter(None, [self.constraint])]
        own |= {name: value for name, value in self.options.items() if name not in _POOL_OPTIONS}
        if "time_limit" in given and self.study_file is None:
            own.pop("budget", None)  # a built-in's usual budget is only a stand-in for the user's
        return own | given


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


def load_target(
    text: str, variables: Mapping[str, Any] | None = None, selection: bool = False
) -> Target:
    """Resolve a TARGET. `variables` give it a space, or replace entries of its own."""
    if _is_study_file(text):
        target = _load_study_file(Path(text).expanduser(), dict(variables or {}))
    else:
        target = _load_simulator(text, dict(variables or {}), Path.cwd())
    if selection or "alternatives" in target.options:
        return target  # the alternatives have the values
    if not target.space:
        raise ValueError(
            f"{text} has no variables to search. Give each with --var, such as --var rate=0:10, "
            "or under [variables] in a study file."
        )
    Space.parse(target.space)
    return target


def with_constraint(target: Target, reference: str, folder: Path) -> Target:
    """Add the constraint that `reference` names to any that the target has."""
    if not split_reference(reference)[1] and not reference.endswith(".py"):
        raise ValueError(
            f"The constraint {reference!r} names no function. Write the rule as a function of x "
            "that returns True or False, and give it as model.py:allowed."
        )
    own, added = target.constraint, load_object(reference, folder)
    check_constraint(added)
    return replace(target, constraint=(lambda x: own(x) and added(x)) if own else added)


def find_again(
    origin: Mapping[str, Any], space: Space, text: str | None, constraint: str | None
) -> tuple[Target, dict[str, Any]]:
    """The target of a stored study, and the record of where it is now.

    `text` and `constraint` replace those that the study recorded.
    """
    origin = _relocated(origin)
    here, home = Path.cwd(), Path(origin.get("folder", "."))
    reference = text or origin.get("reference")
    if not reference:
        raise ValueError(
            "This study was started from Python, so its folder does not say where the simulator "
            "is. Add --target model.py:function, or call cglo_dist.resume(folder, simulator)."
        )
    try:
        if _is_study_file(reference):
            flagged = {name: space.variables[name] for name in origin.get("variables", ())}
            target = _load_study_file(Path(reference), flagged)
        else:
            variables = {} if isinstance(space, Alternatives) else dict(space.variables)
            target = _load_simulator(reference, variables, here if text else home)
            target = replace(target, space=variables)
    except ValueError as error:
        if text:
            raise
        raise ValueError(f"{error}\nIf the simulator has moved, give it with --target.") from None
    if isinstance(space, Alternatives):
        target = replace(target, constraint=None)
    if added := constraint or origin.get("constraint"):
        target = with_constraint(target, added, here if constraint else home)
    moved = {"reference": target.reference, "folder": str(here)} if text else {}
    if constraint:
        moved["constraint"] = absolute_reference(constraint, here)
    return target, {**origin, **moved}


def _relocated(origin: Mapping[str, Any]) -> dict[str, Any]:
    """The stored paths, moved to the working directory if their project's folder is gone.

    That also holds if the folder was a Ray job's temporary copy, and this command runs in another.
    """
    if "folder" not in origin:
        return dict(origin)
    old, new = Path(origin["folder"]), Path.cwd()
    old_job, new_job = job_copy_of(old), job_copy_of(new)
    if old_job and new_job:
        old, new = old_job, new_job
    elif old.exists():
        return dict(origin)
    prefix = os.path.join(old, "")

    def moved(text: Any) -> Any:
        is_within = isinstance(text, str) and os.path.join(text, "").startswith(prefix)
        return str(new) + text.removeprefix(str(old)) if is_within else text

    return {key: moved(value) for key, value in origin.items()}


def _is_study_file(text: str) -> bool:
    return text.lower().endswith(".toml")


def _load_study_file(path: Path, variables: dict[str, Any]) -> Target:
    study, folder = read_study_file(path), path.resolve().parent
    variables = study.variables | variables
    try:
        if isinstance(study.simulator, str):
            target = _load_simulator(study.simulator, variables, folder)
        else:
            target = Target(study.name, "", study.simulator, variables)
        if study.constraint:
            target = with_constraint(target, study.constraint, folder)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    if study.maximize not in (None, target.maximize):
        target = replace(target, maximize=bool(study.maximize), best_value=None, best_point=None)
    return replace(
        target,
        name=study.name,
        reference=str(path.resolve()),
        linear=(*target.linear, *study.linear),
        objective=study.objective,
        limits=target.limits | study.limits,
        initial=study.initial,
        options={**target.options, **study.options},
    )


def _load_simulator(text: str, variables: dict[str, Any], folder: Path) -> Target:
    if text.lower() in _BUILT_INS:
        return _built_in(_BUILT_INS[text.lower()], variables)
    if text.lower().startswith("simopt:"):
        return _simopt(text.partition(":")[2], variables)
    source, name = split_reference(text)
    if "=" in source and not source.endswith(".py"):
        raise ValueError(f"{text!r} is not a target. Put --var before each variable.")
    if not name and os.path.exists(folder / text / PLAN):
        raise ValueError(f"{text} is a study's folder. Continue it with `cglo resume {text}`.")
    if not name and not source.endswith(".py"):
        close = difflib.get_close_matches(text, _BUILT_INS, n=1)
        raise ValueError(
            f"{text!r} is not a target. "
            + (f"Did you mean {close[0]}? " if close else "")
            + "Give model.py:function, package.module:function, study.toml, wave, sun or "
            "simopt:NAME."
        )
    return Target(name, absolute_reference(text, folder), load_object(text, folder), variables)


def _built_in(target: Target, variables: dict[str, Any]) -> Target:
    if unknown := [name for name in variables if name not in target.space]:
        raise ValueError(
            f"{target.name} has no variable {unknown[0]!r}. It has {', '.join(target.space)}."
        )
    for name, variable in Space.parse({**target.space, **variables}).variables.items():
        listed = [variable.value] if isinstance(variable, Fixed) else []
        if not all(map(is_number, getattr(variable, "options", listed))):
            raise ValueError(f"{target.name} takes numbers for {name}. Give it a range, LOW:HIGH.")
    if any(parse_variable(v) != parse_variable(target.space[n]) for n, v in variables.items()):
        return replace(
            target, space={**target.space, **variables}, best_value=None, best_point=None
        )
    return target


def _simopt(name: str, variables: dict[str, Any]) -> Target:
    problem = SimOptProblem(name)
    return Target(
        problem.name,
        f"simopt:{problem.name}",
        problem,
        problem.space(variables),
        maximize=problem.maximize,
        constraint=problem.allows,
        linear=problem.linear,
        limits=problem.limits,
        options={"budget": problem.budget},
    )
