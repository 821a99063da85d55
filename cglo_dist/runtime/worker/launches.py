"""A child program's start, as Python's audit events tell of it."""

import os
import re
from dataclasses import dataclass
from typing import Any

LAUNCH_EVENTS = frozenset({"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"})
_SHELL = re.compile(r"(ba|da|z)?sh|env")


@dataclass(frozen=True)
class Launch:
    """`texts` are its arguments and the variables that are set for it alone."""

    program: str
    texts: tuple[str, ...]
    folder: str


def launch_of(event: str, details: tuple[Any, ...]) -> Launch:
    """Under a shell, the program is the first word of the line."""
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
