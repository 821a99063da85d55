"""Tells the user's own files from installed ones, and reads them when a run begins."""

import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from types import ModuleType

Files = dict[str, bytes]  # by absolute path

OWN_PACKAGES = ("cglo_dist", "cglo_simulators", "cglo_workflows")  # installed on every node
MOST_BYTES = 500 * 2**20
MOST_NEIGHBOURS = 2000  # Python files that are taken from beside each loaded module


def _prefixes(paths: Iterable[str]) -> tuple[str, ...]:
    return tuple({form(p) + os.sep for p in paths for form in (os.path.abspath, os.path.realpath)})


@cache
def _site_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return _prefixes([*folders, *site.getsitepackages(), site.getusersitepackages()])


def is_in_site(path: str) -> bool:
    path += os.sep
    return path.startswith(_site_folders()) or f"{os.sep}site-packages{os.sep}" in path


@cache
def _installed_elsewhere() -> tuple[str, ...]:
    """The paths of packages that `pip install --target` put in an ordinary folder.

    Such a folder is recognized by Ray or NumPy being there. It may hold the user's own files too.
    """
    installed = set()
    for folder in (Path(entry) for entry in sys.path if not is_in_site(entry)):
        records = [*folder.glob("*.dist-info/RECORD")]
        if any(record.parent.name.startswith(("ray-", "numpy-")) for record in records):
            lines = "".join(record.read_text("utf-8") for record in records).splitlines()
            names = {line.partition(",")[0].partition("/")[0] for line in lines} - {"", ".."}
            installed |= {str(folder / name) for name in names}
    return _prefixes(installed)


def is_installed(path: str) -> bool:
    return is_in_site(path) or (path + os.sep).startswith(_installed_elsewhere())


def users_file(
    module: ModuleType | None, is_library: Callable[[str], bool] = is_installed
) -> str | None:
    """The file of a module that is neither installed nor part of this project."""
    members = vars(module) if isinstance(module, ModuleType) else {}  # getattr could import
    file, name = members.get("__file__"), str(members.get("__name__"))
    if not isinstance(file, str) or name.partition(".")[0] in OWN_PACKAGES:
        return None
    return None if is_library(file) or not os.path.isfile(file) else os.path.abspath(file)


def users_modules() -> dict[str, ModuleType]:
    """The user's loaded modules, each after those that it imports, without the main script."""
    loaded = list(sys.modules.items())
    return {name: module for name, module in loaded if name[:2] != "__" and users_file(module)}


def code_files() -> set[Path]:
    """The files of the user's loaded modules, and those that they may import later."""
    paths = {Path(file) for module in list(sys.modules.values()) if (file := users_file(module))}
    for folder in {path.parent for path in paths}:
        paths.update(_neighbours(folder))
    return paths


def read_files(paths: Iterable[Path]) -> Files:
    """The content of each file. A folder stands for all the files in it."""
    found = {
        file
        for path in paths
        for file in (filter(Path.is_file, path.rglob("*")) if path.is_dir() else [path])
    }
    if (size := sum(file.stat().st_size for file in found)) > MOST_BYTES:
        raise ValueError(
            f"The simulator's code and `files` come to {size / 2**20:,.0f} MiB, and at most "
            f"{MOST_BYTES // 2**20} MiB are sent to a cluster. Put large data on the nodes, or on "
            "storage that they share, and leave it out of `files`."
        )
    return {str(file): file.read_bytes() for file in sorted(found)}


def _neighbours(folder: Path) -> Iterator[Path]:
    """Modules and packages that the code may import later, inside a function."""
    found = [*folder.glob("*.py")]
    for marker in folder.glob("*/__init__.py"):
        if marker.parent.name not in OWN_PACKAGES:
            found += marker.parent.rglob("*.py")
    return (path for path in found[:MOST_NEIGHBOURS] if path.is_file() and os.access(path, os.R_OK))
