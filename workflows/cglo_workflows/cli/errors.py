"""Turns a command's error into a short message and an exit status, without a traceback of ours."""

import functools
import os
from collections.abc import Callable
from typing import NoReturn, ParamSpec

import typer

from cglo_dist.errors import CgloError, DiskError, StudyError
from cglo_workflows.cli.output import say

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

Arguments = ParamSpec("Arguments")


def exit_status(error: Exception) -> int:
    if isinstance(error, DiskError):
        return FAILED
    return BAD_INPUT if isinstance(error, ValueError | TypeError | StudyError) else FAILED


def reporting_errors(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Let a command simply raise. CGLO_DEBUG=1 keeps the traceback."""

    @functools.wraps(command)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        try:
            command(*args, **kwargs)
        except KeyboardInterrupt as interruption:
            _stop(str(interruption) or "Interrupted.", INTERRUPTED)
        except BrokenPipeError:
            raise  # typer ends quietly, as `cglo status DIR | head` should
        except (ValueError, TypeError, CgloError, OSError) as error:
            if os.environ.get("CGLO_DEBUG"):
                raise
            _stop(f"Error: {error}", exit_status(error))

    return guarded


def _stop(message: str, status: int) -> NoReturn:
    say(message)
    raise typer.Exit(status)
