"""The allocation step: OCBA between the best points of the basins that are still in the running."""

from collections.abc import Sequence

import numpy as np

from cglo_dist.arrays import Indices
from cglo_dist.search.adaptive.trust_region import TrustRegion
from cglo_dist.search.allocation import ocba_batch
from cglo_dist.search.ending.contest import DISTRUST

# OCBA's replications for each one of a trust region's probes.
ALONE, EARLY = 0.04, 0.15
LEAST_LATE, MOST_LATE = 0.1, 2.5


def ocba_rate(racing: Sequence[TrustRegion], late: bool) -> float:
    """Late on, it weighs the loss from picking the wrong basin against the leader's own promise.

    The leader comes first. With a gap g known to within s, the expected loss falls by
    s phi(g / s) / 2 for each e-fold of replications.
    """
    leader, *rivals = racing
    if not (rivals and late):
        return EARLY if rivals else ALONE
    gaps = np.array([rival.belief.value for rival in rivals]) - leader.belief.value
    deviations = [rival.belief.deviation for rival in rivals]
    spreads = DISTRUST * np.hypot(deviations, leader.belief.deviation)
    scores = np.abs(gaps) / np.maximum(spreads, np.abs(gaps) / 30 + 1e-300)
    stake = float(0.5 * spreads @ np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi))
    if stake >= MOST_LATE * leader.promise:
        return MOST_LATE
    return max(stake / leader.promise, LEAST_LATE)


def ocba_counts(racing: Sequence[TrustRegion], batch: int) -> Indices:
    """Each basin's part of a batch."""
    means, errors, noise = np.array(
        [(basin.belief.value, basin.belief.deviation**2, basin.noise) for basin in racing]
    ).T
    # A model's precision is worth so many replications at the point itself.
    held = noise / np.maximum(errors, 1e-6 * noise + 1e-300)
    return ocba_batch(means, np.sqrt(noise), held, batch)
