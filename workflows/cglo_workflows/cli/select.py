"""`cglo select`: find the best of some given settings."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cglo_workflows.cli import options
from cglo_workflows.cli.launch import Request, launch
from cglo_workflows.inputs.notation import (
    optional_duration,
    parse_failure_value,
    parse_limits,
    parse_variables,
)


def select(
    target: options.TargetText,
    alternatives: Annotated[
        Path | None,
        Argument(
            metavar="[PLANS.csv]",
            help="A table with a row for each alternative, a column for each of its values, and "
            "perhaps a name column. A study file may list them instead.",
            show_default=False,
        ),
    ] = None,
    var: Annotated[
        list[str] | None,
        Option(
            "--var",
            metavar="NAME=VALUE",
            help="A value that all alternatives share; repeat for each.",
            rich_help_panel=options.PROBLEM,
        ),
    ] = None,
    maximize: options.Maximize = None,
    objective: options.Objective = None,
    limit: options.Limits = None,
    failure_value: options.FailureValue = None,
    baseline: Annotated[
        str | None,
        Option(
            "--baseline",
            metavar="NAME",
            help="Today's alternative, over which the gain is given.",
            rich_help_panel=options.PROBLEM,
        ),
    ] = None,
    scenarios: options.Scenarios = None,
    over: options.Over = None,
    accept_changes: options.AcceptChanges = False,
    budget: options.Budget = None,
    tolerance: Annotated[
        float | None,
        Option(
            "--tolerance",
            metavar="VALUE",
            help="Stop once the pick is within this of the best, at 95% confidence.",
            rich_help_panel=options.SEARCH,
        ),
    ] = None,
    time_limit: options.TimeLimit = None,
    seed: options.Seed = None,
    width: options.Width = None,
    ordered: options.Ordered = None,
    workers: options.Workers = None,
    address: options.Address = None,
    timeout: options.Timeout = None,
    out: options.Out = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Find the best of some given settings, and say which others may be as good.

    Example: cglo select model.py:simulate plans.csv --budget 500 --tolerance 0.5
    """
    flags = {
        "alternatives": alternatives,
        "maximize": maximize,
        "objective": objective,
        "failure_value": parse_failure_value(failure_value),
        "baseline": baseline,
        "scenarios": scenarios,
        "over": over,
        "accept_changes": accept_changes,
        "budget": budget,
        "tolerance": tolerance,
        "time_limit": optional_duration(time_limit, "--time-limit"),
        "timeout": optional_duration(timeout, "--timeout"),
        "seed": seed,
        "width": width,
        "ordered": ordered,
    }
    request = Request(
        arguments=flags,
        variables=parse_variables(var or []),
        limits=parse_limits(limit or []),
        selection=True,
        out=out,
        workers=workers,
        address=address,
        quiet=quiet,
    )
    launch([target], request, as_json)
