"""Noticing that the child programs of two replications have used the same scratch file.

Python cannot see what a child opens. So a replication claims every path that its command lines,
scripts and calling code name, and watches those. If one is overwritten while another replication
claims it too, neither value is kept. A look at the working directory finds the files that nothing
names.
"""

import json
import math
import mmap
import os
import re
import shutil
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Literal

import psutil

from cglo_dist.runtime.tasks import CHEAP_SECONDS
from cglo_dist.runtime.worker.launches import Launch
from cglo_dist.storage.folder import PLAN
from cglo_dist.usercode.mentions import is_the_machines, mentions

QUICKEST_LOOK = 0.004  # seconds between two looks at the claimed paths
MOST_SCANNED = 2000
MOST_CLAIMS = 2000  # of earlier replications, which slower ones may have overlapped
MOST_DOUBTS = 3  # of one worker, over files that nothing names
COMPARED_BYTES = 2**15
_APPENDED_TO = re.compile(r""">>\s*["']?([\w./+-]+)""")


@dataclass(frozen=True)
class Finding:
    """A file is `shared` for sure, or in `doubt` until a second run, or merely `suspect`."""

    kind: Literal["shared", "doubt", "suspect"]
    path: str


class _Watched:
    """One path over time. A log that only grows is neither `created` nor `overwritten`."""

    def __init__(self, path: str) -> None:
        self.created = self.overwritten = False
        self._path = path
        self._status = _status(path)
        self._ends = self._read_ends(self._status)

    def look(self) -> None:
        before, self._status = self._status, _status(self._path)
        if before == self._status:
            return
        if self._status is None or self._read_ends(before) != self._ends:
            self.overwritten = True
        elif not self._ends:
            self.created = True
        self._ends = self._read_ends(self._status)

    def _read_ends(self, status: tuple[int, int] | None) -> bytes:
        """The start of the file, and what comes just before the size in `status`."""
        if status is not None:
            with suppress(OSError), open(self._path, "rb") as file:
                size = min(status[0], COMPARED_BYTES)
                return file.read(size) + os.pread(file.fileno(), size, status[0] - size)
        return b""


