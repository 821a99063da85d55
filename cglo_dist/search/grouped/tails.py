"""The search for a statistic of the tail, which it takes of each group of replications.

All groups have one size, so a small sample's bias is much the same everywhere and hardly moves
the optimum. The answer's own figure pools all its fresh replications.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.statistic import Statistic
from cglo_dist.search.ending.answer import Answer, Gain, RunnerUp
from cglo_dist.search.ending.tails import tail_interval
from cglo_dist.search.grouped.search import GroupedSearch
from cglo_dist.search.jobs import ENDING, Replicate
from cglo_dist.search.samples import LARGEST_VALUE

RECENT = 300  # groups whose reach is kept
NEARBY = 3  # times the fresh groups, whose reach bounds the answer's tail


class TailSearch(GroupedSearch):
    def __init__(self, *arguments: Any, statistic: Statistic, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.statistic = statistic
        self.loose: dict[int, Array] = {}  # each point's replications that fill no group yet
        self.losses: dict[int, tuple[int, Array]] = {}  # the point and losses of the ending's jobs
        self.reaches: list[tuple[int, float]] = []  # from a group's median to its worst loss

    def _losses_of(self, rows: Array) -> Array:
        losses = self.samples.sign * rows[np.isfinite(rows).all(axis=1), 0]
        return np.clip(losses, -LARGEST_VALUE, LARGEST_VALUE)

    def _of_groups(self, point: int, rows: Array) -> Array:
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

    def _reduced(self, job: Replicate, rows: Array) -> Array:
        if job.purpose in ENDING:
            self.losses[job.id] = job.point, self._losses_of(rows)
        return self._of_groups(job.point, rows)

    def volunteer(self, job_id: int, unit: Array, values: Array, paid: bool = False) -> None:
        point = self.samples.add(unit)
        if self.is_answer(point):
            self.losses[job_id] = point, self._losses_of(values)
        rows = np.vstack([self.loose.get(point, values[:0]), values])
        self.loose[point] = rows[len(rows) - len(rows) % self.group :]
        super().volunteer(job_id, unit, self._of_groups(point, rows), paid)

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
            standings=(),  # their figures are of single groups, whose tails are too short
        )
