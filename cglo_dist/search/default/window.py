"""Which points a model sees: those within a radius, thinned to a bounded number."""

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.posterior import ResponseGP
from cglo_dist.search.default.box import Box
from cglo_dist.search.samples import Samples

MOST_CONSIDERED = 5000  # in thinning
ROOM = 0.15  # the share of the capacity that a thinning leaves for new points
SATURATED, IDLE = 0.55, 0.35  # degrees of freedom per point at which a window narrows, or widens
WIDENING = 1.6
NARROWED = 0.75  # the share of its points that a window keeps as it narrows


def inducing_points(units: Array, weights: Array, count: int) -> Indices:
    """Greedily, the rows with the greatest weight times distance from those already taken."""
    squares, worth = np.full(len(units), float(units.shape[1])), weights**2
    chosen = np.empty(count, dtype=np.int64)
    for place in range(count):
        chosen[place] = row = np.argmax(squares * worth)
        offsets = units - units[row]
        np.minimum(squares, np.einsum("ij,ij->i", offsets, offsets), out=squares)
    return np.unique(chosen)


class Window:
    """Chooses the points that a region's models see.

    Attributes:
        capacity: the most points. Beyond it they are thinned, and `dropped` remembers which went.
        radius: how far from the centre it looks, with each coordinate scaled by `metric`.
        box: if there is one, nothing outside it is seen.
        points, centre, extent: the latest choice of points, its centre, and how far it had to
            reach.
        held: the replications within that reach.
    """

    def __init__(
        self, samples: Samples, capacity: int, radius: float, box: Box | None = None
    ) -> None:
        self.box = box
        self.samples, self.capacity, self.radius = samples, capacity, radius
        self.metric = np.ones(samples.units.shape[1])
        self.points = self.dropped = np.empty(0, dtype=np.int64)
        self.held = 0
        self.centre, self.extent = np.zeros(len(self.metric)), radius

    def covers(self, units: Array) -> Mask:
        offsets = (units - self.centre) * self.metric
        return (offsets * offsets).sum(axis=-1) <= self.extent**2

    def sees(self, unit: Array) -> bool:
        """Whether a result at this place would be among its points."""
        return bool(self.covers(unit)) and (self.box is None or bool(self.box.holds(unit)))

    def resize(self, capacity: int) -> None:
        self.capacity, self.dropped = capacity, self.dropped[:0]

    def _distances(self, points: Indices, centre: Array) -> Array:
        return np.linalg.norm((self.samples.units[points] - centre) * self.metric, axis=1)

    def move_to(self, centre: Array, fewest: int) -> Indices:
        """Choose the points, and go beyond the radius for the `fewest` nearest."""
        counts = self.samples.rows["count"]
        near = np.flatnonzero(self.samples.valued)
        if self.box is not None:
            near = near[self.box.holds(self.samples.units[near])]
        self.centre, self.extent = centre, np.inf
        if len(near) > fewest and np.isfinite(self.radius):
            distances = self._distances(near, centre)
            self.extent = max(self.radius, float(np.partition(distances, fewest)[fewest - 1]))
            near = near[distances <= self.extent]
        self.held, self.points = int(counts[near].sum()), near
        if len(near) > self.capacity:
            self.points = np.setdiff1d(near, self.dropped, assume_unique=True)
            if not (1 - 2 * ROOM) * self.capacity <= len(self.points) <= self.capacity:
                self.points = self._thinned(near[:: 1 + len(near) // MOST_CONSIDERED])
                self.dropped = np.setdiff1d(near, self.points, assume_unique=True)
        return self.points

    def _merits(self, points: Indices) -> Array:
        """Lower is kept first: the distance from the centre or, for the whole space, the value.

        A local window must not choose by value, which would drop the rare large costs.
        """
        if np.isfinite(self.extent):
            return self._distances(points, self.centre)
        return self.samples.scores(points).values

    def _thinned(self, points: Indices) -> Indices:
        """Well replicated points count for more, and so do those with the lowest `_merits`."""
        counts = self.samples.rows["count"][points]
        ranks = self._merits(points).argsort(kind="stable").argsort() / len(points)
        units, count = self.samples.units[points] * self.metric, int((1 - ROOM) * self.capacity)
        return points[inducing_points(units, counts * (1.5 - ranks), count)]

    def adapt(self, model: ResponseGP, centre: Array) -> None:
        """Narrow if the model needs most of its points to follow the response, else widen.

        A window that only followed the nearest points would shrink until it held nothing but noise.
        """
        metric = model.hyper.theta**0.25 / model.frame.scales**0.5
        self.metric = metric / np.exp(np.log(metric).mean())
        distances = self._distances(self.points, centre)
        usage = model.degrees_of_freedom() / len(self.points)
        if usage > SATURATED:
            self.radius = float(np.quantile(distances, NARROWED))
        elif usage < IDLE:
            self.radius = WIDENING * float(distances.max())
