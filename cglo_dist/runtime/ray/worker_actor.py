"""A worker as a Ray actor, and what can be saved when one dies.

A worker appends each finished replication to a progress file on its own node. After a crash, that
file gives back the chunk's finished replications, and so shows which one was running.
"""

import ctypes
import os
import pickle
import re
import signal
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import ray

from cglo_dist.runtime.ray.embedded import MARK, end_marked, session_folder
from cglo_dist.runtime.ray.shared_files import SharedFiles
from cglo_dist.runtime.ray.worker_output import (
    Printing,
    last_printed,
    send_run_folders,
    send_written,
)
from cglo_dist.runtime.tasks import Chunk, Fitting, Load, Reply, Task
from cglo_dist.runtime.threads import THREAD_VARIABLES, limited_threads
from cglo_dist.runtime.worker.worker import Worker
from cglo_dist.storage.records import Replication
from cglo_dist.usercode.importer import IMPORTER

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # option numbers of glibc's mallopt
MOST_NAMED = 6


@dataclass(frozen=True)
class WorkerAddress:
    """A worker's name for the journal, its node's id, and the path of its progress file there."""

    name: str
    node: str
    progress_file: str


def keep_freed_memory() -> None:
    """Make glibc reuse large arrays' memory. Returning it to the system slows a fit by a third."""
    with suppress(OSError, AttributeError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(M_TRIM_THRESHOLD, 64 * 2**20)


def _take_signals_as_usual() -> None:
    """Undo Ray's signal settings.

    Children inherit them, and a process pool could not end its own.
    """
    with suppress(OSError):
        os.setpgid(0, 0)  # a Ctrl-C at the terminal is for the caller alone
    for number in (signal.SIGTERM, signal.SIGCHLD):
        signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())


def _memory_kills() -> int:
    """How many processes the system has ended for want of memory. Only Linux tells."""
    with suppress(OSError), open("/proc/vmstat", "rb") as counts:
        return int(found[1]) if (found := re.search(rb"oom_kill (\d+)", counts.read())) else 0
    return 0


def packed(task: Task) -> Task | bytes:
    """Pickle a task ourselves if we can, which is several times quicker than Ray's own way."""
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        if not isinstance(task, Load):
            return pickle.dumps(task)
    return task


class WorkerActor:
    """A `Worker` in a Ray actor, with its printing captured and its files guarded.

    `mark` goes into the environment of its child processes, and `threads` limits numerical
    libraries. On a node other than `callers_node`, it runs on copies of the user's files.
    """

    def __init__(self, mark: str, threads: int, callers_node: str) -> None:
        node, scratch = ray.get_runtime_context().get_node_id(), session_folder() / "cglo"
        (scratch := scratch / node[:8]).mkdir(parents=True, exist_ok=True)
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)) | {MARK: mark})
        limited_threads(threads)  # lasting, for the libraries that are loaded already
        keep_freed_memory()
        _take_signals_as_usual()
        name, progress_file = f"{socket.gethostname()}:{os.getpid()}", scratch / mark
        self._address = WorkerAddress(name, node, str(progress_file))
        self._files = SharedFiles(scratch)
        self._worker = Worker(name, self._files)
        if node != callers_node:
            IMPORTER.copies, self._worker.runs = scratch, Path(f"{progress_file}runs")
        self._printing = Printing(Path(f"{progress_file}printed"), self._worker.printed)
        self._progress_file = os.open(progress_file, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        self._note((0, time.time(), _memory_kills()))

    def address(self) -> WorkerAddress:
        return self._address

    def run(self, serial: int, task: Task | bytes) -> bytes:
        """Run a task as `packed` gives it, and return the pickled reply."""
        os.ftruncate(self._progress_file, 0)
        self._note((serial, time.time(), kills := _memory_kills()))
        unpacked: Task = pickle.loads(task) if isinstance(task, bytes) else task
        if isinstance(unpacked, Chunk):
            self._files.timeout = unpacked.recipe.timeout
        reply = self._worker.run(unpacked, self._note)
        failed = [index for index, each in enumerate(reply.replications) if each.failure]
        if failed and _memory_kills() > kills:  # the system killed its child program
            reply.replications, reply.cut = reply.replications[: failed[0]], "memory"
        if not isinstance(unpacked, Fitting):
            self._add_output(reply)
        return pickle.dumps(reply)

    def _add_output(self, reply: Reply) -> None:
        """Add the simulator's printing, its notes, and any files for the caller's node."""
        self._printing.drain()
        reply.printed += self._worker.printed.take()
        reply.notes += self._files.notes
        self._files.notes.clear()
        if differences := IMPORTER.restorer.differences:
            reply.notes.append(
                f"Workers do not see the caller's value of {', '.join(differences[:MOST_NAMED])}, "
                "which cannot be sent to them. If the simulator needs it, set it in setup()."
            )
        if self._worker.runs is not None and IMPORTER.root:
            send_run_folders(self._worker.runs, reply)
            node = f"{socket.gethostname()}-{self._address.node[:6]}"
            send_written(Path(IMPORTER.root), node, reply)

    def _note(self, entry: tuple[object, ...]) -> None:
        """Append to the progress file.

        Its first entry holds the task's serial, its start, and the system's count of memory kills.
        Each further one is a replication.
        """
        try:  # noqa: SIM105 (this runs for every replication, and `suppress` is slow)
            os.write(self._progress_file, pickle.dumps(tuple(entry)))
        except OSError:
            pass  # on a full disk, a crash costs the chunk's other replications a second run


def salvage(address: WorkerAddress, mark: str) -> tuple[int, Reply]:
    """Clean up after a dead worker, on its node, and return its task's serial and what it had done.

    The serial is -1 if the progress file cannot be read.
    """
    end_marked(mark)
    entries = []
    with (
        suppress(OSError, EOFError, pickle.UnpicklingError),
        open(address.progress_file, "rb") as file,
    ):
        os.unlink(address.progress_file)
        while True:
            entries.append(pickle.load(file))
    (serial, start, kills), *finished = entries or [(-1, time.time(), _memory_kills())]
    reply = Reply(address.name, start, time.time(), [Replication(*entry) for entry in finished])
    reply.cut = "memory" if _memory_kills() > kills else None
    reply.printed = last_printed(Path(f"{address.progress_file}printed"))
    with suppress(OSError):
        send_run_folders(Path(f"{address.progress_file}runs"), reply)
    return serial, reply
