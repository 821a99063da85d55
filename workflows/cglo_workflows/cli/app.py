"""The `cglo` command. Subcommands import the optimizer when they run, so that help is quick."""

from collections.abc import Callable
from typing import Annotated

import typer

import cglo_dist
from cglo_workflows.cli.compare import compare
from cglo_workflows.cli.conflicts import conflicts
from cglo_workflows.cli.errors import reporting_errors
from cglo_workflows.cli.explain import explain
from cglo_workflows.cli.jobs import ask, tell
from cglo_workflows.cli.run import run
from cglo_workflows.cli.select import select
from cglo_workflows.cli.stored import report, resume, status

COMMANDS: list[Callable[..., None]] = [
    run,
    select,
    resume,
    status,
    report,
    explain,
    ask,
    tell,
    compare,
    conflicts,
]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in COMMANDS:
    # A negative result must not pass for an option.
    settings = {"ignore_unknown_options": command is tell}
    app.command(context_settings=settings)(reporting_errors(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cglo {cglo_dist.__version__}")
        raise typer.Exit


@app.callback()
def _cglo(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Find the best settings of a noisy, expensive simulator, and say how sure the answer is."""


def main() -> None:
    app(prog_name="cglo")
