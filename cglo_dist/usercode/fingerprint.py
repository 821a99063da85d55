"""Noticing that a simulator's code or values have changed between a study and its resume.

A fingerprint maps the label of each part to one or more digests, with spaces between them. A part
is unchanged if any digest is common to both times. `inputs.py` covers what lies outside the code.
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

# Running a simulator may change its own values, such as a count of calls or a cache. This maps a
# label and a digest that a run in this process has led to, to the digests from before any run.
_BEFORE_RUNS: dict[tuple[str, str], set[str]] = {}


@dataclass(frozen=True)
class Survey:
    """The `fingerprint` of a simulator or a constraint, and what else its code mentions."""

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
    """The folder of its file. Paths that keep their place relative to it count as unchanged."""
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
    """What changes among their values in this block is their own memory, and no edit."""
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
    """By the rules under which `stored` was made. `now` is the simulator's present fingerprint."""
    version = stored.get("version", "1")
    if not stored or version == VERSION:
        return changes(stored, now)
    if version in earlier_releases.VERSIONS:
        return earlier_releases.changes_since(stored, simulator)
    return ["as far as this release can tell, since a later one stored the study"]


def changes(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The labels of the parts that differ.

    A part that only one has, such as a module that was not loaded yet, does not count: to reach
    a new part, another had to change. The simulator's own attributes are the exception.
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
