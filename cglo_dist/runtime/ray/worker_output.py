"""Collects what a simulator prints on a worker, and the files that it writes on another node."""

import ctypes
import hashlib
import os
import re
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cglo_dist.runtime.tasks import Reply
from cglo_dist.runtime.worker.printing import KEPT_BYTES, Excerpt
from cglo_dist.storage.folder import NODES, RUNS
from cglo_dist.usercode.importer import SHIPPED_AT

DRAIN_SECONDS = 1.0
MOST_SENT = 256 * 2**20  # bytes of files in one reply
# Lines that Ray prints for its own log reader.
_RAYS_MARKS = re.compile(rb"(?m)^:(?:actor_name|task_name|job_id|task_attempt_\w+):.*\n")


class Printing:
    """Redirects the output of this process and its children to a file, and from there to `excerpt`.

    The file is emptied whenever it grows large. A pipe would not do: it could block compiled code
    that prints while it holds the interpreter's lock.
    """

    def __init__(self, path: Path, excerpt: Excerpt) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
        self._excerpt, self._lock = excerpt, threading.Lock()
        self._flush_c = ctypes.CDLL(None).fflush
        for descriptor in (1, 2):
            os.dup2(self._file, descriptor)
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        while True:
            time.sleep(DRAIN_SECONDS)
            if os.fstat(self._file).st_size > 32 * KEPT_BYTES:
                self.drain()

    def drain(self) -> None:
        """Move everything printed so far to the excerpt."""
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):  # a simulator may have closed or replaced it
                stream.flush()
        self._flush_c(None)
        with self._lock:
            if _read_into(self._excerpt, self._file):
                os.ftruncate(self._file, 0)


def last_printed(path: Path) -> bytes:
    """What a dead worker had printed."""
    excerpt = Excerpt()
    with suppress(OSError), path.open("rb") as file:
        path.unlink()
        _read_into(excerpt, file.fileno())
    return excerpt.take()


def _read_into(excerpt: Excerpt, file: int) -> int:
    """Add a file's start and end to the excerpt, and return the file's size."""
    if size := os.fstat(file).st_size:
        end = max(size - KEPT_BYTES, KEPT_BYTES)
        excerpt.add(_RAYS_MARKS.sub(b"", os.pread(file, KEPT_BYTES, 0)))
        excerpt.skip(end - KEPT_BYTES)
        excerpt.add(os.pread(file, KEPT_BYTES, end))
    return size


def send_run_folders(runs: Path, reply: Reply) -> None:
    """Move the kept run folders into the reply, since this node cannot reach the study's folder."""
    sent = [_send(file, f"{RUNS}/{file.relative_to(runs)}", reply) for file in _files_in(runs)]
    if all(sent):
        shutil.rmtree(runs, ignore_errors=True)


def send_written(root: Path, node: str, reply: Reply) -> None:
    """Add to the reply any file that was written among this node's copies of the user's files.

    Ray deletes those copies in the end. A folder beside `root` records which version of each file
    has been sent, so that the node's workers send it only once.
    """
    ledger, here = root.with_suffix(".sent"), Path.cwd()
    for file in _files_in(root):
        with suppress(OSError):
            status = file.stat()
            if status.st_mtime == SHIPPED_AT or (file.parent == root and file.suffix == ".part"):
                continue
            entry = ledger / hashlib.sha256(bytes(file)).hexdigest()[:24]
            version = f"{status.st_mtime_ns} {status.st_size}"
            if not (entry.exists() and entry.read_text() == version):
                inner = file.relative_to(here if file.is_relative_to(here) else root)
                _send(file, f"{NODES}/{node}/{inner}", reply)
                ledger.mkdir(exist_ok=True)
                entry.write_text(version)


def _files_in(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name != "__pycache__"]
        yield from filter(Path.is_file, (Path(parent, name) for name in names))


def _send(file: Path, name: str, reply: Reply) -> bool:
    status = file.stat()
    if status.st_size + sum(len(each[2]) for each in reply.files) > MOST_SENT:
        reply.notes.append(
            f"Files beyond {MOST_SENT >> 20} MB a replication were left on their nodes, until Ray "
            "stops. Write large files to storage that the nodes share, by an absolute path."
        )
        return False
    reply.files.append((name, status.st_mtime_ns, file.read_bytes()))
    return True
