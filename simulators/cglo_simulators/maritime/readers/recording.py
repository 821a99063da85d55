"""The AIS reports of one or more files, ready to be looked up by time."""

from __future__ import annotations

import numpy as np

from cglo_dist.tables.times import format_timestamp
from cglo_simulators.maritime.readers.store import PERIOD, PeriodStore
from cglo_simulators.maritime.traffic.reports import Reports, Tally, Vessel


class Recording:
    """Cleaned AIS reports. A large recording lies in a temporary file, so ask for it in pieces.

    Attributes:
        source: The file or files that were read.
        start, end: The times of the first and the last report.
        vessels: The particulars of every ship that has a report, by MMSI.
        tally: How many reports were kept, and why the others were not.
        notes: What the user should know about how the files were read.
    """

    def __init__(
        self,
        source: str,
        store: PeriodStore,
        extents: dict[int, tuple[float, float]],
        vessels: dict[int, Vessel],
        tally: Tally,
        notes: tuple[str, ...],
    ) -> None:
        self.source = source
        self.vessels = vessels
        self.tally = tally
        self.notes = notes
        self.start = extents[min(extents)][0]
        self.end = extents[max(extents)][1]
        self._store = store
        self._extents = extents

    def between(self, start: float, end: float) -> Reports:
        """The reports from `start` to `end`, both included, in order of MMSI and then of time."""
        periods = (
            self._store.read(period)
            for period, (first, last) in self._extents.items()
            if first <= end and last >= start
        )
        parts = [part[(part.time >= start) & (part.time <= end)] for part in periods]
        reports = Reports.join(parts)
        return reports[np.argsort(reports.mmsi, kind="stable")] if len(parts) > 1 else reports

    def spans(self) -> list[tuple[float, float]]:
        """The stretches of time that hold reports, split at silences of over ten minutes."""
        spans: list[tuple[float, float]] = []
        for first, last in self._extents.values():
            if spans and first - spans[-1][1] <= PERIOD:
                first = spans.pop()[0]
            spans.append((first, last))
        return spans

    def close(self) -> None:
        """Free the temporary file now, rather than when the recording is no longer in use."""
        self._store.close()

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<Recording of {self.source}: {self.tally.kept:,} reports of {len(self.vessels):,} "
            f"ships, {format_timestamp(self.start)} to {format_timestamp(self.end)} UTC>"
        )
