"""Tracks what a simulator takes from outside its code: files, programs, packages and variables.

Each input has a label, such as "the file demand.csv", which also serves in messages. Workers report
the labels of what they see the simulator read. The controller digests those inputs on the caller's
machine and journals the digests, and a resume digests them again. No content or value is ever
stored.
"""

import hashlib
import os
import re
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from importlib import metadata
from itertools import islice
from typing import TypeAlias

from cglo_dist.errors import StudyError
from cglo_dist.simulation.masking import is_secret
from cglo_dist.usercode.mentions import Mentions, is_the_machines
from cglo_dist.usercode.sources import OWN_PACKAGES, is_installed
from cglo_dist.usercode.syntax import file_syntax, find_module

# The digest of each label. None marks what the simulator writes itself, which is no input.
Digests: TypeAlias = dict[str, str | None]

FILE, FOLDER, PROGRAM = "the file ", "the list of files in ", "the program "
VARIABLE, PACKAGE = "the environment variable ", "the package "
MODULE = "the code in "
MOST_INPUTS = 10_000
LARGEST_HASHED = 2**30  # bytes; a larger file is compared by its size and date
MOST_PACKAGE_FILES = 200
_NO_PACKAGES = {*sys.stdlib_module_names, *OWN_PACKAGES}
_WITH_PATHS = (FILE, FOLDER, MODULE)

# These describe a machine or a process, and each worker has its own.
_OWN_VARIABLES = {"PATH", "HOME", "USER", "PWD", "HOSTNAME", "TMPDIR", "DISPLAY", "SHELL", "_"}
_OWN_PREFIXES = ("RAY_", "CGLO_", "SLURM", "PYTHON", "LD_", "SPT_")
_OWN_SUFFIXES = ("_THREADS", "_VISIBLE_DEVICES")
# These differ from one login or job to the next.
_OF_A_LOGIN = re.compile(
    r"(SSH|XDG|TERM|TMUX|CONDA|KUBERNETES|JPY|PYTEST|PBS|LSB)(_.*)?"
    r"|COLUMNS|LINES|COLORTERM|(NO|FORCE)_COLOR|OLDPWD|SHLVL|LOGNAME|VIRTUAL_ENV|TE?MP"
)


def is_per_machine(variable: str) -> bool:
    own = variable.startswith(_OWN_PREFIXES) or variable.endswith(_OWN_SUFFIXES)
    return own or variable in _OWN_VARIABLES


def may_shape_a_model(variable: str) -> bool:
    """Whether a change of this environment variable could mean another model.

    Secrets are left out. They are renewed now and then, and a weak one could be guessed from its
    digest.
    """
    return not (is_per_machine(variable) or _OF_A_LOGIN.fullmatch(variable) or is_secret(variable))


def short_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]


def file_digest(path: str) -> str:
    try:
        status = os.stat(path)
        if status.st_size > LARGEST_HASHED or not os.path.isfile(path):
            return short_digest(f"{status.st_size} {status.st_mtime_ns}")
        # File dates are coarse. A file that has just changed could change again under the same
        # date, so its digest is not cached.
        is_settled = time.time() - status.st_ctime > 2
        read = _content_digest if is_settled else _content_digest.__wrapped__
        return read(path, status.st_ctime_ns, status.st_ino)
    except OSError:
        return "absent"


