"""The points around a trust region, and the Gaussian process that it fits to them."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.bowl import Bowl, BowlGP
from cglo_dist.model.kernel import whiten
from cglo_dist.model.warped import WarpedData, compress, expand
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.adaptive.scatter import OverallNoise, Scatter
from cglo_dist.search.samples import Samples, Scores

INSIDE = 1.5  # radii within which a point is kept for its precision, not its nearness
FARTHEST = 4.0


def capacity(dimensions: int) -> int:
    """Enough points to pin down a full quadratic a few times over, within a bounded cost."""
    return int(min(K.cap * (24 + 10 * dimensions + 0.6 * dimensions**2), 280))


def nearby_points(samples: Samples, distances: Array) -> Indices:
    """The points to model, given every point's distance from the centre in radii."""
    counts = samples.rows["count"]
    usable = np.flatnonzero(counts > 0)
    most, distances = capacity(samples.units.shape[1]), distances[usable]
    size = int(np.clip((distances <= K.farthest).sum(), most // 3, most))
    if size >= len(usable):
        return usable
    # Once the region is full, the best replicated and then the newest points stay.
    worth = counts[usable] + usable / len(samples) if samples.noisy else 1.0 / (distances + 1e-9)
    keys = np.where(distances <= INSIDE, -worth, distances)
    return np.sort(usable[np.argpartition(keys, size)[:size]])


@dataclass(frozen=True, eq=False)
class Window:
    """One output at the nearby points, less `offset`. Values above that may be compressed."""

    data: WarpedData
    offset: float
    scatter: Scatter
    bowl: Bowl

    @classmethod
    def of(
        cls,
        samples: Samples,
        points: Indices,
        scores: Scores,
        overall: OverallNoise,
        bowl: Bowl,
        focus: float = -np.inf,
    ) -> "Window":
        """Values up to `focus`, such as a limit, are never compressed."""
        scatter = Scatter.at(samples, points, scores, overall)
        offset = float(np.clip(focus, np.quantile(scores.values, K.lowq), scores.values.max()))
        values, patterns = scores.values - offset, (scatter.own, scatter.common)
        units = samples.units[points]
        data = WarpedData(units, values, patterns, bowl.covariance(units, units), bool(K.rq))
        return cls(data, offset, scatter, bowl)

    @property
    def spread(self) -> float:
        """A typical difference between values, which a few huge ones do not sway."""
        sizes = np.abs(self.data.values)
        usual = float(np.quantile(sizes, 0.6) or sizes.mean())
        return max(usual, 1e-13 * abs(self.offset)) or 1.0

    def estimation(self, previous: Hyperparameters | None) -> Estimation:
        spread, noise = self.spread, np.sqrt(np.median(self.scatter.own) * self.scatter.unshared)
        knee = Range(max(0.3 * spread, 4.0 * noise), 1e3 * spread + 4 * noise, K.knee * spread, 2.5)
        size = max(float(compress(self.data.values, 10 * spread)[0].var()), 0.1 * spread**2)

        usual = K.theta0 * self.bowl.scales**2
        typical = usual
        if previous is not None:  # the coordinates share a prior, whose centre follows the data
            typical = (
                usual * np.clip(np.exp(np.log(previous.theta / usual).mean()), 0.03, 30) ** 0.7
            )
        return Estimation(
            self.data,
            variance=Range(1e-7 * size, 1e4 * size, K.se_share * size, K.se_spread),
            theta=Range(1e-3 * usual, 1e3 * usual, typical, K.tr_spread),
            weights=[
                Range(1e-9 * size, 4.0 * size, 1e-3 * size, 4.0),
                *self.scatter.ranges(),
                Range(1e-4 * size, 1e3 * size, K.bowl_share * size, 2.0),
                knee,
            ],
            starts=[previous] if previous else [],
            evaluations=K.evals if previous else 30,
        )


class Surface:
    """A window's fitted model, which works in compressed values."""

    def __init__(self, window: Window, hyper: Hyperparameters) -> None:
        self.window = window
        self.nugget, own, _, _, self.knee = hyper.weights
        self.model = BowlGP(*window.data.compressed(hyper), window.bowl)
        self.noise = float(own * np.median(window.scatter.variances))  # of one replication

    def compress(self, value: float) -> float:
        return float(compress(np.array(value - self.window.offset), self.knee)[0])

    def floor_error(self, near: Mask) -> tuple[float, float]:
        """How far the model is off among the `near` points, and the variance of that.

        A model fitted to a basin's sides can be confidently wrong about its depth, and depth is
        what ranks the basins. So the points at the centre get a say of their own.
        """
        data = self.window.data
        allowance = (K.bias * self.window.spread) ** 2
        noise = self.window.scatter.own[near]
        if not (near.any() and noise.all()):
            return 0.0, allowance * bool(self.window.scatter.own.any())
        errors = self.window.offset + data.values[near] - self.believe(data.points[near])[0]
        variance = 1.0 / (1.0 / allowance + (1.0 / noise).sum())
        return float(variance * (errors / noise).sum()), float(variance)

    def believe(self, units: Array) -> tuple[Array, Array]:
        """The mean and its deviation in the output's own units, never far below all seen."""
        mean, projection = self.model.project(units)
        # The level is uncertain too, above all when the points share their noise.
        ones = whiten(self.model.factor, np.ones(len(projection)))
        level = (1.0 - ones @ projection) ** 2 / (ones @ ones)
        deviation = np.sqrt(self.model.variance_from(units, projection) + level + 0.5 * self.nugget)
        lowest = self.window.data.values.min()
        mean = np.maximum(mean, lowest)
        values = expand(mean, self.knee)
        return self.window.offset + values, deviation / compress(values, self.knee)[1]
