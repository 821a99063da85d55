"""`cglo ask` and `cglo tell`: a study whose replications a shell or a batch queue runs."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cglo_workflows.cli import options
from cglo_workflows.cli.output import print_json, quoted, show, stdout_reserved
from cglo_workflows.inputs.notation import (
    parse_failure_value,
    parse_limits,
    parse_linear,
    parse_objectives,
    parse_point,
    parse_variables,
)

if TYPE_CHECKING:
    from cglo_dist.asking.stores import InFolder

_NOT_FOR_JOBS = ("time_limit", "timeout", "ordered", "workers", "address", "out")


def ask(
    folder: options.Folder,
    study_file: Annotated[
        Path | None,
        Argument(
            metavar="[STUDY.toml]", help="States the study, as flags can.", show_default=False
        ),
    ] = None,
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
    baseline: options.Baseline = None,
    scenarios: options.Scenarios = None,
    over: options.Over = None,
    budget: options.Budget = None,
    stop_at: options.StopAt = None,
    patience: options.Patience = None,
    seed: options.Seed = None,
    method: options.Method = None,
    width: options.Width = None,
    as_json: options.Json = False,
) -> None:
    """Print a job to run: its id, its seed and NAME=VALUE for each variable. Or wait, or finished.

    The first call states the study and makes the folder: cglo ask DIR --var a=0:1 --budget 100
    """
    flags = {
        "maximize": maximize,
        "objective": objective,
        "objectives": None if objectives is None else parse_objectives(objectives),
        "statistic": statistic,
        "limits": parse_limits(limit or []) or None,
        "failure_value": parse_failure_value(failure_value),
        "initial": initial,
        "baseline": parse_point(baseline, "--baseline") if baseline else None,
        "scenarios": scenarios,
        "over": over,
        "stop_at": stop_at,
        "patience": patience,
        "seed": seed,
        "method": method,
        "width": width,
    }
    flags = {name: value for name, value in flags.items() if value is not None}
    with stdout_reserved():
        if var or study_file:
            flags |= {"budget": budget} if budget else {}
            kept = _stated(folder, study_file, var or [], linear or [], constraint, flags)
        elif flags or linear or constraint:
            raise ValueError("A study is stated whole. Add --var, or give only the folder.")
        else:
            kept = _stored(folder, budget)
        with kept.turn() as jobs:
            job = jobs.next_job()
            state = "job" if job else "finished" if jobs.finished else "wait"
    if as_json:
        print_json({"state": state, **(vars(job) if job else dict.fromkeys(("id", "x", "seed")))})
    elif job is None:
        show(state)
    else:
        space = jobs.driver.plan.space
        named = job.x if isinstance(job.x, dict) else space.values_of(job.x)
        show(quoted(str(job.id), str(job.seed), *(f"{name}={x}" for name, x in named.items())))


def tell(
    folder: options.Folder,
    job_id: Annotated[int, Argument(metavar="ID", help="As `cglo ask` gave it.")],
    value: Annotated[
        list[str] | None,
        Argument(help="A number, NAME=NUMBER for each output, or JSON.", show_default=False),
    ] = None,
    failed: Annotated[bool, Option("--failed", help="It ran, and gave no result.")] = False,
    cancel: Annotated[bool, Option("--cancel", help="It was lost: offer it again.")] = False,
    as_json: options.Json = False,
) -> None:
    """Report the result of a job from `cglo ask`."""
    if bool(value) + failed + cancel != 1:
        raise ValueError("Give one of a value, --failed and --cancel.")
    result = _parse_result(value) if value else None
    with stdout_reserved(), _stored(folder, None).turn() as jobs:
        if cancel:
            jobs.cancel(job_id)
        else:
            jobs.report(job_id, result)
        finished = jobs.finished
    if as_json:
        print_json({"id": job_id, "finished": finished})


def _parse_result(words: list[str]) -> Any:
    text = " ".join(words).strip()
    try:
        if text.startswith("{"):
            return json.loads(text)
        if "=" not in text:
            return float(text)
    except (ValueError, RecursionError):
        raise ValueError(
            f"{text[:80]!r} is no result. Give a number such as 3.5, outputs such as cost=3.5 "
            "wait=2, or --failed."
        ) from None
    outputs = parse_point(words, "The result")
    return {
        name: float(v) if str(v).lower() in ("nan", "inf") else v for name, v in outputs.items()
    }


def _stated(
    folder: Path,
    study_file: Path | None,
    var: list[str],
    linear: list[str],
    constraint: str | None,
    flags: dict[str, Any],
) -> "InFolder":
    """The study that the flags and the file describe.

    If the folder holds it already it is continued, since a script may repeat its flags in every
    call.
    """
    from cglo_dist.asking.optimizer import plan_of_jobs, study_of_jobs
    from cglo_dist.asking.stores import InFolder
    from cglo_dist.initial.records import given_records
    from cglo_dist.study import study_folder
    from cglo_workflows.inputs.references import absolute_reference
    from cglo_workflows.inputs.study_file import read_study_file

    space, rows, name = parse_variables(var), [parse_linear(text) for text in linear], folder.name
    reference = constraint and absolute_reference(constraint, Path.cwd())
    if study_file is not None:
        file = read_study_file(study_file, needs_simulator=False)
        stated = {key: getattr(file, key) for key in ("maximize", "objective", "initial")}
        stated |= {key: each for key, each in file.options.items() if key not in _NOT_FOR_JOBS}
        flags = {key: each for key, each in stated.items() if each is not None} | flags
        flags["limits"] = file.limits | flags.get("limits", {})
        space, rows, name = file.variables | space, file.linear + rows, file.name
        if file.constraint and not reference:
            reference = absolute_reference(file.constraint, study_file.resolve().parent)
    if not flags.keys() & {"budget", "stop_at", "patience"}:
        raise ValueError("Say how many jobs to run, such as --budget 100.")
    flags |= {"constraint": [*rows, *_rule(reference)], "target": {"constraint": reference}}
    study = study_of_jobs(space, name=name, **flags)
    return InFolder(plan_of_jobs(study), given_records(study), study_folder(folder))


def _stored(folder: Path, budget: int | None) -> "InFolder":
    """The study that the folder holds, extended if `budget` is larger than its own."""
    from cglo_dist.asking.stores import InFolder
    from cglo_dist.problem.space import Space
    from cglo_dist.storage.folder import PLAN
    from cglo_dist.storage.plan import Plan
    from cglo_dist.study import study_folder

    if not ((path := study_folder(folder)) / PLAN).exists():
        raise ValueError(
            f"There is no study in {folder}. The first `cglo ask` makes it, from --var and "
            "--budget or from a study file."
        )
    plan = Plan.read(path)
    space = Space.parse(plan.space, _rule((plan.target or {}).get("constraint")))
    return InFolder(replace(plan, space=space, budget=budget or plan.budget), [], path)


def _rule(reference: str | None) -> list[Any]:
    from cglo_workflows.inputs.references import load_object

    return [load_object(reference, Path.cwd())] if reference else []