class ProgramFiles:
    """One worker's side. Each worker of the node lists its claims in a file in `folder`.

    A claim maps a path to the time at which it ended, which is infinite while it lasts.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._file = folder / str(os.getpid())
        self._claims: dict[str, float] = {}
        self._doubted: set[str] = set()
        self._doubts_left = MOST_DOUBTS
        self._learned: set[str] = set()  # files that nothing names, and that changed last time
        self._watched: dict[str, _Watched] = {}
        self._scanned: dict[str, dict[str, tuple[int, int] | None]] = {}  # by working directory
        self._programs: set[str] = set()
        self._began: float | None = None
        self._lock, self._ended = threading.Lock(), threading.Event()

    @property
    def has_launched(self) -> bool:
        return self._began is not None

    def launching(self, launch: Launch, code_texts: list[str], private: tuple[str, ...]) -> None:
        """Paths that start with one of `private` lie in the replication's own temporary folders."""
        texts = [*launch.texts, *code_texts]
        logs = {name for text in texts for name in _APPENDED_TO.findall(text)}
        paths = mentions(texts, [launch.folder]).paths.keys() | self._learned
        paths -= {os.path.normpath(os.path.join(launch.folder, name)) for name in logs}
        paths = {path for path in paths if not (path.startswith(private) or is_the_machines(path))}
        if not f"{launch.folder}/".startswith(private) and launch.folder not in self._scanned:
            self._scanned[launch.folder] = _scan(launch.folder)
            paths.add(launch.folder)
        self._programs.add(
            os.path.join(launch.folder, shutil.which(launch.program) or launch.program)
        )
        if self._began is None:
            self._began, self._ended = time.time(), threading.Event()
            threading.Thread(target=self._watch, args=[self._ended], daemon=True).start()
        self._claim(paths)

    def reading(self, path: str) -> None:
        """The replication reads a file, which may be its program's output."""
        if path in self._watched:
            with self._lock:
                self._watched[path].look()
        elif (status := _status(path)) and status[1] / 1e9 > (self._began or math.inf) - 0.02:
            self._claim([path])
            self._watched[path].created = True

    def _claim(self, paths: Iterable[str]) -> None:
        new = {path: _Watched(path) for path in paths if path not in self._watched}
        with self._lock:
            self._watched |= new
        self._publish(new, math.inf)

    def _watch(self, ended: threading.Event) -> None:
        """A scratch file may be gone again by the end. Looking takes a twentieth of the time."""
        start, pause = time.monotonic(), QUICKEST_LOOK
        while not ended.wait(pause):
            took = time.thread_time()
            self._look()
            took = time.thread_time() - took
            pause = max(QUICKEST_LOOK, 20 * took, min((time.monotonic() - start) / 100, 1.0))

    def _look(self) -> None:
        with self._lock:
            for watched in self._watched.values():
                watched.look()

    def end(self, own: set[str], logs: set[str]) -> Finding | None:
        """The replication has itself overwritten the files in `own`, and added to the `logs`."""
        if (began := self._began) is None:
            return None
        self._ended.set()
        self._look()
        with self._lock:
            watched, self._watched, self._began = self._watched, {}, None
        self._publish([*watched, *own], time.time())
        changed = {p: w for p, w in watched.items() if w.created or w.overwritten if p not in logs}
        self._learned &= changed.keys()
        unnamed = {
            (folder, path): path in before
            for folder, before in self._scanned.items()
            for path in _changed(before, _scan(folder))
            if not (path in watched or path in own or path in logs)
        }
        try:
            return self._judge(changed, unnamed, began) if changed or unnamed else None
        finally:
            self._scanned, self._programs = {}, set()

    def _judge(
        self, changed: dict[str, _Watched], unnamed: dict[tuple[str, str], bool], began: float
    ) -> Finding | None:
        """`unnamed` says of each working directory and file whether the file existed before."""
        others = self._others_claims()
        contested = sorted(path for path in changed if others.get(path, 0.0) >= began)
        for path in contested:
            if changed[path].overwritten or path in self._doubted:
                return Finding("shared", path)
        if contested:  # a new file may be a log, as the next run will show
            self._doubted.update(contested)
            return Finding("doubt", contested[0])
        finding, is_cheap = None, time.time() - began < CHEAP_SECONDS
        for (folder, path), existed in islice(unnamed.items(), 50):
            if others.get(folder, 0.0) < began or path in others:
                continue  # no other program ran here, or the file is another replication's own
            if self._is_compiled_in(path) or (is_cheap and self._doubts_left):
                self._learned.add(path)
                finding = Finding("doubt", path)
            elif existed:
                finding = finding or Finding("suspect", path)
        if finding and finding.kind == "doubt":
            self._doubts_left = max(self._doubts_left - 1, 0)
        return finding

    def _is_compiled_in(self, path: str) -> bool:
        """Whether a program holds the file's name, or it is what Fortran calls an unnamed file."""
        name = os.fsencode(os.path.basename(path))
        for program in self._programs if len(name) > 4 else ():
            with suppress(OSError, ValueError), open(program, "rb") as file:
                if mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ).find(name) >= 0:
                    return True
        return re.fullmatch(rb"fort\.\d+", name) is not None

    def _publish(self, paths: Iterable[str], until: float) -> None:
        if not (claims := dict.fromkeys(paths, until)):
            return
        older = [(path, end) for path, end in self._claims.items() if path not in claims]
        lasting = {path: end for path, end in older if end == math.inf}
        self._claims = dict(older[-MOST_CLAIMS:]) | lasting | claims
        with suppress(OSError):  # the disk is full, which the study will learn soon enough
            with open(draft := f"{self._file}.part", "w") as file:
                file.write(json.dumps(self._claims))
            os.replace(draft, self._file)

    def _others_claims(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for file in self._file.parent.iterdir():
            if file == self._file or not file.name.isdigit():
                continue
            with suppress(OSError, ValueError), open(file, "rb") as content:
                is_alive = psutil.pid_exists(int(file.name))
                latest = math.inf if is_alive else file.stat().st_mtime
                for path, until in json.load(content).items():
                    found[path] = max(found.get(path, 0.0), min(until, latest))
        return found


def _status(path: str) -> tuple[int, int] | None:
    """A file's size, and when it last changed."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_size, status.st_ctime_ns) if status.st_mode >> 12 == 0o10 else None


def _scan(top: str) -> dict[str, tuple[int, int] | None]:
    """The files nearest to the top, without those of studies, environments and hidden folders."""
    found, folders, room = {}, [top], MOST_SCANNED
    for folder in folders:  # it grows meanwhile
        entries = []
        with suppress(OSError), os.scandir(folder) as listing:
            entries = [*islice(listing, room)]
        room -= len(entries)
        if folder == top or not {PLAN, "pyvenv.cfg"} & {entry.name for entry in entries}:
            for entry in (entry for entry in entries if not entry.name.startswith((".", "__"))):
                if entry.is_dir(follow_symlinks=False):
                    folders.append(entry.path)
                else:
                    found[entry.path] = _status(entry.path)
        if not room:
            break
    return found


def _changed(
    before: dict[str, tuple[int, int] | None], after: dict[str, tuple[int, int] | None]
) -> Iterator[str]:
    """The files that are new, or were written without growing as a log does."""
    for path, now in after.items():
        was = before.get(path)
        if now is not None and now != was and (was is None or now[0] <= was[0]):
            yield path
