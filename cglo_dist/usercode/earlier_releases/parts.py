"""A simulator's code and values, digested as in version 2 of the fingerprint."""

import argparse
import ast
import datetime
import functools
import hashlib
import importlib.util
import os
import re
import sys
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from importlib.machinery import PathFinder
from numbers import Number
from pathlib import Path, PurePath
from types import (
    CodeType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from cglo_dist.usercode.digests import attributes
from cglo_dist.usercode.earlier_releases.bytecode import (
    Change,
    changed_variables,
    imports,
    meaning,
    nested,
)
from cglo_dist.usercode.sources import OWN_PACKAGES, is_installed, users_file

CODE, VALUE, FILE = "the code of ", "the value of ", "the file "
MOST_OBJECTS = 5000
DEEPEST = 12
LARGEST_HASHED = 200 * 2**20  # bytes of a file or an array; beyond it, only the size is compared
_PLAIN = (type(None), Number, bytes, range, slice, np.generic, datetime.timedelta, re.Pattern)
_LIBRARIES = {*OWN_PACKAGES, *sys.stdlib_module_names, "numpy", "scipy"}
_MAKERS = ("__init__", "__post_init__")


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def file_digests(path: Path) -> dict[str, object]:
    """Of a file, or of each one in a folder."""
    found: dict[str, object] = {}
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file() and "__pycache__" not in file.parts:
            name = file.relative_to(path).as_posix()
            found[name] = size = file.stat().st_size
            if size <= LARGEST_HASHED:
                with file.open("rb") as content:
                    found[name] = hashlib.file_digest(content, "sha256").hexdigest()
    return found


def code_and_values(simulator: Any) -> dict[str, str]:
    """The digest of each part, by its label.

    Only values that the code reads and does not change are counted. A walk may find more such code,
    so it is repeated until it finds nothing new.
    """
    known: tuple[set[str], set[Change]] = set(), set()
    while True:
        walk = _Walk(simulator, *known)
        if walk.names <= known[0] and walk.changed <= known[1]:
            return {part: digest(repr(texts)) for part, texts in walk.parts.items()}
        known = known[0] | walk.names, known[1] | walk.changed


class _Walk:
    """One walk from the simulator. `read` and `running` are the earlier walks' findings.

    Attributes:
        parts: Texts that describe each part, by its label.
        names: The names that the code mentions.
        changed: The variables that the code changes as it runs.
    """

    def __init__(self, simulator: Any, read: set[str], running: set[Change]) -> None:
        self.parts: dict[str, list[str]] = defaultdict(list)
        self.names: set[str] = set()
        self.changed: set[Change] = set()
        self._read, self._running = read, running
        self._seen: dict[int, Any] = {}
        self._variables: set[tuple[int, str]] = set()
        self._queue: deque[tuple[str, Any]] = deque()
        origin = getattr(getattr(simulator, "func", simulator), "__module__", None)
        self._package = str(origin).partition(".")[0]  # it is the user's, even if installed
        self._root = simulator
        self._text(simulator, "self", 0)
        while self._queue:
            self._visit(*self._queue.popleft())

    def _is_users(self, module: object) -> bool:
        name = str(module)
        loaded = sys.modules.get(name)
        if loaded is None or name == "__main__" or users_file(loaded):
            return True
        return name.partition(".")[0] == self._package and self._package not in _LIBRARIES

    def _variable(self, owner: object, key: str, label: str, value: Any) -> None:
        """An attribute's `key` has a dot in front."""
        if (id(owner), key) in self._variables:
            return
        self._variables.add((id(owner), key))
        keys = (
            {key, f".{key}"} if isinstance(owner, dict) else {key}
        )  # a global is an attribute too
        changes = [change[1:] for change in self._running if change[0] in keys]
        if changes and not (isinstance(value, dict) and all(changes)):
            if not isinstance(value, Mapping | list | set | deque):
                self._text(value, label, 0)  # for the code that it leads to
            return
        if changes:
            value = {name: item for name, item in value.items() if (name,) not in changes}
        text = self._text(value, label, 0)
        if not (isinstance(value, FunctionType) and label.endswith(value.__qualname__)):
            self.parts[VALUE + label].append(text)

    def _text(self, value: Any, label: str, depth: int) -> str:
        """A text for the value that is the same in every process.

        An object with parts of its own is given by its name, and visited later.
        """
        if isinstance(value, Enum):
            return f"{value.name}={self._text(value.value, label, depth + 1)}"
        if isinstance(value, str | PurePath):
            return _path_text(os.fspath(value))
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, datetime.date | datetime.time):  # with microseconds, a clock's reading
            return "now" if getattr(value, "microsecond", 0) else repr(value)
        if depth > DEEPEST:
            return ""
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            content = value.tobytes() if value.nbytes <= LARGEST_HASHED else b""
            return f"{value.dtype}{value.shape}{hashlib.sha256(content).hexdigest()}"
        if (items := self._items(value)) is not None:
            if isinstance(value, Mapping | list) and self._seen.get(-id(value)) is value:
                return "itself"
            self._seen[-id(value)] = value
            texts = [self._text(item, label, depth + 1) for item in items]
            self._seen.pop(-id(value), None)
            if isinstance(value, set | frozenset):
                texts.sort()
            if self._is_users(type(value).__module__):
                self._reach(label, type(value))
            return digest(repr((type(value).__name__, texts)))
        self._reach(label, value)
        name = getattr(value, "__name__", None) if _is_named(value) else None
        return name if isinstance(name, str) else type(value).__name__

    def _items(self, value: Any) -> list[Any] | None:
        """What a container holds."""
        if value is os.environ or value is sys.argv or value is sys.path or value is sys.modules:
            return []
        if isinstance(value, CodeType):
            return meaning(value)
        if isinstance(value, dict | MappingProxyType):
            return [each for pair in list(value.items()) for each in pair]
        if isinstance(value, set | frozenset):
            return sorted(value, key=lambda item: repr(item) if isinstance(item, str) else "")
        if isinstance(value, tuple | list | deque):
            return list(value)
        if isinstance(value, np.ndarray):
            return [value.shape, *value.ravel().tolist()]
        package = type(value).__module__.partition(".")[0]
        if package in ("pandas", "polars") and hasattr(type(value), "to_numpy"):
            labels = [np.asarray(getattr(value, axis, ())) for axis in ("columns", "index")]
            return [*labels, np.asarray(value.to_numpy())]
        if package == "scipy" and "kwds" in attributes(value):  # a frozen distribution
            return [value.dist.name, value.args, value.kwds]
        return None

    def _reach(self, label: str, value: Any) -> None:
        if id(value) not in self._seen and len(self._seen) < MOST_OBJECTS:
            self._seen[id(value)] = value
            self._queue.append((label, value))

    def _visit(self, label: str, value: Any) -> None:
        members = attributes(value)
        if "__wrapped__" in members:  # under functools.cache, or a compiler's decorator
            self._reach(label, members["__wrapped__"])
        if isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, MethodType):
            self._reach(label, value.__func__)
            self._reach(label, value.__self__)
        elif isinstance(value, functools.partial):
            self._reach(label, value.func)
            for key, item in (*enumerate(value.args), *value.keywords.items()):
                self._variable(value, f"={key}", f"the argument {key}", item)
        elif isinstance(value, property | functools.cached_property | np.vectorize):
            for name in ("fget", "fset", "func", "pyfunc"):
                self._reach(label, getattr(value, name, None))
        elif isinstance(value, staticmethod | classmethod):
            self._reach(label, value.__func__)
        elif isinstance(value, type):
            for base in value.__mro__:
                if self._is_users(base.__module__):
                    self._visit_members(base, base.__name__, vars(base), everything=True)
        elif isinstance(value, ModuleType):
            if self._is_users(members.get("__name__")):
                for key in sorted(self._read & members.keys()):
                    self._variable(members, key, f"{value.__name__}.{key}", members[key])
        elif value is self._root or self._is_users(type(value).__module__):
            self._reach(label, type(value))
            self._visit_members(value, label, {**_slots(value), **members}, everything=True)
        elif isinstance(value, SimpleNamespace | argparse.Namespace):
            self._visit_members(value, label, members, everything=False)
        elif type(value).__module__.startswith(("scipy.", "sklearn.", "cglo_")):
            self._visit_members(value, label, members, everything=True)

    def _visit_members(
        self, owner: object, label: str, members: Mapping[str, Any], everything: bool
    ) -> None:
        """Private members count only if the code names them."""
        cached = {k for k, m in vars(type(owner)).items() if type(m) is functools.cached_property}
        for key, member in list(members.items()):
            if isinstance(member, FunctionType | staticmethod | classmethod | property):
                self._reach(f"{label}.{key}", member)
            elif key.startswith("__") or key in cached or (key == "resources" and label == "self"):
                continue
            elif key in self._read or (everything and key[0] != "_" and key != "resources"):
                self._variable(owner, f".{key}", f"{label}.{key}", member)

    def _visit_function(self, function: FunctionType) -> None:
        code, space = function.__code__, function.__globals__
        is_users = self._is_users(space.get("__name__"))
        if is_users or function is self._root:
            for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
                with suppress(ValueError):  # the cell is empty
                    if name != "__classdict__":  # from Python 3.14, annotations hold their class
                        self._variable(cell, name, name, cell.cell_contents)
        if not is_users or code.co_filename == "<string>" != space.get("__file__", "<string>"):
            return  # the second: methods that dataclasses and the like write
        name = function.__qualname__
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).items()]
        defaults = [each for each in defaults if not isinstance(each, dict | list | set) or each]
        self.parts[CODE + name].append(self._text((code, defaults), name, 0))
        names: set[str] = set()
        for inner in nested(code):
            names |= {*inner.co_names, *(c for c in inner.co_consts if isinstance(c, str))}
            if inner.co_name not in _MAKERS:
                self.changed.update(changed_variables(inner))
            for module in imports(inner):
                self._visit_import(module, space.get("__package__"))
        self.names |= names
        read = {name for inner in nested(code) for name in inner.co_names}
        for key in sorted(key for key in read & space.keys() if not key.startswith("__")):
            self._variable(space, key, key, space[key])
        self._visit_members(function, name, vars(function), everything=False)

    def _visit_import(self, name: str, package: str | None) -> None:
        """A module that a function imports may not be loaded yet, so its file is read."""
        with suppress(ImportError, OSError, SyntaxError, ValueError):
            name, path, spec = importlib.util.resolve_name(name, package), None, None
            for part in name.split("."):
                if path == [] or (spec := PathFinder.find_spec(part, path)) is None:
                    return
                path = [*(spec.submodule_search_locations or ())]
            file = spec.origin if spec else None
            is_ours = name.partition(".")[0] in OWN_PACKAGES
            if file and file.endswith(".py") and not (is_ours or is_installed(file)):
                self.parts[f"{CODE}the module {name}"] = [_syntax(Path(file))]


def _is_named(value: Any) -> bool:
    is_function = callable(value) and type(value).__module__ in ("builtins", "numpy")
    return is_function or isinstance(value, type | ModuleType)


def _path_text(text: str) -> str:
    """A study may move to a machine that keeps its files elsewhere, so only the name counts."""
    if not os.path.isabs(text):
        return repr(text)
    path = PurePath(text)
    return path.name if path.suffix and not path.name.startswith("tmp") else "a path"


def _slots(value: Any) -> dict[str, Any]:
    kinds = type(value).__mro__
    names = [k for kind in kinds for k, m in vars(kind).items() if type(m) is MemberDescriptorType]
    return {name: getattr(value, name) for name in names if hasattr(value, name)}


def _syntax(file: Path) -> str:
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        has_text = isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef)
        if has_text and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    return ast.dump(tree)
