"""The gaps between options that have run on the same streams, though not equally often.

An option and the reference have some streams in common, and each may have others. The estimate of
their gap is the mean gap on the common streams, plus (1 - sharing) times what the other streams
change in the two means. `sharing` is the share of the noise that a stream gives to all options
alike. At 0 this is the plain difference of the means, and at 1 the mean of the pairs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask

BORROWED = 4  # degrees of freedom that the other options lend to each one's variance
SHOWN_WORSE = 3.0  # standard errors, beyond which an option's noise says little of its betters'
SKEW_SHOWS = 6  # pairs
ORDINARY = 2.5  # robust deviations, beyond which a value is a shock


@dataclass(frozen=True, eq=False)
class Runs:
    """Successful replications: the option, the stream and one output's value of each."""

    size: int  # the number of options
    options: Indices
    streams: Indices
    values: Array

    def sums(self, terms: Array) -> Array:
        """Of one term for each replication, by option."""
        return np.bincount(self.options, terms, self.size).astype(float, copy=False)

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.options, minlength=self.size)

    @cached_property
    def means(self) -> Array:
        """0 for an option with no value. It is exact where an option's values are all equal."""
        one = np.zeros(self.size)
        one[self.options] = self.values
        return one + self.sums(self.values - one[self.options]) / np.maximum(self.counts, 1)

    @cached_property
    def errors(self) -> Array:
        """Each value less its option's mean."""
        return self.values - self.means[self.options]

    @cached_property
    def squares(self) -> Array:
        return self.sums(self.errors**2)

    def variances(self, close: Mask) -> tuple[Array, Array]:
        """Of one replication of each option, with the degrees of freedom. See `moderated`."""
        return moderated(self.squares + self.hidden_step**2, self.counts - 1, close)

    @cached_property
    def hidden_step(self) -> float:
        """The smallest step of an output that takes few values, such as a count, or else 0.

        Equal results of such an output may be luck, so each variance allows for one such step.
        """
        distinct = np.unique(self.values[-2000:])
        if np.isin(distinct, (0.0, 1.0)).all():
            return 1.0
        is_coarse = self.squares.any() and 2 * len(distinct) <= min(len(self.values), 2000)
        return float(np.diff(distinct).min()) if is_coarse and len(distinct) > 1 else 0.0


def moderated(squares: Array, freedom: Indices, close: Mask) -> tuple[Array, Array]:
    """Variances from few replications, and their degrees of freedom.

    A few values can agree by luck, or miss a rare bad day. So a small variance is drawn up towards
    the typical one, or towards the pooled one of the options that are still `close` to the best.
    """
    freedom = np.maximum(freedom, 0)
    own, known = squares / np.maximum(freedom, 1), freedom > 0
    if not known.any():
        return np.full(len(own), np.inf), np.ones(len(own))
    # Wilson and Hilferty's approximation gives the median of a sample variance.
    typical = np.median(own[known] / (1 - 2 / (9 * freedom[known])) ** 3)
    pooled = squares[close & known].sum() / max(freedom[close].sum(), 1)
    borrowed = np.minimum(freedom.sum() - freedom, BORROWED)
    blended = (squares + borrowed * max(typical, pooled)) / (freedom + borrowed)
    return np.maximum(own, blended), (freedom + borrowed).astype(float)


def _allowance_for_skew(cubes: Array, squares: Array, counts: Indices) -> Array:
    """The factor by which a skewed sample's error must grow (Johnson 1978), near a score of 2.5."""
    skews = np.divide(cubes * np.sqrt(counts), squares**1.5, out=0 * cubes, where=squares > 0)
    by_chance = 6 * (counts - 2) / ((counts + 1) * (counts + 3))  # the mean square, without skew
    return 1.0 + 0.9 * np.sqrt(np.maximum(skews**2 - by_chance, 0.0) / counts) * (
        counts >= SKEW_SHOWS
    )


