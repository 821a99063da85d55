"""`cglo compare`: run several methods on one target, over many seeds."""

from pathlib import Path
from typing import Annotated

import typer

from cglo_workflows.cli import options
from cglo_workflows.cli.answer import shorter
from cglo_workflows.cli.errors import FAILED, INTERRUPTED
from cglo_workflows.cli.output import new_folder, print_json, quoted, say, show, stdout_reserved
from cglo_workflows.inputs.notation import optional_duration, parse_limits, parse_variables

_PANEL = "Comparison"
MOST_ERRORS_SHOWN = 3


def compare(
    target: options.TargetText,
    methods: Annotated[
        str,
        typer.Option(metavar="A,B", help="The methods to compare.", rich_help_panel=_PANEL),
    ] = "cglo,cglo-paper,tsso,eqi,mq,random",
    runs: Annotated[
        int, typer.Option(metavar="N", help="Seeds for each method.", rich_help_panel=_PANEL)
    ] = 10,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", help="The first seed. Default: 1.", rich_help_panel=_PANEL),
    ] = None,
    scoring: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Fresh replications that score each answer. Default: a tenth of a run's.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    at_once: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Runs that share the workers. Default: one per worker.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    width: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Points under way in each run. Default: 1.", rich_help_panel=_PANEL
        ),
    ] = None,
    var: options.Variables = None,
    maximize: options.Maximize = None,
    objective: options.Objective = None,
    limit: options.Limits = None,
    constraint: options.Constraint = None,
    initial: options.Initial = None,
    budget: options.Budget = None,
    time_limit: options.TimeLimit = None,
    ordered: options.Ordered = None,
    workers: options.Workers = None,
    address: options.Address = None,
    timeout: options.Timeout = None,
    out: options.Out = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Find out which method suits a simulator. The budget or time limit is that of each run.

    Example: cglo compare sun --methods cglo,tsso,random --runs 10 --budget 2000
    """
    variables, limits = parse_variables(var or []), parse_limits(limit or [])
    seconds = optional_duration(time_limit, "--time-limit")
    patience = optional_duration(timeout, "--timeout")
    with stdout_reserved():
        from cglo_workflows.compare import compare as compare_methods
        from cglo_workflows.inputs.targets import load_target, with_constraint

        problem = load_target(target, variables)
        if constraint:
            problem = with_constraint(problem, constraint, Path.cwd())
        if budget is None and seconds is None and not {"budget", "time_limit"} & {*problem.options}:
            raise ValueError(
                "Say how long each run may search: give --budget (replications), such as "
                "--budget 2000, or --time-limit, such as --time-limit 1m."
            )
        folder = out or new_folder(f"compare-{problem.name}")
        try:
            comparison = compare_methods(
                problem,
                methods=methods,
                runs=runs,
                seed=seed,
                scoring=scoring,
                at_once=at_once,
                width=width,
                maximize=maximize,
                objective=objective,
                limits=problem.limits | limits,
                initial=initial,
                budget=budget,
                time_limit=seconds,
                timeout=patience,
                ordered=ordered,
                workers=workers,
                address=address,
                out=folder,
                progress=not quiet,
            )
        except KeyboardInterrupt:
            say(f"Interrupted. To go on, repeat the command with --out {quoted(str(folder))}")
            raise typer.Exit(INTERRUPTED) from None
    if as_json:
        print_json(comparison.to_json())
    else:
        show(f"{comparison}\n\nTables and plots: {shorter(comparison.out or folder)}")
    failed = [run for run in comparison.runs.to_pylist() if run["error"]]
    for run in failed[:MOST_ERRORS_SHOWN]:
        say(f"Error in {run['method']}, seed {run['seed']}: {run['error']}")
    if failed:
        raise typer.Exit(FAILED)
