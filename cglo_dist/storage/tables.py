"""Builds the tables of replications and of jobs, in one pass over the journal."""

from array import array
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cglo_dist.arrays import Indices
from cglo_dist.storage.journal import Record, read_journal
from cglo_dist.storage.records import asked_streams, numbers
from cglo_dist.storage.run_folders import kept_folders
from cglo_dist.storage.summary import free_names, mixed_column

NO_JOB = -1  # the job and the stream of an earlier result, which has neither
_TIME = pa.timestamp("us", tz="UTC")
JOBS_SCHEMA = pa.schema(
    [
        ("job", pa.int64()),
        ("kind", pa.string()),
        ("purpose", pa.string()),
        ("point", pa.int64()),
        ("replications", pa.int64()),
        ("region", pa.int64()),
        ("worker", pa.string()),
        ("start", _TIME),
        ("end", _TIME),
    ]
)


def build_tables(folder: Path, output_columns: dict[str, str]) -> tuple[pa.Table, pa.Table]:
    """The replications in the order asked for, and the jobs in the order they started."""
    rows = _Rows(kept_folders(folder))
    jobs: dict[str, list[Any]] = {name: [] for name in JOBS_SCHEMA.names}
    asked: dict[int, tuple[Record, Indices]] = {}
    earlier: list[Record] = []

    def add_job(record: Record, end: float, *details: Any) -> None:
        times = (round(record["start"] * 1e6), round(end * 1e6))
        row = (record["job"], *details, record["worker"], *times)
        for column, value in zip(jobs.values(), row, strict=True):
            column.append(value)

    for record in filter(None, (record for record, _ in read_journal(folder))):
        match record:
            case {"event": "ask", "job": job}:
                asked[job] = record, asked_streams(record)
            case {"event": "done", "job": job} if job in asked:
                ask, streams = asked[job]
                offset, count = record["offset"], len(record["values"])
                rows.add(record, ask, ask["first"] + offset, streams[offset : offset + count])
                kind = "ocba" if ask["purpose"] == "ocba" else "replicate"
                end = record["start"] + sum(record["micros"]) / 1e6
                add_job(record, end, kind, ask["purpose"], ask["point"], count, ask["region"])
            case {"event": "tell", "job": job}:
                asked.pop(job, None)
            case {"event": "fit"}:
                add_job(record, record["end"], "fit", record["model"], None, 0, record["region"])
            case {"event": "earlier"}:
                earlier.append(record)
            case {"event": "begin"}:
                rows.add_earlier(earlier, record["earlier"])
    return rows.table(output_columns), pa.table(jobs, JOBS_SCHEMA).sort_by("start")


class _Rows:
    """Gathers replications in compact columns, in the order of the journal.

    A piece is the replications of one "done" record. What they share is kept only once.

    Attributes:
        kept: The kept run folders, by job and offset.
        values, micros, streams: One entry for each row.
        pieces: Five numbers for each piece: its job, point, first replication, count and purpose.
        purposes: The number that stands for each purpose.
        folders, failures: The run folder and the failure of each row that has one.
        outputs: For each named output, the first row and the values of each piece that has it.
    """

    def __init__(self, kept: dict[tuple[int, int], str]) -> None:
        self.kept = kept
        self.folders: dict[int, str] = {}
        self.values, self.micros, self.streams = array("d"), array("d"), array("q")
        self.pieces = array("q")
        self.purposes: dict[str, int] = {}
        self.failures: dict[int, list[Any]] = {}
        self.outputs: dict[str, list[tuple[int, Any]]] = defaultdict(list)

    def add(self, record: Record, ask: Record, first: int, streams: Indices) -> None:
        row, count = len(self.values), len(streams)
        purpose = self.purposes.setdefault(ask["purpose"], len(self.purposes))
        self.pieces.extend((ask["job"], ask["point"], first, count, purpose))
        self.values.frombytes(np.array(record["values"], dtype=float).tobytes())
        self.micros.extend(record["micros"])
        self.streams.frombytes(streams.tobytes())
        for index, *failure in record.get("failures", ()):
            self.failures[row + index] = failure
        for index in range(count if self.kept and "offset" in record else 0):
            if path := self.kept.get((ask["job"], record["offset"] + index)):
                self.folders[row + index] = path
        for name, column in record.get("outputs", {}).items():
            has_text = any(isinstance(item, str | list) for item in column)
            self.outputs[name].append((row, column if has_text else numbers(column)))

    def add_earlier(self, records: list[Record], points: list[int]) -> None:
        counts: dict[int, int] = defaultdict(int)
        for record, point in zip(records, points, strict=False):
            count = len(record["values"])
            ask = {"job": NO_JOB, "point": point, "purpose": "earlier"}
            untimed = record | {"micros": [np.nan] * count}
            self.add(untimed, ask, counts[point], np.full(count, NO_JOB, dtype=np.int64))
            counts[point] += count

    def table(self, output_columns: dict[str, str]) -> pa.Table:
        job, point, first, count, purpose = np.array(self.pieces, dtype=np.int64).reshape(-1, 5).T
        size, starts = len(self.values), np.cumsum(count) - count
        jobs = np.repeat(job, count)
        replication = np.repeat(first - starts, count) + np.arange(size)
        order = np.lexsort((replication * (jobs != NO_JOB), jobs))  # not the order of arrival
        earlier, streams = jobs[order] == NO_JOB, np.asarray(self.streams)[order]

        def floats(values: Any) -> pa.Array:
            ordered = np.asarray(values)[order]
            return pa.array(ordered, mask=np.isnan(ordered))

        def texts(choices: list[str | None], chosen: Indices) -> pa.Array:
            return pa.array(choices, pa.string()).take(chosen[order])

        failure = np.zeros(size, dtype=np.int64)
        failure[list(self.failures)] = np.arange(1, len(self.failures) + 1)
        status, error, traceback = zip(("ok", None, None), *self.failures.values(), strict=True)
        columns = {
            "point": np.repeat(point, count)[order],
            "replication": replication[order],
            "value": floats(self.values),
            "status": texts(list(status), failure),
            "seconds": floats(np.asarray(self.micros) / 1e6),
            "stream": pa.array(streams, mask=streams < 0),
            "job": pa.array(jobs[order], mask=earlier),
            "purpose": texts(list(self.purposes), np.repeat(purpose, count)),
            "error": texts(list(error), failure),
            "traceback": texts(list(traceback), failure),
        }
        for name, title in output_columns.items():
            pieces = self.outputs[name]
            numeric = all(isinstance(piece, np.ndarray) for _, piece in pieces)
            whole = np.full(size, np.nan, dtype=float if numeric else object)
            for row, piece in pieces:
                whole[row : row + len(piece)] = np.fromiter(piece, whole.dtype, len(piece))
            columns[title] = (
                floats(whole)
                if numeric
                else mixed_column([item if item == item else None for item in whole[order]])
            )
        if self.folders:  # a user's output of that name keeps it
            title = free_names(["folder"], "run.", set(columns))["folder"]
            columns[title] = pa.array(map(self.folders.get, order.tolist()), pa.string())
        return pa.table(columns)
