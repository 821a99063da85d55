"""95% confidence intervals for a mean, from replications that are independent of the choice."""

import numpy as np
from scipy.special import betainc, betaincinv, stdtr, stdtrit

from cglo_dist.arrays import Array

TAIL = 0.025


def mean_of(values: Array) -> float:
    """The mean, exact when all values are equal."""
    return float(values[0] + (values - values[0]).mean())


def mean_interval(values: Array, seen: tuple[float, float]) -> tuple[float, float]:
    """For two or more values. `seen` bounds what a replication may return besides these.

    Student's interval is too short on the side of a long tail, so it is widened to Hall's (1992)
    skewness-corrected one. Outputs of just two values get Clopper and Pearson's exact interval,
    and so do equal values: a rare other outcome may not have come up.
    """
    count, mean = len(values), mean_of(values)
    least, most = float(values.min()), float(values.max())
    if least == most:
        unseen = 1.0 - TAIL ** (1.0 / count)
        return mean - unseen * max(mean - seen[0], 0.0), mean + unseen * max(seen[1] - mean, 0.0)
    highs = int((values == most).sum())
    if count > 2 and highs + (values == least).sum() == count:
        low = betaincinv(highs, count - highs + 1, TAIL)
        high = betaincinv(highs + 1, count - highs, 1.0 - TAIL)
        return least + float(low) * (most - least), least + float(high) * (most - least)

    scaled = (values - mean) / (most - least)
    deviation = scaled.std(ddof=1)
    skew = np.mean((scaled / deviation) ** 3) / np.sqrt(count)
    quantiles = stdtrit(count - 1, 1.0 - TAIL) * np.array([1.0, -1.0])
    corrected = quantiles
    if abs(skew) > 1e-6:
        corrected = 3.0 / skew * (np.cbrt(1.0 + skew * (quantiles - skew / 6.0)) - 1.0)
    # Hall's inverse runs away for a strong skew in a small sample, so it is capped.
    corrected = np.clip(corrected, -2.5 * quantiles[0], 2.5 * quantiles[0])
    error = (most - least) * deviation / np.sqrt(count)
    below, above = max(quantiles[0], corrected[0]), -min(quantiles[1], corrected[1])
    return float(mean - below * error), float(mean + above * error)


def confidence_within(values: Array, low: float, high: float, binary: bool) -> float:
    """The confidence that the mean of what gave these values lies from `low` to `high`."""
    count, mean = len(values), mean_of(values)
    if binary:  # Jeffreys' posterior
        ones = values.sum()
        below = betainc(ones + 0.5, count - ones + 0.5, np.clip([low, high], 0.0, 1.0))
    elif np.ptp(values) == 0:
        return float(low <= mean <= high)
    else:
        error = values.std(ddof=1) / np.sqrt(count)
        below = stdtr(count - 1, (np.array([low, high]) - mean) / error)
    return float(below[1] - below[0])
