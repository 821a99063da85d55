"""What the user can tell the readers: which reports to keep, and what a file leaves open."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from cglo_dist.tables import times
from cglo_dist.tables.numerals import parse_number
from cglo_simulators.maritime.traffic.reports import Area

# Each field with the column names that are taken for it, the most telling first.
# fmt: off
COLUMN_NAMES: dict[str, tuple[str, ...]] = {
    "mmsi": ("mmsi", "source mmsi", "mmsi number", "user id", "ssvid", "ship id", "vessel id",
             "craft id", "track id", "target id"),
    "time": ("base date time", "timestamp", "timestamp utc", "date time utc", "date time",
             "time utc", "msg time", "position time", "time", "unix time", "epoch", "ts", "t",
             "rx time"),
    "date": ("date", "date utc"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "speed": ("sog", "speed over ground", "speed", "speed kn", "speed knots", "sog kn",
              "speed kmh", "speed ms", "speed mps"),
    "course": ("cog", "course over ground", "course", "course deg", "cog deg"),
    "heading": ("heading", "true heading", "hdg"),
    "status": ("navigational status", "navigation status", "nav status", "navstat", "status"),
    "name": ("vessel name", "ship name", "name"),
    "kind": ("vessel type", "ship type", "ship and cargo type", "type"),
    "length": ("length", "ship length", "vessel length", "loa", "length m", "length ft"),
    "width": ("width", "beam", "breadth", "width m", "width ft"),
    **{
        f"to_{end}": tuple(
            f"{before}{name}"
            for name in (f"to {end}", end, letter)
            for before in ("", "dimension ", "dim ", "size ", "distance ")
        )
        for end, letter in zip(("bow", "stern", "port", "starboard"), "abcd", strict=True)
    },
    "station": ("type of mobile",),
}
# fmt: on
_SHORT_FIELDS = {"lat": "latitude", "lon": "longitude", "sog": "speed", "cog": "course"}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read traffic files. Times are seconds since 1970, as `parse_time` gives them.

    Attributes:
        area, start, end: Keep only the reports within these.
        columns: The file's own column name for a field, such as `{"mmsi": "Ship number"}`.
        encoding: The code page of text that is neither UTF-8 nor UTF-16.
        decimal: The decimal mark, "." or ",", where the numbers leave it open.
        dates: "dmy", "mdy" or "ymd" where the dates leave it open, or "seconds" for times that
            are counted from an arbitrary start.
    """

    area: Area | None = None
    start: float | None = None
    end: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None

    def __post_init__(self) -> None:
        if self.start is not None and self.end is not None and self.start > self.end:
            raise ValueError(
                f"The period starts at {times.format_timestamp(self.start)}, after its end at "
                f"{times.format_timestamp(self.end)}. Swap the two."
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be . or , but it is {self.decimal!r}.")
        if self.dates not in (None, *times.DATE_FORMS):
            raise ValueError(
                f"--dates must be one of {', '.join(times.DATE_FORMS)}, but it is {self.dates!r}."
            )
        columns = {_field(name): column for name, column in self.columns.items()}
        object.__setattr__(self, "columns", columns)


def _field(name: str) -> str:
    key = name.strip().lower()
    key = _SHORT_FIELDS.get(key, key)
    if key not in COLUMN_NAMES:
        near = difflib.get_close_matches(key, COLUMN_NAMES, 1)
        raise ValueError(
            f"{name!r} is not a field of an AIS report. "
            + (f"Did you mean {near[0]!r}? " if near else "")
            + f"In --column FIELD=NAME, the field is one of {', '.join(COLUMN_NAMES)}."
        )
    return key


def parse_columns(pairs: Iterable[str]) -> dict[str, str]:
    """The mapping that `--column FIELD=NAME` options give."""
    columns = {}
    for pair in pairs:
        name, _, column = pair.partition("=")
        if not column.strip():
            raise ValueError(f'--column needs FIELD=NAME, such as "mmsi=Ship id", not {pair!r}.')
        columns[_field(name)] = column.strip()
    return columns


def parse_time(text: str) -> float:
    """A date and time, or a Unix time, as seconds since 1970. Without a zone it is UTC."""
    try:
        seconds = times.parse_timestamp(text)
    except times.AmbiguousDateError:
        raise ValueError(
            f"The order of day, month and year in {text!r} is ambiguous. "
            f'Write it as "2020-06-30 00:20".'
        ) from None
    if seconds is None:
        seconds = float(times.from_unix(np.array([parse_number(text, ".")], dtype=float))[0])
    if math.isnan(seconds):
        raise ValueError(f'{text!r} is not a date and time. Write it as "2020-06-30 00:20" (UTC).')
    return seconds