@lru_cache(MOST_INPUTS)
def _content_digest(path: str, *version: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@dataclass(frozen=True)
class Caller:
    """The caller's working directory, import path and environment, which labels refer to."""

    folder: str = field(default_factory=os.getcwd)
    search_path: list[str] = field(default_factory=lambda: [*map(os.path.abspath, sys.path)])
    environment: dict[str, str] = field(default_factory=lambda: dict(os.environ), repr=False)

    def path(self, label: str) -> str | None:
        """The path that a label names. None if it is not that of a file or a folder."""
        kind = next((kind for kind in _WITH_PATHS if label.startswith(kind)), None)
        return kind and os.path.join(self.folder, label.removeprefix(kind))

    def digest(self, label: str) -> str:
        """The present digest of the input that a label names."""
        if label.startswith(VARIABLE):
            value = self.environment.get(label.removeprefix(VARIABLE))
            return "absent" if value is None else short_digest(f"{label}={value}")
        if label.startswith(PACKAGE):
            return self._package_digest(label.removeprefix(PACKAGE))
        if label.startswith(PROGRAM):
            program = shutil.which(label.removeprefix(PROGRAM), path=self.environment.get("PATH"))
            return file_digest(program or "")
        path = self.path(label) or ""
        if label.startswith(MODULE):
            return short_digest(file_syntax(path)[0])
        if label.startswith(FOLDER) and os.path.isdir(path):
            with suppress(OSError):
                return short_digest(repr(sorted({*os.listdir(path)} - {"__pycache__"})))
        return file_digest(path)

    def _distribution(self, name: str) -> metadata.Distribution | None:
        return next(iter(metadata.distributions(name=name, path=self.search_path)), None)

    def _package_digest(self, name: str) -> str:
        """Its version and first files. A user's own package may change under one version."""
        found = self._distribution(name)
        files: list[str | None] = []
        if spec := find_module(name, search_path=self.search_path):
            folders = spec.submodule_search_locations
            files = [*islice(_sources(folders), MOST_PACKAGE_FILES)] if folders else [spec.origin]
        return short_digest(repr((found and found.version, [file_digest(f or "") for f in files])))

    def with_requirements(self, packages: Iterable[str]) -> list[str]:
        """The labels of these packages, and of all that they need."""
        names = sorted(packages)
        for name in names:  # it grows meanwhile
            found = self._distribution(name)
            for line in (found and found.requires) or ():
                needed = re.split(r"[^\w.-]", line)[0].replace("-", "_")
                if "extra" not in line and needed not in (*names, *OWN_PACKAGES):
                    names.append(needed)
        return [PACKAGE + name for name in names]


def _sources(folders: Iterable[str]) -> Iterator[str]:
    for folder in folders:
        for parent, inner, names in os.walk(folder):
            inner.sort()
            yield from (os.path.join(parent, name) for name in sorted(names) if name[-3:] == ".py")


def labels_of(found: Mentions) -> Iterator[str]:
    """The labels of the mentioned files and variables, and of the packages that scripts import."""
    for path in (*found.scripts, *found.paths):
        if os.path.isfile(path) and not is_the_machines(path):
            yield FILE + path
    yield from (VARIABLE + name for name in found.variables if may_shape_a_model(name))
    for script in found.scripts:
        for name in file_syntax(script)[1] if script.endswith(".py") else ():
            spec = find_module(name.partition(".")[0])
            if spec and spec.name not in _NO_PACKAGES and is_installed(spec.origin or ""):
                yield PACKAGE + spec.name


@dataclass
class Reads:
    """The labels of what one task has used.

    Attributes:
        read: What the simulator was seen to read.
        written: What it was seen to write, which is therefore no input.
        mentioned: What it may have read unseen, such as a file that is named on a child's command
            line.
    """

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    mentioned: set[str] = field(default_factory=set)


@dataclass
class Inputs:
    """One study's inputs, in the controller.

    Attributes:
        caller: Where labels are looked up.
        known: The digests that its journal holds.
        mentioned: Labels from the code. They wait until a replication has shown what it writes.
        accept_changes: Whether the study goes on when a file changes under it.
        since: When this run began. A file that has changed since is some replication's output.
        notes: What the user should be told.
    """

    caller: Caller = field(default_factory=Caller)
    known: Digests = field(default_factory=dict)
    mentioned: list[str] = field(default_factory=list)
    accept_changes: bool = False
    since: float = field(default_factory=time.time)
    notes: set[str] = field(default_factory=set)

    def take(self, reads: Reads, has_results: bool) -> Digests:
        """Take in what a task has used, and return the new digests for the journal.

        Raises StudyError if the task read a file that has changed since the study first read it.
        """
        written = {alias for label in reads.written for alias in self._aliases(label)}
        news: Digests = {label: None for label in written if self.known.get(label)}
        self.known |= news
        labels = {*reads.read, *reads.mentioned}
        if has_results:
            labels, self.mentioned = {*labels, *self.mentioned}, []
        for label in sorted(labels - written):
            if label not in self.known:
                if self._is_input(label):
                    news[label] = self.known[label] = self.caller.digest(label)
            elif self.known[label] and label.startswith(FILE) and self._is_new(label):
                self._check(label, was_read=label in reads.read)
        return news

    def _aliases(self, label: str) -> list[str]:
        """Both labels that a file may have: by its absolute path, and by its relative one."""
        if not label.startswith(FILE) or (path := self.caller.path(label)) is None:
            return [label]
        return [FILE + os.path.normpath(path), FILE + os.path.relpath(path, self.caller.folder)]

    def _is_new(self, label: str) -> bool:
        """Whether a file or folder has changed since this run began, or is gone."""
        try:
            path = self.caller.path(label)
            return path is not None and self.since < os.stat(path).st_ctime < time.time() + 60
        except OSError:
            return True

    def _is_input(self, label: str) -> bool:
        if len(self.known) < MOST_INPUTS:
            return not self._is_new(label)
        self.notes.add(
            f"The simulator reads over {MOST_INPUTS:,} files, and a resume checks only the first. "
            "List their folder in its `files` to have all checked."
        )
        return False

    def _check(self, label: str, was_read: bool) -> None:
        if self.caller.digest(label) == self.known[label]:
            return
        change = f"{label[0].upper()}{label[1:]} changed while the study ran"
        if was_read and not self.accept_changes:
            raise StudyError(
                f"{change}, and the simulator reads it. The study was stopped before it kept any "
                "result of the new model. Restore the file and resume, or resume with "
                "accept_changes=True (--accept-changes)."
            )
        self.notes.add(f"{change}. If the model reads it, the results are of two models.")


def followed(stored: Digests, old_home: str, new_home: str) -> Mapping[str, str]:
    """Map each stored label to today's, for a project that may have moved to `new_home`.

    A file is taken to have moved with the project if it exists at the new place.
    """
    labels = {label: label for label, digest in stored.items() if digest}
    for label in labels if old_home != new_home else ():
        for kind in _WITH_PATHS:
            if label.startswith(kind + os.sep):
                inner = os.path.relpath(label.removeprefix(kind), old_home)
                if os.path.exists(moved := os.path.normpath(os.path.join(new_home, inner))):
                    labels[label] = kind + moved
    return labels
