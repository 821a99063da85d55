"""`cglo run`: optimize one target, or several on one pool of workers."""

import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cglo_workflows.cli import options
from cglo_workflows.cli.ending import finish, finish_all
from cglo_workflows.cli.output import folder_name, new_folder, stdout_reserved
from cglo_workflows.inputs.notation import (
    Limits,
    optional_duration,
    parse_failure_value,
    parse_limits,
    parse_linear,
    parse_objectives,
    parse_point,
    parse_variables,
)

if TYPE_CHECKING:
    from cglo_dist.study import Study
    from cglo_workflows.inputs.targets import Target


def run(
    targets: Annotated[
        list[str],
        typer.Argument(
            metavar="TARGET",
            help=f"{options.TARGET_HELP} Several run at once, on the same workers.",
            show_default=False,
        ),
    ],
    var: options.Variables = None,
    maximize: options.Maximize = None,
    objective: options.Objective = None,
    objectives: options.Objectives = None,
    statistic: options.Statistic = None,
    limit: options.Limits = None,
    failure_value: options.FailureValue = None,
    constraint: options.Constraint = None,
    linear: options.Linear = None,
    initial: options.Initial = None,
    accept_changes: options.AcceptChanges = False,
    baseline: options.Baseline = None,
    budget: options.Budget = None,
    time_limit: options.TimeLimit = None,
    stop_at: options.StopAt = None,
    patience: options.Patience = None,
    seed: options.Seed = None,
    method: options.Method = None,
    width: options.Width = None,
    ordered: options.Ordered = None,
    workers: options.Workers = None,
    address: options.Address = None,
    timeout: options.Timeout = None,
    out: options.Out = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Find the best settings of a simulator.

    Example: cglo run model.py:simulate --var a=0:1 --var b=0:1 --budget 2000
    """
    called = time.monotonic()
    variables, limits = parse_variables(var or []), parse_limits(limit or [])
    rows = [parse_linear(text) for text in linear or []]
    flags = {
        "maximize": maximize,
        "objective": objective,
        "objectives": None if objectives is None else parse_objectives(objectives),
        "statistic": statistic,
        "failure_value": parse_failure_value(failure_value),
        "initial": initial,
        "accept_changes": accept_changes,
        "baseline": parse_point(baseline, "--baseline") if baseline else None,
        "budget": budget,
        "stop_at": stop_at,
        "patience": patience,
        "time_limit": optional_duration(time_limit, "--time-limit"),
        "timeout": optional_duration(timeout, "--timeout"),
        "seed": seed,
        "method": method,
        "width": width,
        "ordered": ordered,
    }
    with stdout_reserved():
        from cglo_dist import api
        from cglo_workflows.inputs.targets import load_target

        loaded = [load_target(text, variables) for text in targets]
        loaded = [replace(target, linear=(*target.linear, *rows)) for target in loaded]
        studies = [
            _study(target, {**flags, "out": folder}, list(variables), limits, constraint)
            for target, folder in zip(loaded, _folders(loaded, out), strict=True)
        ]
        pool: dict[str, Any] = {
            "workers": _shared(loaded, "workers", workers),
            "address": _shared(loaded, "address", address),
            "progress": not quiet,
        }
        if len(studies) == 1:
            outcomes: list[Any] = [api.run_study(studies[0], called=called, **pool)]
        else:
            outcomes = api.run_studies(studies, **pool)
    if len(studies) == 1:
        finish(outcomes[0], as_json)
    else:
        finish_all([study.name for study in studies], outcomes, as_json)


def _study(
    target: "Target",
    given: dict[str, Any],
    flagged: list[str],
    limits: Limits,
    constraint: str | None,
) -> "Study":
    """Flags override what the target says. `flagged` names the variables that --var gave."""
    from cglo_dist.study import Study
    from cglo_workflows.inputs.references import absolute_reference
    from cglo_workflows.inputs.targets import with_constraint

    here = Path.cwd()
    if constraint:
        target = with_constraint(target, constraint, here)
        constraint = absolute_reference(constraint, here)
    if given["baseline"] is not None:  # flags may change a few values of a study file's
        given = given | {"baseline": target.options.get("baseline", {}) | given["baseline"]}
    arguments = target.arguments({**given, "limits": target.limits | limits})
    if not {"budget", "time_limit"} & arguments.keys():
        raise ValueError(
            f"Say how long to search {target.name}: give --budget (replications), such as "
            "--budget 2000, or --time-limit, such as --time-limit 5m."
        )
    try:
        return Study(
            target.simulator,
            target.space,
            name=target.name,
            target={
                "reference": target.reference,
                "constraint": constraint,
                "variables": flagged,
                "folder": str(here),
            },
            **arguments,
        )
    except (TypeError, ValueError) as error:
        if target.study_file is None:
            raise
        raise ValueError(f"{target.study_file.name}: {error}") from None


def _folders(targets: list["Target"], out: Path | None) -> list[Path]:
    """One folder for each study. Several share a parent, in which each goes by its name."""
    if len(targets) == 1:
        return [out or targets[0].options.get("out") or new_folder(targets[0].name)]
    parent = out or new_folder("studies")
    seen: Counter[str] = Counter()
    folders = []
    for target in targets:
        name = folder_name(target.name)
        seen[name.casefold()] += 1
        repeat = seen[name.casefold()]
        own = None if out else target.options.get("out")
        folders.append(own or parent / (name if repeat == 1 else f"{name}.{repeat}"))
    if shared := [folder for folder, count in Counter(folders).items() if count > 1]:
        raise ValueError(f"Several studies would write to {shared[0]}. Give each its own out.")
    return folders


def _shared(targets: list["Target"], name: str, flag: Any) -> Any:
    """A setting of the pool, which all the studies use."""
    stated = {target.options[name] for target in targets if name in target.options}
    if flag is None and len(stated) > 1:
        raise ValueError(
            f"The study files share one pool, but disagree on {name}: {sorted(stated)}. "
            f"Settle it with --{name}."
        )
    return next(iter(stated), None) if flag is None else flag
