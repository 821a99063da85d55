"""Optimal computing budget allocation (section 4.3)."""

import numpy as np

from cglo_dist.arrays import Array, Indices

TIE = 1e-3  # of the largest deviation: closer means count as this far apart


def ocba_shares(means: Array, deviations: Array) -> Array:
    """The share of all replications that each point should hold, by equation (14).

    Close rivals of the lowest mean, and noisy ones, get the most. Without noise, all are equal.
    """
    if len(means) == 1 or not deviations.any():
        return np.full(len(means), 1.0 / len(means))
    unit = deviations.max()
    deviations = np.maximum(deviations / unit, TIE)
    best = np.argmin(means)
    shares = (deviations / np.clip((means - means[best]) / unit, TIE, 1e50)) ** 2
    shares[best] = 0.0
    shares[best] = deviations[best] * np.linalg.norm(shares / deviations)
    return shares / shares.sum()


def apportion(weights: Array, total: int) -> Indices:
    """Whole numbers in proportion to `weights` that add up to `total` (largest remainders)."""
    exact = total * weights / weights.sum()
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return whole


def ocba_batch(means: Array, deviations: Array, held: Array | Indices, batch: int) -> Indices:
    """Divide `batch` more replications so that the totals come closest to OCBA's shares."""
    wanted = ocba_shares(means, deviations) * (held.sum() + batch)
    return apportion(np.maximum(wanted - held, 0.0), batch) if batch else np.zeros(len(held), int)
