"""The steps of a search among listed options: a few runs of each, and then OCBA batches."""

from collections.abc import Iterator

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.ending.answer import Standing
from cglo_dist.search.ending.intervals import TAIL, Noise, mean_interval
from cglo_dist.search.ending.noise import NEARBY, noise_near
from cglo_dist.search.jobs import NO_REGION, Purpose, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist, Lead, Rules, Visit
from cglo_dist.search.selection.allocation import batch_towards, is_settled, ocba_weights
from cglo_dist.search.selection.trials import Analysis, Trials

FIRST_RUNS = 3  # of each option, if the budget has twice that
BATCH = 0.06  # of the replications so far, so that planning takes a steady share of the time
FEWEST_OF_PICK, SURE_OF_PICK = 10, 60  # runs; the second meets 19 of 20 bad days that are 1 in 20
LEAST_EFFORT, SHARED_EFFORT = 8.0, 3.0  # runs for each option, on own and on wholly shared noise
NOISE_CHECKS = 3.0  # runs of the pick that look for any noise at all, per root of the budget
LONG_LIST = 500  # options for each further run in a job, since a job costs more than a quick run
HOPELESS = 8  # runs of every option, after which a study with no success gives up
BASELINE_SHARE = 0.25  # of the pick's replications, so that the gain is worth reading


