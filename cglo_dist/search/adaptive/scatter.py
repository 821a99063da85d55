"""The noise of a set of neighbouring points, in the form that a local model takes."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Range
from cglo_dist.model.noise import pooled_variances, shared_pattern, unshared_fraction
from cglo_dist.search.samples import Samples, Scores

WORTH_MODELLING = 0.6  # above this unshared fraction, common random numbers are ignored


@dataclass(frozen=True)
class OverallNoise:
    """What the whole study shows, for neighbourhoods that hold too few repeats to tell."""

    variance: float = 0.0
    unshared: float = 1.0

    @classmethod
    def of(cls, samples: Samples) -> "OverallNoise":
        rows = samples.rows
        repeated = np.flatnonzero(rows["count"] > 1)
        if not len(repeated):
            return cls()
        scores = samples.scores(repeated)
        fraction = unshared_fraction(rows["contrast"], rows["block"])
        variances = scores.variances
        # A few wild points must not set the level; nor must a majority of zeros.
        capped = np.minimum(variances, 10.0 * (np.median(variances) or np.inf))
        return cls(float(capped.mean()), 1.0 if fraction is None else fraction)


@dataclass(frozen=True, eq=False)
class Scatter:
    """`variances` are those of one replication at each point; `freedom` is the evidence for them.

    A model weighs two patterns: noise of each point's own, and noise common to a stream.
    """

    variances: Array
    own: Array
    common: Array
    unshared: float
    freedom: int

    @classmethod
    def at(
        cls, samples: Samples, points: Indices, scores: Scores, overall: OverallNoise
    ) -> "Scatter":
        rows, counts = samples.rows, scores.counts
        units, blocks = rows["unit"][points], rows["block"][points]
        variances = pooled_variances(units, scores.squares, counts - 1.0, overall.variance)
        contrasts = rows["contrast"][points]
        unshared = overall.unshared
        if np.isfinite(contrasts).sum() >= 12:
            fraction = unshared_fraction(contrasts, blocks)
            unshared = unshared if fraction is None else fraction
        if unshared < WORTH_MODELLING and variances.any() and not samples.logit:
            common = shared_pattern(blocks, np.minimum(rows["shared"][points], counts), counts)
            common *= np.median(variances)
        else:
            common, unshared = np.zeros(len(points)), 1.0
        return cls(variances, variances / counts, common, unshared, int((counts - 1).sum()))

    def ranges(self) -> list[Range]:
        """Priors on the weights of `own` and `common`."""
        doubt = min(np.sqrt(2.0 / max(self.freedom, 0.3)) + 0.05, 2.0)
        if self.unshared == 1.0:
            return [Range(1e-4, 1e2, 1.0, doubt), Range(1e-3, 1e-3, 1e-3)]
        own = max(self.unshared, 1e-6)
        return [
            Range(1e-9, 1e2, own, doubt + 0.3 - 0.2 * np.log(own)),
            Range(1e-2, 1e2, 1.0, doubt),
        ]
