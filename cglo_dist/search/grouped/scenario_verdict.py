"""The answer's figures under scenarios, from its fresh replications in each of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.ending.answer import Gain
from cglo_dist.search.ending.estimate import Ending, Fresh
from cglo_dist.search.ending.intervals import TAIL, Noise, gap_interval, mean_interval
from cglo_dist.search.ending.verdict import Estimated, Verdict
from cglo_dist.search.grouped.strata import Calls
from cglo_dist.search.rules import Finalist, Rules


class ScenarioVerdict(Verdict):
    """`calls_of` gives the replications of some jobs. A `whole` round meets every scenario.

    For the worst case, column 1 + s of a point's fresh values is scenario s, and column 0 repeats
    the one with the highest mean.
    """

    def __init__(
        self,
        ending: Ending,
        rules: Rules[Any],
        weights: Array,
        whole: bool,
        calls_of: Callable[[list[int]], Calls],
    ) -> None:
        self.weights, self.whole, self.calls_of = weights, whole, calls_of
        super().__init__(ending, rules)

    def _estimated(self, point: int, finalist: Finalist, fresh: Fresh) -> Estimated:
        calls, evened = self.calls_of(fresh.jobs), Fresh(len(self.samples.least))
        evened.jobs, evened.failures = fresh.jobs, int(calls.failed.sum())
        columns = [calls.evened(self.weights)]
        if self.samples.is_worst_case:
            each = [calls.evened(only)[:, :1] for only in np.eye(len(self.weights))]
            worst = max(each, key=lambda values: values.sum())
            columns = [worst, *each, columns[0][:, 1:]]
        if all(map(len, columns)):
            evened.add(np.hstack(columns), np.unique(calls.groups))
        if not self.whole:  # the search's noise was mostly the choice of scenarios
            finalist = replace(finalist, lead=replace(finalist.lead, scatter=0.0))
        found = super()._estimated(point, finalist, evened)
        return replace(found, noises=list(map(self._of_evened_values, found.noises)))

    def _of_evened_values(self, noise: Noise) -> Noise:
        residuals = noise.residuals if self.whole else noise.residuals[:0]
        return replace(noise, two_valued=False, residuals=residuals)

    def _value(self, best: Estimated) -> tuple[float, tuple[float, float] | None]:
        """The worst mean lies between the highest of the lower ends and that of the upper ones."""
        value, interval = super()._value(best)
        if interval is None or not self.samples.is_worst_case:
            return value, interval
        # Any of several scenarios may look the worst by luck.
        tail, ends = TAIL / max(len(self.weights) / 2, 1), []
        for column in range(1, self.samples.objectives):
            values, noise = best.fresh.values[:, column], best.noises[column]
            ends.append((mean_interval(values, noise, tail)[0], mean_interval(values, noise)[1]))
        low, high = sorted(self.samples.sign * end + 0.0 for end in np.max(ends, axis=0).tolist())
        return value, (low, high)

    def _gain(self, today: Estimated) -> Gain | None:
        """The baseline's worst must beat every scenario of the answer, and the other way round."""
        gain, winner = super()._gain(today), self.winner
        if gain is None or not self.samples.is_worst_case:
            return gain
        _, ours, theirs = np.intersect1d(winner.fresh.streams, today.fresh.streams, True, True)
        old, new = today.fresh.values[theirs], winner.fresh.values[ours]

        def between(before: int, after: int) -> tuple[float, float]:
            noises = today.noises[before], winner.noises[after]
            return gap_interval(old[:, before], noises[0], new[:, after], noises[1])

        columns = range(1, self.samples.objectives)
        was, now = (max(columns, key=rows.mean(axis=0).__getitem__) for rows in (old, new))
        low = min(gain.interval[0], *(between(was, column)[0] for column in columns))
        high = max(gain.interval[1], *(between(column, now)[1] for column in columns))
        return Gain(gain.mean, (low, high))
