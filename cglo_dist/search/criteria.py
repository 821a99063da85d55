"""Criteria that rank candidate points. Lower values of the response are better."""

import numpy as np
from scipy.special import erfcx, ndtr

from cglo_dist.arrays import Array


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
