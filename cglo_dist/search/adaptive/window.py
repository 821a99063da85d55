"""The points around a trust region, and the Gaussian process that it fits to them."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.local_gp import LocalData
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.adaptive.scatter import OverallNoise, Scatter
from cglo_dist.search.samples import Samples, Scores, typical_spread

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
    """One output at the nearby points, less `offset`.

    Besides the simulator's noise, the model has two kinds of misfit, whose weights are fitted:
    a constant one, and one that grows with a point's distance from the values of interest.
    The second keeps steep walls from distorting the floor of a valley.
    """

    data: LocalData
    offset: float
    scatter: Scatter

    @classmethod
    def of(
        cls,
        samples: Samples,
        points: Indices,
        scores: Scores,
        overall: OverallNoise,
        focus: float | None = None,
    ) -> "Window":
        """`focus` is the value of interest: a limit, or by default the lowest values."""
        scatter = Scatter.at(samples, points, scores, overall)
        offset = float(np.quantile(scores.values, 0.1)) if focus is None else focus
        values = scores.values - offset
        # Penalty values and blow-ups are cut down to size, or they would be all the model sees.
        cap = 30.0 * (np.quantile(np.abs(values), 0.6) or np.inf)
        if (wild := values > cap).any():
            values[wild] = cap * (1.0 + np.log(values[wild] / cap))
        # Noise alone spreads the values, and must not be taken for a wall.
        apart = np.maximum(values, 0.0) if focus is None else np.abs(values)
        walls = np.maximum(apart - 3.0 * np.sqrt(scatter.own), 0.0) ** 2
        patterns = [np.ones(len(points)), walls, scatter.own, scatter.common]
        data = LocalData(samples.units[points], values, np.zeros(len(points)), patterns, True)
        return cls(data, offset, scatter)

    def estimation(self, previous: Hyperparameters | None) -> Estimation:
        points, values = self.data.points, self.data.values
        size = max(float(values.var()), (1e-13 * self.offset) ** 2, 1e-200)
        floor = max(typical_spread(values) ** 2, 1e-6 * size) if values.any() else size
        usual = K.theta0 / max(float(points.var(axis=0).sum()), 1e-24)
        typical, variance = usual, size
        if previous is not None:  # the coordinates share a prior, whose centre follows the data
            typical = np.clip(np.exp(np.log(previous.theta).mean()), 0.01 * usual, 30.0 * usual)
            typical = usual * (typical / usual) ** 0.8
            variance = size * max(usual / typical, 1.0) ** 1.5
        return Estimation(
            self.data,
            variance=Range(1e-3 * size, 1e6 * size, variance, 2.5),
            theta=Range(1e-5 * usual, 1e3 * usual, typical, K.tr_spread),
            weights=[
                Range(1e-9 * floor, 4.0 * size, 1e-3 * floor, 4.0),
                Range(1e-9, 0.3, 1e-3, 3.0),
                *self.scatter.ranges(),
            ],
            starts=[previous] if previous else [],
            evaluations=K.evals if previous else 30,
        )

    def noise_at(self, hyper: Hyperparameters, means: Array, replications: int) -> Array:
        """The variance of new observations whose predicted values are `means`."""
        constant, walls, own = hyper.weights[:3]
        noise = own * np.median(self.scatter.variances) / replications
        return constant + noise + walls * np.maximum(means, 0.0) ** 2
