"""A search's whole state as bytes, without pickle: JSON for the structure, .npy for the arrays.

A snapshot only saves a replay. It holds the internals of one version of the code, so any other
version declines it and rebuilds the search from the journal.
"""

import hashlib
import io
import json
import zipfile
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from cglo_dist.errors import CgloError
from cglo_dist.problem.space import Space
from cglo_dist.problem.statistic import Statistic, resolve_statistic
from cglo_dist.search.loop import Search

PACKAGES = ("cglo_dist.model.", "cglo_dist.search.")  # the only classes that may be rebuilt
SHORT_DIGEST = 8  # characters


class SnapshotError(CgloError):
    """A snapshot is damaged, or comes from other code."""


@cache
def _code_digest() -> str:
    folders = [Path(import_module(package.rstrip(".")).__path__[0]) for package in PACKAGES]
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    if not files:  # any checkpoint would then pass for this version's
        raise SnapshotError("The source files that tell versions apart were not found.")
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


class _Writer:
    """Arrays go to `arrays` or, if they are to be `inline`, into the JSON itself."""

    def __init__(self, inline: bool = False) -> None:
        self.inline = inline
        self.arrays = io.BytesIO()
        self.numbers: dict[int, int] = {}  # objects that are shared must stay shared

    def write(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        match value:
            case None | bool() | int() | float() | str():
                return value
            case list():
                return [self.write(item) for item in value]
            case tuple():
                return {"tuple": self.write(list(value))}
            case set():
                return {"set": self.write(sorted(value))}
            case dict():
                return {
                    "dict": [[self.write(key), self.write(item)] for key, item in value.items()]
                }
            case np.ndarray() if self.inline:
                return {"numbers": value.tolist(), "type": value.dtype.str}
            case np.ndarray():
                offset = self.arrays.tell()
                np.save(self.arrays, value, allow_pickle=False)
                return {"array": offset}
            case np.random.Generator():
                return {"generator": value.bit_generator.state}
            case Statistic():
                return {"statistic": str(value)}
            case Space():
                return {"space": None}
        return self._write_object(value)

    def _write_object(self, value: Any) -> Any:
        kind = type(value)
        if not kind.__module__.startswith(PACKAGES):
            raise TypeError(f"A search's state must be plain data, not {kind.__name__}.")
        if id(value) in self.numbers:
            return {"same": self.numbers[id(value)]}
        self.numbers[id(value)] = len(self.numbers)
        state = {name: self.write(item) for name, item in (value.__getstate__() or {}).items()}
        return {"object": [kind.__module__, kind.__name__, state]}


class _Reader:
    def __init__(self, arrays: bytes, space: Space) -> None:
        self.arrays = io.BytesIO(arrays)
        self.space = space
        self.objects: list[Any] = []

    def read(self, stored: Any) -> Any:
        match stored:
            case list():
                return [self.read(item) for item in stored]
            case {"tuple": items}:
                return tuple(self.read(items))
            case {"set": items}:
                return set(self.read(items))
            case {"dict": pairs}:
                return dict(self.read(pairs))
            case {"array": offset}:
                self.arrays.seek(offset)
                return np.load(self.arrays, allow_pickle=False)
            case {"numbers": numbers, "type": kind}:
                return np.array(numbers, dtype=kind)
            case {"generator": state}:
                rng = np.random.default_rng()
                rng.bit_generator.state = state
                return rng
            case {"space": _}:
                return self.space
            case {"statistic": text}:
                return resolve_statistic(text)
            case {"same": number}:
                return self.objects[number]
            case {"object": [module, name, state]}:
                return self._read_object(module, name, state)
        return stored

    def _read_object(self, module: str, name: str, stored: dict[str, Any]) -> Any:
        kind = getattr(import_module(module), name) if module.startswith(PACKAGES) else None
        if not isinstance(kind, type) or kind.__module__ != module:
            raise TypeError(f"{module}.{name} is no part of a search")
        value: Any = object.__new__(kind)
        self.objects.append(value)
        state = {name: self.read(item) for name, item in stored.items()}
        getattr(value, "__setstate__", vars(value).update)(state)
        return value


def fit_to_text(result: Any) -> str:
    """A fit's result for the journal. As text, it may hold numbers that JSON has no form for."""
    stored = [_code_digest()[:SHORT_DIGEST], _Writer(inline=True).write(result)]
    return json.dumps(stored, separators=(",", ":"))


def fit_from_text(text: str, space: Space) -> Any:
    code, result = json.loads(text)
    if code != _code_digest()[:SHORT_DIGEST]:
        raise SnapshotError("The fit was written by another version.")
    return _Reader(b"", space).read(result)


def dump(search: Search) -> bytes:
    writer, data = _Writer(), io.BytesIO()
    state = json.dumps({"code": _code_digest(), "search": writer.write(search)})
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("state.json", state, zipfile.ZIP_DEFLATED, compresslevel=1)
        archive.writestr("arrays.bin", writer.arrays.getvalue())
    return data.getvalue()


def restore(data: bytes, space: Space) -> Search:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            state, arrays = json.loads(archive.read("state.json")), archive.read("arrays.bin")
        if state["code"] != _code_digest():
            raise SnapshotError("The checkpoint was written by another version.")
        return _Reader(arrays, space).read(state["search"])
    except SnapshotError:
        raise
    except Exception as error:  # damage can surface as nearly any error of zipfile or NumPy
        raise SnapshotError(f"The checkpoint cannot be read: {error}") from error
