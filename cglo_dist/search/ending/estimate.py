"""The end of a search: settle on one point, then estimate it afresh."""

import math

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.ending.contest import Contest
from cglo_dist.search.jobs import Purpose, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist
from cglo_dist.search.sizing import estimate_size

NOISE_FREE_CHECKS = 2
PAIRED_SLICES = 4  # so that an estimate that is cut short still holds pairs


def estimate_reserve(ledger: Ledger, paired: bool) -> int:
    """The replications to keep for the answer, and as many again if it is `paired`."""
    size = estimate_size(ledger.budget)
    if ledger.samples.deterministic:
        size = max(NOISE_FREE_CHECKS, size // 10)
    size = max(size, ledger.least_estimate)
    return 2 * max(size, ledger.pairs) if paired else size


class Fresh:
    """A point's successful replications since the choice, with the stream of each."""

    def __init__(self, outputs: int) -> None:
        self.jobs: list[int] = []
        self.failures = 0
        self.values: Array = np.empty((0, outputs))
        self.streams: Indices = np.empty(0, dtype=np.int64)

    def add(self, values: Array, streams: Indices) -> None:
        good = ~np.isnan(values[:, 0])
        self.failures += int((~good).sum())
        self.values = np.vstack([self.values, values[good]])
        self.streams = np.append(self.streams, streams[good])


class Ending:
    """The contest between the finalists, and the fresh replications of its winner.

    The winner is chosen as soon as the whole contest has been handed out and a worker is free. It
    and the baseline then run on the same new streams, and all of those runs are awaited.

    Attributes:
        baseline: the baseline's point, if there is one.
        chosen: the winner's place among the finalists, once it is known.
        fresh, fresh_baseline: the replications of the winner and of the baseline since then.
    """

    def __init__(self, ledger: Ledger, finalists: list[Finalist], baseline: int | None) -> None:
        self.ledger = ledger
        self.samples = ledger.samples
        self.contest = Contest(ledger, finalists)
        self.baseline = baseline
        self.chosen: int | None = None
        self.fresh, self.fresh_baseline = (Fresh(len(self.samples.least)) for _ in range(2))

    def advance(self) -> None:
        """Ask for whatever comes next. The ending is over when this leaves nothing pending."""
        ledger = self.ledger
        if self.chosen is None:
            ledger.ceiling = ledger.budget - estimate_reserve(ledger, self.baseline is not None)
            while ledger.under_way < ledger.width:
                if self.samples.deterministic or not self.contest.next_slice():
                    break
            else:
                return
            self.chosen = self.contest.winner()
        ledger.ceiling = ledger.budget
        answer = self.contest.points[self.chosen]
        runs: list[tuple[int, Purpose, Fresh]] = [(answer, "estimate", self.fresh)]
        if self.baseline is not None and self.baseline != answer and ledger.left >= 4:
            runs.append((self.baseline, "baseline", self.fresh_baseline))
        wanted = math.ceil(ledger.left / len(runs))
        if self.samples.deterministic:  # more repeats would buy nothing
            needed = estimate_reserve(ledger, False) - len(self.fresh.values)
            wanted = 0 if ledger.under_way else min(needed, wanted)
        if wanted <= 0:
            return
        slices = min(PAIRED_SLICES, wanted) if len(runs) > 1 else 1
        for streams in np.array_split(ledger.new_streams(wanted), slices):
            for point, purpose, fresh in runs:
                if job := ledger.replicate(point, len(streams), purpose, streams):
                    fresh.jobs.append(job.id)

    def adopt(self, job: Replicate, finalist: Finalist) -> None:
        """Take on a stored job of the contest or the estimate, at this finalist's point."""
        index = self.contest.admit(finalist)
        if job.purpose == "select":
            self.contest.adopt(index, job)
        elif job.purpose == "baseline":
            self.fresh_baseline.jobs.append(job.id)
        else:
            self.chosen = index
            self.fresh.jobs.append(job.id)

    def record(self, job: Replicate, values: Array) -> None:
        for fresh in (self.fresh, self.fresh_baseline):
            if job.id in fresh.jobs:
                fresh.add(values, job.streams[: len(values)])
        if job.purpose == "select":
            self.contest.record(job, values)

    def current(self) -> int:
        return self.contest.leading if self.chosen is None else self.chosen
