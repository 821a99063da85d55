"""Reads which child program a simulator is starting, from the audit event that Python raises."""

import os
import re
from dataclasses import dataclass
from typing import Any

LAUNCH_EVENTS = frozenset({"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"})
_SHELL = re.compile(r"(ba|da|z)?sh|env")


@dataclass(frozen=True)
class Launch:
    """One start of a child program.

    Attributes:
        program: Its name or path. Empty if that is unknown.
        texts: Its arguments, and the values of the environment variables that were set for it
            alone.
        folder: Its working directory.
    """

    program: str
    texts: tuple[str, ...]
    folder: str


def launch_of(event: str, details: tuple[Any, ...]) -> Launch:
    """The launch that an event describes. Under a shell, the program is the line's first word."""
    folder = environment = None
    if event == "subprocess.Popen":
        _, arguments, folder, environment = details
    elif event == "os.system":
        arguments = ["sh", "-c", details[0]]
    else:
        arguments, environment = details[-2:]
    texts = [os.fsdecode(argument) for argument in arguments]
    program = texts[0]
    if _SHELL.fullmatch(os.path.basename(program)):
        words = texts[2].split() if len(texts) > 2 and texts[1] == "-c" else []
        program = words[0] if words and re.fullmatch(r"[\w./+-]+", words[0]) else ""
    if environment:
        added = environment.items() - dict(os.environ).items()
        texts += sorted(os.fsdecode(value) for name, value in added if name != "PWD")
    return Launch(program, tuple(texts), os.path.abspath(os.fsdecode(folder or os.curdir)))
