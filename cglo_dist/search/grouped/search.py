"""A search to whose rules a group of replications is one result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.search.jobs import Job, Replicate
from cglo_dist.search.loop import Search
from cglo_dist.search.stopping import EarlyEnd


class GroupedSearch(Search):
    """To its owner, budgets and jobs count replications. To its rules, they count groups.

    The group with the stream n takes its replications' streams from n times `stride` on.
    """

    def __init__(
        self, *arguments: Any, group: int, budget: int | None, patience: int | None, **options: Any
    ) -> None:
        budget, patience = budget and budget // group, patience and max(patience // group, 1)
        super().__init__(*arguments, budget=budget, patience=patience, **options)
        self.group = self.stride = group

    def _offsets(self, job: Replicate) -> Indices:
        """Where in its stride each replication of a group lies, for all groups or for each."""
        return np.arange(self.group)

    def _reduced(self, job: Replicate, rows: Array) -> Array:
        """A row for each group, from a row for each replication of the job as its owner sees it."""
        raise NotImplementedError

    def _for_owner(self, job: Job) -> Job:
        if not isinstance(job, Replicate):
            return job
        streams = (job.streams[:, None] * self.stride + self._offsets(job)).ravel()
        return replace(job, first=job.first * self.group, streams=streams)

    @property
    def pending(self) -> dict[int, Job]:
        return {number: self._for_owner(job) for number, job in self.ledger.pending.items()}

    def job(self, job_id: int) -> Job | None:
        job = super().job(job_id)
        return job and self._for_owner(job)

    def ask(self, most: float = np.inf) -> list[Job]:
        return [self._for_owner(job) for job in super().ask(most)]

    def adopt(self, job: Replicate) -> None:
        streams = job.streams[:: self.group] // self.stride
        super().adopt(replace(job, first=job.first // self.group, streams=streams))

    def set_budget(self, budget: int, batch: int = 1) -> None:
        super().set_budget(budget // self.group, max(batch // self.group, 1))
        self.batch = batch

    def wind_up(self, reason: EarlyEnd, budget: int | None = None) -> None:
        super().wind_up(reason, budget and budget // self.group)

    def tell(self, job_id: int, outcome: Any) -> None:
        if isinstance(job := self.job(job_id), Replicate):
            outcome = self._reduced(job, np.column_stack([outcome]))
        super().tell(job_id, outcome)

    def stop(self, partial: Mapping[int, tuple[Array, Mask]]) -> None:
        grouped = {}
        for number, (rows, finished) in partial.items():
            if isinstance(job := self.job(number), Replicate):
                reduced = self._reduced(job, np.where(finished[:, None], rows, np.nan))
                whole = finished[: len(reduced) * self.group].reshape(-1, self.group).all(axis=1)
                grouped[number] = reduced, np.asarray(whole)
        super().stop(grouped)
