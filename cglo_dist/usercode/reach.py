"""Finds the code and the values that a simulator can reach, and digests each.

The walk follows references, as pickling does: from a function to the globals that it names, and
from an object to its class and its attributes. It never asks what the code does with them.
"""

import argparse
import functools
import hashlib
import os
import re
import sys
from collections import defaultdict, deque
from collections.abc import Mapping
from contextlib import suppress
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any, TypeAlias

from cglo_dist.simulation.masking import mask
from cglo_dist.usercode.digests import Digester, Owner, attributes, code_digest, kind_of
from cglo_dist.usercode.inputs import MODULE
from cglo_dist.usercode.sources import OWN_PACKAGES, is_installed, users_file
from cglo_dist.usercode.syntax import file_syntax, find_module, function_syntax, nested

# Two digests of one thing. The first is exact. The second stays the same if the project moves to
# another folder or another version of Python.
Pair: TypeAlias = tuple[str, str]

CODE, VALUE = "the code of ", "the value of "
MOST_TEXTS, LONGEST_TEXT = 5000, 10_000

_NO_MODELS = {*OWN_PACKAGES, *sys.stdlib_module_names}
_NAMED = (FunctionType, type, ModuleType)
_READ_ANY_GLOBAL = {"globals", "eval", "exec"}
_READ_ANY_MEMBER = {"getattr", "vars", "__dict__", "attrgetter"}
_TEMPORARY_NAME = re.compile(r"(?<=/)tmp[a-z0-9_]{8}(?![a-z0-9_])")
_ADDRESS = re.compile(r" at 0x[0-9a-f]+")


