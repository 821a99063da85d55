"""95% confidence intervals for a mean, from replications that are independent of the choice."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import betainc, betaincinv, stdtr, stdtrit

from cglo_dist.arrays import Array

TAIL = 0.025
RESAMPLES = 2000
LARGEST_RESAMPLE = 300  # skew matters less in larger samples, so this errs on the wide side
FEW = 10  # values; fewer say too little of their own distribution
DOUBT = 0.4  # a sample of n of those is widened by 1 + DOUBT / n


@dataclass(frozen=True, eq=False)
class Noise:
    """What the rest of a study saw of an output.

    `least` and `most` bound what a replication may return, and `two_valued` says that it never
    returned anything else. `residuals` are errors of single replications near the point.
    """

    least: float
    most: float
    two_valued: bool = False
    residuals: Array = field(default_factory=lambda: np.empty(0))


def mean_of(values: Array) -> float:
    """The mean, exact when all values are equal."""
    return float(values[0] + (values - values[0]).mean())


def student_half_width(values: Array) -> float:
    count, size = len(values), np.ptp(values) or 1.0  # squares of tiny values would underflow
    deviation = size * ((values - values[0]) / size).std(ddof=1)
    return float(stdtrit(count - 1, 1.0 - TAIL) * deviation / np.sqrt(count))


def mean_interval(values: Array, noise: Noise) -> tuple[float, float]:
    """For two or more values: Student's interval, widened where the noise is not normal.

    An output of just two values gets Clopper and Pearson's exact interval, and so do equal
    values: a rare other outcome may not have come up.
    """
    count, mean = len(values), mean_of(values)
    if np.ptp(values) == 0:
        unseen = 1.0 - TAIL ** (1.0 / count)
        below, above = max(mean - noise.least, 0.0), max(noise.most - mean, 0.0)
        return mean - unseen * below, mean + unseen * above
    if noise.two_valued:
        highs, span = int((values == values.max()).sum()), float(np.ptp(values))
        low = betaincinv(highs, count - highs + 1, TAIL)
        high = betaincinv(highs + 1, count - highs, 1.0 - TAIL)
        return float(values.min() + low * span), float(values.min() + high * span)
    student = student_half_width(values)
    below, above = np.maximum(_resampled_errors(values, noise.residuals), student)
    doubt = 1.0 + DOUBT / count * (count < FEW)
    return float(mean - doubt * below), float(mean + doubt * above)


def _resampled_errors(values: Array, residuals: Array) -> Array:
    """How far the true mean may lie below and above, if the noise is like the residuals.

    A small sample that has missed a long tail has both a low mean and a low deviation. Samples
    drawn from the residuals show how often that happens. Each side is the lesser of two bounds:
    the bootstrap-t's, which trusts only the residuals' shape, and the plain bootstrap's, which
    trusts their size too, and is finite even if many samples hold ties.
    """
    count, size = len(values), np.ptp(values)
    own = (values - mean_of(values)) * np.sqrt(count / (count - 1))
    pool = np.concatenate([own, residuals - residuals.mean() if len(residuals) else []]) / size
    drawn = min(count, LARGEST_RESAMPLE)
    samples = np.random.default_rng(0).choice(pool, (RESAMPLES, drawn))
    errors = samples.mean(axis=1) * np.sqrt(drawn / count)
    studentized = errors * (own / size).std() / np.maximum(samples.std(axis=1, ddof=1), 1e-12)
    sides = np.quantile([errors, studentized], [1.0 - TAIL, TAIL], axis=1) * [[1.0], [-1.0]]
    return size * sides.min(axis=1)


def confidence_within(values: Array, low: float, high: float, binary: bool) -> float:
    """The confidence that the mean of what gave these values lies from `low` to `high`."""
    count, mean = len(values), mean_of(values)
    if binary:  # Jeffreys' posterior
        ones = values.sum()
        below = betainc(ones + 0.5, count - ones + 0.5, np.clip([low, high], 0.0, 1.0))
    elif np.ptp(values) == 0:
        return float(low <= mean <= high)
    else:
        error = student_half_width(values) / stdtrit(count - 1, 1.0 - TAIL)
        below = stdtr(count - 1, (np.array([low, high]) - mean) / error)
    return float(below[1] - below[0])
