"""Gives the user's modules on a worker the values that they have in the caller.

A script may change a module after importing it, as in `model.RATE = 2`. A worker imports that
module afresh, and would miss the change. So the caller records every module-level value, and the
worker compares each with its own after the import.

The worker changes only what differs, and changes it in place where it can, so that objects which
were shared stay shared. For the same reason, module-level objects are pickled as (module, name)
references wherever else they occur.
"""

import importlib
import io
import linecache
import os
import pickle
import symtable
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from pathlib import PurePath
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from cglo_dist.usercode.digests import (
    GENERATORS,
    Digest,
    Owner,
    Reference,
    attributes,
    digest_of,
    kind_of,
)

LARGEST_VALUE = 128 * 2**20  # bytes; a larger one is compared, but not sent
MOST_BYTES = 256 * 2**20  # of all values together
DEEPEST = 6  # levels of parts within parts
_IMMUTABLE = (
    *(type(None), int, float, complex, str, bytes, tuple, frozenset, range),
    *(PurePath, np.generic, Enum, ModuleType, type),
)
_MACHINERY = (ModuleType, GetSetDescriptorType, MemberDescriptorType)
_CELL = "closure "  # starts the name of a closure's variable among a function's parts


@dataclass(frozen=True)
class Value:
    """The record of one value in the caller.

    Attributes:
        kind: Its `kind_of`.
        digest: What the worker compares its own value with.
        pickled: Its pickle. None if it cannot be pickled, or is too large.
        parts: The records of its members, if it is compared member by member. That is done for
            functions and classes, and for objects that cannot be pickled whole.
        reference: Where it is recorded instead, if it is another module-level object.
    """

    kind: str
    digest: Digest
    pickled: bytes | None
    parts: dict[str, "Value"] | None = None
    reference: Reference | None = None


@dataclass(frozen=True)
class State:
    """The record of each of the user's modules, and the process in which they were made."""

    modules: dict[str, dict[str, Value]] = field(default_factory=dict, repr=False)
    owner: Owner = field(default_factory=lambda: Owner(os.getpid(), [tempfile.gettempdir()]))


def references_in(modules: Mapping[str, ModuleType]) -> dict[int, Reference]:
    """The first (module, name) of each mutable module-level object, by the object's id."""
    references: dict[int, Reference] = {}
    for name, module in modules.items():
        for key, value in _parts(module).items():
            is_library_code = callable(value) and type(value).__module__ not in modules
            if not (isinstance(value, _IMMUTABLE) or is_library_code):
                references.setdefault(id(value), (name, key))
    return references


class Recorder:
    """Records the values in `modules`, in the caller.

    `dumps` pickles a value, with references for the module-level objects within it. The files of
    the `edited` modules may have changed since they were loaded, so their functions' code is
    recorded too.
    """

    def __init__(
        self,
        modules: Mapping[str, ModuleType],
        references: Mapping[int, Reference],
        edited: Collection[str],
        dumps: Callable[[Any], bytes],
    ) -> None:
        self._modules, self._references, self._edited, self._dumps = (
            modules,
            references,
            edited,
            dumps,
        )
        self._room, self._owner = MOST_BYTES, State().owner

    def state(self) -> State:
        return State({name: self._module(name) for name in self._modules})

    def _module(self, name: str) -> dict[str, Value]:
        module = self._modules[name]
        return {
            key: self._record(value, (name, key), 0)
            for key, value in _parts(module).items()
            if not (value is True and _is_set_up_flag(key, module))
        }

    def _record(self, value: Any, place: Reference, depth: int) -> Value:
        reference = self._references.get(id(value))
        if reference is not None and (depth or reference != place):
            return Value("", Digest(), None, reference=reference)
        is_code = _is_code_of(place[0], value)
        digest = Digest() if is_code else digest_of(value, self._references, self._owner)
        pickled = parts = None
        if not digest.tied and digest.size <= min(LARGEST_VALUE, self._room):
            with suppress(Exception):  # whatever a user's object raises
                pickled = self._dumps(value)
                self._room -= digest.size
        has_parts = isinstance(value, dict) or type(value).__module__ in self._modules
        if depth < DEEPEST and (is_code or (pickled is None and has_parts)):
            parts = {
                key: self._record(part, place, depth + 1)
                for key, part in _parts(value).items()
                if key != "__code__" or place[0] in self._edited
            }
        return Value(kind_of(value), digest, pickled, parts)


