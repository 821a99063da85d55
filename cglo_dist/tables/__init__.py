"""The one way to read users' text files and tables, however they were saved.

What a file marks or shows is followed. What it leaves open, such as a code page or whether 1,234
is above a thousand, is named in a `TableError` together with the option that settles it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cglo_dist.tables.files import TableError
from cglo_dist.tables.text import decode_text, read_text

if TYPE_CHECKING:
    from cglo_dist.tables.table import Table, read_table

__all__ = ["Table", "TableError", "decode_text", "read_table", "read_text"]


def __getattr__(name: str) -> Any:
    # Reading a study file or a template should not cost the import of pyarrow.
    if name not in ("Table", "read_table"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("cglo_dist.tables.table"), name)
