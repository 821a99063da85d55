"""AIS reports in an NMEA log. They carry no date, so each takes the log's latest time."""

from __future__ import annotations

import math
import re
import statistics
from collections import deque
from functools import lru_cache

import numpy as np

from cglo_dist.arrays import Mask
from cglo_dist.tables import times
from cglo_dist.tables.text import TextStream
from cglo_simulators.maritime.readers import payloads
from cglo_simulators.maritime.readers.collector import DAMAGED, Collector, is_station

_ANY_SENTENCE = re.compile(r"[!$][A-Z][A-Z0-9]VD[MO],\d|\$[A-Z]{5},.*\*[0-9A-Fa-f]{2}")
# Text before the sentence, the sentence between its mark and its checksum, and text after it.
_LINE = re.compile(rb"^([^!$\n]*)[!$]([A-Z][A-Z0-9]{3,4},[^*\n]*)(?:\*([0-9A-Fa-f]{2}))?(.*)", re.M)
_PAYLOAD = re.compile(rb"[0-W`-w]*")
_TAG_TIME = re.compile(rb"[\\,]c:(\d{9,13}(?:\.\d+)?)")
_UNIX_TIME = re.compile(r"(?<![\w.])(\d{10}(?:\d{3})?(?:\.\d+)?)(?![\w.])", re.ASCII)
_WRITTEN_TIME = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ,;_]+\d\d?:\d\d:\d\d(?:\.\d+)?(?: ?[AP]M)?(?:[+-]\d\d:?\d\d)?"
    r"|\d{8}[T_ ]?\d{6}",
    re.ASCII,
)
_OPEN_MESSAGES = 1000
_SLICE_BYTES = 1 << 20  # as Python objects, lines take ten times their size


def is_nmea(head: str) -> bool:
    return _ANY_SENTENCE.search(head) is not None


def read_nmea(text: TextStream, collector: Collector) -> None:
    log = _Log(text.name, collector)
    for block in text.blocks():
        start = 0
        while start < len(block):
            end = block.find(b"\n", start + _SLICE_BYTES) + 1 or len(block)
            log.read(block[start:end])
            start = end
    if log.positions and math.isnan(log.clock):
        raise ValueError(
            f"{text.name} has {log.positions:,} position reports but no times, and AIS messages "
            f"carry none. Record it with tag blocks, with $GPRMC or $GPZDA sentences, or with a "
            f"date and time on each line."
        )
    if log.station_times and not log.has_own_clock:
        collector.notes.append(
            f"{text.name} has no times of its own. Those sent by base stations are used, so "
            f"positions may be ten seconds off."
        )


