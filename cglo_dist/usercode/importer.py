"""Makes an actor's process like the caller's: its modules, arguments and working directory.

Modules are found by their files and not by the import path, so a worker can load any file that the
caller could. They run from the text that they had when the run began.
"""

import importlib
import importlib.util
import linecache
import multiprocessing
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from cglo_dist.simulation.simulator import SHIPPED_ROOT
from cglo_dist.usercode.sources import Files, users_file
from cglo_dist.usercode.state import Restorer, State

# The date given to every copy, which tells it from a file that a simulator wrote.
SHIPPED_AT = 10**9


@dataclass(frozen=True)
class CodeFiles:
    """The user's files, as they were when a run began.

    Attributes:
        key: A digest that changes whenever any of this does.
        folder: The caller's working directory.
        search_path: The entries of the caller's `sys.path` that are the user's own.
        modules: The file of each loaded module of the user's.
        sources: The text of every Python file that a worker may import.
        fetch: Returns the other files that a node without the caller's disk needs.
    """

    key: str
    folder: str
    search_path: tuple[str, ...]
    modules: dict[str, str]
    sources: Files = field(repr=False)
    fetch: Callable[[], Files] = dict


@dataclass(frozen=True)
class ProcessSettings:
    """Everything else that the user's code may see of the caller's process.

    Attributes:
        key: A random text that is new for each run.
        state: The values in the user's modules.
        arguments: `sys.argv`.
        environment: The environment variables to set.
        script: The file of the main script, if there is one.
        start_method: That of `multiprocessing`.
        float_errors: NumPy's settings for floating-point errors.
    """

    key: str
    state: State
    arguments: list[str]
    environment: dict[str, str] = field(repr=False)
    script: str | None
    start_method: str | None
    float_errors: Mapping[str, Any]


class Importer:
    """An import hook that loads the user's modules from the caller's `CodeFiles`.

    Attributes:
        copies: On a node other than the caller's, the folder in which to unpack the files.
        root: The folder within it for the present files. A copy's path is this plus the caller's
            absolute path. It is empty on the caller's node.
        restorer: Gives each module the caller's values, once it has been imported.
    """

    def __init__(self) -> None:
        self.copies: Path | None = None
        self.root = ""
        self.restorer = Restorer(State(), "", ())
        self._code_key = self._setting_key = ""
        self._modules: dict[str, str] = {}
        self._sources: Files = {}
        self._search_path: list[str] = []
        self._present: set[str] = set()  # modules that were loaded before any of the user's
        self._temporary: list[str] = []  # temporary files that the user's imports have made
        self._variables: set[str] = set()  # environment variables that were set for the last run
        self._rays_main = sys.modules["__main__"]  # it is still running, and must not be freed
        self._depth = 0  # the user's imports that are under way

    def unpickle(self, pickled: bytes, code: CodeFiles, setting: ProcessSettings) -> Any:
        """Make this process like the caller's, and unpickle a user's object in it."""
        if not self._code_key:
            sys.meta_path.insert(0, self)
            sys.addaudithook(self._note_temporary)
            self._present = set(sys.modules)
        if code.key != self._code_key:
            self._use_code(code)
        if setting.key != self._setting_key:
            self._use_setting(setting)
            self.restorer.restore()
        unpickler = self.restorer.unpickler(pickled)
        content = unpickler.load()
        vars(sys.modules["__main__"]).update(unpickler.load())  # a process pool asks by name
        self.restorer.restore()
        return content

    def _note_temporary(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self._depth and event in ("tempfile.mkdtemp", "tempfile.mkstemp"):
            self._temporary.append(os.path.basename(os.fsdecode(arguments[0])))

    def _use_code(self, code: CodeFiles) -> None:
        for name, module in list(sys.modules.items()):
            if name not in self._present and (name in self._modules or users_file(module)):
                del sys.modules[name]
        root = self.root = "" if self.copies is None else _unpack(code, self.copies / code.key)
        self._modules = {name: root + file for name, file in code.modules.items()}
        self._sources = {root + file: text for file, text in code.sources.items()}
        others = [entry for entry in sys.path if entry not in self._search_path]
        self._search_path = [root + entry for entry in code.search_path]
        sys.path[:] = self._search_path + others
        os.chdir(root + code.folder)
        importlib.invalidate_caches()
        self._code_key = code.key

    def _use_setting(self, setting: ProcessSettings) -> None:
        sys.argv[:] = setting.arguments
        for name in self._variables:
            os.environ.pop(name, None)
        # Another machine may need values of its own, such as the place of a licence.
        kept = set(os.environ) if self.root else set()
        self._variables = setting.environment.keys() - kept
        os.environ.update({name: setting.environment[name] for name in self._variables})
        np.seterr(**setting.float_errors)
        multiprocessing.set_start_method(setting.start_method, force=True)
        main = sys.modules["__main__"] = sys.modules["__mp_main__"] = ModuleType("__main__")
        if setting.script is not None:
            main.__file__ = self.root + setting.script  # a spawned process imports it
        self.restorer = Restorer(setting.state, self.root, self._temporary)
        self._setting_key = setting.key

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        file = self._modules.get(name)
        if file is None:
            is_built_in = name in sys.builtin_module_names
            found = None if is_built_in else PathFinder.find_spec(name, path)
            if found is None or (file := found.origin) not in self._sources:
                return None
        loader = _Frozen(name, file, self) if file in self._sources else None
        return importlib.util.spec_from_file_location(name, file, loader=loader)

    def compiled(self, file: str) -> CodeType:
        lines = importlib.util.decode_source(self._sources[file]).splitlines(keepends=True)
        linecache.cache[file] = (len(lines), None, lines, file)  # for tracebacks
        return compile(self._sources[file], file, "exec", dont_inherit=True)

    def execute(self, code: CodeType, module: ModuleType) -> None:
        self._depth += 1
        try:
            exec(code, vars(module))
        finally:
            self._depth -= 1
        if not self._depth:  # until then, the modules that a value needs may be half made
            self.restorer.restore()


class _Frozen(SourceFileLoader):
    """Loads a module from the text that it had when the run began, and not from its file."""

    def __init__(self, name: str, path: str, importer: Importer) -> None:
        super().__init__(name, path)
        self._importer = importer

    def exec_module(self, module: ModuleType) -> None:
        self._importer.execute(self._importer.compiled(self.path), module)


def _unpack(code: CodeFiles, root: Path) -> str:
    """Copy the files to `root`. Each appears whole, since other workers may be reading."""
    Path(f"{root}{code.folder}").mkdir(parents=True, exist_ok=True)
    for name, content in (code.sources | code.fetch()).items():
        copy = Path(f"{root}{name}")
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            draft = root / f".{os.getpid()}.part"
            draft.write_bytes(content)
            draft.chmod(0o700)  # it may be a program
            os.utime(draft, (SHIPPED_AT, SHIPPED_AT))
            draft.replace(copy)
    os.environ[SHIPPED_ROOT] = str(root)
    return str(root)


IMPORTER = Importer()  # imports concern the whole process, so there is only one
