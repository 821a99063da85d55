"""The contents of AIS messages (ITU-R M.1371).

Position reports are nine in ten of a log's messages, so they are decoded here as arrays, many
times faster than one by one. The tests hold this against pyais, which decodes all the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np

from cglo_dist.arrays import Indices
from cglo_simulators.maritime.readers.codes import MOST_ACROSS, MOST_ALONG, ship_kind, ship_name
from cglo_simulators.maritime.traffic.reports import UNKNOWN_STATUS, Reports

# A payload's first character gives the message type.
CLASS_A, CLASS_B, LONG_RANGE = b"123", b"BC", b"K"
PARTICULARS, BASE_STATION = b"5CH", b"4"
# For each type of position report, how many characters reach to the last field that is read.
NEEDED = {**dict.fromkeys(CLASS_A + CLASS_B, 23), LONG_RANGE[0]: 16}


def decode_positions(payloads: Sequence[bytes], times: Sequence[float]) -> Reports:
    """The reports in payloads of types 1, 2, 3, 18, 19 and 27."""
    characters = np.array(payloads, dtype="S23").view(np.uint8).reshape(-1, 23)
    sixes = ((characters - 48 - 8 * (characters > 87).astype(np.uint8)) & 63).astype(np.int64)
    class_a = np.isin(characters[:, 0], list(CLASS_A))
    long_range = characters[:, 0] == LONG_RANGE[0]

    def bits(start: int, width: int, signed: bool = False) -> Indices:
        first, last = start // 6, (start + width - 1) // 6
        word = sixes[:, first : last + 1] @ (64 ** np.arange(last - first, -1, -1))
        value = (word >> (6 * (last + 1) - start - width)) & ((1 << width) - 1)
        return value - ((value >> (width - 1)) << width) if signed else value

    def field(start: int, width: int, signed: bool = False) -> Indices:
        """Class B has class A's fields four bits earlier."""
        return np.where(class_a, bits(start, width, signed), bits(start - 4, width, signed))

    coarse_speed = np.where(bits(79, 6) == 63, np.nan, bits(79, 6))
    return Reports(
        mmsi=bits(8, 30),
        time=np.array(times, dtype=float),
        latitude=np.where(long_range, bits(62, 17, True) / 600, field(89, 27, True) / 600_000),
        longitude=np.where(long_range, bits(44, 18, True) / 600, field(61, 28, True) / 600_000),
        speed=np.where(long_range, coarse_speed, field(50, 10) / 10),
        course=np.where(long_range, bits(85, 9), field(116, 12) / 10),
        heading=np.where(long_range, np.nan, field(128, 9)),
        status=np.select([class_a, long_range], [bits(38, 4), bits(40, 4)], UNKNOWN_STATUS),
    )


def _decode(payload: bytes) -> dict[str, Any] | None:
    from pyais import decode
    from pyais.exceptions import AISBaseException

    try:
        return decode(b"!AIVDM,1,1,,A,%b,0*00" % payload).asdict()
    except (AISBaseException, ValueError):
        return None


@lru_cache(maxsize=50_000)  # a ship repeats its particulars every six minutes
def decode_particulars(payload: bytes) -> tuple[int, dict[str, Any]] | None:
    """The MMSI and what a payload of type 5, 19 or 24 tells of the ship."""
    message = _decode(payload)
    if message is None or message["mmsi"] is None:
        return None

    def size(limit: int, *ends: str) -> float:
        """A field at its limit means "this or more", so the size is unknown."""
        metres = [message.get(end) or 0 for end in ends]
        return float(sum(metres)) if max(metres) < limit else 0.0

    return int(message["mmsi"]), {
        "name": ship_name(message.get("shipname") or ""),
        "kind": ship_kind(str(int(message.get("ship_type") or 0))),
        "length": size(MOST_ALONG, "to_bow", "to_stern"),
        "to_bow": size(MOST_ALONG, "to_bow"),
        "width": size(MOST_ACROSS, "to_port", "to_starboard"),
    }


def decode_station_time(payload: bytes) -> float | None:
    """The time that a base station sends in a payload of type 4."""
    message = _decode(payload) or {}
    try:
        day = datetime(message["year"], message["month"], message["day"], tzinfo=UTC)
        moment = day.replace(hour=message["hour"], minute=message["minute"])
        return moment.replace(second=message["second"]).timestamp()
    except (KeyError, TypeError, ValueError):
        return None
