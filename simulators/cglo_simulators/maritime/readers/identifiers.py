"""The column that tells a table's ships apart, whether it holds MMSIs, other numbers or text."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from cglo_dist.arrays import Array, Indices
from cglo_dist.tables.delimited import Block
from cglo_dist.tables.numerals import parse_number
from cglo_dist.tables.stream import TableStream
from cglo_dist.tables.text import name_key, one_line
from cglo_simulators.maritime.readers.collector import Collector

_SHIPS_MMSIS = (200_000_000, 800_000_000)
_EXACT = 2**53  # beyond this a float would merge neighbouring numbers


class Identifiers:
    """Gives each row its ship's key: the MMSI if there is one, and 0 for no ship at all."""

    def __init__(self, table: TableStream, column: int, collector: Collector) -> None:
        self.table, self.column, self.collector = table, column, collector
        self.named_mmsi = "mmsi" in name_key(table.names[column])
        self.are_mmsis: bool | None = None  # settled by the first block

    def keys(self, block: Block) -> Indices:
        if self.are_mmsis is not False:
            values, unreadable = self.table.numbers(block, self.column)
            self._check_digits(block, values)
            if self.are_mmsis is None:
                self.are_mmsis = self._look_like_mmsis(np.where(unreadable, np.inf, values))
            if self.are_mmsis:
                whole = (values > 0) & (values < _EXACT) & (values == np.floor(values))
                return np.where(whole, values, 0).astype(np.int64)
        texts, which = self.table.text(block, self.column)
        return np.array([self._key(one_line(text)) for text in texts], dtype=np.int64)[which]

    def _look_like_mmsis(self, values: Array) -> bool:
        values = values[~np.isnan(values)]
        if not len(values):
            return True
        if self.named_mmsi:  # -1 is a common way to write "none"
            return bool(np.mean((values < -1) | (values >= _EXACT)) <= 0.2)
        low, high = _SHIPS_MMSIS
        return bool(values.min() >= -1 and np.mean((values >= low) & (values < high)) >= 0.8)

    def _key(self, text: str) -> int:
        if not text:
            return 0
        # Hexadecimal hashes such as 12e4 would pass for numbers.
        number = None if "e" in text.lower() else parse_number(text.replace(",", "."), ".")
        if number is not None and abs(number) < _EXACT and number.is_integer():
            return self.collector.key_for(int(number))
        return self.collector.key_for(text)

    def _check_digits(self, block: Block, values: Array) -> None:
        cells = block.columns[self.column]
        rounded = np.nan_to_num(values, nan=1, posinf=1, neginf=1) % 1000 == 0
        if rounded.mean() > 0.8 and pa.types.is_string(cells.type):
            row = int(rounded.argmax())
            if "e+" in (cell := cells[row].as_py()).lower():
                raise ValueError(
                    f"{self.table.place(block.lines[row])}: {cell[:40]!r} in column "
                    f"{self.table.names[self.column]!r} has lost digits, as happens in a "
                    f"spreadsheet, so ships cannot be told apart. Use the original file, or "
                    f"format the column as whole numbers and save it again."
                )
