"""Where a trust region moves: to its model's minimum, within the limits on other outputs."""

from collections.abc import Sequence

import numpy as np
import scipy

from cglo_dist.arrays import Array
from cglo_dist.model.local_gp import LocalGP
from cglo_dist.search.adaptive.ball import Ball
from cglo_dist.search.adaptive.limits import Side, excess
from cglo_dist.search.adaptive.window import Surface
from cglo_dist.search.design import scatter
from cglo_dist.search.ledger import Ledger

CAUTION = 0.5  # standard deviations added to the mean, against a step that only looks good
PENALTY = 100.0  # on a missed limit, with both outputs measured in their spreads nearby
RANDOM_MOVES = 48


def _room(to_bound: Array, ball: Ball) -> Array:
    """Simulators often blow up at a bound, so a step goes all the way only from close by."""
    close = (to_bound < np.minimum(0.25 * ball.reach, 0.02)) | (ball.space.levels > 0)
    return np.minimum(ball.reach, np.where(close, 1.0, 0.8) * to_bound)


def descend(model: LocalGP, start: Array, ball: Ball, scale: float, sides: Sequence[Side]) -> Array:
    """Follow the posterior mean down from `start`, within reach, the unit cube and `sides`."""
    steps = ball.lengths
    low, high = -_room(start, ball) / steps, _room(1.0 - start, ball) / steps
    if not ball.reach.any():
        return start
    level = model.mean_and_gradient(start)[0]

    def height(step: Array) -> tuple[float, Array]:
        value, gradient = model.mean_and_gradient(start + steps * step)
        return (value - level) / scale, gradient * steps / scale

    limits = {
        "type": "ineq",
        "fun": lambda step: [side.slack(start + steps * step)[0] for side in sides],
        "jac": lambda step: [side.slack(start + steps * step)[1] * steps for side in sides],
    }
    found = scipy.optimize.minimize(
        height,
        np.zeros(len(start)),
        jac=True,
        bounds=np.column_stack([low, high]),
        method="SLSQP" if sides else "L-BFGS-B",
        constraints=[limits] if sides else [],
        options={"maxiter": 15 + 2 * len(start), "ftol": 1e-8},
    )
    return start + steps * np.clip(np.nan_to_num(found.x), low, high)


def next_centre(
    ledger: Ledger, ball: Ball, surface: Surface, sides: Sequence[Side], tried: Array
) -> Array:
    """The best allowed point that descent from the centre, or from one of `tried`, leads to."""
    space, samples = ledger.space, ledger.samples
    model, scale = surface.model, surface.window.spread

    def best_of(candidates: Array) -> Array:
        candidates = np.vstack([ball.centre, candidates[ball.likely_to_work(samples, candidates)]])
        mean, variance = model.predict(candidates)
        merit = (mean + CAUTION * np.sqrt(variance)) / scale + PENALTY * excess(sides, candidates)
        return candidates[ledger.best_allowed(candidates, -merit, repeats=True) or 0]

    start = best_of(tried)
    target = descend(model, start, ball, scale, sides)
    line = space.snap(target + np.linspace(0.0, 1.0, 9)[:, None] * (start - target))
    best = best_of(line)
    if sides or space.discrete or samples.failures or not space.allows(line[0]):
        # Whole numbers, options, failures and the constraint are beyond a gradient.
        for shrink in (1.0, 0.3, 0.1):
            moves = scatter(space, best, RANDOM_MOVES, ledger.rng, shrink * ball.reach)
            best = best_of(np.vstack([best, moves]))
    return best.copy()
