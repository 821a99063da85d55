"""`cglo resume`, `cglo status` and `cglo report`: the commands that take a study's folder."""

from pathlib import Path
from typing import Annotated

from typer import Option

from cglo_workflows.cli import options
from cglo_workflows.cli.answer import describe, shorter
from cglo_workflows.cli.ending import finish, resume_command
from cglo_workflows.cli.output import print_json, say, show, stdout_reserved
from cglo_workflows.inputs.notation import optional_duration, parse_count


def resume(
    folder: options.Folder,
    budget: Annotated[
        int | None,
        Option(
            "--budget",
            metavar="N",
            parser=parse_count,
            help="A new total, which extends a finished study.",
        ),
    ] = None,
    target: options.MovedTarget = None,
    accept_changes: options.AcceptChanges = False,
    constraint: options.Constraint = None,
    time_limit: options.TimeLimit = None,
    workers: options.Workers = None,
    address: options.Address = None,
    timeout: options.Timeout = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Continue a study that was stopped, or extend a finished one."""
    seconds = optional_duration(time_limit, "--time-limit")
    patience = optional_duration(timeout, "--timeout")
    with stdout_reserved():
        from cglo_dist import api
        from cglo_dist.storage.plan import Plan
        from cglo_dist.study import study_folder
        from cglo_workflows.inputs.targets import find_again

        plan = Plan.read(study_folder(folder))
        found, origin = find_again(plan.target or {}, plan.space, target, constraint)
        result = api.resume_from(
            origin,
            folder,
            found.simulator,
            found.space if plan.space.as_dict else None,
            budget=budget,
            time_limit=seconds,
            workers=found.options.get("workers") if workers is None else workers,
            address=address or found.options.get("address"),
            timeout=patience,
            constraint=found.constraint,
            progress=not quiet,
            callback=None,
            accept_changes=accept_changes,
        )
    finish(result, as_json)


def status(
    folder: options.Folder,
    printed: Annotated[
        bool, Option("--printed", help="Show what the simulator has printed instead.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Show how far a study has come, and its best answer so far. It may still be running."""
    from cglo_dist.storage.reader import read_study
    from cglo_dist.study import study_folder

    study = read_study(study_folder(folder))
    result = study.result
    if printed:
        _show_printed(study.folder, as_json)
    elif as_json:
        jobs = {"open_jobs": _open_jobs(study.folder)} if study.plan.jobs else {}
        print_json({**result.to_json(), "running": study.running, **jobs})
    elif study.plan.jobs and result.stop_reason is None:
        show(describe(result, "waiting for jobs"))
        if numbers := _open_jobs(study.folder):
            show(f"Open jobs: {' '.join(map(str, numbers))}")
    elif study.running:
        show(describe(result, "running"))
    else:
        show(describe(result, None if result.stop_reason else "stopped before its end"))
        if result.stop_reason in (None, "interrupted"):
            say(f"Continue with: {resume_command(result)}")


def _open_jobs(folder: Path) -> list[int]:
    from cglo_dist.storage.safeguards import read_accounts

    return sorted(read_accounts(folder).handouts.out.values())


def _show_printed(folder: Path, as_json: bool) -> None:
    from cglo_dist.storage.folder import PRINTED

    log = folder / PRINTED
    text = log.read_bytes().decode(errors="replace") if log.exists() else ""
    if as_json:
        print_json({"printed": text})
    elif text:
        show(text.rstrip("\n"))
    else:
        say("The simulator has printed nothing.")


def report(folder: options.Folder, as_json: options.Json = False) -> None:
    """Write report.html for a study, finished or not, and print its path."""
    from cglo_dist.report.page import write_report

    page = write_report(folder)
    if as_json:
        print_json({"report": str(page)})
    else:
        show(shorter(page))
