"""Watches which files, programs, modules and environment variables a simulator uses.

Python's audit events report most of these. The worker sends only their labels to the controller,
which digests them: see `usercode/inputs.py`.
"""

import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FrameType
from typing import Any, ClassVar

from cglo_dist.runtime.worker.launches import LAUNCH_EVENTS, Launch, launch_of
from cglo_dist.simulation.simulator import SHIPPED_ROOT
from cglo_dist.usercode import inputs
from cglo_dist.usercode.inputs import FILE, FOLDER, MODULE, PACKAGE, PROGRAM, VARIABLE, Reads
from cglo_dist.usercode.mentions import is_the_machines, mentions
from cglo_dist.usercode.sources import OWN_PACKAGES, users_file

MOST_LABELS = 2000  # files and folders that are reported for one task
MOST_LAUNCHES = 200  # command lines whose files are cached
_LISTINGS = frozenset({"os.listdir", "os.scandir"})
_EVENTS = LAUNCH_EVENTS | _LISTINGS | {"open", "sqlite3.connect", "os.rename", "os.putenv"}
_READS_CODE = ("importlib.", "_frozen_importlib", "linecache", "tokenize", "zipimport")
_OURS = "cglo_dist."
_NUMBERS = re.compile(r"(?<![\w./])[-+]?[\d.]+(e[-+]?\d+)?(?![\w/])")

_WATCHING: list["Watcher"] = []


class Watcher:
    """Watches the tasks of one worker."""

    def __init__(self) -> None:
        # Threads that were running before, and so are not the simulator's.
        self._strangers = {thread.ident for thread in threading.enumerate()}
        self._strangers -= {threading.get_ident()}
        self._reads = Reads()  # where the current task's labels go
        # The working directory as the task began, and the root of this node's copies of the user's
        # files.
        self._folder = self._root = ""
        # What each command line names, whatever its numbers.
        self._launches: dict[tuple[str, ...], Reads] = {}
        self._is_noting = False

    @contextmanager
    def watching(self, reads: Reads) -> Iterator[None]:
        """Add to `reads` whatever is used within the block."""
        _install_hook()
        self._reads, self._folder = reads, os.getcwd()
        self._root = os.environ.get(SHIPPED_ROOT, "")
        self._strangers.discard(threading.get_ident())
        count = len(sys.modules)
        os.environ.__class__ = _WatchedEnvironment
        _WATCHING.append(self)
        try:
            yield
        finally:
            _WATCHING.remove(self)
            if not _WATCHING:
                os.environ.__class__ = os._Environ
            if len(sys.modules) > count:
                self._note_imports([*sys.modules.values()][count:])
            reads.read -= reads.written

    def note(self, event: str, details: tuple[Any, ...], caller: FrameType) -> None:
        if self._is_noting or threading.get_ident() in self._strangers:
            return
        self._is_noting = True  # reading a script raises events too
        try:
            with suppress(Exception):  # the call itself will say what is wrong with its arguments
                self._note(event, details, str(caller.f_globals.get("__name__")))
        finally:
            self._is_noting = False

    def _note(self, event: str, details: tuple[Any, ...], caller: str) -> None:
        reads = self._reads
        if event in LAUNCH_EVENTS:
            self._note_launch(launch_of(event, details))
        elif event in ("environment", "os.putenv"):
            if inputs.may_shape_a_model(name := os.fsdecode(details[0])):
                (reads.read if event == "environment" else reads.written).add(VARIABLE + name)
        elif caller.startswith(_OURS):
            return
        elif event == "os.rename":
            self._add(reads.written, FILE, details[1])
        elif event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR):
            self._add(reads.written, FILE, details[0])
        elif event == "sqlite3.connect":  # it may as well be where results are logged
            self._add(reads.mentioned, FILE, details[0])
        elif not caller.startswith(_READS_CODE):
            self._add(reads.read, FOLDER if event in _LISTINGS else FILE, details[0] or os.curdir)

    def _add(self, labels: set[str], kind: str, path: Any) -> None:
        """Add a path's label. A relative path stays relative, since a resume may run elsewhere."""
        if isinstance(path, int) or len(labels) >= MOST_LABELS:
            return
        whole = os.path.abspath(name := os.fsdecode(path))
        if not is_the_machines(whole) and not (kind == FILE and os.path.isdir(whole)):
            is_relative = not os.path.isabs(name) and os.getcwd() == self._folder
            labels.add(kind + (os.path.normpath(name) if is_relative else self._original(whole)))

    def _original(self, text: str) -> str:
        """The path as the caller knows it.

        On another node, the user's files are copies under a root.
        """
        return text.replace(self._root, "", 1) if self._root else text

    def _note_launch(self, launch: Launch) -> None:
        key = tuple(_NUMBERS.sub("", text) for text in launch.texts)
        if key not in self._launches:
            if len(self._launches) >= MOST_LAUNCHES:
                self._launches.clear()
            found = mentions(launch.texts, [launch.folder])
            named = Reads(mentioned={*map(self._original, inputs.labels_of(found))})
            named.read = {self._original(FILE + script) for script in found.scripts}
            if os.sep in launch.program and launch.program != sys.executable:
                path = os.path.normpath(os.path.join(launch.folder, launch.program))
                named.read.add(FILE + self._original(path))
            elif launch.program and launch.program != sys.executable:
                named.mentioned.add(PROGRAM + launch.program)
            self._launches[key] = named
        self._reads.read |= self._launches[key].read
        self._reads.mentioned |= self._launches[key].mentioned

    def _note_imports(self, modules: list[Any]) -> None:
        for module in modules:
            if file := users_file(module):
                self._reads.mentioned.add(MODULE + self._original(file))
            elif "." not in (name := str(getattr(module, "__name__", "."))):
                is_python = name in sys.stdlib_module_names or name.startswith("_")
                if not (is_python or name in OWN_PACKAGES):
                    self._reads.mentioned.add(PACKAGE + name)


@cache
def _install_hook() -> None:
    """Install the audit hook, once. Python cannot remove one, so it serves every watcher."""

    def hook(event: str, details: tuple[Any, ...]) -> None:
        if _WATCHING and event in _EVENTS:
            for watcher in tuple(_WATCHING):
                watcher.note(event, details, sys._getframe(1))

    sys.addaudithook(hook)


class _WatchedEnvironment(os._Environ[str]):
    """The class of `os.environ` while a task runs, since reading a variable raises no audit event.

    Code that copies the whole environment is not taken to use each variable.
    """

    _listed: ClassVar[set[str]] = set()  # names that `keys` gave out for such a copy

    def __getitem__(self, name: str) -> str:
        frame = sys._getframe(1)
        while frame.f_back and frame.f_globals.get("__name__") in ("os", "collections.abc"):
            if frame.f_code.co_name == "__iter__":
                return super().__getitem__(name)
            frame = frame.f_back
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if name in self._listed:
            self._listed.discard(name)
        elif package not in OWN_PACKAGES and package not in sys.stdlib_module_names:
            for watcher in tuple(_WATCHING):
                watcher.note("environment", (name,), frame)
        return super().__getitem__(name)

    def keys(self) -> Any:
        """`dict(os.environ)` and `{**os.environ}` call this, and then look up each name once."""
        if "keys" not in sys._getframe(1).f_code.co_names:
            self._listed.update(self)
        return super().keys()
