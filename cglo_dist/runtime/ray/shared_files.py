"""Replications on one node share a working directory. This keeps them out of each other's files.

One that overwrites a file holds it until it ends. Another that wants the same file waits a little,
and then gives way: the controller runs it again, and from then on only one at a time.
"""

import fcntl
import os
import sys
import time
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from cglo_dist.runtime.worker.worker import Collision
from cglo_dist.usercode.sources import is_in_site

LEAST_PATIENCE = 1.0  # seconds; a replication waits as long as it has run, if that is longer
MOST_OUTPUT_CLAIMS = 200
MOST_SCANNED = 2000
SIGHTINGS = 3
CLOCK_SLACK = 0.02  # seconds by which a file's date may trail the clock
_OUTPUTS = 2**32  # the locks for programs' outputs lie beyond those for overwritten files
_GUARDED = 2**33  # and beyond those, the marks on files for which either kind of lock is taken
_LAUNCHES = {"subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn"}
_REMEDY = (
    "Give each replication a folder of its own, with tempfile.TemporaryDirectory() or Command."
)


class SharedFiles:
    """Each path has a byte of the file `locks`, which the system frees if its holder dies."""

    def __init__(self, locks: Path) -> None:
        self.notes: list[str] = []
        self.alone = True
        self.timeout: float | None = None
        self._locks = os.open(locks, os.O_RDWR | os.O_CREAT, 0o600)
        self._pid = os.getpid()
        self._began: float | None = None
        self._written: set[str] = set()
        self._outputs: set[str] = set()
        self._guarded: set[str] = set()
        self._sightings: dict[str, tuple[int, int]] = {}  # a file's count of them, and its size
        self._launched = self._read_fresh = self._collided = False
        sys.addaudithook(self._audit)

    def begin(self) -> None:
        self._began = None if self.alone else time.time()
        self._launched = self._read_fresh = self._collided = False

    def end(self) -> None:
        """Raises Collision if the replication has to be run again, even if it caught the first."""
        began, self._began = self._began, None
        if began is not None and (self._launched or self._read_fresh):
            self._scan(began)
        if self._written:
            fcntl.lockf(self._locks, fcntl.LOCK_UN, _OUTPUTS, 0)
            self._written.clear()
        if self._collided:
            self._collided = False
            raise Collision

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self._began is None:
            return
        if event == "open":
            path, _, flags = arguments
            if not flags & (os.O_WRONLY | os.O_RDWR):
                self._read(path)
            elif flags & os.O_TRUNC:
                self._overwrite(path)
            elif (name := self._name(path)) is not None:
                self._written.add(name)  # a log or a database, which is meant to be shared
        elif event == "os.rename" or event in ("shutil.copyfile", "shutil.copytree"):
            self._overwrite(arguments[1])
        elif event == "shutil.rmtree":
            self._overwrite(arguments[0])
        elif event in _LAUNCHES:
            self._launched = True

    def _name(self, path: Any) -> str | None:
        """None for what is no simulator's scratch file, such as a library's cache."""
        if isinstance(path, int) or os.getpid() != self._pid:
            return None
        name = os.path.abspath(os.fsdecode(path))
        folder = os.path.dirname(name)
        is_hidden = f"{os.sep}." in folder and not name.startswith(os.getcwd() + os.sep)
        if is_hidden or name.startswith(("/dev/", "/proc/", "/sys/")) or "__pycache__" in folder:
            return None
        return None if is_in_site(folder) else name  # this runs in a hook, and must open no file

    def _overwrite(self, path: Any) -> None:
        if (name := self._name(path)) is None or self._began is None:
            return
        self._written.add(name)
        self._mark_guarded(name)
        asked = time.time()
        patience = max(asked - self._began, LEAST_PATIENCE)
        if self.timeout is not None:
            patience = min(patience, 0.02 * self.timeout)
        while not self._claim(zlib.crc32(os.fsencode(name))):
            waited = time.time() - asked
            if waited > min(0.1 * (asked - self._began) + 0.02, patience):
                self._note(
                    f"Replications overwrite the same file, {_shown(name)}, so they had to take "
                    f"turns, which is slow. {_REMEDY}"
                )
            if waited > patience:
                self._give_way()
            time.sleep(0.005)

    def _read(self, path: Any) -> None:
        """A file that has changed since the replication began is some program's output."""
        if (name := self._name(path)) is None or name in self._written or self._began is None:
            return
        try:
            if os.stat(name).st_mtime < self._began - CLOCK_SLACK or not os.path.isfile(name):
                return
        except OSError:
            return
        self._read_fresh = True
        if not self._launched or len(self._outputs) >= MOST_OUTPUT_CLAIMS:
            return
        self._outputs.add(name)  # for good: no other worker should ever get the same output
        self._mark_guarded(name)
        if not self._claim(_OUTPUTS + zlib.crc32(os.fsencode(name))):
            self._note(
                f"The programs of several replications wrote the same file, {_shown(name)}, so "
                f"one of the first may have read another's. The rest ran one at a time. {_REMEDY}"
            )
            self._give_way()

    def _scan(self, began: float) -> None:
        """Programs and compiled code may keep a file to themselves, and only its date tells."""
        sightings = {}
        with suppress(OSError), os.scandir() as entries:
            for entry in islice(entries, MOST_SCANNED):
                name = os.path.abspath(entry.name)
                if name in self._written or not entry.is_file():
                    continue
                if (status := entry.stat()).st_mtime >= began:
                    count, size = self._sightings.get(name, (0, -1))
                    sightings[name] = (count + (status.st_size <= size), status.st_size)
        self._sightings = sightings
        suspects = (name for name, (count, _) in sightings.items() if count >= SIGHTINGS - 1)
        if name := next((name for name in suspects if not self._is_guarded(name)), ""):
            self._note(
                f"{_shown(name)} in the working directory is rewritten while replications run "
                f"side by side. If they use it, they may have read each other's. {_REMEDY}"
            )

    def _mark_guarded(self, name: str) -> None:
        if name not in self._guarded and len(self._guarded) < MOST_OUTPUT_CLAIMS:
            self._guarded.add(name)
            fcntl.lockf(self._locks, fcntl.LOCK_SH, 1, _GUARDED + zlib.crc32(os.fsencode(name)))

    def _is_guarded(self, name: str) -> bool:
        """By any worker, which would then notice a collision over it."""
        byte = _GUARDED + zlib.crc32(os.fsencode(name))
        if name in self._guarded or not self._claim(byte):
            return True
        fcntl.lockf(self._locks, fcntl.LOCK_UN, 1, byte)
        return False

    def _claim(self, byte: int) -> bool:
        try:
            fcntl.lockf(self._locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
        except (BlockingIOError, PermissionError):
            return False
        return True

    def _give_way(self) -> None:
        self._collided = True
        raise Collision

    def _note(self, text: str) -> None:
        if not self.notes:
            self.notes.append(text)


def _shown(name: str) -> str:
    return os.path.relpath(name) if name.startswith(os.getcwd() + os.sep) else name
