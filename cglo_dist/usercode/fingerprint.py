"""Notices that a simulator's code or values have changed between a study and its resume.

A fingerprint is a dict. Each key is the label of one part, such as "the code of simulate". Its
value holds one or more digests, separated by spaces, and the part is unchanged if any of them
matches. `inputs.py` covers what lies outside the code.
"""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from cglo_dist.simulation.command import Command
from cglo_dist.simulation.simulator import files_of
from cglo_dist.usercode import earlier_releases
from cglo_dist.usercode.inputs import FILE, MODULE, file_digest, short_digest
from cglo_dist.usercode.reach import CODE, VALUE, Reach
from cglo_dist.usercode.sources import users_file

Parts: TypeAlias = dict[str, set[str]]

VERSION = "3"  # raise it, and keep the old rules, whenever an unchanged model's digests change
_NOT_PARTS = {"python", "version", "home"}
_ABSENT = "absent"

# Running a simulator may change its own values, such as a cache, and that is no edit. For each
# (label, digest) that a run in this process has produced, this holds the digests from before it.
_BEFORE_RUNS: dict[tuple[str, str], set[str]] = {}


@dataclass(frozen=True)
class Survey:
    """What was found in a simulator or a constraint.

    Attributes:
        fingerprint: The digests of its parts, as they are stored.
        texts: The strings in its code and values, which may name files.
        packages: The installed packages that it uses.
    """

    fingerprint: dict[str, str]
    texts: list[str] = field(default_factory=list)
    packages: set[str] = field(default_factory=set)


def survey(simulator: Any) -> Survey:
    parts, reach = _parts(simulator)
    for label, digests in parts.items():
        digests |= {old for new in digests for old in _BEFORE_RUNS.get((label, new), ())}
    for path in files_of(simulator):
        members = sorted(path.rglob("*")) if path.is_dir() else [path]
        contents = [
            (member.relative_to(path).as_posix(), file_digest(str(member)))
            for member in members
            if member.is_file() and "__pycache__" not in member.parts
        ]
        namesakes = parts.get(FILE + path.name, ())
        parts[FILE + path.name] = {short_digest(repr((*namesakes, contents)))}
    stored = {"python": "{}.{}".format(*sys.version_info), "version": VERSION}
    stored["home"] = home_of(simulator)
    stored |= {label: " ".join(sorted(digests)) for label, digests in parts.items()}
    return Survey(stored, [*reach.texts], reach.packages) if reach else Survey(stored)


def fingerprint(simulator: Any) -> dict[str, str]:
    return survey(simulator).fingerprint


def states_its_own(simulator: Any) -> bool:
    """Whether the user says what counts as a change, with a method `fingerprint`."""
    return callable(getattr(simulator, "fingerprint", None)) and type(simulator) is not Command


def home_of(simulator: Any) -> str:
    """The folder of the simulator's file.

    If a project is moved, paths that keep their place relative to this folder count as unchanged.
    """
    if isinstance(simulator, Command):
        return simulator.folder
    module = getattr(getattr(simulator, "func", simulator), "__module__", None)
    file = users_file(sys.modules.get(str(module)))
    return os.path.dirname(file) if file else os.getcwd()


def _parts(simulator: Any) -> tuple[Parts, Reach | None]:
    if callable(own := getattr(simulator, "fingerprint", None)):
        label = "its fingerprint" if states_its_own(simulator) else "the command or its files"
        return {label: {short_digest(str(own()))}}, None
    reach = Reach(simulator, home_of(simulator))
    parts = {
        label: {short_digest(repr(digests)) for digests in zip(*pairs, strict=True)}
        for label, pairs in reach.parts.items()
    }
    return parts, reach


@contextmanager
def running(simulators: Iterable[Any]) -> Iterator[None]:
    """Run these simulators within the block. What they change in themselves is not an edit."""
    watched = {id(each): each for each in simulators if not hasattr(each, "fingerprint")}
    before = [(each, _parts(each)[0]) for each in watched.values() if each is not None]
    try:
        yield
    finally:
        for simulator, was in before:
            for label, digests in _parts(simulator)[0].items():
                old = was.get(label, {_ABSENT})
                if not (old & digests or label.startswith((CODE, MODULE))):
                    old = old.union(*(_BEFORE_RUNS.get((label, each), ()) for each in old))
                    _BEFORE_RUNS.update({(label, new): old for new in digests})


def changes_since(stored: Mapping[str, str], simulator: Any, now: Mapping[str, str]) -> list[str]:
    """The labels of the parts that have changed, by the rules of the release that stored them.

    `now` is the simulator's present fingerprint.
    """
    version = stored.get("version", "1")
    if not stored or version == VERSION:
        return changes(stored, now)
    if version in earlier_releases.VERSIONS:
        return earlier_releases.changes_since(stored, simulator)
    return ["as far as this release can tell, since a later one stored the study"]


def changes(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The labels of the parts that differ between two fingerprints.

    A part that is in only one of them does not count. It may be a module that was not loaded yet,
    and a real edit would also change the part that refers to it. The exception is an attribute of
    the simulator object itself.
    """
    if not before:
        return []
    if not before.keys() & now.keys() - _NOT_PARTS:
        return ["its kind"]
    return [
        label
        for label in {**before, **now}
        if label not in _NOT_PARTS
        if (label in before and label in now) or label.startswith(f"{VALUE}self.")
        if not {*before.get(label, _ABSENT).split()} & {*now.get(label, _ABSENT).split()}
    ]
