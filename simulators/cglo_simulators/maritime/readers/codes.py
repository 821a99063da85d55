"""AIS codes for a ship's status and type, whether a file has the number or the words."""

from __future__ import annotations

from functools import lru_cache

from cglo_dist.tables.numerals import parse_number
from cglo_dist.tables.text import name_key, one_line
from cglo_simulators.maritime.traffic.reports import UNKNOWN_STATUS

MOST_ALONG, MOST_ACROSS = 511, 63  # metres from the antenna; AIS sends these for "this or more"

_STATUS_WORDS = {
    "anchor": 1,
    "command": 2,
    "restricted": 3,
    "constrained": 4,
    "moored": 5,
    "aground": 6,
    "fishing": 7,
    "sail": 8,
    "astern": 11,
    "pushing": 12,
    "underway": 0,
}
_KIND_OF_CODE = {
    30: "Fishing",
    31: "Towing",
    32: "Towing",
    33: "Dredging",
    34: "Diving",
    35: "Military",
    36: "Sailing",
    37: "Pleasure",
    50: "Pilot",
    51: "Search and rescue",
    52: "Tug",
    53: "Port tender",
    54: "Anti-pollution",
    55: "Law enforcement",
    58: "Medical",
}
_KIND_OF_TENS = {
    2: "Wing in ground",
    4: "High-speed craft",
    6: "Passenger",
    7: "Cargo",
    8: "Tanker",
    9: "Other",
}
_KIND_OF_WORD = {
    **{name_key(kind): kind for kind in (*_KIND_OF_CODE.values(), *_KIND_OF_TENS.values())},
    "hsc": "High-speed craft",
    "sar": "Search and rescue",
    "wig": "Wing in ground",
    **dict.fromkeys(("undefined", "notavailable", "reserved", "spare"), ""),
}


@lru_cache(maxsize=1024)
def status_code(text: str) -> int:
    code = parse_number(text, ".")
    if code is not None:
        return int(code) if 0 <= code <= 15 else UNKNOWN_STATUS
    key = name_key(text)
    return next((code for word, code in _STATUS_WORDS.items() if word in key), UNKNOWN_STATUS)


@lru_cache(maxsize=1024)
def ship_kind(text: str) -> str:
    code = parse_number(text, ".")
    if code is not None:
        whole = int(code) if 0 < code < 100 else 0
        return _KIND_OF_CODE.get(whole) or _KIND_OF_TENS.get(whole // 10, "")
    key = name_key(text)
    kinds = (kind for word, kind in _KIND_OF_WORD.items() if key.startswith(word))
    return next(kinds, one_line(text))


def ship_name(text: str) -> str:
    name = one_line(text).rstrip("@ ")  # AIS pads names with @
    return "" if name.lower() in ("unknown", "undefined", "nan", "null", "n/a") else name
