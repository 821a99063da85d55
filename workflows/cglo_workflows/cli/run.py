"""`cglo run`: optimize one target, or several on one pool of workers."""

from typing import Annotated

import typer

from cglo_workflows.cli import options
from cglo_workflows.cli.launch import Request, launch
from cglo_workflows.inputs.notation import (
    optional_duration,
    parse_failure_value,
    parse_limits,
    parse_linear,
    parse_objectives,
    parse_point,
    parse_variables,
)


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
    scenarios: options.Scenarios = None,
    over: options.Over = None,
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
    flags = {
        "maximize": maximize,
        "objective": objective,
        "objectives": None if objectives is None else parse_objectives(objectives),
        "statistic": statistic,
        "failure_value": parse_failure_value(failure_value),
        "initial": initial,
        "accept_changes": accept_changes,
        "baseline": parse_point(baseline, "--baseline") if baseline else None,
        "scenarios": scenarios,
        "over": over,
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
    request = Request(
        arguments=flags,
        variables=parse_variables(var or []),
        limits=parse_limits(limit or []),
        constraint=constraint,
        linear=[parse_linear(text) for text in linear or []],
        out=out,
        workers=workers,
        address=address,
        quiet=quiet,
    )
    launch(targets, request, as_json)
