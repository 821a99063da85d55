"""Where a study's time and replications went, and why some failed."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cglo_dist.arrays import Array, Indices

KINDS = ("replicate", "ocba", "fit")
SHORTEST_PAUSE = 10.0  # seconds
_NUMBER = r"0x[0-9a-f]+|-?\b\d+(\.\d*)?(e[-+]?\d+)?"


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each piece of work, in seconds from the first, with long pauses cut out.

    `worker` indexes `workers` and `kind` indexes KINDS. `cuts` are the places of the pauses.
    """

    workers: list[str]
    worker: Indices
    kind: Indices
    start: Array
    end: Array
    cuts: Array
    seconds_cut: float

    @property
    def seconds(self) -> float:
        return max(float(self.end.max()), 1e-6)

    @property
    def mean_busy(self) -> float:
        return float((self.end - self.start).sum()) / self.seconds

    def occupancy(self, bins: int) -> Array:
        """The share of each time bin that a worker spent on a kind: (workers, kinds, bins)."""
        rows = (self.worker * len(KINDS) + self.kind) * (bins + 1)
        shape = (len(self.workers), len(KINDS), bins + 1)
        steps = np.zeros(np.prod(shape))
        for seconds, sign in ((self.start, 1.0), (self.end, -1.0)):
            # A step inside a bin counts for the rest of that bin, and in full from the next on.
            place = seconds / self.seconds * bins
            whole = np.minimum(place.astype(np.int64), bins - 1)
            steps += sign * np.bincount(rows + whole, 1 - (place - whole), len(steps))
            steps += sign * np.bincount(rows + whole + 1, place - whole, len(steps))
        return np.clip(steps.reshape(shape).cumsum(axis=2)[:, :, :bins], 0.0, 1.0)


@dataclass(frozen=True)
class Spending:
    purpose: str
    replications: int
    seconds: float


@dataclass(frozen=True)
class Cause:
    """Failures whose messages differ only in their numbers. `point` is where the first was."""

    status: str
    message: str
    count: int
    points: int
    point: int
    traceback: str


def read_timeline(jobs: pa.Table) -> Timeline | None:
    jobs = jobs.select(["worker", "kind", "start", "end"]).drop_null()
    if not len(jobs):
        return None
    jobs = jobs.sort_by("start")
    origin = jobs["start"].to_numpy()[0]
    start, end = (
        (jobs[name].to_numpy() - origin) / np.timedelta64(1, "s") for name in ("start", "end")
    )
    end = np.maximum(end, start)  # a node's clock may have been set back
    gaps = np.maximum(start - np.r_[0.0, np.maximum.accumulate(end)[:-1]], 0.0)
    # A night between a stop and a resume would squeeze all the work into one line.
    pauses = np.where(gaps > max(SHORTEST_PAUSE, 0.25 * (end.max() - gaps.sum())), gaps, 0.0)
    start, end = start - pauses.cumsum(), end - pauses.cumsum()
    workers = jobs["worker"].cast(pa.string())
    names = sorted(workers.unique().to_pylist(), key=lambda name: (len(name), name))
    return Timeline(
        workers=names,
        worker=pc.index_in(workers, pa.array(names)).to_numpy().astype(np.int64),
        kind=pc.index_in(jobs["kind"].cast(pa.string()), pa.array(KINDS)).to_numpy(),
        start=np.maximum(start, 0.0),
        end=np.maximum(end, 0.0),
        cuts=start[pauses > 0],
        seconds_cut=float(pauses.sum()),
    )


def spending(replications: pa.Table) -> list[Spending]:
    """Replications and simulator time by purpose."""
    groups = replications.group_by("purpose", use_threads=False).aggregate(
        [([], "count_all"), ("seconds", "sum")]
    )
    return [
        Spending(row["purpose"], row["count_all"], row["seconds_sum"] or 0.0)
        for row in groups.to_pylist()
    ]


def failure_causes(replications: pa.Table, most: int) -> list[Cause]:
    """The `most` commonest causes of failure."""
    failed = replications.filter(pc.not_equal(replications["status"].cast(pa.string()), "ok"))
    messages = failed["error"].cast(pa.string()).fill_null("")
    table = pa.table(
        {
            "status": failed["status"].cast(pa.string()),
            "cause": pc.replace_substring_regex(messages, _NUMBER, "#"),
            "message": messages,
            "point": failed["point"],
            "traceback": failed["traceback"].cast(pa.string()),
        }
    )
    firsts = [(column, "first") for column in ("message", "point", "traceback")]
    groups = table.group_by(["status", "cause"], use_threads=False).aggregate(
        [([], "count_all"), ("point", "count_distinct"), *firsts]
    )
    return [
        Cause(
            status=row["status"],
            message=row["message_first"],
            count=row["count_all"],
            points=row["point_count_distinct"],
            point=row["point_first"],
            traceback=row["traceback_first"] or "",
        )
        for row in groups.sort_by([("count_all", "descending")]).slice(0, most).to_pylist()
    ]
