"""The noise of a set of neighbouring points, in the form that a local model takes."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Hyperparameters, Range
from cglo_dist.model.kernel import squared_distances
from cglo_dist.model.noise import (
    pooled_variances,
    shared_pattern,
    shock_variance,
    unshared_fraction,
)
from cglo_dist.model.skew import Luck
from cglo_dist.search.samples import Samples, Scores

WORTH_MODELLING = 0.6  # above this unshared fraction, common random numbers are ignored
FEWEST_CONTRASTS = 12  # for a neighbourhood to judge that fraction by itself
RECENT = 400
UNUSED = Range(1e-3, 1e-3, 1e-3)  # for the weight of a pattern that is all zeros


def most_suspect(samples: Samples) -> int:
    """Of the recent points, the one that rises most steeply above another."""
    points = np.flatnonzero(samples.rows["count"] > 0)[-RECENT:]
    units, values = samples.units[points], samples.rows["mean"][points, 0]
    slopes = (values[:, None] - values) / np.sqrt(squared_distances(units, units) + 1e-16)
    return int(points[np.argmax(slopes.max(axis=1) / samples.rows["count"][points] ** 2)])


def _streams_among(rows: Any) -> int:
    """How many different streams these points ran on."""
    shared = np.minimum(rows["shared"], rows["count"])
    first = np.unique(rows["block"], return_index=True)[1]
    return max(int(rows["count"].sum() - shared.sum() + shared[first].sum()), 1)


@dataclass(frozen=True)
class OverallNoise:
    """What the whole study shows, for neighbourhoods that hold too few repeats to tell."""

    variance: float = 0.0
    unshared: float = 1.0

    @classmethod
    def of(cls, samples: Samples) -> Self:
        rows = samples.rows
        repeated = np.flatnonzero(rows["count"] > 1)
        if not len(repeated):
            return cls()
        fraction = unshared_fraction(rows["contrast"], rows["block"])
        variances = samples.scores(repeated).variances
        # A few wild points must not set the level; nor must a majority of zeros.
        capped = np.minimum(variances, 10.0 * (np.median(variances) or np.inf))
        shocks = 0.0
        if not samples.logit:
            scores = samples.scores(some := repeated[:: 1 + len(repeated) // RECENT])
            shocks = shock_variance(
                samples.units[some], scores.values, scores.squares, scores.counts
            )
        return cls(max(float(capped.mean()), shocks), 1.0 if fraction is None else fraction)


@dataclass(frozen=True, eq=False)
class Scatter:
    """Two patterns of noise in the points' means: each one's `own`, and that `common` to a stream.

    `variance` is that of a typical replication, and `freedom` the evidence for it. `level` is the
    variance of a further error that all the means have alike.
    """

    variance: float
    own: Array
    common: Array
    unshared: float
    freedom: int
    level: float = 0.0

    @classmethod
    def at(cls, samples: Samples, points: Indices, scores: Scores, overall: OverallNoise) -> Self:
        rows, counts = samples.rows, scores.counts
        units, blocks = rows["unit"][points], rows["block"][points]
        variances = pooled_variances(units, scores.squares, counts - 1, overall.variance)
        if not samples.logit:
            shocks = shock_variance(units, scores.values, scores.squares, counts)
            variances = np.maximum(variances, shocks)
        # An event that none of n streams has met may still come up about once in n.
        hidden = samples.jump / _streams_among(rows[points]) if samples.jump else 0.0
        variances = np.maximum(variances, samples.jump * hidden)
        variance = float(np.sort(variances)[len(variances) // 2])
        contrasts, unshared = rows["contrast"][points], overall.unshared
        if np.isfinite(contrasts).sum() >= FEWEST_CONTRASTS:
            fraction = unshared_fraction(contrasts, blocks)
            if fraction is not None and (fraction < WORTH_MODELLING or unshared >= WORTH_MODELLING):
                unshared = fraction
        if unshared < WORTH_MODELLING and variance and not (samples.logit or samples.jump):
            shared = np.minimum(rows["shared"][points], counts)
            common = variance * shared_pattern(blocks, shared, counts)
        else:
            common, unshared = np.zeros(len(points)), 1.0
        freedom = int((counts - 1).sum())
        return cls(variance, variances / counts, common, unshared, freedom, hidden**2)

    def without(self, luck: Luck, counts: Indices) -> Self:
        """Once the luck is off the means. A single replication has shown none of its own."""
        own = (luck.remaining + luck.removed * (counts < 2)) / counts
        freedom, level = min(self.freedom, 20), self.level + luck.removed / counts.sum()
        return replace(self, variance=luck.remaining, own=own, freedom=freedom, level=level)

    @property
    def is_shared(self) -> bool:
        return self.unshared < 1.0

    def suited(self, hyper: Hyperparameters) -> Hyperparameters:
        """Noise that was common when `hyper` was fitted must not vanish once it no longer is."""
        nugget, own, common, *others = hyper.weights
        if self.is_shared or common < 2 * UNUSED.typical:
            return hyper
        return replace(hyper, weights=np.array([nugget, own + common, common, *others]))

    def ranges(self) -> list[Range]:
        """Priors on the weights of `own` and `common`: the more repeats, the tighter."""
        doubt = min(np.sqrt(2.0 / max(self.freedom, 0.3)) + 0.05, 2.0)
        if not self.is_shared:
            return [Range(1e-4, 1e2, 1.0, doubt), UNUSED]
        own = max(self.unshared, 1e-6)
        own_doubt = doubt + 0.3 - 0.2 * np.log(own)
        # The contrasts bound the noise that is left, so that misfit cannot pass for it.
        return [Range(1e-9, own * np.exp(doubt), own, own_doubt), Range(1e-2, 1e2, 1.0, doubt)]
