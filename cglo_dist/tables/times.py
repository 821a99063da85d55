"""Dates and times as people write them, to seconds since 1970. Without a zone they are UTC."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from cglo_dist.arrays import Array

DATE_FORMS = ("dmy", "mdy", "ymd", "seconds")

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = (
    r"(?:(?:[t_]|,? +)(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)? ?(?P<zone>[+-]\d\d(?::?\d\d)?)?(?: utc)?)?"
)
_WRITTEN = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d+|[a-z]{3,9})(?P<gap>[-/. ]) ?(?P<b>\d+|[a-z]{3,9})[-/., ] ?(?P<c>\d+)" + _CLOCK,
    re.ASCII,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t_ -]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)z?", re.ASCII)
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from the end of 1899
_YEAR_2100 = 4_102_444_800


class AmbiguousDateError(ValueError):
    """A date such as 01/02/2024, while the order of its parts is unknown."""


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).lower().split())


def _evident_order(date: re.Match[str]) -> str | None:
    first, second, third = date["a"], date["b"], date["c"]
    if first.isalpha():
        return "mdy"
    if len(first) == 4:
        return "ymd"
    if second.isalpha():
        return "dmy"
    if int(second) > 12:
        return "mdy"
    if len(third) == 4 and (int(first) > 12 or int(first) == int(second)):
        return "dmy"
    return None


def date_orders(texts: Iterable[str]) -> set[str]:
    """The orders that all-figure dates prove to be in use. 13/02/2024 proves one."""
    dates = filter(None, (_WRITTEN.fullmatch(_tidy(text)) for text in texts))
    telling = (
        date
        for date in dates
        if (date["a"] + date["b"]).isdigit()
        and len(date["a"]) <= 2
        and int(date["a"]) != int(date["b"])
    )
    return set(filter(None, map(_evident_order, telling)))


def parse_timestamp(text: str, order: str | None = None) -> float | None:
    """The moment that `text` names, or None. `order` settles dates that do not settle it."""
    text = _tidy(text)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups())
    date = _WRITTEN.fullmatch(text)
    if date is None:
        return None
    order = _evident_order(date) or order
    if order is None and date["gap"] == "." and len(date["c"]) == 4:
        order = "dmy"  # no country writes the month first with dots
    if order not in ("dmy", "mdy", "ymd"):
        raise AmbiguousDateError(text)
    parts = dict(zip(order, (date["a"], date["b"], date["c"]), strict=True))
    hour, second = int(date["hour"] or 0), float((date["second"] or "0").replace(",", "."))
    if date["half"]:
        hour = hour % 12 + (12 if date["half"] == "pm" else 0)
    try:
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3]) + 1
        year = int(parts["y"]) + (2000 if len(parts["y"]) == 2 else 0)
        moment = datetime(year, month, int(parts["d"]), hour, int(date["minute"] or 0), tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
    return moment.timestamp() + second - _offset(date["zone"]) if second < 61 else None


def _offset(zone: str | None) -> int:
    if zone is None:
        return 0
    digits = zone[1:].replace(":", "")
    return (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60) * (-1 if zone[0] == "-" else 1)


def is_serial(values: Array) -> bool:
    """Whether these are a spreadsheet's day numbers, and not seconds since midnight or a start."""
    known = values[np.isfinite(values)]
    if not len(known) or known.min() < 30_000 or known.max() > 60_000:
        return False
    days = np.ptp(known)
    return bool(days == 0 or (days < 32 and (known % 1 != 0).any()))


def from_serial(days: Array) -> Array:
    seconds = (days - _SERIAL_OF_1970) * 86_400
    # A day number holds a whole second only to the digits that were saved.
    return np.where(np.abs(seconds - seconds.round()) < 0.05, seconds.round(), seconds.round(3))


def from_unix(values: Array) -> Array:
    """Unix times in seconds, milli-, micro- or nanoseconds. NaN unless within 1973 to 2100."""
    seconds = np.full(len(values), np.nan)
    for scale in (1, 1e3, 1e6, 1e9):
        fits = (values >= 1e8 * scale) & (values < _YEAR_2100 * scale)
        seconds[fits] = values[fits] / scale
    return seconds


def format_timestamp(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
