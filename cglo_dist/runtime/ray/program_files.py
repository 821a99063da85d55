"""Notices when the child programs of two replications have used the same scratch file.

Python cannot see what a child program opens. So a replication claims every path that its command
lines, scripts and calling code name, and watches those paths. If one is overwritten while another
replication claims it too, neither value is kept.

A scan of the working directory, before and after, finds the files that nothing names.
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

QUICKEST_LOOK = 0.004  # the fewest seconds between two looks at the claimed paths
MOST_SCANNED = 2000  # entries in one scan of a working directory
# Ended claims that are kept, since a slower replication may have overlapped them.
MOST_CLAIMS = 2000
MOST_DOUBTS = 3  # how often one worker runs a replication again over files that nothing names
LEARNED = "?"  # before a path: its claims come from a scan, and do not make it anyone's own
COMPARED_BYTES = 2**15
_APPENDED_TO = re.compile(r""">>\s*["']?([\w./+-]+)""")


@dataclass(frozen=True)
class Finding:
    """What a replication's end showed about the file at `path`. The kinds are:

    - shared: Two replications surely used it. Both run again, and from then on they take turns.
    - doubt: They may have. This replication runs again, which will settle it.
    - suspect: They may have, but another run would cost too much. The user gets a note.
    """

    kind: Literal["shared", "doubt", "suspect"]
    path: str


class _Watched:
    """Follows the changes of one path.

    Attributes:
        created: Whether the file got its first content while it was watched.
        overwritten: Whether content that it had was changed or removed. Appending to a log is
            neither of these.
    """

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
    """Watches the files of one worker's child programs.

    The workers of a node tell each other their claims through `folder`, where each keeps one file.
    A claim maps a path to the time at which the claim ended, which is infinite while it lasts.
    """

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._file = folder / str(os.getpid())
        self._claims: dict[str, float] = {}
        self._doubted: set[str] = set()  # shared paths that have cost a second run already
        self._doubts_left = MOST_DOUBTS
        # Files that nothing names, and that changed in the last run.
        self._learned: set[str] = set()
        self._watched: dict[str, _Watched] = {}  # the current replication's claimed paths
        self._scanned: dict[str, dict[str, tuple[int, int] | None]] = {}  # by working directory
        self._programs: set[str] = set()  # the paths of the programs that it has started
        self._began: float | None = None  # when it started the first of them
        self._lock, self._ended = threading.Lock(), threading.Event()

    @property
    def has_launched(self) -> bool:
        return self._began is not None

    def launching(self, launch: Launch, code_texts: list[str], private: tuple[str, ...]) -> None:
        """Claim the paths that a program may use, as it starts.

        `code_texts` are the strings in the calling code. Paths that start with one of `private` lie
        in the replication's own temporary folders, and are left out.
        """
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
        """Note that the replication reads a file, which may be its program's output."""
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
        """Look at the claimed paths until the replication ends, for at most 5% of the time.

        One look at the end would miss a scratch file that has been removed again.
        """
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
        """End the replication's claims, and say whether it shared a file with another.

        Its own Python code has overwritten the files in `own`, and appended to those in `logs`.
        """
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
        """Compare the files that have changed with what other workers have claimed since `began`.

        `changed` holds the claimed ones. `unnamed` holds those that only the scan found, by working
        directory and path, and says whether each existed before.
        """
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
            is_anothers = path in others and LEARNED + path not in others
            if others.get(folder, 0.0) < began or is_anothers:
                continue  # no other program ran here, or the file is another replication's own
            if self._is_compiled_in(path) or (is_cheap and self._doubts_left):
                self._learned.add(path)
                self._publish([LEARNED + path], time.time())
                finding = Finding("doubt", path)
            elif existed:
                finding = finding or Finding("suspect", path)
        if finding and finding.kind == "doubt":
            self._doubts_left = max(self._doubts_left - 1, 0)
        return finding

    def _is_compiled_in(self, path: str) -> bool:
        """Whether a program's bytes hold the file's name, or it has Fortran's default name."""
        name = os.fsencode(os.path.basename(path))
        for program in self._programs if len(name) > 4 else ():
            with suppress(OSError, ValueError), open(program, "rb") as file:
                if mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ).find(name) >= 0:
                    return True
        return re.fullmatch(rb"fort\.\d+", name) is not None

    def _publish(self, paths: Iterable[str], until: float) -> None:
        """Tell the node's other workers that these paths are claimed until that time."""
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
        """For each path, when another worker's last claim ended.

        A worker's death ends its claims.
        """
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
    """The size and date of the files nearest to `top`.

    It skips studies' folders, virtual environments, and hidden files and folders.
    """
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
