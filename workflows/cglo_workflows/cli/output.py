"""Where a command writes: its answer to standard output, and all else to standard error."""

import itertools
import json
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from datetime import datetime
from pathlib import Path
from typing import Any

from cglo_dist.result import plain

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    """A message, on standard error."""
    print(_printable(text), file=sys.stderr, flush=True)


def show(text: str) -> None:
    """The answer, on standard output, in whatever characters that can encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(_printable(text).encode(encoding, "replace").decode(encoding), flush=True)


def print_json(document: Mapping[str, Any]) -> None:
    """Strict JSON on standard output, with null for a number that is not finite."""
    print(json.dumps(plain(document), indent=2, default=str), flush=True)


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Divert what users' code and its child processes print, so that the answer can be piped."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)


def new_folder(name: str) -> Path:
    """An unused name in the working directory, such as cglo-sun-20260301-142501."""
    stem = f"cglo-{folder_name(name)}-{datetime.now():%Y%m%d-%H%M%S}"
    # The process id parts commands that start in the same second.
    names = (f"{stem}-{os.getpid()}" + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
    return next(Path(candidate) for candidate in names if not os.path.lexists(candidate))


def quoted(*words: str) -> str:
    """As this system's shell would take them."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def folder_name(name: str) -> str:
    """A user's text as one harmless path component."""
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "study"


def _printable(text: str) -> str:
    """The text without control characters, which could steer the terminal."""
    return _CONTROL_CHARACTERS.sub("?", text.replace("\r\n", "\n"))
