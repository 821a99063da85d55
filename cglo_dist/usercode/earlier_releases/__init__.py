"""Compares the fingerprints that earlier releases stored, so that their studies still resume.

A stored digest can only be compared with one that is made by the same rules. So the rules here must
never change, and nothing else uses them. Version 1 of the fingerprint is in `first_parts.py`, and
version 2 in `parts.py` and `bytecode.py`.
"""

import sys
from collections.abc import Mapping
from typing import Any

from cglo_dist.simulation.calling import calling_of
from cglo_dist.simulation.simulator import files_of, name_of
from cglo_dist.usercode.earlier_releases.calling import used_receiver
from cglo_dist.usercode.earlier_releases.first_parts import first_parts
from cglo_dist.usercode.earlier_releases.parts import (
    CODE,
    FILE,
    code_and_values,
    digest,
    file_digests,
)

VERSIONS = ("1", "2")
_LABELS = {"python", "version"}


def fingerprint(simulator: Any, version: str) -> dict[str, str]:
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


def changes_since(stored: Mapping[str, str], simulator: Any) -> list[str]:
    """The parts that differ. Compiled code can be compared only within one Python version."""
    now = fingerprint(simulator, stored.get("version", "1"))
    if not stored.keys() & now.keys() - _LABELS:
        return ["its kind"]
    return [
        part
        for part, found in now.items()
        if stored.get(part, found) != found and part not in _LABELS
        if not (part.startswith(CODE) and leaves_code_unchecked(stored))
    ]


def leaves_code_unchecked(stored: Mapping[str, str]) -> bool:
    """Whether the stored digests are of bytecode from another Python, and so cannot be compared."""
    is_ours = stored.get("version", "1") in VERSIONS and any(p.startswith(CODE) for p in stored)
    return is_ours and stored["python"] != "{}.{}".format(*sys.version_info)


def changed_calling(stored: Mapping[str, str], simulator: Any) -> list[str]:
    """Name the parameter that got the random generator then, if it now keeps its default.

    The same code would then be another model.
    """
    if not stored or (version := stored.get("version", "1")) not in VERSIONS:
        return []
    name = used_receiver(simulator, version)
    if name in (None, calling_of(simulator, name_of(simulator)).parameter):
        return []
    return [f"its parameter {name!r}, which got the random generator and no longer does"]
