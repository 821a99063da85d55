"""Limits on the means of other outputs, as a trust region's models see them."""

from collections.abc import Sequence

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.adaptive.window import Surface
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.sizing import estimate_size

MARGIN = 1.5  # standard deviations by which a step stays inside a limit
SAFE = 1.0  # and by which a point must, to count as meeting it


class Side:
    """One side of a limit: `sign` times the output's mean must stay below `sign` times `limit`.

    A step keeps a margin for the model's error and for that of the final estimate, which must be
    able to confirm the limit.
    """

    def __init__(self, ledger: Ledger, surface: Surface, output: int, sign: float, centre: Array):
        samples = ledger.samples
        low, high = samples.lows[output - 1], samples.highs[output - 1]
        self.surface, self.sign = surface, sign
        self.limit = float(high if sign > 0 else low)
        self.scale = float(samples.spreads[output])
        # A probability limited to 0.05 has little room, and a margin must leave some.
        far = max(low, samples.least[output]) if sign > 0 else min(high, samples.most[output])
        self.room = 0.45 * sign * (self.limit - far) if sign * (self.limit - far) > 0 else np.inf
        self.checked = surface.window.scatter.variance / estimate_size(ledger.budget)
        mean, deviation = (float(part[0]) for part in surface.believe(centre[None]))
        self.bound = sign * surface.compress(self.limit - sign * float(self.margin(deviation)))
        self.active = sign * (self.limit - mean) < surface.window.spread + 3 * self.margin(
            deviation
        )

    def margin(self, deviation: Array | float) -> Array:
        return np.minimum(MARGIN * np.sqrt(deviation**2 + self.checked), self.room)

    def slack(self, at: Array) -> tuple[float, Array]:
        """What is left of the limit, in the output's spreads nearby, and its gradient."""
        mean, gradient = self.surface.model.mean_and_gradient(at)
        spread = self.surface.window.spread
        return (self.bound - self.sign * mean) / spread, -self.sign * gradient / spread


def sides_of(ledger: Ledger, surfaces: Sequence[Surface], centre: Array) -> list[Side]:
    """Given a surface for each limited output."""
    limits = zip(surfaces, ledger.samples.lows, ledger.samples.highs, strict=True)
    return [
        Side(ledger, surface, output, sign, centre)
        for output, (surface, low, high) in enumerate(limits, 1)
        for sign, limit in ((-1.0, low), (1.0, high))
        if np.isfinite(limit)
    ]


def excess(sides: Sequence[Side], points: Array) -> Array:
    """By how many of their spreads nearby the limits' margins are missed at each point."""
    total = np.zeros(len(points))
    for side in sides:
        mean, deviation = side.surface.believe(points)
        # Where the model knows little, no amount of room makes a step safe.
        margin = np.maximum(side.margin(deviation), SAFE * deviation)
        total += (
            np.maximum(side.sign * (mean - side.limit) + margin, 0) / side.surface.window.spread
        )
    return total


def shortfall(sides: Sequence[Side], points: Array) -> Array:
    """Zero where the limits are likely met. Unlike `excess`, it compares across trust regions."""
    total = np.zeros(len(points))
    for side in sides:
        mean, deviation = side.surface.believe(points)
        missed = side.sign * (mean - side.limit) + 0.8 * SAFE * deviation
        total += np.maximum(missed, 0.0) / side.scale
    return total


def noisiest(surface: Surface, sides: Sequence[Side]) -> Surface:
    """Of the objective and the limits that bind, the one whose noise hides most of its shape."""
    surfaces = [surface, *(side.surface for side in sides if side.active)]
    return max(surfaces, key=lambda each: each.noise / each.window.spread**2)
