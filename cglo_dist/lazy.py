"""Names that a package exports without importing their modules until they are used."""

from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(package: str, modules: Mapping[str, Collection[str]]) -> Callable[[str], Any]:
    """A package's `__getattr__`, given the names in each of its modules.

    Assign it where type checkers do not look, or they will accept any misspelt name.
    """
    homes = {name: module for module, names in modules.items() for name in names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return load
