"""Criteria that rank candidate points. Lower values of the response are better."""

import numpy as np
from scipy.special import erfcx, logsumexp, ndtr, ndtri

from cglo_dist.arrays import Array

ENVELOPE = np.sinh(np.linspace(-3.5, 3.5, 29))


def log_expected_improvement(target: float, mean: Array, deviation: Array) -> Array:
    """log E[max(target - Y, 0)] for normal Y, which keeps its order where EI underflows to 0."""
    deviation = np.maximum(deviation, 1e-100)
    u = np.clip((target - mean) / deviation, -1e100, 1e120)
    near, far = np.maximum(u, -1.0), np.clip(u, -1e3, -1.0)
    direct = np.log(near * ndtr(near) + np.exp(-0.5 * near**2) / np.sqrt(2 * np.pi))
    # Below -1 the two terms cancel, so the density is factored out; below -1000 so does that
    # form, and the first term of the asymptotic series is exact to six digits.
    mills = np.log1p(far * np.sqrt(np.pi / 2) * erfcx(-far / np.sqrt(2)))
    tail = np.where(u > -1e3, mills, -2.0 * np.log(np.maximum(-u, 1.0)))
    log_density = -0.5 * u**2 - 0.5 * np.log(2 * np.pi)
    return np.log(deviation) + np.where(u > -1.0, direct, log_density + tail)


def log_global_improvement(
    target: float, mean: Array, deviation: Array, neighbours: Array, steepness: float
) -> Array:
    """log gEI, equation (11): expected improvement, damped where design points crowd."""
    penalty = np.logaddexp(0.0, neighbours / steepness - 5.0)
    return log_expected_improvement(target, mean, deviation) - penalty


def quantile(mean: Array, deviation: Array, level: float) -> Array:
    """The value that the response stays below with probability `level`."""
    return mean + ndtri(level) * deviation


def log_quantile_improvement(
    target: float, mean: Array, deviation: Array, noise: float, level: float
) -> Array:
    """log EQI: how far one observation of variance `noise` should bring a quantile below `target`.

    Picheny et al. (2013). Without noise it is the plain expected improvement.
    """
    spread = np.maximum(np.sqrt(deviation**2 + noise), 1e-100)
    future_quantile = quantile(mean, deviation * np.sqrt(noise) / spread, level)
    return log_expected_improvement(target, future_quantile, deviation**2 / spread)


def log_knowledge_gradient(heights: Array, slopes: Array) -> Array:
    """log(E[max_i(a_i + b_i Z)] - max_i a_i) for standard normal Z, for each row of lines.

    Only the lines of the upper envelope count, and they are found at a grid of values of Z.
    """
    tops = np.column_stack([(heights + z * slopes).argmax(axis=1) for z in ENVELOPE])
    rises, steps = (np.diff(np.take_along_axis(each, tops, 1)) for each in (heights, slopes))
    terms = log_expected_improvement(0.0, np.abs(rises), steps)
    return logsumexp(np.where(steps > 0, terms, -1e300), axis=1)
