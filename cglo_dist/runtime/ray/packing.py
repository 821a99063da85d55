"""Packs the user's objects for workers, with all that they need to behave as in the caller.

That is the user's source files, the values in their modules, and the process's settings.
`usercode/importer.py` unpacks them.
"""

import hashlib
import io
import multiprocessing
import os
import secrets
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import psutil
from ray import cloudpickle

from cglo_dist.usercode import sources
from cglo_dist.usercode.digests import Reference
from cglo_dist.usercode.importer import CodeFiles, ProcessSettings
from cglo_dist.usercode.inputs import is_per_machine
from cglo_dist.usercode.packed import PackedObject
from cglo_dist.usercode.sources import Files
from cglo_dist.usercode.state import Recorder, references_in

Share = Callable[[Files], Callable[[], Files]]  # stores files, and gives the way to fetch them
SCRIPT_NAMES = ("__main__", "__mp_main__")


def pack(
    objects: Mapping[str, Any], declared: Iterable[Path], share: Share | None
) -> dict[str, PackedObject]:
    """Pack each object, for workers that may be on other nodes.

    `share` sends files to those nodes. Without it every worker is on this machine, and reads the
    `declared` files where they are.
    """
    if (script := sys.modules["__main__"]).__name__ != "__main__":
        # A process that `multiprocessing` spawned has the script under a name that workers lack.
        cloudpickle.register_pickle_by_value(script)
    modules = _installed_models(objects.values()) | sources.users_modules()
    # One that is still being imported is what started this run, and would start another.
    modules = {n: m for n, m in modules.items() if not getattr(m.__spec__, "_initializing", False)}
    references = references_in(modules)
    pickles = {name: _pickled(name, content, references) for name, content in objects.items()}
    code = _code(declared, share)
    started = psutil.Process().create_time()
    edited = [name for name, file in code.modules.items() if os.path.getmtime(file) > started - 1]
    recorder = Recorder(
        modules, references, edited, lambda value: _Pickler(references, value).pickled(value)
    )
    setting = ProcessSettings(
        key=secrets.token_hex(8),
        state=recorder.state(),
        arguments=list(sys.argv),
        environment=_environment(share and [*code.sources.values(), *pickles.values()]),
        script=sources.users_file(script),
        start_method=multiprocessing.get_start_method(allow_none=True),
        float_errors=np.geterr(),
    )
    return {name: PackedObject(pickled, (code, setting)) for name, pickled in pickles.items()}


def _installed_models(objects: Iterable[Any]) -> dict[str, ModuleType]:
    """The modules of the packages that the objects come from, if those are installed."""
    origins = (getattr(getattr(each, "func", each), "__module__", None) for each in objects)
    packages = {origin.partition(".")[0] for origin in origins if isinstance(origin, str)}
    packages -= {*sources.OWN_PACKAGES, *sys.stdlib_module_names, *SCRIPT_NAMES, "numpy", "scipy"}
    return {
        name: module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in packages
        and isinstance(module, ModuleType)
        and not sources.users_file(module)
    }


class _Pickler(cloudpickle.CloudPickler):
    """Pickles module-level objects as (module, name) references, so that they stay shared.

    The one object given as `itself` is pickled by value.

    Attributes:
        from_script: The functions and classes of the user's main script that have been met, by
            name.
    """

    def __init__(self, references: Mapping[int, Reference], itself: Any = None) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, protocol=5)
        self._references, self._itself = references, itself
        self.from_script: dict[str, Any] = {}

    def persistent_id(self, item: Any) -> Reference | None:
        if isinstance(item, FunctionType | type) and item.__module__ in SCRIPT_NAMES:
            self.from_script[item.__qualname__] = item
        return None if item is self._itself else self._references.get(id(item))

    def pickled(self, value: Any) -> bytes:
        """Add a value, and return the pickles of everything added so far."""
        self.dump(value)
        return self._file.getvalue()


def _pickled(name: str, content: Any, references: Mapping[int, Reference]) -> bytes:
    """Two pickles in a row: the object, then the main script's functions and classes in it."""
    pickler = _Pickler(references)
    try:
        pickler.dump(content)
        return pickler.pickled(dict(pickler.from_script))
    except Exception as error:
        raise TypeError(
            f"The {name.partition('#')[0]} cannot be sent to a worker: {error}. Make "
            "locks, connections and open files inside it, or in its setup() method; "
            "or run in this process with workers=0."
        ) from None


def _code(declared: Iterable[Path], share: Share | None) -> CodeFiles:
    """The user's source files, and the other files that workers on other nodes need."""
    modules = {name: sources.users_file(m) or "" for name, m in sources.users_modules().items()}
    search_path = tuple(e for e in map(os.path.abspath, sys.path) if not sources.is_installed(e))
    paths = sources.code_files()
    texts = sources.read_files(path for path in paths if path.suffix == ".py")
    others = [*declared, *(path for path in paths if path.suffix != ".py")]
    data = sources.read_files(others) if share else {}
    key = hashlib.sha256(repr((os.getcwd(), search_path, [*texts], [*data])).encode())
    for content in (*texts.values(), *data.values()):
        key.update(content)
    fetch = share(data) if share and data else dict
    return CodeFiles(key.hexdigest()[:16], os.getcwd(), search_path, modules, texts, fetch)


def _environment(code: list[bytes] | None) -> dict[str, str]:
    """The environment variables to send to workers.

    If `code` is given, they go to a cluster. Only those that the code names are then sent, since
    the others may hold secrets.
    """

    def is_named(name: bytes) -> bool:
        forms = (b'"%b"' % name, b"'%b'" % name, bytes([0x8C, len(name) % 256]) + name)
        return code is None or any(form in text for text in code for form in forms)

    return {
        name: value
        for name, value in os.environ.items()
        if not is_per_machine(name) and is_named(os.fsencode(name))
    }
