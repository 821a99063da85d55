"""Getting the user's code and data to other processes, and to nodes that share no disk.

An object travels pickled. The modules that its pickle names are found by their files, not by
the import path, so that any file the caller could load, a worker can load too.
"""

import hashlib
import importlib
import importlib.util
import os
import pickle
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from cglo_dist.simulator import SHIPPED_ROOT

Files = dict[str, bytes]  # by absolute path

OWN_PACKAGES = ("cglo_dist", "cglo_simulators", "cglo_workflows")  # installed on every node
MOST_BYTES = 500 * 2**20
MOST_NEIGHBOURS = 2000


@dataclass(frozen=True)
class Code:
    """The caller's view of the user's code.

    `modules` gives the file of each top-level module of theirs, and `fetch` returns the files
    that other nodes need. `key` changes whenever any of this does.
    """

    key: str
    folder: str
    search_path: tuple[str, ...]
    modules: dict[str, str]
    fetch: Callable[[], Files] = dict


@dataclass(frozen=True)
class Parcel:
    """A user's object for another process. Without `code` it is the object itself."""

    content: Any = field(repr=False)
    code: Code | None = None

    def open(self) -> Any:
        if self.code is None:
            return self.content
        IMPORTER.activate(self.code)
        return pickle.loads(self.content)


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return tuple({form(f) + os.sep for f in folders for form in (str, os.path.realpath)})


def users_file(module: ModuleType | None) -> str | None:
    """The file of a module that is neither installed nor part of this project."""
    members = vars(module) if isinstance(module, ModuleType) else {}  # getattr could import
    file, name = members.get("__file__"), str(members.get("__name__"))
    if not isinstance(file, str) or name.partition(".")[0] in OWN_PACKAGES:
        return None
    installed = file.startswith(_installed_folders()) or f"{os.sep}site-packages{os.sep}" in file
    return None if installed or not os.path.isfile(file) else os.path.abspath(file)


def gather_code(declared: Iterable[Path], with_files: bool) -> tuple[Code, Files]:
    """Describe the user's code as it is loaded now. `declared` are the simulators' data files."""
    loaded = {name: file for name, m in list(sys.modules.items()) if (file := users_file(m))}
    modules = {
        name: file
        for name, file in loaded.items()
        if name.partition(".")[0] not in loaded.keys() - {name} and not name.startswith("__")
    }
    search_path = tuple(
        entry
        for entry in map(os.path.abspath, sys.path)
        if not (entry + os.sep).startswith(_installed_folders())
    )
    paths = {Path(file) for file in loaded.values()}
    if with_files:
        for folder in {path.parent for path in paths}:
            paths.update(_neighbours(folder))
        for path in declared:
            paths.update(filter(Path.is_file, path.rglob("*")) if path.is_dir() else [path])
    stats = {str(path): path.stat() for path in sorted(paths)}
    if with_files and (size := sum(stat.st_size for stat in stats.values())) > MOST_BYTES:
        raise ValueError(
            f"The simulator's code and `files` come to {size / 2**20:,.0f} MiB, and at most "
            f"{MOST_BYTES // 2**20} MiB are sent to a cluster. Put large data on the nodes, or on "
            "storage that they share, and leave it out of `files`."
        )
    stamps = [(path, stat.st_size, stat.st_mtime_ns) for path, stat in stats.items()]
    key = hashlib.sha256(repr((os.getcwd(), search_path, stamps)).encode()).hexdigest()[:16]
    files = {path: Path(path).read_bytes() for path in stats} if with_files else {}
    return Code(key, os.getcwd(), search_path, modules), files


def _neighbours(folder: Path) -> Iterator[Path]:
    """Modules and packages that the code may import later, inside a function."""
    found = [*folder.glob("*.py")]
    for marker in folder.glob("*/__init__.py"):
        if marker.parent.name not in OWN_PACKAGES:
            found += marker.parent.rglob("*.py")
    return (path for path in found[:MOST_NEIGHBOURS] if path.is_file() and os.access(path, os.R_OK))


class Importer:
    """Gives an actor's process the caller's modules, import path and working directory.

    On a node other than the caller's, `copies` is the folder to unpack the files in. They keep
    their places relative to each other and to the working directory.
    """

    def __init__(self) -> None:
        self.copies: Path | None = None
        self._key: str | None = None
        self._modules: dict[str, str] = {}
        self._search_path: list[str] = []
        self._present: set[str] = set()

    def activate(self, code: Code) -> None:
        if code.key == self._key:
            return
        if self._key is None:
            sys.meta_path.insert(0, self)
            self._present = set(sys.modules)
        for name, module in list(sys.modules.items()):  # it may have been edited since
            if name not in self._present and users_file(module):
                del sys.modules[name]
        root = "" if self.copies is None else _unpack(code, self.copies / code.key)
        self._modules = {name: root + file for name, file in code.modules.items()}
        others = [entry for entry in sys.path if entry not in self._search_path]
        self._search_path = [root + entry for entry in code.search_path]
        sys.path[:] = self._search_path + others
        os.chdir(root + code.folder)
        importlib.invalidate_caches()
        self._key = code.key

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        file = self._modules.get(name)
        return None if file is None else importlib.util.spec_from_file_location(name, file)


def _unpack(code: Code, root: Path) -> str:
    """Workers on one node share the copies, so each file appears whole or not at all."""
    Path(f"{root}{code.folder}").mkdir(parents=True, exist_ok=True)
    for name, content in code.fetch().items():
        copy = Path(f"{root}{name}")
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            draft = root / f".{os.getpid()}.part"
            draft.write_bytes(content)
            draft.chmod(0o700)  # it may be a program
            draft.replace(copy)
    os.environ[SHIPPED_ROOT] = str(root)
    return str(root)


IMPORTER = Importer()  # imports are the whole process's business, so there is only one
