"""Reads a table that fits in memory. Unlike a stream, it refuses a file with any bad row."""

import unicodedata
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from cglo_dist.arrays import Array
from cglo_dist.tables.delimited import Block
from cglo_dist.tables.files import PathLike, Source, TableError, only_source, sources
from cglo_dist.tables.layout import split_unit
from cglo_dist.tables.stream import TableStream
from cglo_dist.tables.text import UNDECODED, name_key

MAX_ROWS = 1_000_000
MOST_COLUMNS = 2000
_MAX_BYTES = 1 << 30
_INVISIBLE = str.maketrans("\N{NO-BREAK SPACE}", " ", "\0\N{ZERO WIDTH SPACE}")


class Table:
    """The columns of a user's file. A cell that cannot be read as asked raises a `TableError`."""

    def __init__(self, stream: TableStream, block: Block) -> None:
        self._stream = stream
        self._block = block
        self.names = [name for name in stream.names if name]

    def __len__(self) -> int:
        return len(self._block)

    def place(self, row: int) -> str:
        """Where a row is, for a message: "runs.csv, line 7"."""
        return self._stream.place(self._block.lines[row])

    def numbers(self, name: str, words: bool = False) -> Array:
        """A column as numbers, with NaN for cells that are blank or say "n/a".

        With `words`, a text gives NaN too, unless it looks like a slip among numbers, such as 1O.
        """
        values, unreadable = self._stream.numbers(self._block, self._column(name))
        if words:
            has_digits = np.array([any(map(str.isdigit, text)) for text in self.text(name)], bool)
            unreadable &= has_digits & (np.isfinite(values).sum() > unreadable.sum())
        if unreadable.any():
            row = int(unreadable.argmax())
            raise TableError(
                f"{self.place(row)}: {self.text(name)[row][:60]!r} in column {name!r} is not a "
                f"number. Correct it, or remove the row."
            )
        return values

    def text(self, name: str) -> list[str]:
        """A column as trimmed text."""
        cells, which = self._stream.text(self._block, self._column(name))
        self._require_decoded(cells)
        cells = [unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip() for cell in cells]
        return [cells[at] for at in which]

    def _column(self, name: str) -> int:
        column = self._stream.find(name)
        if column is None:
            self._require_decoded(self.names)
            raise TableError(
                f"{self._stream.name} has no column {name!r}. It has: {', '.join(self.names)}."
            )
        return column

    def _require_decoded(self, texts: list[str]) -> None:
        if self._stream.fault and any(UNDECODED in text for text in texts):
            raise TableError(f"{self._stream.fault}.")


def read_table(path: PathLike, *, expect: Collection[str] = (), max_rows: int = MAX_ROWS) -> Table:
    """Read delimited text, Parquet or a workbook, compressed or not.

    `expect` names columns that the table probably has, which tells its header from a title.
    Blank rows, a row of units below the header and a last row called "Total" are left out.
    """
    stream = TableStream(_source_of(path, expect), expect=expect)
    if len(stream.names) > MOST_COLUMNS:
        raise TableError(
            f"{stream.name} has over {MOST_COLUMNS:,} columns. Keep only those that matter."
        )
    columns = range(len(stream.names))
    blocks, rows, size = [], 0, 0
    for block in stream.blocks(columns):
        if block.ragged:
            raise TableError(
                f"{stream.place(block.ragged[0])} does not have the {len(columns)} cells of the "
                f"header. Correct the line; a cell that contains the separator needs quotes."
            )
        blocks.append(block)
        rows += len(block)
        size += sum(cells.nbytes for cells in block.columns.values())
        if rows > max_rows or size > _MAX_BYTES:
            raise TableError(
                f"{stream.name} is beyond the limit of {max_rows:,} rows or 1 GB. "
                f"Keep only the rows and columns that matter."
            )
    if not rows:
        empty = pa.array([], pa.string())
        return Table(stream, Block(dict.fromkeys(columns, empty), np.empty(0, dtype=np.int64)))
    whole = Block(
        {at: pa.concat_arrays([block.columns[at] for block in blocks]) for at in columns},
        np.concatenate([block.lines for block in blocks]),
    )
    return Table(stream, _data_rows(stream, whole))


def _source_of(path: PathLike, expect: Collection[str]) -> Source:
    """The one source in a file. Of a workbook, it is the sheet with the most expected columns."""
    found = sources(path)
    if len(found) == 1 or not all(source.is_sheet for source in found):
        return found[0] if len(found) == 1 else only_source(path)
    keys = {name_key(name) for name in expect}
    counts = [
        len(keys & {name_key(split_unit(name)[0]) for name in _names_in(sheet, expect)})
        for sheet in found
    ]
    best = [sheet for sheet, count in zip(found, counts, strict=True) if count == max(counts)]
    if len(best) > 1:
        raise TableError(
            f"{best[0].name} and {best[1].name} could each be the table. Join them, hide all "
            "sheets but one, or save the one as CSV."
        )
    return best[0]


def _names_in(sheet: Source, expect: Collection[str]) -> list[str]:
    try:
        return TableStream(sheet, expect=expect).names
    except TableError:
        return []


def _data_rows(stream: TableStream, block: Block) -> Block:
    """The block without blank rows, repeats of the header, or a closing row of totals."""
    if not all(pa.types.is_string(cells.type) for cells in block.columns.values()):
        return block
    blank, header = np.ones(len(block), dtype=bool), np.ones(len(block), dtype=bool)
    for at, name in enumerate(stream.names):
        cells, which = stream.text(block, at)
        blank &= np.array([not cell.strip() for cell in cells])[which]
        header &= np.array([cell.strip() == name for cell in cells])[which]
    rows = np.flatnonzero(~blank & ~header)
    cells, which = stream.text(block, 0)
    if len(rows) > 1 and (which == which[rows[-1]]).sum() == 1:
        is_total = name_key(cells[which[rows[-1]]]) in ("total", "totals", "grandtotal")
        rows = rows[:-1] if is_total else rows
    return Block({at: cells.take(rows) for at, cells in block.columns.items()}, block.lines[rows])