class Restorer:
    """Gives a worker's modules the recorded values, as each module is imported.

    `root` is where this node keeps its copies of the caller's files, and `temporary` lists the
    temporary files that this process has made.

    Attributes:
        differences: The names of the values that could not be made the same as in the caller.
    """

    def __init__(self, state: State, root: str, temporary: Collection[str]) -> None:
        self.differences: list[str] = []
        self._modules, self._root = state.modules, root
        self._caller, self._owner = state.owner, Owner(os.getpid(), temporary)
        self._restored: set[str] = set()  # modules whose values have been compared
        self._settled: set[Reference] = set()  # single values that have
        self._early: dict[Reference, Any] = {}  # unpickled before their module was imported
        self._references: dict[int, Reference] = {}

    def unpickler(self, pickled: bytes) -> pickle.Unpickler:
        resolve = self._resolve

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, place: Reference) -> Any:
                return resolve(place)

        return Unpickler(io.BytesIO(pickled))

    def restore(self) -> None:
        """Restore the values of the modules that have been imported since the last call."""
        while names := [n for n in self._modules if n in sys.modules and n not in self._restored]:
            self._restored.update(names)
            for (name, key), value in self._early.items():
                if name in names:
                    setattr(sys.modules[name], key, value)
            loaded = {name: sys.modules[name] for name in self._modules if name in self._restored}
            self._references = references_in(loaded)
            for name in names:
                for key in self._modules[name]:
                    self._settle((name, key))

    def _settle(self, place: Reference) -> None:
        if place not in self._settled:
            self._settled.add(place)
            name, key = place
            self._match(sys.modules[name], key, self._modules[name][key], f"{name}.{key}", place)

    def _resolve(self, place: Reference) -> Any:
        """The object that a (module, name) reference stands for, with the caller's value."""
        name, key = place
        pickled = self._modules[name][key].pickled
        if place in self._early:
            return self._early[place]
        if name not in sys.modules and pickled is not None and place not in self._settled:
            self._settled.add(place)  # an import may need files or packages that are not here
            self._early[place] = self.unpickler(pickled).load()
            if name in sys.modules:
                setattr(sys.modules[name], key, self._early[place])
            return self._early[place]
        module = importlib.import_module(name)
        self.restore()
        self._settle(place)
        return getattr(module, key)

    def _match(
        self, owner: Any, key: str, wanted: Value, label: str, place: Reference | None
    ) -> None:
        """Make `owner`'s member `key` equal to its record, or else note it in `differences`."""
        current = (vars(owner) if isinstance(owner, ModuleType) else _parts(owner)).get(key, _CELL)
        same_kind = kind_of(current) == wanted.kind and current is not _CELL
        try:
            if wanted.reference is not None:
                if (shared := self._resolve(wanted.reference)) is not current:
                    _put(owner, key, shared)
            elif same_kind and wanted.parts is not None:
                for name, part in wanted.parts.items():
                    self._match(current, name, part, f"{label}.{name}", None)
            elif not (same_kind and self._may_stay(current, wanted)):
                if wanted.pickled is None:
                    raise pickle.PicklingError
                if kind_of(new := self.unpickler(wanted.pickled).load()) != wanted.kind:
                    raise pickle.PicklingError  # it went by a name that means something else here
                is_anothers = self._references.get(id(current), place) != place
                if not same_kind or is_anothers or not self._refill(current, new):
                    _put(owner, key, new)
        except Exception:  # whatever a user's object raises
            self.differences.append(label)

    def _may_stay(self, current: Any, wanted: Value) -> bool:
        """Whether the worker's value equals the caller's, or is one that each process must make."""
        digest = self._digest(current)
        if isinstance(current, dict | list) or (attributes(current) and not digest.tied):
            return digest.text == wanted.digest.text
        both_own = digest.own and wanted.digest.own
        return digest.text == wanted.digest.text or both_own or (digest.tied and wanted.digest.tied)

    def _digest(self, value: Any) -> Digest:
        return digest_of(value, self._references, self._owner, self._root)

    def _refill(self, current: Any, new: Any) -> bool:
        """Give an object the contents of another, in place. False if that cannot be done."""
        if isinstance(current, list | deque | set):
            current.clear()
            (current.update if isinstance(current, set) else current.extend)(new)
        elif isinstance(current, dict):
            self._refill_named(current, new)
        elif isinstance(current, np.ndarray):
            if (current.shape, current.dtype) != (new.shape, new.dtype) or current.base is not None:
                return False
            if not current.flags.writeable or type(current) is not np.ndarray:
                return False
            current[...] = new
        elif _is_only_attributes(current):
            self._refill_named(vars(current), vars(new))
        else:
            return False
        return True

    def _refill_named(self, current: dict[Any, Any], new: dict[Any, Any]) -> None:
        """Refill a dict, keeping the entries that are equal or that each process must make."""
        for key in current.keys() & new.keys():
            mine, theirs = (
                self._digest(current[key]),
                digest_of(new[key], self._references, self._caller),
            )
            shared = id(new[key]) in self._references or id(current[key]) in self._references
            if not shared and ((mine.own and theirs.own) or mine.text == theirs.text):
                new[key] = current[key]
        current.clear()
        current.update(new)


