"""Gathers what the AIS readers find, leaves out what cannot be used, and counts it."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Mask
from cglo_dist.tables.times import format_timestamp
from cglo_simulators.maritime.readers import tracks
from cglo_simulators.maritime.readers.options import ReadOptions
from cglo_simulators.maritime.readers.recording import Recording
from cglo_simulators.maritime.readers.scales import ScaleCheck
from cglo_simulators.maritime.readers.store import PERIOD, PeriodStore
from cglo_simulators.maritime.traffic.reports import Reports, Tally, Vessel

NO_MMSI = "without an MMSI"
NO_TIME = "without a time"
NO_POSITION = "without a position"
NOT_A_SHIP = "not from a ship"
DAMAGED = "damaged"
DUPLICATE = "duplicate"
SAME_TIME = "at the time of another report"
SPIKE = "far off the ship's track"
OUTSIDE_AREA = "outside the area"
OUTSIDE_PERIOD = "outside the period"

FIRST_OWN_NUMBER = 10**9  # ships known by a text or a negative number get keys that no MMSI has
MAX_SHIPS = 1_000_000
_YEAR_2100 = 4_102_444_800


class Collector:
    """Takes reports and ships' particulars from any reader, and makes one `Recording` of them.

    Attributes:
        notes: What the user should know about how the files were read.
        particulars: By ship, the fields of its `Vessel` that are known so far.
    """

    def __init__(self, options: ReadOptions, progress: Callable[[int], None] | None) -> None:
        self.options = options
        self.notes: list[str] = []
        self.particulars: defaultdict[int, dict[str, Any]] = defaultdict(dict)
        self._progress = progress
        self._store = PeriodStore()
        self._left_out: Counter[str] = Counter()
        self._seen = 0
        self._keys: dict[int | str, int] = {}  # of the ships that go by something else than an MMSI
        self._check: ScaleCheck | None = None
        # Lowest and highest time, longitude and latitude, to say what a selection has missed.
        self._lowest, self._highest = np.full(3, np.inf), np.full(3, -np.inf)

    def leave_out(self, reason: str, count: int) -> None:
        if count:
            self._left_out[reason] += int(count)

    def describe(self, mmsi: int, **facts: Any) -> None:
        """Record a ship's particulars. The first usable value of each stands."""
        for name, value in facts.items():
            if value:
                self.particulars[mmsi].setdefault(name, value)
        self._check_ship_count(len(self.particulars))

    def key_for(self, label: int | str) -> int:
        """A number in place of an MMSI, for a ship that files identify in another way."""
        self._check_ship_count(len(self._keys))
        taken = range(FIRST_OWN_NUMBER, FIRST_OWN_NUMBER + MAX_SHIPS + 1)
        if isinstance(label, int) and label > 0 and label not in taken:
            return self._keys.setdefault(label, label)
        return self._keys.setdefault(label, FIRST_OWN_NUMBER + len(self._keys))

    @contextmanager
    def checking_units(self, check: ScaleCheck) -> Iterator[None]:
        """Put the speeds and courses that are added meanwhile in the units that `check` finds."""
        first, self._check = len(self._store), check
        yield
        scales, self._check = check.scales(), None
        if scales.notes:
            self._store.scale(first, speed=scales.speed, course=scales.course)
            self.notes += scales.notes

    @property
    def has_reports(self) -> bool:
        return self._seen > 0

    def add(self, reports: Reports, not_a_ship: Mask) -> None:
        """Take reports as a file has them, AIS's values for "not available" included."""
        placed = (np.abs(reports.latitude) <= 90) & (np.abs(reports.longitude) <= 180)
        timed = (reports.time >= 0) & (reports.time < _YEAR_2100)
        keep = np.ones(len(reports), dtype=bool)
        self._narrow(keep, placed, NO_POSITION)
        self._narrow(keep, reports.mmsi > 0, NO_MMSI)
        self._narrow(keep, timed, NO_TIME)
        self._narrow(keep, ~not_a_ship, NOT_A_SHIP)
        if keep.any():
            where = np.stack([reports.time[keep], reports.longitude[keep], reports.latitude[keep]])
            self._lowest = np.minimum(self._lowest, where.min(axis=1))
            self._highest = np.maximum(self._highest, where.max(axis=1))
            if self._check:
                self._check.add(reports[keep])
        area, start, end = self.options.area, self.options.start, self.options.end
        if start is not None:
            self._narrow(keep, reports.time >= start, OUTSIDE_PERIOD)
        if end is not None:
            self._narrow(keep, reports.time <= end, OUTSIDE_PERIOD)
        if area is not None:
            self._narrow(keep, area.contains(reports.latitude, reports.longitude), OUTSIDE_AREA)
        self._store.add(reports[keep])
        self._seen += len(reports)
        if self._progress:
            self._progress(self._seen)

    def finish(self, source: str) -> Recording:
        """Put each period in order, one at a time, and hand over the result."""
        store, kept = PeriodStore(), 0
        extents: dict[int, tuple[float, float]] = {}
        ships: set[int] = set()
        recent = Reports.join([])
        for period in self._store.periods:
            recent = recent[recent.time >= period * PERIOD - tracks.LONGEST_GAP]
            fresh = _without_placeholders(self._store.read(period))
            reports = self._cleaned(Reports.join([recent, fresh]))
            recent = reports.latest()
            reports = reports[reports.time >= period * PERIOD]
            store.add(reports)
            kept += len(reports)
            extents[period] = (float(reports.time.min()), float(reports.time.max()))
            ships.update(recent.mmsi.tolist())
            self._check_ship_count(len(ships))
        self._store.close()
        tally = Tally(kept, dict(self._left_out))
        if not kept:
            raise ValueError(self._why_empty(source, tally))
        labels = {number: label for label, number in self._keys.items()}
        vessels = {mmsi: self._vessel(mmsi, labels.get(mmsi)) for mmsi in sorted(ships)}
        return Recording(source, store, extents, vessels, tally, tuple(dict.fromkeys(self.notes)))

    def _cleaned(self, reports: Reports) -> Reports:
        order = np.lexsort((reports.time, reports.mmsi))
        reports = reports[order]
        same_time, identical = tracks.repeats(reports)
        self.leave_out(DUPLICATE, int(identical.sum()))
        self.leave_out(SAME_TIME, int((same_time & ~identical).sum()))
        reports = reports[~same_time]
        spikes = tracks.spikes(reports)
        self.leave_out(SPIKE, int(spikes.sum()))
        return tracks.with_velocities(reports[~spikes] if spikes.any() else reports)

    def _vessel(self, mmsi: int, label: int | str | None) -> Vessel:
        facts = self.particulars.get(mmsi, {})
        if isinstance(label, int):
            return Vessel(number=label, **facts)
        return Vessel(mmsi=mmsi, **facts) if label is None else Vessel(**{"name": label, **facts})

    def _narrow(self, keep: Mask, passes: Mask, reason: str) -> None:
        self.leave_out(reason, int((keep & ~passes).sum()))
        keep &= passes

    def _check_ship_count(self, count: int) -> None:
        if count > MAX_SHIPS:
            raise ValueError(
                f"The reports come from over {MAX_SHIPS:,} ships, which is more than there are. "
                f"Name the column that identifies the ship with --column mmsi=NAME."
            )

    def _why_empty(self, source: str, tally: Tally) -> str:
        if not tally.read:
            return f"{source} holds no position reports. Check that it is the right file."
        if math.isinf(self._lowest[0]):
            return f"{source} holds no usable position report: {tally}. Check the file."
        (first, west, south), (last, east, north) = self._lowest, self._highest
        return (
            f"{source} has no report in the chosen area and period. Its reports run from "
            f"{format_timestamp(first)} to {format_timestamp(last)} UTC, within the area "
            f"{west:.2f},{south:.2f},{east:.2f},{north:.2f} (west, south, east, north). "
            f"Choose --time and --area within these."
        )


def _without_placeholders(reports: Reports) -> Reports:
    speed, course, heading = reports.speed, reports.course, reports.heading
    return replace(
        reports,
        speed=np.where((speed >= 0) & (speed < tracks.FASTEST), speed, np.nan),
        course=np.where((course >= 0) & (course < 360), course, np.nan),
        heading=np.where((heading >= 0) & (heading < 360), heading, np.nan),
    )


def is_station(reports: Reports) -> Mask:
    """Which reports' MMSIs are those of coast stations, aircraft, beacons or navigation aids."""
    prefix = reports.mmsi // 1_000_000
    # A ship whose MMSI was entered wrongly can look like a coast station, but it has a speed.
    coast = (prefix >= 2) & (prefix <= 7) & ~(reports.speed < tracks.FASTEST)
    return coast | np.isin(prefix, (111, 970, 972, 974)) | ((prefix >= 990) & (prefix <= 999))
