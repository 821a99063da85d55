"""The replications of a list of options, and what they say about which is best."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, stdtr

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.search.ending.comparison import Comparison
from cglo_dist.search.ending.contest import RISK, SURE
from cglo_dist.search.samples import Samples
from cglo_dist.search.selection.pairing import Pairing, Runs


@dataclass(frozen=True, eq=False)
class Analysis:
    """`runs` are the objective's, and `means` its estimates, in which shared luck is evened out.

    `close` marks the options that may be nearly as good as the pick. `sharing` is the share of the
    noise that a stream gives to all options alike.
    """

    comparison: Comparison
    runs: Runs
    means: Array
    close: Mask
    sharing: float


class Trials:
    """Every replication of `size` options, which are the first points of `samples`.

    `table` has a row for each, of which `used` are filled: its option, its number among that
    option's replications, its stream, and its signed outputs, which are NaN for a failure.
    """

    def __init__(self, samples: Samples, size: int) -> None:
        self.samples, self.size = samples, size
        self.table, self.used = np.empty((0, 3 + len(samples.least))), 0

    def add(self, option: int, first: int, streams: Indices, values: Array) -> None:
        start, self.used = self.used, self.used + len(values)
        if self.used > len(self.table):
            self.table = np.resize(self.table, (2 * self.used, self.table.shape[1]))
        rows, places = self.table[start : self.used], np.arange(len(values))
        rows[:, 0], rows[:, 1], rows[:, 3:] = option, first + places, values
        # An unknown stream is negative, and must not pass for another option's.
        rows[:, 2] = np.where(streams[places] < 0, -1 - start - places, streams[places])

    def rows_of(self, option: int) -> Array:
        """The signed outputs of its successful replications."""
        rows = self.table[: self.used]
        return rows[(rows[:, 0] == option) & ~np.isnan(rows[:, 3]), 3:]

    def analyse(self, awaited: Mapping[int, int], pick: int | None = None) -> Analysis | None:
        """None if no replication has succeeded. The pick is the best option, unless it is given.

        `awaited` has the number of an option's first replication that is still running. Its later
        ones are left out until then, since the quick runs may be the cheap ones.
        """
        rows, ends = self.table[: self.used], np.full(self.size, np.inf)
        ends[list(awaited)] = list(awaited.values())
        rows = rows[rows[:, 1] < ends[rows[:, 0].astype(np.int64)]]
        tried = np.bincount(rows[:, 0].astype(np.int64), minlength=self.size)
        if not len(rows := rows[~np.isnan(rows[:, 3])]):
            return None
        options, streams = rows[:, 0].astype(np.int64), rows[:, 2].astype(np.int64)
        outputs = [Runs(self.size, options, streams, column) for column in rows[:, 3:].T]
        runs = self._objective(outputs)
        allowed = _soundness(tried - runs.counts, tried) * self._within_limits(outputs)
        allowed[self.samples.dead(slice(self.size))] = 0.0

        # Gaps to one and the same option put all in order, and the most tried has the most pairs.
        pairing = Pairing(runs, int(runs.counts.argmax()))
        means = runs.means[pairing.reference] + pairing.gaps
        if pick is None or not runs.counts[pick]:
            fit = (allowed >= min(SURE, allowed[runs.counts > 0].max())) & (runs.counts > 0)
            pick = int(np.lexsort((-runs.counts, means, ~fit))[0])
        if pick != pairing.reference:
            pairing = Pairing(runs, pick)
        errors, freedom, close = pairing.doubts()
        gaps = np.where(runs.counts > 0, means - means[pick], 0.0)
        comparison = Comparison(pick, gaps, errors, freedom, allowed)
        return Analysis(comparison, runs, means, close, pairing.sharing)

    def _objective(self, outputs: list[Runs]) -> Runs:
        """If the worst scenario counts, an option's values are those of its own worst one."""
        first, scenarios = outputs[0], outputs[1 : self.samples.objectives]
        if not scenarios:
            return first
        worst = np.argmax([each.means for each in scenarios], axis=0)
        values = np.array([each.values for each in scenarios])
        chosen = values[worst[first.options], np.arange(len(first.values))]
        return Runs(self.size, first.options, first.streams, chosen)

    def _within_limits(self, outputs: list[Runs]) -> Array:
        """The chance that each option's means meet all the limits."""
        samples, chances = self.samples, np.ones(self.size)
        for output in range(samples.objectives, len(outputs)):
            runs, low, high = outputs[output], samples.lows[output - 1], samples.highs[output - 1]
            margins, counts = np.minimum(high - runs.means, runs.means - low), runs.counts.clip(1)
            near = np.abs(margins) <= 3 * np.sqrt(runs.squares / counts / (counts - 1).clip(1))
            variances, freedom = runs.variances(near)
            errors, exact = np.sqrt(variances / counts), np.where(margins >= 0, np.inf, -np.inf)
            scores = np.divide(margins, errors, out=exact, where=errors > 0)
            chances *= np.where(runs.counts > 0, stdtr(freedom, scores), 1.0)
        return chances


def _soundness(failures: Indices, tried: Indices) -> Array:
    """1 for an option that fails no more often than the others, and near 0 if it clearly does.

    If all fail alike, an option's share of the failures is binomial in its share of the runs. The
    second turn leaves out those that failed the first, lest they excuse each other.
    """
    chances = np.ones(len(tried))
    for _ in range(2 if failures.any() else 0):
        sound = chances > 0.2
        others = [each[sound].sum() - each * sound for each in (failures, tried)]
        shares = tried / np.maximum(tried + others[1], 1)
        chances = np.minimum(bdtrc(failures - 1, failures + others[0], shares) / RISK, 1.0)
    return chances
