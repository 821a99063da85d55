"""The samples as the published methods model them: standardized means with their own variances."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.samples import Samples

VARIANCE_FLOOR = 0.05  # of the median: a few equal replications do not prove a point noise-free
STALE_RATIO = 4.0  # a spread that has changed by this factor needs new hyperparameters


@dataclass(frozen=True)
class Scale:
    """The offset and spread that standardize the means. Hyperparameters hold for one scale."""

    offset: float = 0.0
    spread: float = 1.0

    @classmethod
    def of(cls, samples: Samples) -> Self:
        values = samples.scores(samples.known()).values
        return cls(float(values.mean()), float(values.std() or abs(values[0]) or 1.0))

    def resembles(self, other: "Scale") -> bool:
        return 1 / STALE_RATIO < other.spread / self.spread < STALE_RATIO


@dataclass(frozen=True, eq=False)
class Observations:
    """One row for each point that has a result.

    Attributes:
        points: its number among the samples.
        units: its place in the unit cube.
        values: its standardized mean.
        variances: the variance of one replication there, on the same scale.
        counts: its replications.
    """

    points: Indices
    units: Array
    values: Array
    variances: Array
    counts: Indices

    @classmethod
    def of(cls, samples: Samples, scale: Scale) -> Self:
        points = samples.known()
        scores = samples.scores(points)
        variances = scores.variances / scale.spread**2
        if variances.any():
            variances = np.maximum(variances, VARIANCE_FLOOR * np.median(variances[variances > 0]))
        values = (scores.values - scale.offset) / scale.spread
        return cls(points, samples.units[points], values, variances, scores.counts)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def noise(self) -> Array:
        """The diagonal of Sigma_eps. An observation is a mean, so its variance shrinks."""
        return self.variances / self.counts