class Reach:
    """The result of one walk from `root`, which the constructor makes.

    Attributes:
        parts: The digests of each function, file and value, by a label that is fit for a message.
        packages: The installed packages that the code imports or holds objects of.
        texts: The strings in the code and among its values, which may name files.
        home: The project's folder. A path's second digest is of its place relative to this.
    """

    def __init__(self, root: Any, home: str) -> None:
        self.parts: dict[str, list[Pair]] = defaultdict(list)
        self.packages: set[str] = set()
        self.texts: dict[str, None] = {}
        self.home = home
        origin = getattr(getattr(root, "func", root), "__module__", None)
        self._package = str(origin).partition(".")[0]  # it is the user's, even if installed
        self._seen: dict[int, tuple[Any, str]] = {}  # each object by its id, with its name
        self._modules: set[str] = set()
        self._queue: deque[Any] = deque()
        self._files: set[str] = set()
        self._taken: set[tuple[int, str]] = set()  # members that have been digested
        self._names: set[str] = set()  # all that the code mentions
        # Modules and parsed command lines, of which only named members count.
        self._namespaces: list[tuple[str, Mapping[str, Any]]] = []
        self._add_root(root)
        while self._queue:
            while self._queue:
                self._visit(self._queue.popleft())
            self._add_named_members()

    def _add_root(self, root: Any) -> None:
        """Add the simulator.

        An object's attributes become parts, so that a message can name one.
        """
        kind: Any = type(root)
        is_plain = kind.__new__ is object.__new__ and not hasattr(kind, "__slots__")
        self._add_value("its name", root if kind is FunctionType else kind)
        if is_plain and self._is_users(kind.__module__):
            self._add_members("self", attributes(root))
        elif kind is not FunctionType:
            self._add_value("its arguments or attributes", root)

    def name_of(self, item: Any) -> str:
        """The name that stands for a function, class or module in a digest. It is visited later."""
        if id(item) not in self._seen:
            is_module = isinstance(item, ModuleType)
            name = module = str(attributes(item).get("__name__") if is_module else item.__module__)
            if not is_module:
                name = str(getattr(item, "__qualname__", type(item).__qualname__))
                # The user's file may be run as a script at one time, and imported at another.
                name = name if self._is_users(module) else f"{module.partition('.')[0]}.{name}"
            self._seen[id(item)] = item, name
            self._queue.append(item)
            self.note_package(module)
        return self._seen[id(item)][1]

    def note_package(self, module: str) -> None:
        if module not in self._modules:
            self._modules.add(module)
            loaded = sys.modules.get(package := module.partition(".")[0])
            if loaded and package not in (*_NO_MODELS, "__main__") and not users_file(loaded):
                self.packages.add(package)

    def note_text(self, text: str) -> None:
        if len(self.texts) < MOST_TEXTS and len(text) < LONGEST_TEXT:
            self.texts[text] = None

    def _is_users(self, module: object) -> bool:
        loaded = sys.modules.get(name := str(module))
        if loaded is None or name == "__main__" or users_file(loaded):
            return True
        package = name.partition(".")[0]
        return package == self._package and package not in (*_NO_MODELS, "numpy", "scipy")

    def _add_value(self, label: str, value: Any) -> None:
        if type(value) is str:
            value = mask(value)  # a token that has been renewed makes no other model
        self.parts[label].append(_ValueDigester(self).digests(value))

    def _add_member(self, label: str, members: Mapping[str, Any], key: str) -> None:
        if (id(members), key) not in self._taken:
            self._taken.add((id(members), key))
            self._add_value(VALUE + label, members[key])

    def _add_members(self, owner: str, members: Mapping[str, Any]) -> None:
        for key, member in list(members.items()):
            is_pythons = key.startswith(("__", "_abc_")) and not callable(member)
            is_slot = isinstance(member, GetSetDescriptorType | MemberDescriptorType)
            if not (is_pythons or is_slot or key == "resources"):
                self._add_value(f"{VALUE}{owner}.{key}", member)

    def _add_named_members(self) -> None:
        """Add those members of modules and parsed command lines that the code mentions.

        The others may have nothing to do with the model, such as the study's own budget.
        """
        takes_all = self._names & _READ_ANY_MEMBER
        for owner, members in list(self._namespaces):
            for key in sorted(members.keys() if takes_all else members.keys() & self._names):
                if not key.startswith("__"):
                    self._add_member(f"{owner}.{key}", members, key)

    def add_arguments(self, arguments: argparse.Namespace) -> None:
        if id(arguments) not in self._seen:
            self._seen[id(arguments)] = arguments, "arguments"
            self._queue.append(arguments)

    def _visit(self, item: Any) -> None:
        members = attributes(item)
        if isinstance(item, argparse.Namespace):
            self._namespaces.append(("arguments", members))
        elif isinstance(item, ModuleType):
            if self._is_users(name := members.get("__name__")):
                self._namespaces.append((str(name), members))
                self._add_file(users_file(item), str(name), members.get("__package__"))
        elif isinstance(item, type):
            if self._is_users(item.__module__):
                self._add_value(f"the bases of {item.__name__}", item.__bases__)
                self._add_members(item.__name__, members)
        elif isinstance(item, FunctionType) and self._is_users(item.__globals__.get("__name__")):
            self._add_function(item)
        elif "__wrapped__" in members:  # under functools.cache, or a compiler's decorator
            self._add_value("a decorated function", members["__wrapped__"])
        else:
            self._add_closure(item)

    def _add_function(self, function: FunctionType) -> None:
        code, space, name = function.__code__, function.__globals__, function.__qualname__
        names = {name for inner in nested(code) for name in inner.co_names}
        compiled = code_digest(code)
        syntax, imports = function_syntax(code) or (compiled, sorted(names))
        self.parts[CODE + name].append((compiled, syntax))
        for constant in (each for inner in nested(code) for each in inner.co_consts):
            for text in constant if isinstance(constant, tuple) else [constant]:
                if isinstance(text, str) and text != function.__doc__:
                    self.note_text(text)
        self._names |= names
        for key in sorted(space.keys() if names & _READ_ANY_GLOBAL else space.keys() & names):
            if not key.startswith("__"):
                self._add_member(key, space, key)
        if any(defaults := (function.__defaults__, function.__kwdefaults__)):
            self._add_value(f"the defaults of {name}", defaults)
        self._add_closure(function)
        self._add_members(name, vars(function))
        module, package = str(space.get("__name__")), space.get("__package__")
        self._add_file(users_file(sys.modules.get(module)), module, package)
        for imported in imports:
            self._add_import(imported, package)

    def _add_closure(self, function: FunctionType) -> None:
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            with suppress(ValueError):  # the cell is empty
                if name != "__classdict__":  # from Python 3.14, annotations hold their class
                    self._add_value(VALUE + name, cell.cell_contents)

    def _add_file(self, file: str | None, module: str, package: str | None) -> None:
        """Add a module's whole file, and those that it imports.

        The main script is left out, since the user must edit it to resume a study.
        """
        if file is None or module == "__main__" or file in self._files:
            return
        self._files.add(file)
        syntax, imports = file_syntax(file)
        name = file.split(os.sep)[-(module.count(".") + 1 + file.endswith("__init__.py")) :]
        self.parts[MODULE + "/".join(name)].append((syntax, syntax))
        for imported in imports:
            self._add_import(imported, package, is_used=False)

    def _add_import(self, name: str, package: str | None, is_used: bool = True) -> None:
        """Add an imported module by its file, since it may not have been loaded yet."""
        if name.partition(".")[0] in _NO_MODELS and not users_file(sys.modules.get(name)):
            return
        if (spec := find_module(name, package)) is None or spec.origin is None:
            return
        if is_installed(spec.origin) or not spec.origin.endswith(".py"):
            self.packages.add(spec.name.partition(".")[0])
            return
        self._add_file(spec.origin, spec.name, spec.parent)
        if is_used and spec.name in sys.modules:
            self.name_of(sys.modules[spec.name])


