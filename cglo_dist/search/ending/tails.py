"""95% confidence intervals for a statistic of the tail, from fresh replications."""

import numpy as np
from scipy.special import bdtr

from cglo_dist.arrays import Array
from cglo_dist.problem.statistic import CVaR, Statistic
from cglo_dist.search.ending.intervals import TAIL

MOST_ATOMS, RESAMPLES = 500, 2000


def tail_interval(statistic: Statistic, losses: Array, worst: float) -> tuple[float, float]:
    """`worst` is how bad an outcome may be, by the rest of the study: a sample seldom shows it."""
    ordered = np.sort(losses)
    excess = ordered[-1] - ordered[-min(len(ordered), 4)]
    padded = np.r_[ordered[0], ordered, max(worst, ordered[-1] + excess / 2)]
    value = statistic.of(losses)
    low, high = (
        _gaffke(statistic, padded) if isinstance(statistic, CVaR) else _ranks(statistic, padded)
    )
    return min(low, value), max(high, value)


def _ranks(statistic: Statistic, padded: Array) -> tuple[float, float]:
    """The order statistics that hold the quantile, whatever the distribution."""
    count = len(padded) - 2
    at_most = bdtr(np.arange(count + 1), count, statistic.level)  # so many lie below the quantile
    low, high = np.searchsorted(at_most, TAIL, "right"), np.searchsorted(at_most, 1 - TAIL) + 1
    return float(padded[low]), float(padded[high])


def _gaffke(statistic: CVaR, padded: Array) -> tuple[float, float]:
    """Gaffke's bounds: a Bayesian bootstrap, with one more outcome, the best or the worst."""
    rng, ends = np.random.default_rng(0), []
    for atoms, share in ((padded[:-1], TAIL), (padded[1:], 1 - TAIL)):
        bins = np.array_split(atoms, min(len(atoms), MOST_ATOMS))
        chances = rng.dirichlet([len(each) for each in bins], RESAMPLES)
        means = np.array([each.mean() for each in bins])
        ends.append(float(np.quantile(statistic.weighted(means, chances), share)))
    return ends[0], ends[1]
