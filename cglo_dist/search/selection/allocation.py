"""When a selection may stop, and which options should run next if it may not."""

import numpy as np
from scipy.special import ndtri

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.allocation import apportion
from cglo_dist.search.ending.comparison import Comparison
from cglo_dist.search.ending.contest import RISK

# These two were set so that of two options a tolerance apart, the better is picked 97% of the time.
# That is the hardest case: with more options, the sum of their chances errs on the safe side.
LOOKS, EARLY_LOOKS = 2.0, 30.0
FLOOR = 2.0  # a rival may have an equal share divided by this, just so that it can be ruled out
PAST_BEATEN = 0.5  # standard errors by which it then aims past the score that rules one out
LEAST_SCORE = 0.3  # so that an exact tie does not ask for endless replications


def doubts_about_pick(comparison: Comparison, tolerance: float) -> Array:
    """For each option, the chance that it makes the pick a bad one.

    The pick's own is that of missing a limit. The test is repeated after every batch, so a chance
    is multiplied by what that adds: more while the error is large, since many tests then follow.
    """
    looks = LOOKS + EARLY_LOOKS * np.log1p((comparison.errors / tolerance).clip(max=1e9) ** 2)
    doubts = comparison.risks(tolerance) * looks
    doubts[comparison.pick] = LOOKS * (1.0 - comparison.allowed[comparison.pick])
    return doubts


def is_settled(comparison: Comparison, tolerance: float) -> bool:
    """Whether the pick is within `tolerance` of the best, at 95% confidence."""
    return bool(doubts_about_pick(comparison, tolerance).sum() <= RISK)


def ocba_weights(
    comparison: Comparison, counts: Indices, sharing: float, tolerance: float | None
) -> Array:
    """In proportion to the replications that each option should hold (Chen et al. 2000).

    OCBA gives a rival the square of its deviation over its gap, which makes all rivals equally
    sure to be worse. Here that is read off the chance that each is better, which allows for paired
    gaps, for variances from few runs and for limits.
    """
    pick, counts = comparison.pick, np.maximum(counts, 1)
    risks = comparison.risks(tolerance or 0.0)
    risks[pick] = 1.0 - comparison.allowed[pick]
    scores = np.maximum(-ndtri(np.clip(risks, 1e-300, 0.5)), LEAST_SCORE)
    if tolerance is not None:
        return _with_pick(counts / scores**2, pick, sharing)
    # Without a tolerance a tie is never decided, so it must not take the whole budget.
    capped = np.maximum(scores, np.sqrt(counts / counts[pick]))
    weights = _with_pick(counts / capped**2, pick, sharing)
    beaten = PAST_BEATEN - ndtri(comparison.level)
    to_rule_out = np.minimum(counts * (beaten / scores) ** 2, counts.mean() / FLOOR)
    return np.maximum(weights / weights.sum() * counts.sum(), to_rule_out)


def _with_pick(weights: Array, pick: int, sharing: float) -> Array:
    """The pick takes part in every comparison. On shared streams it only needs to keep up."""
    weights[pick] = max(weights.max(), (1.0 - sharing) * np.linalg.norm(np.delete(weights, pick)))
    return weights


def batch_towards(weights: Array, held: Array, size: int) -> Indices:
    """Divide `size` more replications so that the totals come closest to these proportions."""
    wanted = weights / weights.sum() * (held[weights > 0].sum() + size)
    return apportion(np.maximum(wanted - held, 0.0), size)
