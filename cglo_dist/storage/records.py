"""How jobs and their outcomes are written in the journal. See docs/format.md."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.ending.answer import Answer, RunnerUp
from cglo_dist.search.faults import Fault
from cglo_dist.search.jobs import Replicate
from cglo_dist.storage.journal import Record

Outputs: TypeAlias = dict[str, float | str | list[float | None] | None]


class Failure(NamedTuple):
    """Why a replication gave no value."""

    status: Literal["error", "invalid", "malformed", "timeout", "crashed"]
    message: str
    traceback: str | None = None

    def shown(self) -> str:
        return (self.traceback or self.message).rstrip()


class Replication(NamedTuple):
    """One call of the simulator. It has either a value or a failure."""

    value: float | None
    seconds: float
    outputs: Outputs | None = None
    failure: Failure | None = None


@dataclass
class Outcome:
    """Consecutive replications of one job, from `offset` on, as one worker ran them."""

    job: int
    offset: int
    worker: str
    start: float
    replications: list[Replication]


def ask_record(job: Replicate, new_point: bool) -> Record:
    record = {"event": "ask", "job": int(job.id), "purpose": job.purpose, "point": int(job.point)}
    record |= {"first": int(job.first), "region": int(job.region), "streams": _runs(job.streams)}
    return record | {"unit": job.unit.tolist()} if new_point else record


def asked_job(record: Record, unit: Array) -> Replicate:
    return Replicate(
        id=record["job"],
        purpose=record["purpose"],
        point=record["point"],
        unit=unit,
        first=record["first"],
        streams=asked_streams(record),
        region=record["region"],
    )


def _runs(streams: Indices) -> list[list[int]]:
    """Streams are mostly consecutive, so they are kept as [first, count] pairs."""
    runs: list[list[int]] = []
    following = None
    for stream in streams.tolist():
        if stream == following:
            runs[-1][1] += 1
        else:
            runs.append([stream, 1])
        following = stream + 1
    return runs


def asked_streams(record: Record) -> Indices:
    runs = [np.arange(first, first + count, dtype=np.int64) for first, count in record["streams"]]
    return runs[0] if len(runs) == 1 else np.concatenate(runs)


def done_record(outcome: Outcome) -> Record:
    values, seconds, outputs, failures = zip(*outcome.replications, strict=True)
    record = {
        "event": "done",
        "job": int(outcome.job),
        "offset": outcome.offset,
        "worker": outcome.worker,
        "start": round(outcome.start, 6),
        "values": values,
        "micros": [round(second * 1e6) for second in seconds],
    }
    if names := dict.fromkeys(name for named in outputs if named for name in named):
        record["outputs"] = {n: [named and named.get(n) for named in outputs] for n in names}
    if failed := [[index, *failure] for index, failure in enumerate(failures) if failure]:
        record["failures"] = failed
    return record


def fault_record(fault: Fault) -> Record:
    details = {"place": fault.place, "message": fault.message, "traceback": fault.traceback}
    return {"event": "fault", **details}


def answer_record(answer: Answer) -> Record:
    """The keys are spelled out, since they belong to the stored format."""

    def located(found: Answer | RunnerUp) -> Record:
        place = {"point": found.point, "unit": found.unit}
        return place | {
            "value": found.value,
            "interval": found.interval,
            "separated": found.separated,
        }

    return located(answer) | {
        "runners_up": [located(rival) for rival in answer.runners_up],
        "limits": [
            {"mean": check.mean, "interval": check.interval, "confidence": check.confidence}
            for check in answer.limits
        ],
        "estimate_jobs": answer.estimate_jobs,
        "notes": answer.notes,
        "gain": answer.gain and {"mean": answer.gain.mean, "interval": answer.gain.interval},
        "front": [
            {"point": m.point, "unit": m.unit, "means": m.means, "intervals": m.intervals}
            for m in answer.front
        ],
        "alternatives": [
            {"point": each.point, "unit": each.unit, "value": each.value, "interval": each.interval}
            | {"gap": each.gap, "gap_interval": each.gap_interval}
            | {"may_be_best": each.may_be_best, "allowed": each.allowed}
            for each in answer.standings
        ],
        "scenarios": [{"value": value, "interval": ends} for value, ends in answer.scenarios],
    }


def numbers(column: list[Any]) -> Array:
    """A stored column as floats, with NaN where there is no number."""
    return np.array([None if isinstance(item, str | list) else item for item in column], float)


def stored_number(stored: float | None) -> float:
    return math.nan if stored is None else stored


def stored_interval(entry: Record, key: str = "interval") -> tuple[float, float] | None:
    if entry.get(key) is None:
        return None
    low, high = entry[key]  # JSON has no infinity
    return -math.inf if low is None else low, math.inf if high is None else high
