"""A table of any size, read a block at a time."""

import io
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.tables import times
from cglo_dist.tables.delimited import Block, read_blocks
from cglo_dist.tables.files import Source, TableError
from cglo_dist.tables.json_rows import JsonRows
from cglo_dist.tables.layout import find_column, find_layout
from cglo_dist.tables.numerals import AmbiguousNumberError, decimal_marks, parse_number
from cglo_dist.tables.text import TextStream

_PARQUET_ROWS = 100_000


class TableStream:
    """Reads a table from delimited text, Parquet or, if `json` is set, JSON objects.

    Columns are identified by position, since names may repeat. `expect` lists names that the header
    probably has. `encoding`, `decimal` and `dates` settle what a file leaves open. `options` says
    that the user can give the last two as flags, so that errors may suggest them.

    Attributes:
        name: What to call the table in messages.
        names: The name of each column.
        dates: The order of day, month and year, once it has been given or has become clear.
    """

    def __init__(
        self,
        source: Source,
        *,
        expect: Collection[str] = (),
        encoding: str | None = None,
        decimal: str | None = None,
        dates: str | None = None,
        options: bool = False,
        json: bool = False,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise TableError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
        self.source = source
        self.name = source.name
        self.dates = dates
        self._options = options
        self._given_decimal = decimal
        self._column_decimal: dict[int, str] = {}  # marks that single columns have proved
        self._text = None if source.is_parquet else TextStream(source, encoding)
        self._json = JsonRows(self._text) if self._text and json else None
        marks: set[str] = set()
        semicolons = False  # what spreadsheets use where the comma is the decimal mark
        if self._text is None:
            with self._parquet() as file:
                self.names: list[str] = file.schema_arrow.names
        elif self._json:
            self.names = self._json.names
        else:
            self._layout = find_layout(self._text.head(), self.name, expect)
            self.names = self._layout.names
            marks = decimal_marks({cell for row in self._layout.sample for cell in row})
            semicolons = self._layout.separator == ";"
        self._file_decimal = decimal or (min(marks) if len(marks) == 1 else None)
        # Whether a point may be taken as the decimal mark without further proof.
        self._trust_points = self._file_decimal == "." or not (decimal or marks or semicolons)

    @property
    def fault(self) -> str | None:
        """What could not be decoded in the text read so far."""
        return self._text.fault if self._text else None

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has, however it is spelled."""
        found = (find_column(self.names, name, self.name) for name in names)
        return next((column for column in found if column is not None), None)

    def place(self, line: int) -> str:
        in_lines = self._text and not (self._json and self._json.is_list)
        return f"{self.name}, {'line' if in_lines else 'row'} {line}"

    def blocks(self, columns: Collection[int]) -> Iterator[Block]:
        wanted = sorted(set(columns))
        if self._json:
            yield from self._json.blocks(wanted)
            return
        if self._text is not None:
            yield from read_blocks(self._text, self._layout, wanted)
            return
        with self._parquet() as file:
            row, names = 1, [self.names[at] for at in wanted]
            for batch in file.iter_batches(_PARQUET_ROWS, columns=names, use_threads=False):
                cells = {at: _plain(batch.column(self.names[at])) for at in wanted}
                yield Block(cells, np.arange(row, row + batch.num_rows))
                row += batch.num_rows

    @contextmanager
    def _parquet(self) -> Iterator[Any]:
        import pyarrow.parquet

        with ExitStack() as stack:
            stream = stack.enter_context(self.source.open())
            if not _is_on_disk(stream):  # Parquet is read out of order
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(stream, copy)
                stream = copy
            try:
                yield pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            except (pa.ArrowException, KeyError) as error:
                raise TableError(
                    f"{self.name} is not readable as Parquet ({error}). Copy or export it again."
                ) from None

    def text(self, block: Block, column: int) -> tuple[list[str], Indices]:
        """A column's distinct cells, and which of them each row holds."""
        return distinct(self._as_text(block, column))

    def numbers(self, block: Block, column: int) -> tuple[Array, Mask]:
        """A column's numbers with NaN where it has none, and which cells hold something else."""
        cells = block.columns[column]
        unreadable = np.zeros(len(cells), dtype=bool)
        if _is_numeric(cells.type):
            return _floats(cells), unreadable
        cells = self._as_text(block, column)
        known = self._column_decimal.get(column)
        points = known == "." or (known is None and self._trust_points)
        if points:
            with suppress(pa.ArrowInvalid):
                return _floats(cells), unreadable

        cells = pc.utf8_trim_whitespace(cells)
        mark = r"\." if points else "," if (known or self._file_decimal) == "," else None
        fraction = rf"({mark}\d+)?" if mark else ""
        is_plain = pc.match_substring_regex(cells, rf"^-?\d+{fraction}$").fill_null(True)
        values = _floats(pc.replace_substring(pc.if_else(is_plain, cells, None), ",", "."))
        rows = np.flatnonzero(~np.asarray(is_plain))
        if len(rows):
            texts, which = distinct(cells.take(rows))
            parsed = self._parse_numbers(texts, column, block.lines[rows], which)
            values[rows] = np.array(parsed, dtype=float)[which]
            unreadable[rows] = np.array([value is None for value in parsed])[which]
        return values, unreadable

    def _parse_numbers(
        self, texts: list[str], column: int, lines: Indices, which: Indices
    ) -> list[float | None]:
        # A column's own evidence beats the file's, for tables pasted together from two sources.
        if self._given_decimal is None and len(marks := decimal_marks(texts)) == 1:
            self._column_decimal.setdefault(column, marks.pop())
        decimal = self._column_decimal.get(column, self._file_decimal)
        parsed = []
        for at, text in enumerate(texts):
            usual = "." if self._trust_points and "," not in text else None
            try:
                parsed.append(parse_number(text, decimal or usual))
            except AmbiguousNumberError:
                remedy = (
                    "Give --decimal . or --decimal , to say which is the decimal mark"
                    if self._options
                    else "Save the file with commas between cells and with decimal points"
                )
                raise TableError(
                    f"{self.place(lines[which == at][0])}: {text!r} in column "
                    f"{self.names[column]!r} may have a decimal mark or a thousands separator, "
                    f"and no other number settles it. {remedy}."
                ) from None
        return parsed

    def times(self, block: Block, column: int, date_column: int | None = None) -> Array:
        """A column's moments as seconds since 1970, with NaN where it has none.

        `date_column` supplies the day where `column` holds only the time of day.
        """
        cells = block.columns[column]
        if pa.types.is_timestamp(cells.type):
            return _seconds(cells)
        if self.dates == "seconds" or _is_numeric(cells.type):
            return self._counted_times(self.numbers(block, column)[0])
        cells = self._as_text(block, column)
        if date_column is not None:
            days = pc.binary_join_element_wise(self._as_text(block, date_column), cells, " ")
            cells = pc.if_else(pc.match_substring_regex(cells, r"^\s*\d\d?:"), days, cells)
        texts = cells.dictionary_encode()
        which = np.asarray(texts.indices.fill_null(len(texts.dictionary)))
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                seconds = _seconds(texts.dictionary.cast(pa.timestamp("us", zone)))
                return np.append(seconds, np.nan)[which]
        seconds = self._written_times(texts.dictionary.to_pylist(), block.lines, which)
        if np.isnan(seconds).all():
            return self._counted_times(self.numbers(block, column)[0])
        return np.append(seconds, np.nan)[which]

    def _written_times(self, texts: list[str], lines: Indices, which: Indices) -> Array:
        if self.dates is None and len(orders := times.date_orders(texts)) == 1:
            self.dates = orders.pop()
        seconds = []
        for at, text in enumerate(texts):
            try:
                seconds.append(times.parse_timestamp(text, self.dates))
            except times.AmbiguousDateError:
                remedy = "Give --dates dmy, mdy or ymd, or write" if self._options else "Write"
                raise TableError(
                    f"{self.place(lines[which == at][0])}: the order of day, month and year in "
                    f"{text!r} is ambiguous. {remedy} dates as 2024-01-31."
                ) from None
        return np.array(seconds, dtype=float)

    def _counted_times(self, values: Array) -> Array:
        """Moments from a spreadsheet's day numbers, Unix times or run-together digits."""
        if self.dates == "seconds":
            return values
        if times.is_serial(values):
            return times.from_serial(values)
        seconds = times.from_unix(values)
        for row in np.flatnonzero((values > 1.9e13) & (values < 2.1e13)):  # 20240131235959
            seconds[row] = times.parse_timestamp(f"{values[row]:.0f}") or np.nan
        return seconds

    def _as_text(self, block: Block, column: int) -> pa.Array:
        try:
            return block.columns[column].cast(pa.string())
        except pa.ArrowException:
            raise TableError(
                f"{self.name}: column {self.names[column]!r} holds {block.columns[column].type}. "
                f"Export it as one number or text to a row."
            ) from None


def distinct(cells: pa.Array) -> tuple[list[str], Indices]:
    """The distinct texts, with "" for null, and which of them each cell holds."""
    encoded = cells.fill_null("").dictionary_encode()
    return encoded.dictionary.to_pylist(), np.asarray(encoded.indices, dtype=np.int64)


def _is_on_disk(stream: Any) -> bool:
    """Whether it is a file as it lies there, and not one that is being unpacked."""
    return isinstance(getattr(getattr(stream, "raw", None), "raw", None), io.FileIO)


def _plain(cells: pa.Array) -> pa.Array:
    return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells


def _is_numeric(kind: pa.DataType) -> bool:
    checks = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return any(check(kind) for check in checks)


def _floats(cells: pa.Array) -> Array:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)


def _seconds(moments: pa.Array) -> Array:
    micros = moments.cast(pa.timestamp("us", moments.type.tz), safe=False).cast(pa.int64())
    return _floats(micros) / 1e6
