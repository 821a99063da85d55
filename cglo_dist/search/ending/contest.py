"""Ranking and selection between the finalists, on common random numbers."""

import numpy as np
from scipy.special import ndtr, stdtrit

from cglo_dist.arrays import Array
from cglo_dist.search.jobs import Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist
from cglo_dist.search.samples import Samples

LOOKS = 3  # at the results, after each of which the finalists that are clearly beaten drop out
SLICES = 8  # jobs of a contest for each unit of width, so that few are out when it is decided
RISK = 0.05  # of calling a finalist beaten that is in truth no worse than the winner
DISTRUST = 1.2  # a finalist was picked for looking good, so its model's deviation is too small
OUTRIGHT = 2e-4  # a p-value that overrules whatever the models believe
SURE = 0.9  # the confidence in its limits at which a finalist counts as meeting them


def beats(first: Array, second: Array, risk: float) -> bool:
    """Whether a one-sided paired t-test finds `first` lower. NaN marks a failed replication."""
    count = min(len(first), len(second))
    gaps = second[:count] - first[:count]
    gaps = gaps[~np.isnan(gaps)]
    if len(gaps) < 2:
        return False
    if np.ptp(gaps) == 0 and np.ptp(first[~np.isnan(first)]) == 0:
        # Equal gaps between constant values may be luck with rare events: use the sign test.
        return bool(gaps[0] > 0 and 0.5 ** len(gaps) < risk)
    error = gaps.std(ddof=1) / np.sqrt(len(gaps))
    return bool(gaps.mean() > stdtrit(len(gaps) - 1, 1.0 - risk) * error)


def combine(beliefs: Array, deviations: Array, values: Array) -> Array:
    """Posterior means of finalists, from prior beliefs and (finalists, streams) shared values.

    A stream's effect on all finalists alike says nothing of their order, so it is taken out.
    """
    finalists, count = values.shape
    if finalists < 2 or count < 2:
        return beliefs
    means = values.mean(axis=1)
    residuals = values - means[:, None] - values.mean(axis=0) + means.mean()
    errors = (residuals**2).sum(axis=1) * finalists / ((finalists - 1) * (count - 1) * count)
    errors = 0.5 * (errors + errors.mean())  # few streams estimate each one badly
    totals = deviations**2 + errors
    if not totals.all():
        return means if np.ptp(means) else beliefs
    weights = totals.min() / totals
    offset = weights @ (means - beliefs) / weights.sum()
    return beliefs + deviations**2 / totals * (means - offset - beliefs)


def chance_within_limits(samples: Samples, finalist: Finalist) -> float:
    """The chance that a finalist meets all the limits, judged by its own replications.

    If the models expect it to, it counts as sure unless its replications clearly say otherwise.
    """
    point = samples.find(finalist.unit)
    entry = None if point is None else samples.rows[point]
    if entry is not None and entry["failures"] and not entry["count"]:
        return 0.0
    if entry is None or not entry["count"]:
        return SURE if finalist.within_limits or not len(samples.lows) else 0.5
    errors = np.sqrt(entry["squares"][1:] / max(entry["count"] - 1, 1) / entry["count"])
    margins = np.minimum(samples.highs - entry["mean"][1:], entry["mean"][1:] - samples.lows)
    scores = np.divide(margins, errors, out=np.where(margins >= 0, 9.0, -9.0), where=errors > 0)
    chance = float(ndtr(scores).prod())
    trusted = finalist.within_limits and (chance > RISK / 5 or entry["count"] < 4)
    return max(chance, SURE) if trusted else chance


