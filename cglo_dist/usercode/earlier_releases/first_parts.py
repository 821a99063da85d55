"""A simulator's code and values, digested as in version 1 of the fingerprint.

Studies that hold such digests are compared by these rules, so they must never change.
"""

import dis
import functools
import hashlib
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from cglo_dist.usercode.digests import attributes
from cglo_dist.usercode.earlier_releases.bytecode import nested
from cglo_dist.usercode.earlier_releases.parts import CODE, digest
from cglo_dist.usercode.sources import is_in_site, users_file

MOST_PARTS = 2000
LARGEST_HASHED = 200 * 2**20  # bytes of an array; beyond it, only the size is compared
_ASSIGNING = {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"}
_MUTATING = {"append", "extend", "add", "update", "setdefault", "pop", "insert", "clear", "remove"}


def first_parts(simulator: Any) -> dict[str, str]:
    walk = _Walk()
    walk.visit("", simulator)
    return walk.parts()


class _Walk:
    def __init__(self) -> None:
        self._code: dict[str, str] = {}
        self._values: dict[str, tuple[str, bool]] = {}  # the digest, and whether it is a container
        self._assigned: set[str] = set()
        self._mutated: set[str] = set()
        self._seen: dict[int, Any] = {}

    def parts(self) -> dict[str, str]:
        values = {
            f"the value of {name}": digest
            for name, (digest, container) in self._values.items()
            if (last := name.rpartition(".")[2]) not in self._assigned
            and not (container and last in self._mutated)
        }
        return {CODE + name: digest for name, digest in self._code.items()} | values

    def visit(self, name: str, value: Any) -> None:
        if (text := _constant(value)) is not None:
            container = isinstance(value, list | dict | set | np.ndarray)
            self._values.setdefault(name, (digest(text), container))
            return
        if id(value) in self._seen or len(self._seen) > MOST_PARTS:
            return
        self._seen[id(value)] = value
        if isinstance(value, FunctionType):
            self._visit_function(value, is_root=not name)
        elif isinstance(value, MethodType):
            self.visit(name, value.__func__)
            self.visit(name, value.__self__)
        elif isinstance(value, functools.partial):
            self.visit(name, value.func)
            for key, item in (*enumerate(value.args), *value.keywords.items()):
                self.visit(f"the argument {key}", item)
        elif isinstance(wrapped := attributes(value).get("__wrapped__"), FunctionType):
            self.visit(name, wrapped)  # under functools.cache, or a compiler's decorator
        elif isinstance(value, type):
            for base in filter(_is_users, value.__mro__):
                self._visit_members(base.__name__, vars(base))
        elif not isinstance(value, ModuleType) and (not name or _is_users(type(value))):
            self.visit(name or "its class", type(value))
            self._visit_members(name or "self", attributes(value))

    def _visit_members(self, owner: str, members: Mapping[str, Any]) -> None:
        for key, member in list(members.items()):
            if isinstance(member, staticmethod | classmethod):
                member = member.__func__
            if isinstance(member, FunctionType) or not (key.startswith("_") or key == "resources"):
                self.visit(f"{owner}.{key}", member)

    def _visit_function(self, function: FunctionType, is_root: bool) -> None:
        if not (is_root or _is_users(function)):
            return
        code, names = function.__code__, set()
        if _is_users(function):
            text = _code_text(code) + repr(_constant(function.__defaults__))
            text += repr(_constant(function.__kwdefaults__))
            self._code.setdefault(function.__qualname__, digest(text))
            for inner in nested(code):
                names |= set(inner.co_names)
                self._note_changes(inner)
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the cell is empty
                self.visit(variable, cell.cell_contents)
        for name in sorted(names & function.__globals__.keys() - {"__file__", "__name__"}):
            value = function.__globals__[name]
            if isinstance(value, ModuleType) and users_file(value, is_in_site):
                self._visit_members(name, {k: v for k, v in vars(value).items() if k in names})
            else:
                self.visit(name, value)

    def _note_changes(self, code: CodeType) -> None:
        if code.co_name in ("__init__", "__post_init__"):
            return
        steps = list(dis.get_instructions(code))
        self._assigned |= {step.argval for step in steps if step.opname in _ASSIGNING}
        if _MUTATING & set(code.co_names) or any(s.opname == "STORE_SUBSCR" for s in steps):
            self._mutated |= {*code.co_names, *code.co_freevars}


def _is_users(value: FunctionType | type) -> bool:
    module = sys.modules.get(value.__module__)
    return module is None or value.__module__ == "__main__" or bool(users_file(module, is_in_site))


def _code_text(code: CodeType) -> str:
    """Its instructions, without the positions that a comment or a docstring would shift."""
    steps = [
        (step.opname, None if step.opcode in dis.hasjrel else _constant(step.argval))
        for inner in nested(code)
        for step in dis.get_instructions(inner)
        if step.opname not in ("NOP", "EXTENDED_ARG", "KW_NAMES")
    ]
    return repr(steps)


def _constant(value: Any, depth: int = 0) -> str | None:
    """Plain data as a text that is the same in every process; None for anything else."""
    if isinstance(value, str) and os.path.isabs(value):
        return None  # a study may move to a machine that keeps its files elsewhere
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        small = value.nbytes <= LARGEST_HASHED
        return hashlib.sha256(value.tobytes()).hexdigest() if small else repr(value.shape)
    if depth < 5 and isinstance(value, tuple | list | set | frozenset | dict):
        items = value.items() if isinstance(value, dict) else value
        texts = [str(_constant(item, depth + 1)) for item in items]
        return repr(sorted(texts) if isinstance(value, set | frozenset) else texts)
    return None