class _Log:
    """One log, read piece by piece.

    Attributes:
        clock: The latest time that the log has given.
        has_own_clock: Whether the recorder wrote times. If not, `station_times` are used: the
            latest that base stations sent.
        positions: How many position reports have been seen.
        _open: The parts so far of messages that take several sentences.
    """

    def __init__(self, name: str, collector: Collector) -> None:
        self.name = name
        self.collector = collector
        self.clock = math.nan
        self.has_own_clock = False
        self.station_times: deque[float] = deque(maxlen=3)
        self.positions = 0
        self._dates = collector.options.dates
        self._open: dict[tuple[bytes, ...], list[bytes]] = {}

    def read(self, data: bytes) -> None:
        lines: list[tuple[bytes, bytes, bytes, bytes]] = _LINE.findall(data)
        found, moments, damaged = [], [], 0
        for (before, sentence, _, after), intact in zip(lines, _intact(lines), strict=True):
            cells = sentence.split(b",")
            is_ais = cells[0].endswith((b"VDM", b"VDO"))
            if not intact or (is_ais and (len(cells) < 7 or not _PAYLOAD.fullmatch(cells[5]))):
                damaged += is_ais
                continue
            if before or after:
                self._set_clock(self._stamp(before, after))
            if not is_ais:
                self._set_clock(_sentence_time(cells))
                continue
            payload = cells[5] if cells[1] == b"1" else self._assemble(cells)
            if not payload:
                continue
            kind = payload[0]
            if kind in payloads.NEEDED:
                if len(payload) < payloads.NEEDED[kind]:
                    damaged += 1
                    continue
                found.append(payload)
                moments.append(self.clock)
            if kind in payloads.PARTICULARS:
                if told := payloads.decode_particulars(payload):
                    self.collector.describe(told[0], **told[1])
            elif kind in payloads.BASE_STATION and not self.has_own_clock:
                self._follow_station(payloads.decode_station_time(payload))
        self.collector.leave_out(DAMAGED, damaged)
        if found:
            self.positions += len(found)
            reports = payloads.decode_positions(found, moments)
            self.collector.add(reports, is_station(reports))

    def _set_clock(self, seconds: float | None) -> None:
        if seconds is not None:
            self.clock, self.has_own_clock = seconds, True

    def _follow_station(self, seconds: float | None) -> None:
        if seconds is not None:
            self.station_times.append(seconds)
            # A station whose clock is wrong is outvoted.
            usual = statistics.median_high(self.station_times)
            self.clock = seconds if abs(seconds - usual) < 60 else usual

    def _assemble(self, cells: list[bytes]) -> bytes:
        """The payload of a message in several parts, once its last part has come."""
        talker, count, number, sequence, channel, payload = cells[:6]
        key = (talker, count, sequence, channel)
        parts = self._open.pop(key, [])
        parts = [payload] if number == b"1" else [*parts, payload]
        if number != b"%d" % len(parts):
            return b""
        if number == count:
            return b"".join(parts)
        if len(self._open) > _OPEN_MESSAGES:
            self._open.clear()
        self._open[key] = parts
        return b""

    def _stamp(self, before: bytes, after: bytes) -> float | None:
        """The time that a tag block or the logger put on the line."""
        if tag := _TAG_TIME.search(before):
            return _unix_time(tag[1])
        outside = before.partition(b"\\")[0] + b" " + after
        try:
            seconds, order = _logged_time(outside, self._dates)
        except times.AmbiguousDateError as date:
            raise ValueError(
                f"{self.name}: the order of day, month and year in '{date}' is ambiguous. "
                f"Give --dates dmy, mdy or ymd."
            ) from None
        self._dates = order
        return seconds


def _intact(lines: list[tuple[bytes, bytes, bytes, bytes]]) -> list[bool]:
    """Whether each sentence matches its checksum. One without a checksum passes."""
    if not lines:
        return []
    _, sentences, checksums, _ = zip(*lines, strict=True)
    starts = np.cumsum([0, *map(len, sentences[:-1])])
    sums = np.bitwise_xor.reduceat(np.frombuffer(b"".join(sentences), np.uint8), starts)
    stated = np.array([int(checksum, 16) if checksum else -1 for checksum in checksums])
    intact: Mask = (stated == sums) | (stated < 0)
    return intact.tolist()


def _unix_time(digits: bytes | str) -> float:
    value = float(digits)
    return value / 1000 if value > 1e11 else value


@lru_cache(maxsize=4096)
def _logged_time(outside: bytes, order: str | None) -> tuple[float | None, str | None]:
    """The time in the text around a sentence, and the order of dates as known after it."""
    text = outside.decode()
    if written := _WRITTEN_TIME.search(text):
        stamp = re.sub("[,;]", " ", written[0])
        order = order or next(iter(times.date_orders([stamp])), None)
        return times.parse_timestamp(stamp, order), order
    # The US Coast Guard's logs end in the time, after other numbers.
    numbers = _UNIX_TIME.findall(text)
    return (_unix_time(numbers[-1]) if numbers else None), order


def _sentence_time(cells: list[bytes]) -> float | None:
    kind = cells[0][-3:]
    try:
        if kind == b"RMC" and cells[2] != b"V":  # a receiver without a fix sends a made-up date
            date = cells[9]
            stamp = b"20%b%b%b %b" % (date[4:6], date[2:4], date[:2], cells[1])
        elif kind == b"ZDA":
            stamp = b"%04d%02d%02d %b" % (int(cells[4]), int(cells[3]), int(cells[2]), cells[1])
        elif cells[:2] == [b"PGHP", b"1"]:
            stamp = b"%04d%02d%02d %02d%02d%02d.%03d" % tuple(map(int, cells[2:9]))
        else:
            return None
        return times.parse_timestamp(stamp.decode())
    except (IndexError, TypeError, ValueError):
        return None
