"""Telling whether two processes hold the same value, without sending it."""

import copyreg
import hashlib
import io
import os
import pickle
import random
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, TypeAlias

import numpy as np

Reference: TypeAlias = tuple[str, str]  # a module's name, and a name in it

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_NUMBERS = (float, bool, type(None))


@dataclass(frozen=True)
class Owner:
    """A process, and what occurs in the paths of the `temporary` files that it has made."""

    pid: int
    temporary: Collection[str]


@dataclass
class Digest:
    """A value is `tied` to its process if it holds a lock, a connection or the like. It is that
    process's `own` if it names the process, or a temporary file that the process made.
    """

    text: str = ""
    size: int = 0
    tied: bool = False
    own: bool = False


def kind_of(value: Any) -> str:
    """Values of one kind can be compared part by part."""
    if isinstance(value, FunctionType):
        code = value.__code__
        unnamed = code_digest(code) if code.co_name == "<lambda>" else ""
        return f"{value.__globals__.get('__name__')}.{value.__name__} {code.co_qualname}{unnamed}"
    if isinstance(value, type):
        return f"class {value.__module__}.{value.__qualname__}"
    return f"{type(value).__module__}.{type(value).__qualname__}"


def attributes(value: Any) -> Mapping[str, Any]:
    try:
        return object.__getattribute__(value, "__dict__")  # never through a proxy's own hooks
    except AttributeError:
        return {}


def digest_of(
    value: Any, references: Mapping[int, Reference], owner: Owner, root: str = ""
) -> Digest:
    """Objects within it that have `references` count by name. `root` is left out of paths."""
    digester = Digester(value, references, owner, root)
    try:
        digester.dump(value)
    except Exception:  # it is nested too deeply, or its own way to be pickled fails
        return Digest(kind_of(value), tied=True)
    digester.found.text, digester.found.size = digester.sink.hash.hexdigest(), digester.sink.size
    return digester.found


class _Sink(io.RawIOBase):
    def __init__(self) -> None:
        self.hash, self.size = hashlib.sha256(), 0

    def write(self, data: Any) -> int:
        view = data.raw() if isinstance(data, pickle.PickleBuffer) else memoryview(data)
        self.hash.update(view)
        self.size += view.nbytes
        return view.nbytes


class Digester(pickle.Pickler):
    """Writes a pickle that is never read, and leaves out what differs from process to process."""

    def __init__(
        self, value: Any, references: Mapping[int, Reference], owner: Owner, root: str
    ) -> None:
        self.sink, self.found = _Sink(), Digest()
        super().__init__(self.sink, protocol=5)
        self._value, self._references, self._root, self._pid = value, references, root, owner.pid
        marks = [rf"(?<!\d){owner.pid}(?!\d)", *map(re.escape, owner.temporary)]
        self._own = re.compile("|".join(marks))

    def persistent_id(self, item: Any) -> str | None:
        kind = type(item)
        if kind in _NUMBERS:
            return None
        if kind is int:
            self.found.own |= item == self._pid and item is self._value
            return None
        if kind is str:
            self.found.own |= self._own.search(item) is not None
            return item.replace(self._root, "") if self._root else item
        if id(item) in self._references and item is not self._value:
            return repr(self._references[id(item)])
        if isinstance(item, os.PathLike):
            return self.persistent_id(os.fsdecode(item))
        return repr(sorted(map(repr, item))) if kind in (set, frozenset) else None

    def reducer_override(self, item: Any) -> Any:
        if item is str:
            return NotImplemented
        if isinstance(item, FunctionType):
            return str, (kind_of(item),), (item.__defaults__, item.__closure__)
        if isinstance(item, CellType):
            with suppress(ValueError):  # it is empty
                return str, (), [item.cell_contents]
        if isinstance(item, CodeType):
            return str, (code_digest(item),)
        if isinstance(item, ModuleType):
            return str, (item.__name__,)
        if isinstance(item, MappingProxyType):
            return str, (dict(item),)
        if isinstance(item, (type, CellType, *GENERATORS)) or "__wrapped__" in attributes(item):
            return str, (kind_of(item),)
        if not (isinstance(item, np.memmap) or type(item).__module__ == "ctypes"):
            with suppress(Exception):
                reducer = copyreg.dispatch_table.get(type(item))
                reduced = reducer(item) if reducer else item.__reduce_ex__(5)
                return (str, (reduced,)) if isinstance(reduced, str) else (str, (), _flat(reduced))
        self.found.tied = True
        return str, (kind_of(item),)


def _flat(reduced: tuple[Any, ...]) -> list[Any]:
    """The fourth and fifth entries are iterators."""
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def code_digest(code: CodeType) -> str:
    constants = [
        code_digest(each)
        if isinstance(each, CodeType)
        else sorted(map(repr, each))
        if isinstance(each, frozenset)
        else each
        for each in code.co_consts
    ]
    parts = (code.co_code, constants, code.co_names, code.co_varnames, code.co_exceptiontable)
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
