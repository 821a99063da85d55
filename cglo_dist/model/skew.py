"""A control variate for skewed noise.

An outlier that lifts a point's mean lifts its sample deviation too. So where the noise is alike
at all points, a point's excess deviation tells how much of its mean is luck.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from cglo_dist.arrays import Array, Indices

FEWEST_SPARE = 10  # degrees of freedom that the regressions must leave
UNEVEN = 0.02  # the p-value below which the deviations count as varying from place to place
SKEWED = 0.001  # and that below which they count as bearing on the means
RARE_EVENTS = 0.02  # if most points show less of the variance, outliers are what is measured
LEAST_REMAINING = 0.1  # of the variance


@dataclass(frozen=True, eq=False)
class Luck:
    """What to take off each mean, and the parts of a replication's variance that stay and go."""

    shifts: Array
    remaining: float
    removed: float


def _regress(columns: Array, values: Array) -> tuple[Array, Array]:
    """The coefficients and the residuals."""
    coefficients = np.linalg.lstsq(columns, values, rcond=None)[0].astype(float)
    return coefficients, values - columns @ coefficients


def _p_value(before: Array, after: Array, added: int, spare: int) -> float:
    """The F-test between the residuals of two nested regressions."""
    left = float(after @ after)
    gain = float(before @ before) - left
    return float(fdtrc(added, spare, max(gain, 0.0) * spare / (added * left))) if left else 1.0


def luck_of(offsets: Array, means: Array, squares: Array, counts: Indices) -> Luck | None:
    """None unless the noise is clearly skewed, and alike at all the `offsets`, shape (n, d).

    Outliers that are commoner on one side are part of the objective, and must stay in it.
    `squares` are sums of squared deviations from each point's mean.
    """
    repeated = counts > 1
    offsets, roots = offsets[repeated], np.sqrt(counts[repeated])
    bowl = np.column_stack([np.ones(len(roots)), offsets, offsets**2])
    spare = len(roots) - bowl.shape[1] - 1
    if spare < FEWEST_SPARE or not squares[repeated].all():
        return None
    deviations = np.sqrt(squares[repeated] / (counts[repeated] - 1))
    total = float(np.mean(deviations**2))
    if np.median(deviations**2) < RARE_EVENTS * total:
        return None
    # Few replications understate a skewed deviation, so the usual one depends on the count.
    excess = _regress(np.column_stack([bowl[:, 0], 1.0 / roots]), deviations / np.sqrt(total))[1]
    if _p_value(excess, _regress(bowl, excess)[1], bowl.shape[1] - 1, spare) < UNEVEN:
        return None

    bowl = bowl * roots[:, None]
    values = (means[repeated] - means[repeated].mean()) * roots / np.sqrt(total)
    coefficients, residuals = _regress(np.column_stack([bowl, excess]), values)
    if _p_value(_regress(bowl, values)[1], residuals, 1, spare) > SKEWED:
        return None
    # A lone outlier moves the mean by one standard error, and nothing moves it more.
    luck = np.clip(coefficients[-1], -1.0, 1.0) * excess
    removed = float(np.mean(luck**2))
    remaining = min(float(residuals @ residuals) / spare, 1.0 - removed)

    shifts = np.zeros(len(means))
    shifts[repeated] = np.sqrt(total) * luck / roots
    return Luck(shifts, total * max(remaining, LEAST_REMAINING), total * removed)
