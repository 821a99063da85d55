"""The extent of a trust region."""

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.model.regions import nearest
from cglo_dist.search.samples import Samples
from cglo_dist.space import Space

LARGEST_RADIUS = 0.5
SMALLEST_RADIUS = 1e-7
INSIDE = 1.5  # radii
NEAREST_VERDICTS = 400  # points that decide whether a place is likely to fail


class Ball:
    """A centre, and a reach along each coordinate: one radius times each one's `shape`."""

    def __init__(self, space: Space, centre: Array, radius: float) -> None:
        self.space = space
        self.centre = centre.copy()
        self.shape = np.ones(space.dimensions)
        self.resize(radius)

    def resize(self, radius: float) -> None:
        self.radius = float(np.clip(radius, SMALLEST_RADIUS, LARGEST_RADIUS))
        # An integer's neighbours stay within reach, and another option is always a radius away.
        reach = np.clip(self.radius * self.shape, 1.5 * self.space.cells, 0.8)
        self.lengths: Array = np.where(self.space.ordered, reach, 1.0)
        self.reach: Array = reach * self.space.ordered

    def distances(self, units: Array) -> Array:
        """Root mean square offsets from the centre, in radii."""
        offsets = (units - self.centre) / self.lengths
        return np.sqrt(np.einsum("...j,...j->...", offsets, offsets) / self.space.free)

    def axis_probes(self) -> Array:
        """The centre, then a step up each ordered coordinate, then a step down each."""
        moves = 0.6 * np.diag(self.reach)[self.space.ordered]
        return np.clip(np.vstack([self.centre, self.centre + moves, self.centre - moves]), 0, 1)

    def reshape(self, means: list[Array], rate: float) -> None:
        """Narrow along variables that matter much, given each output's means at `axis_probes`."""
        changes = [np.abs(mean[1:] - mean[0]).reshape(2, -1).sum(axis=0) for mean in means]
        effects = np.sum([change / (change.mean() + 1e-300) for change in changes], axis=0)
        logs = np.log(self.shape[self.space.ordered])
        logs -= rate * (np.log(effects + 0.1) + 0.2 * logs)
        self.shape[self.space.ordered] = np.exp(np.clip(logs - logs.mean(), -3.0, 3.0))
        self.resize(self.radius)

    def likely_to_work(self, samples: Samples, candidates: Array) -> Mask:
        """Whether each is nearer to a point that worked than to one that only failed."""
        if not samples.failures or not (dead := samples.dead()).any():
            return np.ones(len(candidates), dtype=bool)
        known = samples.known()
        known = known[np.argsort(self.distances(samples.units[known]))[:NEAREST_VERDICTS]]
        closest = nearest(candidates / self.lengths, samples.units[known] / self.lengths)
        return ~dead[known[closest]]
