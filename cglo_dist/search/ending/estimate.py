"""The end of a search: settle on one point, then estimate it afresh."""

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.ending.answer import Answer, LimitCheck, RunnerUp
from cglo_dist.search.ending.contest import Contest
from cglo_dist.search.ending.intervals import confidence_within, mean_interval, mean_of
from cglo_dist.search.jobs import Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist
from cglo_dist.search.sizing import estimate_size

NOISE_FREE_CHECKS = 2


def estimate_reserve(ledger: Ledger) -> int:
    if ledger.samples.deterministic:
        return max(NOISE_FREE_CHECKS, estimate_size(ledger.budget) // 10)
    return estimate_size(ledger.budget)


class Ending:
    """The contest between the finalists, and the replications of its winner that follow."""

    def __init__(self, ledger: Ledger, finalists: list[Finalist]) -> None:
        self.ledger = ledger
        self.samples = ledger.samples
        self.contest = Contest(ledger, finalists)
        self.chosen: int | None = None
        self.estimate_jobs: list[int] = []
        self.fresh = np.empty((0, len(ledger.samples.least)))

    def advance(self) -> None:
        """Ask for whatever comes next. The ending is over when this leaves nothing pending."""
        ledger = self.ledger
        if self.chosen is None:
            if self.contest.waiting:
                return
            ledger.ceiling = ledger.budget - estimate_reserve(ledger)
            if not self.samples.deterministic and self.contest.next_stage():
                return
            self.chosen = self.contest.winner()
        ledger.ceiling = ledger.budget
        if self.samples.deterministic:  # more repeats would buy nothing
            wanted = 0 if ledger.under_way else estimate_reserve(ledger) - len(self.fresh)
        else:
            wanted = ledger.left
        if job := ledger.replicate(self.contest.points[self.chosen], wanted, "estimate"):
            self.estimate_jobs.append(job.id)

    def adopt(self, job: Replicate) -> None:
        """Count a stored job, which must be of the chosen point, towards the estimate."""
        self.chosen = self.contest.points.index(job.point)
        self.estimate_jobs.append(job.id)

    def record(self, job: Replicate, values: Array) -> None:
        if job.id in self.estimate_jobs:
            self.add_fresh(values)
        elif job.purpose == "select":
            self.contest.record(job, values)

    def add_fresh(self, values: Array) -> None:
        self.fresh = np.vstack([self.fresh, values[~np.isnan(values[:, 0])]])

    def current(self) -> int:
        return self.contest.leading if self.chosen is None else self.chosen

    def answer(self) -> Answer:
        contest, chosen = self.contest, self.current()
        value, interval = self._summary(self.fresh[:, 0], 0)
        if interval is None:
            value = self.samples.sign * contest.finalists[chosen].value
        others = [self._runner_up(i, chosen) for i in range(len(contest.points)) if i != chosen]
        others.sort(key=lambda other: self.samples.sign * other.value)
        contested = others and (contest.stage or self.samples.deterministic)
        limits = tuple(self._limit(1 + n, chosen) for n in range(len(self.samples.lows)))
        return Answer(
            point=contest.points[chosen],
            unit=contest.finalists[chosen].unit,
            value=float(value),
            interval=interval,
            runners_up=tuple(others),
            separated=all(other.separated for other in others) if contested else None,
            limits=limits,
            estimate_jobs=tuple(self.estimate_jobs),
            notes=self._notes(limits),
        )

    def _summary(self, values: Array, output: int) -> tuple[float, tuple[float, float] | None]:
        """The mean and interval of signed values of an output, in the user's sign."""
        samples = self.samples
        values = values[~np.isnan(values)]
        if len(values) < 2:
            return (mean_of(values) if len(values) else np.nan), None
        sign = 1.0 if output else samples.sign
        values = sign * values + 0.0
        least, most = sorted([sign * samples.least[output], sign * samples.most[output]])
        if samples.binary[output]:
            least, most = 0.0, 1.0
        elif samples.deterministic or (samples.noisy and self._is_exact(output)):
            least = most = values[0]
        return mean_of(values), mean_interval(values, (float(least), float(most)))

    def _is_exact(self, output: int) -> bool:
        """Whether this output has never varied at a point, though another has."""
        return not self.samples.rows["squares"][:, output].any()

    def _runner_up(self, index: int, chosen: int) -> RunnerUp:
        contest = self.contest
        finalist = contest.finalists[index]
        value, interval = self._summary(contest.values[index][:, 0], 0)
        if interval is None:
            value = self.samples.sign * finalist.value
        if self.samples.deterministic:
            separated = finalist.value > contest.finalists[chosen].value
        else:
            separated = contest.beaten(index, chosen)
        return RunnerUp(
            contest.points[index], finalist.unit, float(value), interval, bool(separated)
        )

    def _limit(self, output: int, chosen: int) -> LimitCheck:
        samples, values = self.samples, self.fresh[:, output]
        mean, interval = self._summary(values, output)
        if interval is None:
            entry = samples.rows[self.contest.points[chosen]]
            return LimitCheck(float(entry["mean"][output]) if entry["count"] else mean, None, None)
        low, high = samples.lows[output - 1], samples.highs[output - 1]
        binary = bool(samples.binary[output]) and not samples.deterministic
        return LimitCheck(mean, interval, confidence_within(values, low, high, binary))

    def _notes(self, limits: tuple[LimitCheck, ...]) -> tuple[str, ...]:
        notes = []
        if self.samples.deterministic:
            notes.append("Repeats of a point gave equal values, so it was taken as noise-free.")
            if self.estimate_jobs and self.ledger.left and not self.ledger.pending:
                notes.append("No new point was left to try, so part of the budget was not spent.")
        if any(check.confidence is not None and check.confidence < 0.5 for check in limits):
            notes.append("The answer probably misses a limit. Relax it, or raise the budget.")
        if self.estimate_jobs and len(self.fresh) < 2 and not self.ledger.pending:
            notes.append("Too few fresh replications of the answer succeeded to give an interval.")
        return tuple(notes)