def _is_only_attributes(value: Any) -> bool:
    """Whether an object's whole state is in its `__dict__`."""
    if not attributes(value) or isinstance(value, (FunctionType, *_IMMUTABLE, *GENERATORS)):
        return False
    kind: Any = type(value)
    is_plain = kind.__new__ is object.__new__ and not hasattr(kind, "__slots__")
    return is_plain or kind.__name__ == "SimpleNamespace"


def _is_code_of(module: str, value: Any) -> bool:
    """Whether the value is a function or a class that this module defines."""
    if isinstance(value, staticmethod | classmethod | property):
        return True
    is_code = isinstance(value, FunctionType | type) or "__wrapped__" in attributes(value)
    return is_code and getattr(value, "__module__", None) == module


def _parts(value: Any) -> dict[str, Any]:
    """The members of a module, class, function, dict or object, without Python's own."""
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, staticmethod | classmethod):
        return {"__func__": value.__func__}
    if isinstance(value, property):
        return {"fget": value.fget}
    if isinstance(value, type) and issubclass(value, Enum):
        return {}
    members = vars(value) if isinstance(value, type) else attributes(value)
    if "__wrapped__" in members and not isinstance(value, FunctionType | type | ModuleType):
        return {"__wrapped__": members["__wrapped__"]}
    parts = {
        key: member
        for key, member in list(members.items())
        if not (key.startswith(("__", "_abc_", "@")) or isinstance(member, _MACHINERY))
        or isinstance(member, FunctionType)
    }
    if isinstance(value, FunctionType):
        if value.__globals__.get("__name__") != value.__module__:  # a library's decorator
            return {key: part for key, part in parts.items() if key == "__wrapped__"}
        parts |= {
            key: getattr(value, key) for key in ("__code__", "__defaults__", "__kwdefaults__")
        }
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # the cell is empty
                if name not in ("__class__", "__classdict__"):
                    parts[_CELL + name] = cell.cell_contents
    return parts


def _put(owner: Any, key: str, value: Any) -> None:
    """Set a member that `_parts` has named."""
    if isinstance(owner, dict):
        owner[key] = value
    elif key.startswith(_CELL):
        position = owner.__code__.co_freevars.index(key.removeprefix(_CELL))
        owner.__closure__[position].cell_contents = value
    elif isinstance(owner, type):
        setattr(owner, key, value)
    else:
        object.__setattr__(owner, key, value)  # it may be frozen


def _is_set_up_flag(name: str, module: ModuleType) -> bool:
    """Whether one of the module's functions both reads and sets this global.

    Such a flag says that the caller's process has been set up, as in `if not _ready:`. A worker
    must not take it over, or it would skip its own set-up.
    """
    source = "".join(linecache.getlines(str(vars(module).get("__file__"))))
    try:
        scopes = symtable.symtable(source, "", "exec").get_children()
    except (SyntaxError, ValueError):  # the file has been edited since it was loaded
        return False
    uses = (scope.lookup(name) for scope in scopes if name in scope.get_identifiers())
    return any(u.is_declared_global() and u.is_assigned() and u.is_referenced() for u in uses)
