"""Noticing that a simulator has changed between a study and its resume.

A fingerprint has a digest per part: each function of the user's that the simulator reaches, each
value that those read, and each declared file. Comments and layout do not count, and neither do
values that the code itself changes as it runs, such as a count of calls.
"""

import sys
from collections.abc import Mapping
from typing import Any

from cglo_dist.simulation.simulator import files_of, name_of
from cglo_dist.usercode.earlier_releases.first_parts import first_parts
from cglo_dist.usercode.earlier_releases.parts import (
    CODE,
    FILE,
    VALUE,
    code_and_values,
    digest,
    file_digests,
)

VERSION = (
    "2"  # raise it, and keep the old rules, whenever an unchanged model's digests would change
)
_LABELS = {"python", "version"}


def fingerprint(simulator: Any, version: str = VERSION) -> dict[str, str]:
    parts = {"python": "{}.{}".format(*sys.version_info), "version": version}
    if callable(own := getattr(simulator, "fingerprint", None)):
        parts["its fingerprint"] = digest(str(own()))
    else:
        parts["its name"] = digest(name_of(simulator))
        parts |= first_parts(simulator) if version == "1" else code_and_values(simulator)
    earlier: dict[str, list[object]] = {}
    for path in files_of(simulator):
        found = file_digests(path)
        contents: list[object] = [*found.values()]
        if version != "1":  # namesakes and the names within a folder count too
            contents = earlier[path.name] = [*earlier.get(path.name, ()), found]
        parts[FILE + path.name] = digest(repr(contents))
    return parts


def is_first_version(stored: Mapping[str, str]) -> bool:
    return bool(stored) and "version" not in stored


def changes_since(stored: Mapping[str, str], simulator: Any, now: Mapping[str, str]) -> list[str]:
    """By the rules under which `stored` was made. `now` is the simulator's present fingerprint."""
    if is_first_version(stored):
        return changes(stored, fingerprint(simulator, "1"))
    if stored and stored["version"] != VERSION:
        return ["as far as this release can tell, since a later one stored the study"]
    return changes(stored, now)


def changes(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The parts that differ. Compiled code can be compared only within one Python version."""
    if before and not before.keys() & now.keys() - _LABELS:
        return ["its kind"]
    same_python = before.get("python") == now["python"]
    return [
        part
        for part, found in now.items()
        if before.get(part, found) != found and part not in _LABELS
        if same_python or not part.startswith(CODE)
    ]


def without_changed_values(before: Mapping[str, str], now: Mapping[str, str]) -> dict[str, str]:
    return {
        part: found
        for part, found in before.items()
        if not part.startswith(VALUE) or now.get(part) == found
    }
