"""Print what studies found, and exit with the status that tells how they ended."""

from collections.abc import Sequence

import typer

from cglo_dist.errors import CgloError, Interrupted
from cglo_dist.result import Result
from cglo_workflows.cli.answer import describe, shorter
from cglo_workflows.cli.errors import FAILED, INTERRUPTED
from cglo_workflows.cli.output import print_json, quoted, say, show


def finish(result: Result, as_json: bool) -> None:
    if as_json:
        print_json(result.to_json())
    else:
        show(describe(result))
    _exit_if_interrupted([result])


def finish_all(names: list[str], outcomes: Sequence[Result | CgloError], as_json: bool) -> None:
    """Print the outcome of each of several studies.

    One's failure does not hide another's answer.
    """
    entries = []
    for name, outcome in zip(names, outcomes, strict=True):
        if isinstance(outcome, Result):
            entries.append({**outcome.to_json(), "error": None})
            if not as_json:
                show(f"{name}\n{describe(outcome)}\n")
        else:
            entries.append({"name": name, "error": str(outcome)})
            say(f"Error in {name}: {outcome}")
    if as_json:
        print_json({"studies": entries})
    _exit_if_interrupted(outcomes)
    if any(isinstance(outcome, CgloError) for outcome in outcomes):
        raise typer.Exit(FAILED)


def resume_command(result: Result) -> str:
    return f"cglo resume {quoted(shorter(result.out)) if result.out else 'DIR'}"


def _exit_if_interrupted(outcomes: Sequence[Result | CgloError]) -> None:
    stopped = [o for o in outcomes if isinstance(o, Result) and o.stop_reason == "interrupted"]
    for result in stopped:
        say(f"Continue with: {resume_command(result)}")
    if stopped or any(isinstance(outcome, Interrupted) for outcome in outcomes):
        raise typer.Exit(INTERRUPTED)
