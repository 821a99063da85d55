"""Finds an object in a user's code, from `model.py:name` or `package.module:name`."""

import difflib
import hashlib
import importlib
import importlib.util
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from cglo_dist.simulation.masking import mask

_FOLDERS: set[Path] = set()  # from which users' code has been loaded


def split_reference(text: str) -> tuple[str, str]:
    """The file or module, and the name in it, which may be empty."""
    source, colon, name = text.rpartition(":")
    if not colon or name.endswith(".py"):  # the colon of a Windows drive is no separator
        return text, ""
    return source, name


def absolute_reference(text: str, folder: Path) -> str:
    """The same reference, valid from any working directory if it names a file."""
    source, name = split_reference(text)
    return f"{_path(source, folder)}:{name}" if _is_file(source) else text


def load_object(text: str, folder: Path) -> Any:
    """The callable that `text` names. Relative files and local modules are sought in `folder`."""
    source, name = split_reference(text)
    with _blaming(source):
        module = _import_file(source, folder) if _is_file(source) else _import(source, folder)
    own = [
        key
        for key, value in vars(module).items()
        if callable(value) and getattr(value, "__module__", None) == module.__name__
    ]
    if not name:
        example = own[-1] if own else "simulate"
        raise ValueError(f"Name the function after a colon, such as {source}:{example}.")
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            close = difflib.get_close_matches(part, own if found is module else dir(found), n=1)
            listing = f"It defines: {', '.join(own) or 'no function'}."
            hint = f"Did you mean {close[0]!r}?" if close else listing
            raise ValueError(f"{source} has no {name!r}. {hint}")
        found = getattr(found, part)
    if isinstance(found, type):
        with _blaming(f"{name}()"):
            found = found()
    if not callable(found):
        raise TypeError(f"{text} is of type {type(found).__name__}. Name a function instead.")
    return found


class _BadReferenceError(ValueError):
    """The reference is wrong, as opposed to the code that it names."""


def _is_file(source: str) -> bool:
    return source.endswith(".py") or "/" in source or "\\" in source


def _path(source: str, folder: Path) -> Path:
    return (folder / Path(source).expanduser()).resolve()


def _search_first(folder: Path) -> None:
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()


def _refuse_namesakes(folder: Path, wanted: str = "") -> None:
    """Raise if code in this folder would import another study's module of the same name.

    Python holds only one module of each name.
    """
    files = list(folder.glob("*.py"))
    for file in files:
        other = Path(getattr(sys.modules.get(file.stem), "__file__", None) or file)
        if other == file or other.parent not in _FOLDERS or other.read_bytes() == file.read_bytes():
            continue
        imported = re.compile(rb"(?m)^\s*(?:from|import)\b.*\b%b\b" % re.escape(file.stem.encode()))
        if file.stem == wanted or any(imported.search(each.read_bytes()) for each in files):
            raise _BadReferenceError(
                f"{other} and {file} would both be imported as {file.stem}. "
                "Rename one of them, or run the two studies with separate commands."
            )
    _FOLDERS.add(folder)


def _import(name: str, folder: Path) -> ModuleType:
    _refuse_namesakes(folder.resolve(), name)
    _search_first(folder.resolve())
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise _BadReferenceError(
            f"There is no module {name!r}, installed or in {folder.resolve()}. "
            "Check the spelling, or give a file, such as model.py:simulate."
        ) from None


def _import_file(source: str, folder: Path) -> ModuleType:
    path = _path(source, folder)
    if not path.is_file() or path.suffix != ".py":
        close = difflib.get_close_matches(path.name, [p.name for p in path.parent.glob("*.py")], 1)
        hint = f"Did you mean {close[0]}?" if close else "Check the path."
        raise _BadReferenceError(f"There is no Python file {path}. {hint}")
    name = _module_name(path)
    if name in sys.modules:
        return sys.modules[name]
    _refuse_namesakes(path.parent)
    _search_first(path.parent)  # as for a script, so that it can import its neighbours
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException as error:
        del sys.modules[name]
        if isinstance(error, ImportError):
            _suggest_module(error, path, folder.resolve())
        raise
    return module


def _suggest_module(error: ImportError, path: Path, folder: Path) -> None:
    """Raise if the import would have worked had the file been named as a module of `folder`."""
    parts = path.relative_to(folder).with_suffix("").parts if path.is_relative_to(folder) else ()
    if isinstance(error, ModuleNotFoundError):
        own = any((folder / f"{error.name}{suffix}").exists() for suffix in ("", ".py"))
    else:
        own = "relative import" in str(error)
    if own and len(parts) > 1 and all(map(str.isidentifier, parts)):
        raise _BadReferenceError(
            f"{path} could not be loaded: {error}. A file finds only its neighbours. "
            f"Name it as a module instead, with {'.'.join(parts)} before the colon."
        ) from None


def _module_name(path: Path) -> str:
    """The name to import a file under: its own, unless that would hide a module such as `queue`."""
    loaded = sys.modules.get(path.stem)
    if loaded is None:
        free = path.stem.isidentifier() and path.stem not in sys.stdlib_module_names
    else:
        free = getattr(loaded, "__file__", None) == str(path)
    return path.stem if free else f"cglo_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Turn a failure of the user's code into an error that shows their lines and none of ours."""
    try:
        yield
    except _BadReferenceError:
        raise
    except SystemExit:
        raise ValueError(
            f"{source} exits while it is loaded. "
            "Move its script part under `if __name__ == '__main__':`."
        ) from None
    except Exception as error:
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename != __file__ and "importlib" not in frame.filename
        ]
        lines = traceback.format_list(frames[-3:]) + traceback.format_exception_only(error)
        remedy = "Correct it and run again."
        if isinstance(error, ModuleNotFoundError):
            remedy = f"Install {error.name} for {sys.executable}, or put it beside your file."
        cause = mask("".join(lines))
        raise ValueError(f"{source} could not be loaded:\n{cause}{remedy}") from None
