"""Cuts delimited text into columns.

pyarrow reads a block of regular text at once. Any other block is first mended line by line.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cglo_dist.arrays import Indices
from cglo_dist.tables.layout import SPACES, Layout, split_line
from cglo_dist.tables.text import TextStream

_LINES_IN_A_CELL = 50  # beyond this, an open quotation mark is taken for a stray one


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table.

    Attributes:
        columns: The cells of each wanted column, by its position. An empty cell is null.
        lines: Each row's line in the file, counted from 1.
        ragged: The lines that were left out for having too many or too few cells.
    """

    columns: dict[int, pa.Array]
    lines: Indices
    ragged: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.lines)


def read_blocks(text: TextStream, layout: Layout, wanted: Sequence[int]) -> Iterator[Block]:
    """The columns at the `wanted` positions as text, without rows that are blank in all of them."""
    line, to_skip, held = layout.first_line + 1, layout.first_line, b""
    for data, is_last in _with_last(text.blocks()):
        if to_skip:
            *skipped, data = data.split(b"\n", to_skip)
            to_skip -= len(skipped)
        if to_skip or not (data := held + data):
            continue
        if not data.endswith(b"\n"):
            data += b"\n"
        held, ragged = b"", list[int]()
        table = None if _needs_mending(data, layout) else _parse(data, layout, wanted)
        if table is None:
            data, ragged, held = _mend(data, layout, is_last)
            if not data:
                continue
            table = _parse(data, layout, wanted)
            assert table is not None, "mended text has one row to a line"
        columns = [column.combine_chunks() for column in table.columns]
        lines = np.arange(line, line + table.num_rows)
        if all(column.null_count for column in columns):
            filled = np.any([column.is_valid() for column in columns], axis=0)
            columns, lines = [column.filter(filled) for column in columns], lines[filled]
        yield Block(dict(zip(wanted, columns, strict=True)), lines, [line + at for at in ragged])
        line += table.num_rows


def _with_last(blocks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    current = next(blocks, None)
    while current is not None:
        following = next(blocks, None)
        yield current, following is None
        current = following


def _needs_mending(data: bytes, layout: Layout) -> bool:
    """Whether pyarrow would take this text without complaint, but wrongly."""
    if layout.separator == SPACES:
        return True
    if b'"' not in data:
        return False
    last_line = data[data.rfind(b"\n", 0, -1) + 1 :]
    return last_line.count(b'"') % 2 == 1 or f'{layout.separator} "'.encode() in data


def _parse(data: bytes, layout: Layout, wanted: Sequence[int]) -> pa.Table | None:
    """The text as a table, or None unless each line is exactly one row."""
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(data),
            pyarrow.csv.ReadOptions(
                column_names=[str(at) for at in range(len(layout.names))],
                use_threads=False,
                block_size=len(data) + 1,
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=[str(at) for at in wanted],
                column_types={str(at): pa.string() for at in wanted},
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return table if b'"' not in data or table.num_rows == data.count(b"\n") else None


def _mend(data: bytes, layout: Layout, is_last: bool) -> tuple[bytes, list[int], bytes]:
    """The text with one row or nothing on each line.

    Also returns the lines that were emptied for being ragged, and the end of the text if a cell
    may go on in the next block.
    """
    separator, width = layout.separator, len(layout.names)
    lines = data.decode().split("\n")[:-1]
    quoted_cells = re.compile(f'"[^"]*"(?:{re.escape(separator)}"[^"]*"){{{width - 1}}}')
    ragged, held = [], []
    for at, line in enumerate(lines):
        if '"' not in line and line.count(separator) == width - 1 and separator != SPACES:
            continue
        if not line or quoted_cells.fullmatch(line):
            continue
        cells = split_line(line, separator)
        if line.count('"') % 2:
            if not is_last and len(lines) - at < _LINES_IN_A_CELL:
                lines, held = lines[:at], lines[at:]
                break
            cells = _close_quote(lines, at, layout)
        if len(cells) >= width and not "".join(cells[width:]).strip():
            quoted = ('"' + cell.replace('"', '""') + '"' for cell in cells[:width])
            lines[at] = separator.join(quoted)
            continue
        lines[at] = ""
        if "".join(cells).strip("\0\x1a \t") and not line.startswith(("#", "```")):
            ragged.append(at)
    return "\n".join([*lines, ""]).encode(), ragged, "\n".join([*held, ""]).encode()


def _close_quote(lines: list[str], at: int, layout: Layout) -> list[str]:
    """The cells of a row with an odd quotation mark. Empties the further lines that it takes up."""
    width = len(layout.names)
    literal = lines[at].split(layout.separator)
    for end in range(at + 1, min(at + _LINES_IN_A_CELL, len(lines))):
        if len(literal) == width == lines[end].count(layout.separator) + 1:
            break  # both lines are whole rows, so the mark is part of a name
        if lines[end].count('"') % 2:
            cells = split_line(" ".join(lines[at : end + 1]), layout.separator)
            if len(cells) != width:
                break
            lines[at + 1 : end + 1] = [""] * (end - at)
            return cells
    cells = split_line(lines[at], layout.separator)
    return cells if len(cells) == width else literal
