"""Keeps replications that share a working directory from using each other's files.

A replication that overwrites a file locks it until the replication ends. Another that wants the
same file waits a little, and then gives up. The controller runs that one again, and from then on
runs only one at a time on each node.

The files of child programs cannot be locked in this way. `program_files.py` watches those.
"""

import fcntl
import os
import sys
import threading
import time
import zlib
from pathlib import Path
from types import FrameType
from typing import Any

from cglo_dist.runtime.ray.program_files import ProgramFiles
from cglo_dist.runtime.worker.launches import LAUNCH_EVENTS, Launch, launch_of
from cglo_dist.runtime.worker.worker import Collision, RunAgain
from cglo_dist.usercode.mentions import is_the_machines
from cglo_dist.usercode.sources import OWN_PACKAGES
from cglo_dist.usercode.syntax import nested

LEAST_PATIENCE = 1.0  # seconds; a replication waits as long as it has run, if that is longer
# Audit events that replace a path, and which of their arguments is that path.
_OVERWRITES = {"os.rename": 1, "shutil.copyfile": 1, "shutil.copytree": 1, "shutil.rmtree": 0}
_EVENTS = {"open", "os.fork", "sqlite3.connect", "tempfile.mkdtemp", *_OVERWRITES, *LAUNCH_EVENTS}
_REMEDY = (
    "Give each replication a folder of its own, with tempfile.TemporaryDirectory() or Command."
)


class SharedFiles:
    """The `Guard` of a worker actor. It follows the simulator's use of files through audit events.

    A path is locked by locking one byte, chosen by the path's hash, in a file that the node's
    workers share. The system frees that byte if its holder dies.

    Attributes:
        notes: Messages for the user, which the actor takes out.
        timeout: The study's timeout. A wait for a lock takes only a small share of it.
    """

    def __init__(self, scratch: Path) -> None:
        self.notes: list[str] = []
        self.timeout: float | None = None
        self._locks = os.open(scratch / "locks", os.O_RDWR | os.O_CREAT, 0o600)
        self._programs = ProgramFiles(scratch / "claims")
        self._pid = os.getpid()
        self._began: float | None = None  # when the current replication began
        self._own: set[str] = set()  # the files that it has overwritten
        self._logs: set[str] = set()  # the files that it has appended to
        self._private: tuple[str, ...] = ()  # the temporary folders that it has made
        self._collided = False
        self._in_hook = threading.local()
        sys.addaudithook(self._audit)

    def begin(self) -> None:
        self._began, self._collided = time.time(), False
        self._own, self._logs, self._private = set(), set(), ()

    def end(self) -> None:
        """Release the locks.

        Raises if the replication must run again, even if it caught a Collision.
        """
        self._began = None
        finding = self._programs.end(self._own, self._logs)
        if self._own:
            fcntl.lockf(self._locks, fcntl.LOCK_UN)
        if finding is not None and finding.kind == "shared":
            self._collided = True
            self._note(
                f"The programs of several replications wrote the same file, {_shown(finding.path)}."
                f" Those were run again, and then all ran one at a time, which is slow. {_REMEDY}"
            )
        if self._collided:
            raise Collision
        if finding is not None and finding.kind == "doubt":
            raise RunAgain
        if finding is not None:
            self._note(
                f"{_shown(finding.path)} was rewritten while replications ran side by side. If "
                f"their programs use it, they may have read each other's. {_REMEDY}"
            )

    def _audit(self, event: str, details: tuple[Any, ...]) -> None:
        if self._began is None or event not in _EVENTS or os.getpid() != self._pid:
            return
        caller = sys._getframe(1)
        if vars(self._in_hook) or caller.f_globals.get("__name__") == ProgramFiles.__module__:
            return
        self._in_hook.is_set = True  # what is done here raises events too
        try:
            self._follow(event, details, caller)
        finally:
            del self._in_hook.is_set

    def _follow(self, event: str, details: tuple[Any, ...], caller: FrameType) -> None:
        if event in LAUNCH_EVENTS or event == "os.fork":
            forked = Launch("", (), os.getcwd())
            launch = forked if event == "os.fork" else launch_of(event, details)
            self._programs.launching(launch, _texts_in(caller), self._private)
        elif (name := self._name(details[_OVERWRITES.get(event, 0)])) is None:
            return
        elif event == "tempfile.mkdtemp":
            self._private += (name + os.sep,)
        elif event in _OVERWRITES or (event == "open" and details[2] & os.O_TRUNC):
            self._overwrite(name)
        elif event == "sqlite3.connect" or details[2] & (os.O_WRONLY | os.O_RDWR):
            self._logs.add(name)  # a log or a database is meant to be shared
        elif self._programs.has_launched and name not in self._own:
            self._programs.reading(name)

    def _name(self, path: Any) -> str | None:
        """The absolute path. None if it is private to this replication, or is the system's."""
        if not isinstance(path, str | bytes | os.PathLike):
            return None
        name = os.path.abspath(os.fsdecode(path))
        return None if f"{name}/".startswith(self._private) or is_the_machines(name) else name

    def _overwrite(self, name: str) -> None:
        """Lock a path that is about to be overwritten. Raises Collision if the wait is too long."""
        self._own.add(name)
        asked = time.time()
        taken = asked - (self._began or asked)
        patience = max(taken, LEAST_PATIENCE)
        if self.timeout is not None:
            patience = min(patience, 0.02 * self.timeout)
        while not self._lock(zlib.crc32(os.fsencode(name))):
            waited = time.time() - asked
            if waited > min(0.1 * taken + 0.02, patience):
                self._note(
                    f"Replications overwrite the same file, {_shown(name)}, so they had to take "
                    f"turns, which is slow. {_REMEDY}"
                )
            if waited > patience:
                self._collided = True
                raise Collision
            time.sleep(0.005)

    def _lock(self, byte: int) -> bool:
        try:
            fcntl.lockf(self._locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
        except (BlockingIOError, PermissionError):
            return False
        return True

    def _note(self, text: str) -> None:
        if not self.notes:
            self.notes.append(text)


def _texts_in(frame: FrameType | None) -> list[str]:
    """The strings in the user's functions on this stack, and in the globals that they name."""
    found: list[Any] = []
    while frame is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in OWN_PACKAGES:
            break
        for code in () if package in sys.stdlib_module_names else nested(frame.f_code):
            found += [*code.co_consts, *map(frame.f_globals.get, code.co_names)]
        frame = frame.f_back
    return [os.fspath(each) for each in found if isinstance(each, str | Path)]


def _shown(name: str) -> str:
    return os.path.relpath(name) if name.startswith(os.getcwd() + os.sep) else name
