"""Digests of Python values, by which two processes can compare a value without sending it.

A digest is the hash of a pickle that leaves out whatever differs from process to process.
"""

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
    """Identifies a process: its id, and texts that occur in the paths of its temporary files."""

    pid: int
    temporary: Collection[str]


@dataclass
class Digest:
    """The digest of one value.

    Attributes:
        text: The hash.
        size: The bytes that its pickle takes.
        tied: Whether it holds something that cannot leave its process, such as a lock or a
            connection.
        own: Whether it mentions the process's id or one of its temporary files. Each process then
            needs its own version.
    """

    text: str = ""
    size: int = 0
    tied: bool = False
    own: bool = False


def kind_of(value: Any) -> str:
    """A name for the value's type or, for a function or class, for which one it is.

    Two values of the same kind can be compared part by part.
    """
    if isinstance(value, FunctionType):
        code = value.__code__
        unnamed = code_digest(code) if code.co_name == "<lambda>" else ""
        return f"{value.__globals__.get('__name__')}.{value.__name__} {code.co_qualname}{unnamed}"
    if isinstance(value, type):
        return f"class {value.__module__}.{value.__qualname__}"
    return f"{type(value).__module__}.{type(value).__qualname__}"


def attributes(value: Any) -> Mapping[str, Any]:
    """An object's own attributes, read without running any of its code."""
    try:
        return object.__getattribute__(value, "__dict__")
    except AttributeError:
        return {}


def digest_of(
    value: Any, references: Mapping[int, Reference], owner: Owner, root: str = ""
) -> Digest:
    """The digest of a value.

    Objects within it whose ids are in `references` count by their names only. `root`, the folder of
    a node's copies of the user's files, is removed from paths.
    """
    digester = Digester(value, references, owner, root)
    try:
        digester.dump(value)
    except Exception:  # it is nested too deeply, or its own way to be pickled fails
        return Digest(kind_of(value), tied=True)
    digester.found.text, digester.found.size = digester.sink.hash.hexdigest(), digester.sink.size
    return digester.found


class _Sink(io.RawIOBase):
    """A file that hashes and counts what is written to it, and keeps nothing."""

    def __init__(self) -> None:
        self.hash, self.size = hashlib.sha256(), 0

    def write(self, data: Any) -> int:
        view = data.raw() if isinstance(data, pickle.PickleBuffer) else memoryview(data)
        self.hash.update(view)
        self.size += view.nbytes
        return view.nbytes


class Digester(pickle.Pickler):
    """A pickler whose output is only hashed. It can therefore take what no pickle could restore."""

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
    """The result of `__reduce__`, with its two iterators turned into lists."""
    return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]


def code_digest(code: CodeType) -> str:
    """The digest of compiled code. It ignores line numbers, and differs between Python versions."""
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