class Pairing:
    """`gaps` says how much higher each option's mean is than that of the option `reference`."""

    def __init__(self, runs: Runs, reference: int) -> None:
        self.runs, self.reference = runs, reference
        own = np.flatnonzero(runs.options == reference)
        own = own[np.argsort(runs.streams[own], kind="stable")]
        places = np.searchsorted(runs.streams[own], runs.streams).clip(max=len(own) - 1)
        paired = (runs.streams[own][places] == runs.streams) & (runs.options != reference)
        self._own, self._partners = own, places[paired]

        # The two sides of all the pairs, as errors from the means of whole options.
        options, streams = runs.options[paired], runs.streams[paired]
        self._theirs = Runs(runs.size, options, streams, runs.errors[paired])
        self._ours = Runs(runs.size, options, streams, runs.errors[own][self._partners])
        self._pairs = self._theirs.counts
        self._is_paired = 2 * self._pairs >= np.minimum(runs.counts, len(own)).clip(1)

        self.sharing = self._sharing()
        luck = self._is_paired * self.sharing * (self._theirs.means - self._ours.means)
        self.gaps = runs.means - runs.means[reference] + luck

    def _sharing(self) -> float:
        """The average correlation of the pairs, as far as equal noise would cancel in a gap."""
        theirs, ours = self._theirs, self._ours
        total = theirs.squares + ours.squares
        weights = np.maximum(self._pairs - 1, 0) * (total > 0)
        shares = 2 * theirs.sums(theirs.errors * ours.errors) / np.where(total > 0, total, 1.0)
        return float(np.clip(weights @ shares / max(weights.sum(), 1), 0.0, 1.0))

    def doubts(self) -> tuple[Array, Array, Mask]:
        """The gaps' standard errors, their degrees of freedom, and which options are still close.

        An option is close until its own runs have shown it to be worse than the reference.
        """
        runs, at, sharing = self.runs, self.reference, self.sharing
        counts, pairs = np.maximum(runs.counts, 1), np.maximum(self._pairs, 1)
        theirs, ours = self._theirs, self._ours

        # A common stream enters the gap with these weights on its two values.
        weight, own_weight = (sharing + (1 - sharing) * pairs / n for n in (counts, counts[at]))
        terms = weight[ours.options] * theirs.errors - own_weight[ours.options] * ours.errors
        squares = ours.sums(terms**2) + runs.hidden_step**2 * (self._pairs > 0)

        def variances(of_pairs: Array, of_values: Array) -> Array:
            alone = (counts - pairs) * of_values / counts**2
            alone += (counts[at] - pairs) * of_values[at] / counts[at] ** 2
            paired = of_pairs / pairs + (1 - sharing) ** 2 * alone + sharing**2 * self._shocks
            return np.where(
                self._is_paired, paired, of_values / counts + of_values[at] / counts[at]
            )

        plain = variances(squares / np.maximum(pairs - 1, 1), runs.squares / (counts - 1).clip(1))
        close = (self.gaps <= SHOWN_WORSE * np.sqrt(plain)) & (runs.counts > 0)
        of_values, value_freedom = runs.variances(close)
        of_pairs, pair_freedom = moderated(squares, self._pairs - 1, close)
        if np.isinf(of_values).any():  # no option has a second value yet
            return np.full(runs.size, np.inf), value_freedom, close
        errors = np.where(runs.counts > 0, np.sqrt(variances(of_pairs, of_values)), np.inf)
        errors *= _allowance_for_skew(ours.sums(terms**3), squares, pairs)
        errors[at] = 0.0
        least = np.minimum(value_freedom, value_freedom[at])
        return errors, np.where(self._is_paired, pair_freedom, least), close

    @cached_property
    def _shocks(self) -> Array:
        """What the reference's shocks add to a gap's variance, on streams that the option lacks.

        Ordinary noise may be known to be shared, but a shock may have struck the reference alone.
        """
        errors = self.runs.errors[self._own]
        distances = np.abs(errors - np.median(errors))
        excess = np.maximum(distances - ORDINARY * 1.48 * np.median(distances), 0.0) ** 2
        unseen = excess.sum() - self._ours.sums(excess[self._partners])
        return np.maximum(unseen, 0.0) / len(errors) ** 2
