"""What a region's model believes before it has data.

Variances are typical values, in units of the spread of a window's means. theta is an inverse
squared length, in units of the window's size, and d is the number of free variables.
"""

import numpy as np

from cglo_dist.model.fitting import Hyperparameters, Range
from cglo_dist.model.response import NOISES, SHARED, Responses, Weights

TINY, HUGE = 1e-9, 1e4  # bounds on a variance
UNUSED = Range(TINY, TINY, TINY)
NO_LINK = Range(HUGE, HUGE, HUGE)
SURE, FAIRLY_SURE, UNSURE = 1.0, 2.0, 3.0  # deviations of a variance's logarithm

THETA, THETA_SPREAD = 5.0, 1.3  # times d, and the deviation of its logarithm
SMOOTHEST = 0.5  # the least typical theta, since many variables leave too few points for detail
ROUGH = 4.0  # and its least for a new region, lest it smooth its own well away
ALWAYS_RESOLVED = 20.0  # a theta that is allowed however few the points are
NOISE, NOISE_IN_A_BOX = 0.01, 0.1  # a small box has little else in it
INHERITED = 0.7  # the deviation of a noise's logarithm from that of the busiest region


def variance(typical: float, spread: float = UNSURE, least: float = TINY) -> Range:
    return Range(least, max(HUGE, least), max(typical, least), spread)


DETAIL = variance(0.4, FAIRLY_SURE)


def theta_prior(free: int, last: Hyperparameters | None, new_basin: bool, finest: float) -> Range:
    """The coordinates share a prior, whose centre follows the `last` fit."""
    theta = max(THETA / free, SMOOTHEST)
    if last:
        theta *= np.clip(np.exp(np.log(last.theta / theta).mean()), 0.03, 100) ** 0.7
    elif new_basin:
        theta = max(theta, ROUGH)
    finest = min(max(finest, ALWAYS_RESOLVED), HUGE)
    return Range(1e-3, finest, min(theta, finest), THETA_SPREAD)


def signal_priors(data: Responses, has_elder: bool) -> dict[str, Range]:
    """A prior for every weight, with none of the noises in use."""
    priors = dict.fromkeys(Weights._fields, UNUSED)
    priors["nugget"] = variance(1e-3, SURE if has_elder else UNSURE)
    priors["knee"] = Range(0.1, HUGE, 3.0, FAIRLY_SURE)
    priors["bowl"] = variance(0.3, FAIRLY_SURE)
    priors["axes"] = priors["cross"] = variance(0.1, FAIRLY_SURE)
    priors["curves"] = variance(0.01 if data.frame.curves else 0.003)
    return priors


def noise_priors(
    data: Responses, boxed: bool, elder: Weights | None, ratio: float
) -> dict[str, Range]:
    """Left alone, a model of few points takes a narrow well for noise, or luck for a well.

    So it inherits the noise of a better informed `elder`, whose spread is `ratio` times its own.
    """
    typical = np.array([0.25 if name in SHARED else 0.5 for name in NOISES])
    typical, spread = typical * (NOISE_IN_A_BOX if boxed else NOISE), 2.5
    if elder:
        typical = np.array([getattr(elder, name) for name in NOISES])
        typical, spread = (typical + typical.sum() / 30) * ratio**2, INHERITED
    any_shared = np.count_nonzero(data.overlap) > len(data.points)
    return {
        name: variance(min(each, HUGE), spread)
        for name, each in zip(NOISES, typical, strict=True)
        if any_shared or name not in SHARED
    }


def coin_priors(data: Responses, least: float, most: float) -> dict[str, Range]:
    """A two-valued output's noise follows from its mean, and equal values are no proof of none."""
    highs = (data.means - least) @ data.counts / (most - least)
    chance = (highs + 1) / (data.counts.sum() + 2)
    noise = chance * (1 - chance) * ((most - least) / data.frame.spread) ** 2
    return {"even": variance(noise, SURE, least=noise / 2), "knee": NO_LINK}