class _ValueDigester(Digester):
    """Digests one value, and tells the walk of the code and the strings that it meets.

    Objects within the value are numbered and digested one after another, so that a long chain of
    them cannot overflow the stack.
    """

    def __init__(self, reach: Reach) -> None:
        super().__init__(None, {}, Owner(0, ()), "")
        self._reach = reach
        self._texts = hashlib.sha256(), hashlib.sha256()  # the strings, exact and portable
        self._objects: list[Any] = []
        self._numbers: dict[int, int] = {}
        self._opening: Any = None  # the object to pickle itself, and not by its number

    def digests(self, value: Any) -> Pair:
        self._objects.append([value])
        for item in self._objects:  # it grows meanwhile
            self._opening = item
            try:
                self.dump(item)
            except Exception as error:  # whatever a user's object raises
                self._add_text(kind_of(error))
        whole, portable = (self.sink.hash.hexdigest() + each.hexdigest() for each in self._texts)
        return whole, portable

    def persistent_id(self, item: Any) -> Any:
        kind = type(item)
        if kind in (float, int, bool, tuple, list, dict) or item is None or item is str:
            return None
        if item is self._opening:
            self._opening = None
            return None
        if kind is str or isinstance(item, os.PathLike):
            self._reach.note_text(text := os.fsdecode(item))
            return self._add_text(text)
        if isinstance(item, _NAMED) or "__wrapped__" in attributes(item):
            return self._add_text(self._reach.name_of(item))
        if isinstance(item, argparse.Namespace):
            self._reach.add_arguments(item)
            return 0
        if item is os.environ:  # what is read from it is seen as the simulator runs
            return 0
        if kind in (set, frozenset):
            self._objects.append(sorted(item, key=lambda each: _ADDRESS.sub("", repr(each))))
            return 0
        if kind.__module__.partition(".")[0] in OWN_PACKAGES and hasattr(kind, "fingerprint"):
            return self._add_text(item.fingerprint())
        if not (attributes(item) or hasattr(kind, "__slots__")):
            return None
        if id(item) not in self._numbers:
            self._numbers[id(item)] = len(self._objects)
            self._objects.append(item)
        return self._numbers[id(item)]

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, staticmethod | classmethod):
            return str, (), [item.__func__]
        if isinstance(item, property):
            return str, (), [item.fget, item.fset]
        if isinstance(item, functools.cached_property):
            return str, (), [item.func]
        self._reach.note_package(str(type(item).__module__))
        return super().reducer_override(item)

    def _add_text(self, text: str) -> int:
        whole = portable = text
        if text.startswith(os.sep) and "\0" not in text:
            whole, portable = _TEMPORARY_NAME.sub("", text), os.path.relpath(text, self._reach.home)
        for digest, each in zip(self._texts, (whole, portable), strict=True):
            digest.update(each.encode(errors="backslashreplace") + b"\0")
        return 0
