"""Reports sorted into periods of time, in memory while they are few and on disk beyond that."""

from __future__ import annotations

import tempfile
import weakref
from collections import defaultdict
from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from cglo_simulators.maritime.traffic.reports import Reports

PERIOD = 600.0  # seconds; memory is bounded by the traffic of one period
IN_MEMORY_BYTES = 32 << 20

_FIELDS = [field.name for field in fields(Reports)]
_ROW = np.dtype([(name, {"mmsi": "i8", "status": "i1"}.get(name, "f8")) for name in _FIELDS])


class PeriodStore:
    """Takes reports in any order and gives them back period by period.

    The file has no name, so that nothing is left behind however the process ends.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._rows = 0
        self._runs: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        self._scaled: list[tuple[range, dict[str, float]]] = []

    def __len__(self) -> int:
        return self._rows

    def scale(self, first: int, **factors: float) -> None:
        """Multiply some fields of all the reports that were added from the `first` on."""
        self._scaled.append((range(first, self._rows), factors))

    @property
    def periods(self) -> list[int]:
        return sorted(self._runs)

    def add(self, reports: Reports) -> None:
        periods = (reports.time // PERIOD).astype(np.int64)
        order = np.argsort(periods, kind="stable")
        rows = np.empty(len(reports), dtype=_ROW)
        for name in _FIELDS:
            rows[name] = getattr(reports, name)[order]
        try:
            self._file.seek(self._rows * _ROW.itemsize)
            self._file.write(rows.tobytes())
        except OSError as error:
            raise ValueError(
                f"The reports cannot be set aside in {tempfile.gettempdir()}: {error.strerror}. "
                f"Choose an --area or a --time, or set TMPDIR to a folder with more room."
            ) from None
        for period, count in zip(*np.unique(periods, return_counts=True), strict=True):
            self._runs[int(period)].append((self._rows, int(count)))
            self._rows += int(count)

    def read(self, period: int) -> Reports:
        """A period's reports in the order in which they were added."""
        rows = np.concatenate(
            [np.empty(0, _ROW), *(self._run(*run) for run in self._runs.get(period, ()))]
        )
        columns = {name: rows[name].copy() for name in _FIELDS}
        return Reports(**{**columns, "status": rows["status"].astype(np.int64)})

    def _run(self, first: int, count: int) -> NDArray[np.void]:
        self._file.seek(first * _ROW.itemsize)
        rows = np.frombuffer(bytearray(self._file.read(count * _ROW.itemsize)), dtype=_ROW)
        for name, factor in next((f for span, f in self._scaled if first in span), {}).items():
            rows[name] *= factor
        return rows
