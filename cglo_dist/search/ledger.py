"""The one owner of the budget: every job is issued here."""

from collections.abc import Iterable

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.problem.space import Space
from cglo_dist.search.design import search_generator
from cglo_dist.search.failures import FailureMap
from cglo_dist.search.jobs import Fit, FitTask, Job, Purpose, Replicate
from cglo_dist.search.samples import Samples


class Ledger:
    """Issues jobs, and counts them against the budget.

    Attributes:
        given: the user's own points to start from, the baseline first.
        width: the most jobs of replications that may be under way.
        ceiling: how many replications may have been asked for when the current phase ends.
        batch: the replications that a new point can have for free, on workers that would idle.
        asked: the replications asked for so far.
        pairs: the pairs of runs that the noise calls for, to tell the answer from the baseline.
        least_estimate: the runs that the answer needs, to meet every scenario twice.
        pending: the jobs under way, by id, oldest first.
        under_way: how many of those are replications, and not fits.
        jobs: the id of the next job.
    """

    def __init__(self, space: Space, samples: Samples, seed: int, width: int, budget: int) -> None:
        self.space = space
        self.samples = samples
        self.failure_map = FailureMap(samples)
        self.given: list[Array] = []
        self.rng = search_generator(seed, 1)
        self.width = width
        self.budget = budget
        self.ceiling = budget
        self.batch = 1
        self.asked = self.pairs = self.least_estimate = 0
        self.pending: dict[int, Job] = {}
        self.under_way = 0
        self.jobs = 0
        self._streams = 0
        self._unsent: list[Job] = []

    @property
    def left(self) -> int:
        return max(self.ceiling - self.asked, 0)

    @property
    def has_room(self) -> bool:
        return self.under_way < self.width and self.left > 0

    @property
    def fitting(self) -> bool:
        return len(self.pending) > self.under_way

    @property
    def repeats_pay(self) -> bool:
        """There is noise, or there may be and the space will run out of new points."""
        samples = self.samples
        return samples.noisy or (not samples.deterministic and self.space.size < self.budget)

    def simulating(self) -> list[Replicate]:
        return [job for job in self.pending.values() if isinstance(job, Replicate)]

    def new_streams(self, count: int) -> Indices:
        """Streams that no replication has used."""
        self._streams += count
        return np.arange(self._streams - count, self._streams)

    def first_allowed(
        self, candidates: Array, order: Iterable[int], new: bool = True
    ) -> int | None:
        """The first candidate in `order` that the constraint allows and, if `new`, is no repeat.

        A constraint is the user's Python code, so it is asked about as few points as possible.
        """
        for index in order:
            point = self.samples.find(candidates[index])
            spent = point is not None and (new or self.samples.dead(np.array([point]))[0])
            if not spent and self.space.allows(candidates[index]):
                return int(index)
        return None

    def best_allowed(
        self, candidates: Array, worth: Array, open_: Mask | None = None, repeats: bool = False
    ) -> int | None:
        """The worthiest open candidate that may be simulated. Refused ones are closed.

        A point is simulated again only if that pays, or `repeats` says so.
        """
        order = np.argsort(-worth, kind="stable")
        order = order if open_ is None else order[open_[order]]
        best = self.first_allowed(candidates, order, new=not (repeats or self.repeats_pay))
        if open_ is not None:
            open_[order if best is None else order[: np.argmax(order == best)]] = False
        return best

    def replicate(
        self, point: int, count: int, purpose: Purpose, streams: Indices | None = None
    ) -> Replicate | None:
        """Ask for as many of `count` replications as are left, on new streams by default."""
        count = min(int(count), self.left)
        if count <= 0:
            return None
        entry = self.samples.rows[point]
        job = Replicate(
            id=self.jobs,
            purpose=purpose,
            point=int(point),
            unit=entry["unit"].copy(),
            first=int(entry["asked"]),
            streams=self.new_streams(count) if streams is None else streams[:count].copy(),
            region=int(entry["region"]),
        )
        self._unsent.append(job)
        self.enter(job)
        return job

    def simulate(
        self, unit: Array, count: int, purpose: Purpose, region: int, streams: Indices | None = None
    ) -> Replicate | None:
        """Like `replicate`, for a point that may be new. Only a new one takes the given streams."""
        if not self.left:
            return None
        point = self.samples.add(unit, region)
        repeat = self.samples.rows["asked"][point] > 0
        return self.replicate(point, count, purpose, None if repeat else streams)

    def enter(self, job: Replicate) -> None:
        """Charge a job to the budget."""
        entry = self.samples.rows[job.point]
        if entry["asked"] == 0:
            entry["block"], entry["shared"] = job.streams[0], job.count
        entry["asked"] = max(entry["asked"], job.first + job.count)
        self.asked += job.count
        self.under_way += 1
        self.pending[job.id] = job
        self.jobs = max(self.jobs, job.id + 1)
        self._streams = max(self._streams, int(job.streams.max()) + 1)

    def fit(self, model: str, region: int, task: FitTask) -> Fit:
        job = Fit(self.jobs, int(region), model, task)
        self.jobs += 1
        self.pending[job.id] = job
        self._unsent.append(job)
        return job

    def close(self, job_id: int) -> Job:
        job = self.pending.pop(job_id)
        self.under_way -= isinstance(job, Replicate)
        return job

    def send(self) -> list[Job]:
        """The jobs issued since the last call."""
        jobs, self._unsent = self._unsent, []
        return jobs
