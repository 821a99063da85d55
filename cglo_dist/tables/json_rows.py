"""A table whose rows are JSON objects: one to a line, or all in one list."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from cglo_dist.tables.delimited import Block
from cglo_dist.tables.files import TableError
from cglo_dist.tables.text import TextStream, name_key, whole_text

Row: TypeAlias = dict[str, str]

_LARGEST_LIST = 256 << 20  # bytes; unlike lines, a list is parsed whole
_ROWS_AT_ONCE = 50_000


class JsonRows:
    """Reads JSON objects as rows.

    Attributes:
        is_list: Whether the file is one list, and not one object on each line.
        names: The columns. They are the keys in the first block of rows, at any depth of nesting.
    """

    def __init__(self, text: TextStream) -> None:
        self._text = text
        self.is_list = text.head().lstrip().startswith("[")
        self._keys: dict[str, str] = {}  # each spelling of a key, and what it is compared by
        next(self._batches(), None)
        spellings = {key: name for name, key in reversed(self._keys.items())}
        self.names = [spellings[key] for key in dict.fromkeys(self._keys.values())]

    def blocks(self, wanted: Sequence[int]) -> Iterator[Block]:
        keys = {at: name_key(self.names[at]) for at in wanted}
        for batch in self._batches():
            rows = {line: row for line, row in batch.items() if row is not None}
            columns = {
                at: pa.array([row.get(key) for row in rows.values()], pa.string())
                for at, key in keys.items()
            }
            yield Block(columns, np.array(list(rows), dtype=np.int64), list(batch.keys() - rows))

    def _batches(self) -> Iterator[dict[int, Row | None]]:
        """Rows by their number, with None for what is not an object."""
        if self.is_list:
            items = list(enumerate(self._whole_list(), 1))
            for first in range(0, len(items), _ROWS_AT_ONCE):
                yield {at: self._row(item) for at, item in items[first : first + _ROWS_AT_ONCE]}
            return
        first = 1
        for block in self._text.blocks():
            lines = enumerate(block.split(b"\n"), first)
            yield {at: self._row(_parsed(line)) for at, line in lines if line.strip()}
            first += block.count(b"\n")

    def _whole_list(self) -> list[Any]:
        try:
            return json.loads(whole_text(self._text, _LARGEST_LIST))
        except (json.JSONDecodeError, RecursionError) as error:
            raise TableError(
                f"{self._text.name} is not valid JSON ({error}). Look for a comma too many or too "
                f"few, or a file cut short."
            ) from None

    def _row(self, item: Any) -> Row | None:
        """An object's plain values as text. An outer key prevails over the same one further in."""
        if not isinstance(item, dict):
            return None
        row: Row = {}
        levels = [item]
        for level in levels:
            for name, value in level.items():
                if isinstance(value, dict):
                    levels.append(value)
                elif not isinstance(value, list):
                    key = self._keys.get(name) or self._keys.setdefault(name, name_key(name))
                    if value is not None and value != "":
                        row.setdefault(key, _as_text(value))
        return row


def _parsed(line: bytes) -> Any:
    try:
        return json.loads(line.decode().strip().removesuffix(","))
    except (ValueError, RecursionError):
        return None


def _as_text(value: object) -> str:
    text = str(value)
    # JSON can spell half a character, which Arrow's text cannot hold.
    return text if text.isascii() else re.sub("[\ud800-\udfff]", "\ufffd", text)