class SelectionRules(Rules[Visit]):
    """Compares `size` options, which are the first points of the samples.

    Attributes:
        sharing: whether the options take the same `streams`, in the same order.
        taken: how many streams each option has had.
        tolerance: stop once the pick is within this of the best.
        baseline: the option from which the gain is measured, if it needs runs of its own for that.
        opened: how far the opening's rounds through the options have come.
        queue: the option and the count of each planned job, the next one last.
        pick: the best option when those jobs were planned.
    """

    def __init__(self, ledger: Ledger, options: Array, sharing: bool) -> None:
        super().__init__(ledger)
        for unit in options:
            self.samples.add(unit)
        self.size, self.sharing = len(options), sharing
        self.tolerance: float | None = None
        self.trials = Trials(self.samples, self.size)
        self.streams, self.taken = np.empty(0, dtype=np.int64), np.zeros(self.size, dtype=np.int64)
        self.queue: list[tuple[int, int]] = []
        self.opened = 0
        self.baseline: int | None = None
        self.pick: Finalist | None = None

    def design_points(self) -> int:
        return 0

    def design_streams(self, number: int) -> Indices:
        return self.ledger.new_streams(1)

    def simulated(self, job: Replicate, values: Array) -> None:
        if job.point < self.size:  # a baseline outside the space is no option
            self.trials.add(job.point, job.first, job.streams, values)

    def may_work(self, point: int) -> bool:
        return False  # the batches see to that, on the shared streams

    # The steps. Each visit asks for one job.

    def prepare(self) -> bool:
        if not self.queue:
            self.queue = self._opening() or self._batch()[::-1]
        return bool(self.queue)

    def global_step(self, visits: list[Visit]) -> Visit | None:
        return None if visits else Visit(NO_REGION)

    def local_step(self, visit: Visit) -> Replicate | None:
        option, count = self.queue.pop()
        count = min(count, self.ledger.left)
        purpose: Purpose = "design" if self.taken[option] < 2 else "ocba"
        return self.ledger.replicate(option, count, purpose, self._next_streams(option, count))

    def should_switch(self, visit: Visit) -> bool:
        return True

    def allocate(self, visit: Visit) -> None:
        """Every step is an allocation."""

    def _next_streams(self, option: int, count: int) -> Indices:
        first = self.taken[option]
        self.taken[option] += count
        if not self.sharing:
            return self.ledger.new_streams(count)
        if (missing := first + count - len(self.streams)) > 0:
            self.streams = np.append(self.streams, self.ledger.new_streams(int(first + missing)))
        return self.streams[first : first + count]

    def _opening(self) -> list[tuple[int, int]]:
        """The next option that lacks its first runs. On a small budget it gets one at a time."""
        share = self.ledger.ceiling // (2 * self.size)
        least, count = np.clip(share, (2, 1), FIRST_RUNS).tolist()
        while self.opened < FIRST_RUNS * self.size:
            option = self.opened % self.size
            self.opened += 1
            if (lacking := least - int(self.samples.rows["asked"][option])) > 0:
                return [(option, min(count, lacking))]
        return []

    def _batch(self) -> list[tuple[int, int]]:
        """The next jobs, the most urgent first. None while the pick seems settled."""
        ledger, held = self.ledger, self.samples.rows["asked"][: self.size]
        alive = ~self.samples.dead(slice(self.size))
        if (analysis := self._review()) is None:  # free workers do not wait for the first results
            weights = (held < HOPELESS + ledger.width) * 1.0
        elif self._is_decided(analysis):
            pick = analysis.comparison.pick
            lacking = (
                self._runs_of_pick(analysis) - held[pick] + self.samples.rows["failures"][pick]
            )
            return [(pick, min(int(lacking), ledger.width))] if lacking > 0 else []
        else:
            comparison, counts = analysis.comparison, analysis.runs.counts
            weights = alive * ocba_weights(comparison, counts, analysis.sharing, self.tolerance)
            if self.baseline is not None:
                least = BASELINE_SHARE * weights[comparison.pick] * alive[self.baseline]
                weights[self.baseline] = max(weights[self.baseline], least)
        if not (weights.any() and ledger.left):
            return []
        room = (ledger.width - ledger.under_way) * ledger.batch
        size = min(max(int(BATCH * ledger.asked), room, 1), ledger.left)
        lot = min(1 + self.size // LONG_LIST, FIRST_RUNS, size)
        counts = lot * batch_towards(weights, held / lot, size // lot)
        order = np.argsort(-counts / held.clip(1), kind="stable")[: np.count_nonzero(counts)]
        return list(zip(order.tolist(), counts[order].tolist(), strict=True))

    def has_settled(self) -> bool:
        """Whether the pick is within the tolerance of the best, at 95% confidence."""
        if self.tolerance is None or (analysis := self.analyse()) is None:
            return False
        tried = analysis.runs.counts[analysis.comparison.pick] >= self._runs_of_pick(analysis)
        return bool(tried) and self._is_decided(analysis)

    def _is_decided(self, analysis: Analysis) -> bool:
        """Whether the pick is within the tolerance, or no run has shown any noise."""
        comparison = analysis.comparison
        if not self.samples.noisy and not comparison.errors[comparison.allowed > 0].any():
            return bool(analysis.runs.counts[comparison.pick] > 1)
        if self.tolerance is None:
            return False
        if self.size == 1:  # there is nothing to choose, so it is the estimate that must be close
            _, value, interval = self._figures(analysis, 0, self._noise(), analysis.runs.values)
            return bool(interval and np.abs(np.array(interval) - value).max() <= self.tolerance)
        return is_settled(comparison, self.tolerance)

    def _runs_of_pick(self, analysis: Analysis) -> int:
        """How often the pick must have run: an option that has missed its bad days looks best.

        So a choice that was easy spends some of what it has saved on the pick.
        """
        if not self.samples.noisy:
            return int(min(NOISE_CHECKS * np.sqrt(self.ledger.budget), 2 * SURE_OF_PICK))
        counts, pick = analysis.runs.counts, analysis.comparison.pick
        effort = self.size * np.interp(analysis.sharing, (0, 1), (LEAST_EFFORT, SHARED_EFFORT))
        spare = effort - (counts.sum() - counts[pick])
        return int(np.clip(max(spare, self.size), FEWEST_OF_PICK, SURE_OF_PICK))

    # What it has found.

    def analyse(self, pick: int | None = None) -> Analysis | None:
        awaited = {job.point: job.first for job in reversed(self.ledger.simulating())}
        return self.trials.analyse({p: n for p, n in awaited.items() if p < self.size}, pick)

    def _review(self) -> Analysis | None:
        """Analyse the results, and remember the pick for those who ask often."""
        if (analysis := self.analyse()) is not None:
            self.pick = self._finalist(analysis)
        return analysis

    def _finalist(self, analysis: Analysis) -> Finalist:
        pick, runs = analysis.comparison.pick, analysis.runs
        variance = runs.variances(analysis.close)[0][pick] / runs.counts[pick]
        deviation = float(np.sqrt(variance)) if np.isfinite(variance) else 0.0
        unit, allowed = self.samples.units[pick].copy(), analysis.comparison.allowed[pick] >= 0.5
        return Finalist(unit, float(analysis.means[pick]), deviation, NO_REGION, bool(allowed))

    def leader(self) -> Finalist:
        return self.pick or super().leader()

    def finalist(self) -> Finalist:
        """The pick by all the results, of which `leader` may lack the latest."""
        analysis = self.analyse()
        return self.leader() if analysis is None else self._finalist(analysis)

    def finalists(self) -> list[Finalist]:
        return [self.finalist()]

    def lead(self, finalist: Finalist, unit: Array) -> Lead:
        pick, other = self.samples.find(finalist.unit), self.samples.find(unit)
        analysis = self.analyse(pick) if other is not None and other < self.size else None
        if other is None or analysis is None or analysis.comparison.pick != pick:
            return super().lead(finalist, unit)
        return Lead(analysis.comparison.gaps[other], analysis.comparison.errors[other])

    def residuals(self, points: Indices, values: Array, output: int, at: Array) -> Array:
        """A list has no neighbours, so these are of the options that are nearly as good."""
        if (analysis := self.analyse()) is None:
            return np.empty(0)
        rows = self.trials.table[: self.trials.used]
        rows = rows[analysis.close[rows[:, 0].astype(np.int64)] & ~np.isnan(rows[:, 3])]
        rows = rows[:: 1 + len(rows) // (4 * NEARBY)]
        return super().residuals(rows[:, 0].astype(np.int64), rows[:, 3 + output], output, at)

    def standings(self, best: Finalist) -> Iterator[Standing]:
        if (analysis := self.analyse(self.samples.find(best.unit))) is None:
            return iter(())
        runs, noise = analysis.runs, self._noise()
        order = np.argsort(runs.options, kind="stable")
        values = np.split(runs.values[order], np.cumsum(runs.counts)[:-1])
        return analysis.comparison.standings(
            self.samples.units[: self.size].copy(),
            lambda option: self._figures(analysis, option, noise, values[option]),
        )

    def _noise(self) -> Noise:
        return noise_near(self, self.leader().unit, 0)

    def _figures(
        self, analysis: Analysis, option: int, noise: Noise, values: Array
    ) -> tuple[int, float, tuple[float, float] | None]:
        """An option's mean and interval, in the user's sign. `values` are its own replications."""
        sign, mean = self.samples.sign, float(analysis.means[option])
        if len(values) < 2:
            return option, sign * mean if len(values) else np.nan, None
        low, high = mean_interval(values, noise)
        if option == analysis.comparison.pick:  # it was picked for its luck as well
            high = mean_interval(values, noise, TAIL / analysis.comparison.contenders)[1]
        low, high = sorted(sign * end + 0.0 for end in (min(low, mean), max(high, mean)))
        return option, sign * mean + 0.0, (low, high)
