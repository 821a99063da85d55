"""The search for a statistic of the tail. To the rules, a group of replications is one result.

All groups have one size, so a small sample's bias is much the same everywhere and hardly moves
the optimum. The answer's own figure pools all its fresh replications.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.problem.statistic import Statistic
from cglo_dist.search.ending.answer import Answer, Gain, RunnerUp
from cglo_dist.search.ending.tails import tail_interval
from cglo_dist.search.jobs import ENDING, Job, Replicate
from cglo_dist.search.loop import Search
from cglo_dist.search.samples import LARGEST_VALUE
from cglo_dist.search.stopping import EarlyEnd

RECENT = 300  # groups whose reach is kept
NEARBY = 3  # times the fresh groups, whose reach bounds the answer's tail


class GroupedSearch(Search):
    """Outside, budgets and jobs count replications. Inside, they count groups."""

    def __init__(
        self, *arguments: Any, statistic: Statistic, group: int, budget: int | None,
        patience: int | None = None, **options: Any,
    ) -> None:  # fmt: skip
        patience = patience and max(patience // group, 1)
        super().__init__(
            *arguments, budget=budget and budget // group, patience=patience, **options
        )
        self.statistic, self.group = statistic, group
        self.loose: dict[int, Array] = {}  # each point's replications that fill no group yet
        self.losses: dict[int, tuple[int, Array]] = {}  # the point and losses of the ending's jobs
        self.reaches: list[tuple[int, float]] = []  # from a group's median to its worst loss

    def _outer(self, job: Job) -> Job:
        if not isinstance(job, Replicate):
            return job
        streams = (job.streams[:, None] * self.group + np.arange(self.group)).ravel()
        return replace(job, first=job.first * self.group, streams=streams)

    @property
    def pending(self) -> dict[int, Job]:
        return {number: self._outer(job) for number, job in self.ledger.pending.items()}

    def job(self, job_id: int) -> Job | None:
        job = super().job(job_id)
        return job and self._outer(job)

    def ask(self, most: float = np.inf) -> list[Job]:
        return [self._outer(job) for job in super().ask(most)]

    def adopt(self, job: Replicate) -> None:
        streams = job.streams[:: self.group] // self.group
        super().adopt(replace(job, first=job.first // self.group, streams=streams))

    def set_budget(self, budget: int, batch: int = 1) -> None:
        super().set_budget(budget // self.group, max(batch // self.group, 1))
        self.batch = batch

    def wind_up(self, reason: EarlyEnd, budget: int | None = None) -> None:
        super().wind_up(reason, budget and budget // self.group)

    def _losses_of(self, rows: Array) -> Array:
        losses = self.samples.sign * rows[np.isfinite(rows).all(axis=1), 0]
        return np.clip(losses, -LARGEST_VALUE, LARGEST_VALUE)

    def _reduced(self, point: int, rows: Array) -> Array:
        """A row for each whole group: its statistic, and the means of the limited outputs."""
        reduced = np.full((len(rows) // self.group, rows.shape[1]), np.nan)
        for row, start in zip(reduced, range(0, len(rows), self.group), strict=False):
            group = rows[start : start + self.group]
            if len(losses := self._losses_of(group)):
                row[1:] = group[np.isfinite(group).all(axis=1), 1:].mean(axis=0)
                row[0] = self.samples.sign * self.statistic.of(losses)
                self.reaches.append((point, float(losses.max() - np.median(losses))))
        del self.reaches[:-RECENT]
        return reduced

    def _taken(self, job: Replicate, rows: Array) -> Array:
        if job.purpose in ENDING:
            self.losses[job.id] = job.point, self._losses_of(rows)
        return self._reduced(job.point, rows)

    def tell(self, job_id: int, outcome: Any) -> None:
        if isinstance(job := self.ledger.pending[job_id], Replicate):
            outcome = self._taken(job, np.reshape(outcome, (-1, len(self.samples.least))))
        super().tell(job_id, outcome)

    def stop(self, partial: Mapping[int, tuple[Array, Mask]]) -> None:
        grouped = {}
        for number, (rows, finished) in partial.items():
            if isinstance(job := self.ledger.pending.get(number), Replicate):
                reduced = self._taken(job, np.where(finished[:, None], rows, np.nan))
                whole = finished[: len(reduced) * self.group].reshape(-1, self.group).all(axis=1)
                grouped[number] = reduced, np.asarray(whole)
        super().stop(grouped)

    def volunteer(self, job_id: int, unit: Array, values: Array, paid: bool = False) -> None:
        point = self.samples.add(unit)
        if self.is_answer(point):
            self.losses[job_id] = point, self._losses_of(values)
        rows = np.vstack([self.loose.get(point, values[:0]), values])
        self.loose[point] = rows[len(rows) - len(rows) % self.group :]
        super().volunteer(job_id, unit, self._reduced(point, rows), paid)

    def _pooled(self, point: int, jobs: Any) -> Array:
        kept = (self.losses[job] for job in jobs if job in self.losses)
        return np.concatenate([np.empty(0), *(losses for at, losses in kept if at == point)])

    def _estimate(self, unit: Array, losses: Array) -> dict[str, Any]:
        """In the user's sign. Too few replications leave the rules' own view, with no interval."""
        if len(losses) < 2 * self.statistic.span:
            return {"interval": None}
        points, reaches = map(np.array, zip(*self.reaches or [(0, 0.0)], strict=True))
        nearest = np.argsort(((self.samples.units[points] - unit) ** 2).sum(axis=1), kind="stable")
        reach = reaches[nearest[: (NEARBY + 1) * len(losses) // self.group]].max(initial=0.0)
        ends, sign = (
            tail_interval(self.statistic, losses, np.median(losses) + reach),
            self.samples.sign,
        )
        interval = tuple(sorted(sign * end + 0.0 for end in ends))
        return {"value": sign * self.statistic.of(losses) + 0.0, "interval": interval}

    def _runner_up(self, rival: RunnerUp) -> RunnerUp:
        return replace(rival, **self._estimate(rival.unit, self._pooled(rival.point, self.losses)))

    def answer(self) -> Answer | None:
        if (answer := super().answer()) is None or (ending := self.ending) is None:
            return answer
        fresh = self._pooled(answer.point, answer.estimate_jobs)
        gain = answer.gain
        if gain and ending.baseline is not None and ending.baseline != answer.point:
            # The groups' paired interval is for their own, smaller tails, so it is stretched.
            today = self._pooled(ending.baseline, ending.fresh_baseline.jobs)
            mean = self.statistic.of(today) - self.statistic.of(fresh)
            ends = [*gain.interval, *(end + mean - gain.mean for end in gain.interval)]
            gain = Gain(mean, (min(ends), max(ends)))
        return replace(
            answer,
            **self._estimate(answer.unit, fresh),
            runners_up=tuple(map(self._runner_up, answer.runners_up)),
            notes=tuple(note for note in answer.notes if "widened" not in note),
            gain=gain,
        )
