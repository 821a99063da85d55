"""95% confidence intervals for a mean, from replications that played no part in the search.

A small sample has often missed a rare large outcome, and then has both a low mean and a low
deviation. So Student's interval is widened by what such outcomes may add to the mean, judged by
those that the rest of the study saw nearby.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from cglo_dist.arrays import Array

TAIL = 0.025
TAILS = np.geomspace(0.001, 0.3, 40)  # at which a confidence is read off the intervals
ORDINARY = 2.5  # deviations; an error within them is no shock, and shared streams may cancel it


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


def _unseen(residuals: Array, least: float, most: float) -> tuple[Array, Array]:
    """What each residual that lies beyond these errors would take from the mean, or add to it."""
    count = max(len(residuals), 1)
    below, above = residuals[residuals < least], residuals[residuals > most]
    return (least - below) / count, (above - most) / count


def _rare_bound(shares: Array, tails: Array) -> Array:
    """An upper bound on the expected sum of rare events' shares (Fay and Feuer 1997).

    It is the quantile of a gamma distribution, with one more of the largest event than was seen.
    """
    if not len(shares):
        return np.zeros(len(tails))
    shares = np.append(shares, largest := shares.max()) / largest
    mean, variance = shares.sum(), shares @ shares
    return largest * variance / mean * gammaincinv(mean**2 / variance, 1.0 - tails)


def _reaches(values: Array, unseen: tuple[Array, Array], span: Array, tails: Array) -> Array:
    """How far below and above the mean of the values the true one may lie, at each risk.

    Equal values with no shock nearby may still hide an outcome as far off as `span` says.
    """
    count, size = len(values), np.ptp(values)
    rare = np.array([_rare_bound(shares, tails) for shares in unseen])
    if size == 0:
        return rare if rare.any() else np.outer(span.clip(0.0), 1.0 - tails ** (1.0 / count))
    errors = (values - mean_of(values)) / size  # squares of tiny values would underflow
    deviation = errors.std(ddof=1)
    # Under skew, the side of the long tail needs more room (Johnson 1978).
    skew = (errors**3).sum() / max(count - 2, 1) / deviation**3
    lean = skew * (2 * ndtri(tails) ** 2 + 1) / (6 * np.sqrt(count))
    scores = stdtrit(count - 1, 1.0 - tails) + np.maximum([-lean, lean], 0.0)
    return np.hypot(scores * size * deviation / np.sqrt(count), rare)


def _ends(values: Array, noise: Noise, tails: Array) -> Array:
    """The lower and the upper confidence bounds of the mean, at each risk."""
    count, mean = len(values), mean_of(values)
    if noise.two_valued and noise.least < noise.most:  # Clopper and Pearson's exact bounds
        highs = int((values == noise.most).sum())
        low = betaincinv(highs, count - highs + 1, tails) if highs else 0 * tails
        high = betaincinv(highs + 1, count - highs, 1 - tails) if highs < count else 1 + 0 * tails
        return noise.least + (noise.most - noise.least) * np.array([low, high])
    unseen = _unseen(noise.residuals, values.min() - mean, values.max() - mean)
    span = np.array([mean - noise.least, noise.most - mean])
    return mean + _reaches(values, unseen, span, tails) * [[-1.0], [1.0]]


def mean_interval(values: Array, noise: Noise, tail: float = TAIL) -> tuple[float, float]:
    """For two or more values. `tail` is the risk on each side."""
    low, high = _ends(values, noise, np.array([tail]))[:, 0].tolist()
    return low, high


def confidence_within(values: Array, noise: Noise, low: float, high: float) -> float:
    """That the mean lies from `low` to `high`: the level of the bounds that just reach them."""
    lower, upper = _ends(values, noise, TAILS)
    if lower[0] == upper[0]:
        return float(low <= lower[0] <= high)
    # A limit that an end only touches is met, as by a mean of exactly zero and a limit of zero.
    ends, levels = np.r_[lower, upper[::-1]], np.r_[TAILS, 1.0 - TAILS[::-1]]
    below = np.interp([np.nextafter(low, -np.inf), high], ends, levels)
    return float((1.0 if high == np.inf else below[1]) - (0.0 if low == -np.inf else below[0]))


def _shocks(values: Array, noise: Noise) -> tuple[Array, Array]:
    """`_unseen`, but only of errors too large for the noise's ordinary part."""
    if not len(noise.residuals):
        return _unseen(noise.residuals, 0.0, 0.0)
    low, middle, high = np.quantile(noise.residuals, [0.16, 0.5, 0.84])
    ordinary, errors = ORDINARY * (high - low) / 2, values - mean_of(values)
    least, most = min(errors.min(), middle - ordinary), max(errors.max(), middle + ordinary)
    return _unseen(noise.residuals, least, most)


def gap_interval(
    first: Array, first_noise: Noise, second: Array, second_noise: Noise, scatter: float = 0.0
) -> tuple[float, float]:
    """Of the first mean less the second, from two or more pairs on the same streams.

    Ordinary noise may cancel wholly in a pair, but a shock may strike one of the two alone. And a
    few gaps may agree by luck, so they count as having at least the `scatter` that a model expects.
    """
    gaps = first - second
    (down, up), (other_down, other_up) = _shocks(first, first_noise), _shocks(second, second_noise)
    tied = len(np.unique(second)) < len(second)  # then equal gaps may be luck
    span = np.full(2, tied * max(second_noise.most - second_noise.least, 0.0))
    unseen = np.r_[down, other_up], np.r_[up, other_down]
    least = -ndtri(TAIL) * scatter / np.sqrt(len(gaps))
    below, above = _reaches(gaps, unseen, span, np.array([TAIL]))[:, 0].clip(least).tolist()
    return mean_of(gaps) - below, mean_of(gaps) + above
