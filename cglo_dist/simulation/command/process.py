"""Runs one program in a scratch folder, and keeps the end of what it prints."""

import os
import re
import selectors
import shutil
import stat
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import lock_descriptor

KEPT_BYTES = 2**16  # of each stream
MOST_OUTPUT_BYTES = 2**28
_SCRATCH_PREFIX = "cglo-command-"
_POLL_SECONDS = 0.1
_LOCKED_WITHIN_SECONDS = 60


@dataclass(frozen=True)
class Finished:
    """A program that has ended.

    Attributes:
        status: Its exit status. None if it was killed for printing too much.
        output, errors: The ends of its standard output and standard error.
    """

    status: int | None
    output: bytes
    errors: bytes

    def said(self, ends_with_result: bool) -> bytes:
        """What it printed, unless that is its result and nothing else."""
        is_bare = ends_with_result and self.status == 0 and b"\n" not in self.output.strip()
        parts = (b"" if is_bare else self.output, self.errors)
        return b"".join(part.rstrip(b"\n") + b"\n" for part in parts if part)


def run_program(arguments: list[str], folder: Path, environment: Mapping[str, str]) -> Finished:
    # The program stays in this process group, so that it ends when a worker is killed.
    with subprocess.Popen(
        arguments,
        cwd=folder,
        env={**os.environ, **environment, "PWD": str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        try:
            return _collect(process)
        finally:
            if process.poll() is None:
                _kill_tree(process.pid)


def _collect(process: subprocess.Popen[bytes]) -> Finished:
    """Read the program's output until it exits. A child that it leaves behind is not awaited."""
    if os.name == "nt":  # it cannot wait on pipes
        output, errors = process.communicate()
        return Finished(process.returncode, output[-KEPT_BYTES:], errors[-KEPT_BYTES:])
    assert process.stdout is not None and process.stderr is not None
    tails = {process.stdout.fileno(): b"", process.stderr.fileno(): b""}
    total = 0
    with selectors.DefaultSelector() as selector:
        for descriptor in tails:
            selector.register(descriptor, selectors.EVENT_READ)
        while selector.get_map():
            exited = process.poll() is not None
            ready = selector.select(0 if exited else _POLL_SECONDS)
            if exited and not ready:
                break  # only a child that it left behind holds the pipes open
            for key, _ in ready:
                chunk = os.read(key.fd, KEPT_BYTES)
                if not chunk:
                    selector.unregister(key.fd)
                tails[key.fd] = (tails[key.fd] + chunk)[-KEPT_BYTES:]
                total += len(chunk)
            if total > MOST_OUTPUT_BYTES:
                return Finished(None, *map(_from_a_whole_word, tails.values()))
    return Finished(process.wait(), *map(_from_a_whole_word, tails.values()))


def _from_a_whole_word(tail: bytes) -> bytes:
    """Drop a first word that was cut in two. It could pass for a number, or be half a secret."""
    return tail if len(tail) < KEPT_BYTES else re.sub(rb"^\S*", b"...", tail, count=1)


def _kill_tree(pid: int) -> None:
    import psutil  # rarely needed, and every worker would load it

    with suppress(psutil.Error):
        process = psutil.Process(pid)
        process.suspend()  # so that it starts no more
        for child in process.children():
            _kill_tree(child.pid)
        process.kill()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder, locked while in use and removed afterwards."""
    with ExitStack() as stack:
        made = tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, ignore_cleanup_errors=True)
        folder = Path(stack.enter_context(made))
        _lock(folder, stack)
        yield folder


def sweep_scratch_folders() -> None:
    """Remove the folders of workers that were killed before they could do so."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_SCRATCH_PREFIX}*"):
        with suppress(OSError), ExitStack() as stack:
            status = folder.lstat()
            is_old = time.time() - status.st_mtime > _LOCKED_WITHIN_SECONDS
            is_ours = hasattr(os, "getuid") and status.st_uid == os.getuid()
            if is_old and is_ours and stat.S_ISDIR(status.st_mode) and _lock(folder, stack):
                shutil.rmtree(folder)


def _lock(folder: Path, stack: ExitStack) -> bool:
    """Lock a folder until `stack` is closed. False if it is in use, or cannot be locked at all."""
    with suppress(OSError):
        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        return lock_descriptor(descriptor, blocking=False)
    return False