class Contest:
    """Finalists run on the same new streams, and those that are clearly beaten drop out.

    It never waits for a result. Jobs go out as the width has room, and it looks at the results
    whenever another third is back in complete rows. The risk is divided over every look and rival
    (Bonferroni), so stopping early is safe.

    Attributes:
        finalists, points, values: for each finalist, the method's belief, its point, and a table of
            its outputs with a row for each stream.
        running: the finalists that are still in. `leading` was the best at the last look.
        rows: for each job under way, the row of `values` where its results belong.
        size: the replications that the whole contest may take.
    """

    def __init__(self, ledger: Ledger, finalists: list[Finalist]) -> None:
        self.ledger = ledger
        self.finalists: list[Finalist] = []
        self.points: list[int] = []
        self.values: list[Array] = []
        self.running: list[int] = []
        self.rows: dict[int, int] = {}
        self.size = self.looks = self.leading = 0
        for finalist in finalists:
            self.admit(finalist)

    def admit(self, finalist: Finalist) -> int:
        """Add a finalist, unless its point is in already. Returns its place among them."""
        samples = self.ledger.samples
        if (point := samples.add(finalist.unit, finalist.region)) not in self.points:
            self.running.append(len(self.points))
            self.finalists.append(finalist)
            self.points.append(point)
            self.values.append(np.empty((0, len(samples.least))))
        return self.points.index(point)

    @property
    def risk(self) -> float:
        return RISK / (LOOKS * max(len(self.points) - 1, 1))

    @property
    def held(self) -> bool:
        return any(map(len, self.values))

    def next_slice(self) -> bool:
        """Run the remaining finalists on some more streams. False if the contest is over."""
        ledger = self.ledger
        self._drop_absent()
        if not self.held:
            self.size = ledger.left
            if ledger.left >= 4:  # a comparison needs two streams
                self.running = self.running[: ledger.left // 2]
        elif self.looks < LOOKS - 1 and LOOKS * self._complete() >= (self.looks + 1) * self.size:
            self._look()
        wanted = max(self.size // (SLICES * max(ledger.width, len(self.running))), ledger.batch)
        count = min(wanted, ledger.left // len(self.running))
        if len(self.running) < 2 or count < 1:
            return False
        streams = ledger.new_streams(count)
        for index in self.running:
            if job := ledger.replicate(self.points[index], count, "select", streams):
                self._expect(index, job)
        return True

    def _complete(self) -> int:
        """The replications in the rows before the first that is still under way."""
        first_open = min(self.rows.values(), default=max(map(len, self.values)))
        return sum(min(len(values), first_open) for values in self.values)

    def _look(self) -> None:
        self.looks += 1
        self.leading = best = self.winner()
        self.running = [i for i in self.running if i == best or not self.beaten(i, best)]
        # A backup that shows no sign of winning leaves the budget to real rivals.
        trailing = [
            i for i in self.running if self.finalists[i].backup and not self._ahead(i, best)
        ]
        if len(self.running) - len(trailing) >= 2:
            self.running = [i for i in self.running if i not in trailing]

    def adopt(self, index: int, job: Replicate) -> None:
        """Count a stored job towards the contest."""
        self.size += job.count
        self._expect(index, job)

    def _drop_absent(self) -> None:
        """Of adopted finalists, those with fewer streams had already dropped out."""
        most = max(len(self.values[index]) for index in self.running)
        self.running = [i for i in self.running if len(self.values[i]) == most]

    def _expect(self, index: int, job: Replicate) -> None:
        """A row holds one stream for all finalists, and is NaN until its result has come."""
        values = self.values[index]
        self.rows[job.id] = len(values)
        self.values[index] = np.vstack([values, np.full((job.count, values.shape[1]), np.nan)])

    def _ahead(self, index: int, of: int) -> bool:
        return index == of or beats(self.values[index][:, 0], self.values[of][:, 0], RISK)

    def record(self, job: Replicate, values: Array) -> None:
        if (row := self.rows.pop(job.id, None)) is not None:
            self.values[self.points.index(job.point)][row : row + len(values)] = values

    def beaten(self, index: int, by: int) -> bool:
        """Shown to be worse than a finalist that meets the limits, or to miss them or fail."""
        if self._chance_within_limits(index) < self.risk:
            return True
        lower = beats(self.values[by][:, 0], self.values[index][:, 0], self.risk)
        return lower and self._chance_within_limits(by) >= SURE

    def _chance_within_limits(self, index: int) -> float:
        return chance_within_limits(self.ledger.samples, self.finalists[index])

    def winner(self) -> int:
        """The lowest posterior mean among the finalists that are likeliest to meet the limits."""
        chances = np.array([self._chance_within_limits(index) for index in self.running])
        fit = [
            i for i, c in zip(self.running, chances, strict=True) if c >= min(SURE, max(chances))
        ]
        count = min(len(self.values[index]) for index in fit)
        values = np.array([self.values[index][:count, 0] for index in fit])
        beliefs = np.array([self.finalists[index].value for index in fit])
        deviations = DISTRUST * np.array([self.finalists[index].deviation for index in fit])
        posterior = combine(beliefs, deviations, values[:, ~np.isnan(values).any(axis=0)])
        # However good its belief, a finalist that lost outright cannot win.
        lost = [any(beats(other, own, OUTRIGHT) for other in values) for own in values]
        backups = [self.finalists[index].backup for index in fit]
        return fit[np.lexsort(np.array([posterior, backups, lost]))[0]]
