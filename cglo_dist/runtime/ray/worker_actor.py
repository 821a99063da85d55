"""A worker as a Ray actor, and what can be saved when one dies.

A worker notes each replication on a slate, a file on its own node, as soon as it ends. After a
crash the slate gives back the chunk's finished replications, and so shows which one was running.
"""

import ctypes
import os
import pickle
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import ray

from cglo_dist.runtime.shipping import IMPORTER
from cglo_dist.runtime.tasks import Load, Task
from cglo_dist.runtime.threads import THREAD_VARIABLES, limited_threads
from cglo_dist.runtime.worker.worker import Worker
from cglo_dist.storage.records import Replication

MARK = "CGLO_WORKER"  # in the environment of every process that a simulator starts
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


@dataclass(frozen=True)
class Whereabouts:
    name: str
    node: str
    slate: str


def keep_freed_memory() -> None:
    """By default glibc hands each large array back, and page faults slow a fit by a third."""
    with suppress(OSError, AttributeError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(M_TRIM_THRESHOLD, 64 * 2**20)


def packed(task: Task) -> Task | bytes:
    """Plain pickle is several times quicker than Ray's, which users' own objects may need."""
    with suppress(pickle.PicklingError, AttributeError, TypeError):
        if not isinstance(task, Load):
            return pickle.dumps(task)
    return task


class WorkerActor:
    def __init__(self, mark: str, threads: int, callers_node: str) -> None:
        context = ray.get_runtime_context()
        scratch = Path(context.get_temp_dir(), context.get_session_name(), "cglo")
        scratch.mkdir(parents=True, exist_ok=True)
        if context.get_node_id() != callers_node:
            IMPORTER.copies = scratch
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)) | {MARK: mark})
        limited_threads(threads)  # never left: for the libraries that are loaded already
        keep_freed_memory()
        name = f"{socket.gethostname()}:{os.getpid()}"
        self._whereabouts = Whereabouts(name, context.get_node_id(), str(scratch / mark))
        self._worker = Worker(name)
        self._slate = os.open(scratch / mark, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
        self._note((0, time.time()))

    def whereabouts(self) -> Whereabouts:
        return self._whereabouts

    def run(self, serial: int, task: Task | bytes) -> bytes:
        """Takes what `packed` gives, and returns the pickled reply."""
        os.ftruncate(self._slate, 0)
        self._note((serial, time.time()))
        unpacked: Task = pickle.loads(task) if isinstance(task, bytes) else task
        return pickle.dumps(self._worker.run(unpacked, self._note))

    def _note(self, entry: tuple[object, ...]) -> None:
        try:  # noqa: SIM105 (this runs for every replication, and `suppress` is slow)
            os.write(self._slate, pickle.dumps(tuple(entry)))
        except OSError:
            pass  # on a full disk, a crash costs the chunk's other replications a second run


def salvage(slate: str, mark: str) -> tuple[int, float, list[Replication]] | None:
    """On a dead worker's node: end its children, and read its task's serial, start and work."""
    end_marked(mark)
    entries = []
    with suppress(OSError, EOFError, pickle.UnpicklingError), open(slate, "rb") as file:
        os.unlink(slate)
        while True:
            entries.append(pickle.load(file))
    if not entries:
        return None
    (serial, start), *finished = entries
    return serial, start, [Replication(*entry) for entry in finished]


def end_marked(mark: str) -> None:
    """Kill what simulators started under this mark. Ray misses those that left its group."""
    import psutil  # Ray's own copy, which importing Ray puts on the path

    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(MARK, "").startswith(mark) and process.pid != os.getpid():
                process.kill()
