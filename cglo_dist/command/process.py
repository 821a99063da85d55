"""Run one program in a scratch folder, and keep only the end of what it prints."""

import fcntl
import os
import selectors
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

KEPT_BYTES = 2**16  # of each stream
MOST_OUTPUT_BYTES = 2**28
_SCRATCH_PREFIX = "cglo-command-"
_POLL_SECONDS = 0.1
_LOCKED_WITHIN_SECONDS = 60


@dataclass(frozen=True)
class Finished:
    """`status` is None if the program was ended for printing too much."""

    status: int | None
    output: bytes
    errors: bytes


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
                return Finished(None, *tails.values())
    return Finished(process.wait(), *tails.values())


def _kill_tree(pid: int) -> None:
    """End a process and, where /proc lists them, its descendants."""
    with suppress(OSError):
        os.kill(pid, signal.SIGSTOP)  # so that it starts no more
    children: list[str] = []
    with suppress(OSError):
        for listing in Path(f"/proc/{pid}/task").glob("*/children"):
            children += listing.read_text().split()
    for child in children:
        _kill_tree(int(child))
    with suppress(OSError):
        os.kill(pid, signal.SIGKILL)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder, locked while in use and removed afterwards."""
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, ignore_cleanup_errors=True) as name:
        descriptor = os.open(name, os.O_RDONLY)
        try:
            with suppress(OSError):  # a file system without locks: the folder is never swept
                fcntl.flock(descriptor, fcntl.LOCK_SH)
            yield Path(name)
        finally:
            os.close(descriptor)


def sweep_scratch_folders() -> None:
    """Remove the folders of workers that were killed before they could do so."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_SCRATCH_PREFIX}*"):
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                status = os.fstat(descriptor)
                old = time.time() - status.st_mtime > _LOCKED_WITHIN_SECONDS
                if old and status.st_uid == os.getuid():
                    shutil.rmtree(folder)
            finally:
                os.close(descriptor)
