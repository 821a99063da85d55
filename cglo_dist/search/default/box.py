"""The part of the space that a region around one of the user's own points may search.

Bounds are often far too wide, and most of the space is then many times worse than today's
setting. So the box starts small, and a side moves out only when the region's model vouches for it.
"""

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.model.posterior import ResponseGP
from cglo_dist.problem.space import Space
from cglo_dist.search.default.acquisition import Limit
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.design import latin_hypercube

SURE = 1.5  # deviations by which the model must vouch for a side
FLAT = 0.1  # of the spread in the box: a side that is less worse than home may move out
VISITED = 0.65  # of the way to a side: a point must have been so far for the side to move
FROM_A_BOUND = 0.1  # of the range: how far the box reaches from a point that lies on a bound
SLACK = 0.1  # of its size, since steps and linear constraints can push a point over a side


class Box:
    """It reaches from `low` to `high` around `home`, in unit coordinates. Choices are all open."""

    def __init__(self, space: Space, home: Array, tuning: Tuning) -> None:
        self.space, self.home, self.tuning = space, home.copy(), tuning
        # A bound often marks where costs blow up, so the nearer one hints at the variable's scale.
        nearer = np.minimum(home, 1.0 - home)
        reach = np.where(nearer > 1e-9, tuning.box * nearer, FROM_A_BOUND)
        reach = np.where(space.ordered, np.maximum(reach, 1.49 * space.cells), 1.0)
        self.low, self.high = np.maximum(home - reach, 0.0), np.minimum(home + reach, 1.0)

    @property
    def sizes(self) -> Array:
        return self.high - self.low

    def holds(self, units: Array) -> Mask:
        slack = SLACK * self.sizes + self.space.cells / 2
        return ((units >= self.low - slack) & (units <= self.high + slack)).all(axis=-1)

    def include(self, unit: Array) -> None:
        self.low, self.high = np.minimum(self.low, unit), np.maximum(self.high, unit)

    def design(self, count: int, rng: np.random.Generator) -> Array:
        """A Latin hypercube in the box."""
        return self.space.snap(self.low + self.sizes * latin_hypercube(count, len(self.home), rng))

    def grow(self, model: ResponseGP, limits: list[Limit], best: Array) -> None:
        """Move out each side where the mean is credibly little worse than at home.

        Both places are `best` with that one coordinate changed. A variable that has no effect
        in the box thus gets a wider one too, in which its effect may show.
        """
        tuning, size = self.tuning, len(best)
        values = np.array([self.low, self.high, self.home, self.home])
        places = np.where(np.eye(size, dtype=bool), values[:, None, :], best).reshape(-1, size)
        look, sides = model.look(places), np.arange(2 * size)
        shared = look.covariances(sides)[sides, 2 * size + sides]
        (outer, within), variances = look.means.reshape(2, -1), look.variances.reshape(2, -1)
        doubts = np.sqrt(np.maximum(variances.sum(axis=0) - 2 * shared, 0.0))
        vouched = outer - within + SURE * doubts < FLAT
        for limit in limits:  # a side that misses a limit must lead towards meeting it
            outer, within = limit.slack(limit.model.mean(places)).reshape(2, -1)
            vouched = np.where(outer < 0, outer > within + 0.1, vouched)
        seen = np.array([model.data.points.min(axis=0), model.data.points.max(axis=0)])
        visited = np.abs(seen - self.home) >= VISITED * np.abs(values[:2] - self.home)
        down, up = vouched.reshape(2, -1) & visited
        step = tuning.stride * np.maximum(self.home - self.low, self.sizes / 4)
        rise = tuning.stride * np.maximum(self.high - self.home, self.sizes / 4)
        self.low -= down * self._stride(step, self.low)
        self.high += up * self._stride(rise, 1.0 - self.high)

    def _stride(self, wanted: Array, room: Array) -> Array:
        """A side nears a bound by halves, since costs such as 1 / x blow up there."""
        arrived = room < np.maximum(0.03 * self.sizes, self.space.cells)
        return np.where(arrived, room, np.minimum(wanted, room / 2))
