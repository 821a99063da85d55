"""Numbers as people write them: decimal commas, grouped thousands and other minus signs."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset(
    ["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "unknown"]
)

_PLAIN = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
# 1,234 and 1.234 may each be a whole number or a fraction.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


class AmbiguousNumberError(ValueError):
    """A number such as 1,234, while the decimal mark is unknown."""


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).replace("\0", "").strip().lower()
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1]}"
    return f"-{text[:-1]}" if text.endswith("-") and text[0].isdigit() else text


def parse_number(text: str, decimal: str | None = None) -> float | None:
    """The number in `text`: NaN if it is blank or says "n/a", and None if it is something else."""
    text = _tidy(text)
    if text in MISSING:
        return math.nan
    if _EITHER.fullmatch(text):
        if decimal is None:
            raise AmbiguousNumberError(text)
        return float(text.replace(",", ".") if decimal in text else re.sub("[.,]", "", text))
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return None


def is_number(text: str) -> bool:
    value = parse_number(text, ".")
    return value is not None and not math.isnan(value)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove to be in use. 0,5 proves one; 1,234 does not."""
    marks: set[str] = set()
    for text in map(_tidy, cells):
        if _EITHER.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            marks.update(mark for mark in ".," if mark in text)
        elif grouped := _GROUPED.fullmatch(text):
            marks.update(grouped[2] or {".": ",", ",": "."}.get(grouped[1], ""))
    return marks
