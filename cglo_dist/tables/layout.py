"""Finds where a text table starts, and how its cells are separated."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from cglo_dist.tables.files import TableError
from cglo_dist.tables.numerals import is_number, parse_number
from cglo_dist.tables.text import name_key, one_line

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|")  # in a tie the comma yields, as it may be a decimal one
_LINES_SEARCHED = 200
_SCALED_UNIT = re.compile(r"(1 ?/ ?|1([ ,.']?000)+ ?|10\^-?\d+ ?|1e-?\d+ )[^\d\s.,]")
_UNIT = re.compile(r"[(\[]([^)\]]{0,100})[)\]]\s*$")


@dataclass(frozen=True)
class Layout:
    """The shape of a text table.

    Attributes:
        separator: The character between cells. `SPACES` stands for any run of white space.
        names: The cells of the header.
        first_line: The first line of data, counted from 0.
        sample: The cells of the first rows of data.
    """

    separator: str
    names: list[str]
    first_line: int
    sample: list[list[str]]


def split_unit(name: str) -> tuple[str, str]:
    """Split a name such as "Speed (kn)" into "Speed" and "kn"."""
    unit = _UNIT.search(name)
    return (name[: unit.start()].rstrip(), unit[1]) if unit else (name, "")


def find_column(columns: Sequence[str], name: str, source: str) -> int | None:
    """The position of the column called `name`. The exact spelling beats a similar one.

    Letter case, punctuation and a unit in brackets after the column's name may differ.
    """
    spellings = (
        (name, columns),
        (name.casefold(), map(str.casefold, columns)),
        (name_key(name), map(name_key, columns)),
        (name_key(name), (name_key(split_unit(column)[0]) for column in columns)),
    )
    for wanted, spelt in spellings:
        found = [at for at, own in enumerate(spelt) if wanted and own == wanted]
        if len(found) > 1:
            rivals = " and ".join(f"{at + 1} ({columns[at]!r})" for at in found)
            raise TableError(
                f"{source}: columns {rivals} could each be {name!r}. Rename all but one."
            )
        if found:
            return found[0]
    return None


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == SPACES else line.split(separator)
    try:
        line = line.strip() if separator == SPACES else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def find_layout(head: str, name: str, expect: Collection[str]) -> Layout:
    """The layout of a table that starts with `head` and probably has some of the names expected."""
    lines = head.split("\n")[:_LINES_SEARCHED]
    if not head.strip():
        raise TableError(f"{name} is empty. Export or download it again.")
    separators: tuple[str, ...] = _SEPARATORS
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        separators, lines[0] = (declared[1],), ""
    lines = ["" if line.startswith("```") else line for line in lines]
    keys = {name_key(expected) for expected in expect} - {""}

    candidates = [(*_best_header(lines, each, keys), each) for each in separators]
    score, header, separator = max(candidates, key=lambda candidate: candidate[0])
    if len(split_line(lines[header], separator)) == 1:
        spaced_score, spaced_header = _best_header(lines, SPACES, keys)
        if spaced_score > score:
            header, separator = spaced_header, SPACES

    names = [one_line(cell) for cell in split_line(lines[header], separator)]
    while names and not names[-1]:
        names.pop()
    if not names:
        raise TableError(f"{name} holds no table. Export or download it again.")
    rows = [split_line(line, separator) for line in lines[header + 1 :]]
    units = int(len(rows) > 1 and _is_units_row(rows[0], rows[1]))
    sample = [row for row in rows[units:] if _filled(row)]
    # A separator at the end of each row adds columns without a name.
    if sample and not _filled(sample[0][len(names) :]):
        names += [""] * (len(sample[0]) - len(names))
    return Layout(separator, names, header + 1 + units, sample)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _best_header(lines: list[str], separator: str, keys: set[str]) -> tuple[tuple[float, ...], int]:
    """The likeliest header line under one separator, with a score to compare separators by."""
    rows = {at: split_line(line, separator) for at, line in enumerate(lines)}
    rows = {at: row for at, row in rows.items() if _filled(row)}
    if not rows:
        return (-1.0,), 0
    widths = Counter(len(row) for row in list(rows.values())[len(rows) // 2 :])
    width, agreeing = widths.most_common(1)[0]

    def score(at: int) -> tuple[float, ...]:
        row = rows[at]
        fits = len(row) == width
        if separator == SPACES and not fits:  # any title would pass for a header
            return (-1.0,)
        named = len(keys & {name_key(split_unit(cell)[0]) for cell in row}) if keys else 0
        words = sum(bool(cell.strip()) and not _starts_as_number(cell) for cell in row)
        is_table = fits and width > 1 and words > 0
        return named, is_table, fits, is_table * words / len(row) > 0.7, agreeing / widths.total()

    best = max(rows, key=score)
    return score(best), best


def _starts_as_number(cell: str) -> bool:
    return cell.lstrip(" +-.")[:1].isdigit()


def _is_units_row(row: list[str], following: list[str]) -> bool:
    if len(row) != len(following) or any(map(_is_quantity, row)):
        return False
    pairs = zip(row, following, strict=True)
    return any(_is_unit(cell) and is_number(below) for cell, below in pairs)


def _is_quantity(cell: str) -> bool:
    """Whether a cell starts with a number, and is not a unit such as 1/s, 1000 EUR or 10^3 m3."""
    return _starts_as_number(cell) and not _SCALED_UNIT.match(cell.strip())


def _is_unit(cell: str) -> bool:
    return cell.strip() in ("-", "(-)") or parse_number(cell, ".") is None
