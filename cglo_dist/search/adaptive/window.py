"""The points around a trust region, and the Gaussian process that it fits to them."""

from dataclasses import replace

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.bowl import Bowl, BowlGP
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.kernel import whiten
from cglo_dist.model.skew import luck_of
from cglo_dist.model.warped import WarpedData, compress, expand
from cglo_dist.search.adaptive.ball import INSIDE, Ball
from cglo_dist.search.adaptive.scatter import UNUSED, OverallNoise, Scatter
from cglo_dist.search.samples import Samples, Scores

FARTHEST = 3.0  # radii
AFFORDABLE = 120  # points; under noise every one helps, and fewer are hardly quicker to model
DEPTH_ERROR = 0.15  # of the values' spread: how far the model may be off at the centre


def window_capacity(dimensions: int) -> int:
    """Enough points to pin down a full quadratic a few times over, within a bounded cost."""
    return int(min(24 + 10 * dimensions + 0.6 * dimensions**2, 280))


def nearby_points(samples: Samples, distances: Array) -> Indices:
    """The points to model, given every point's distance from the centre in radii."""
    counts = samples.rows["count"]
    usable = np.flatnonzero(counts > 0)
    most, distances = window_capacity(samples.units.shape[1]), distances[usable]
    size = max(int((distances <= FARTHEST).sum()), most // 3)
    size = min(size, max(most, AFFORDABLE) if samples.noisy else most)
    if size >= len(usable):
        return usable
    # Once the region is full, the best replicated and then the newest points stay.
    worth = counts[usable] + usable / len(samples) if samples.noisy else 1.0 / (distances + 1e-9)
    keys = np.where(distances <= INSIDE, -worth, distances)
    return np.sort(usable[np.argpartition(keys, size)[:size]])


def _quantile(values: Array, share: float) -> float:
    return float(np.sort(values)[round(share * (len(values) - 1))])


class Window:
    """One output at the nearby points, less `offset`. Values above that may be compressed."""

    def __init__(
        self, units: Array, scores: Scores, scatter: Scatter, bowl: Bowl, focus: float = -np.inf
    ) -> None:
        """Values up to `focus`, such as a limit, are never compressed."""
        self.scatter, self.bowl = scatter, bowl
        # Shared noise cancels only among values that are left as they are.
        untouched = _quantile(scores.values, 0.75 if scatter.is_shared else 0.15)
        self.offset = min(max(focus, untouched), float(scores.values.max()))
        values = scores.values - self.offset
        # A typical difference between values, which a few huge ones do not sway.
        usual = _quantile(np.abs(values), 0.6) or float(np.abs(values).mean())
        self.spread = max(usual, 1e-13 * abs(self.offset)) or 1.0
        if np.isfinite(focus):  # a limit is judged against its noise too, where all values tie
            self.spread = max(self.spread, np.sqrt(_quantile(scatter.own, 0.5)))
        # A stream tilts the response as well as lifting it, which no block of points cancels.
        tilt = scatter.common
        if scatter.is_shared:
            tilt = tilt * (bowl.offsets(units) @ bowl.offsets(units).T)
        patterns = (scatter.common, tilt, bowl.covariance(units, units))
        self.data = WarpedData(units, values, scatter.own, patterns)

    def estimation(self, previous: Hyperparameters | None) -> Estimation:
        spread, scatter = self.spread, self.scatter
        size = max(float(compress(self.data.values, 10 * spread)[0].var()), 0.1 * spread**2)
        # Compressing within the noise would bend the mean of the noise into the values.
        noisy = 4.0 * np.sqrt(_quantile(scatter.own, 0.5))
        knee = Range(max(0.3 * spread, noisy), 1e3 * spread + noisy, 10.0 * spread, 2.5)
        nugget = Range(1e-9 * size, 4.0 * size, 1e-3 * size, 4.0)
        left = max(scatter.unshared, 1e-6)
        tilt = Range(1e-9, 2.0 * left, 0.5 * left, 2.0) if scatter.is_shared else UNUSED
        quadratic = Range(1e-4 * size, 1e3 * size, 0.3 * size, 2.0)
        theta = usual = 0.5 * self.bowl.scales**2
        if previous is not None:  # the coordinates share a prior, whose centre follows the data
            theta = usual * np.clip(np.exp(np.log(previous.theta / usual).mean()), 0.03, 30) ** 0.7
        return Estimation(
            self.data,
            variance=Range(1e-7 * size, 1e4 * size, 0.1 * size, 2.5),
            theta=Range(1e-3 * usual, 1e3 * usual, theta, 1.5),
            weights=[nugget, *scatter.ranges(), tilt, quadratic, knee],
            starts=[previous] if previous else [],
            evaluations=15 if previous else 30,
        )


def windows_of(samples: Samples, points: Indices, ball: Ball, noise: OverallNoise) -> list[Window]:
    """One for the objective, then one for each limited output."""
    units, scores = samples.units[points], samples.objective(points)
    bowl = Bowl.around(ball.centre, ball.lengths, units)
    scatter = Scatter.at(samples, points, scores, noise)
    # Shared noise cancels by itself, and a 0/1 output's deviation is a function of its mean.
    if not (scatter.is_shared or samples.logit or samples.binary[0]):
        offsets = (units - ball.centre) / ball.lengths
        if luck := luck_of(offsets, scores.values, scores.squares, scores.counts):
            scatter = scatter.without(luck, scores.counts)
            scores = replace(scores, values=scores.values - luck.shifts)
    windows = [Window(units, scores, scatter, bowl)]
    for output, (low, high) in enumerate(zip(samples.lows, samples.highs, strict=True), 1):
        rows = samples.rows
        own = rows[points]
        scores = Scores(own["mean"][:, output], own["squares"][:, output], own["count"])
        pooled = rows["squares"][:, output].sum() / max(np.maximum(rows["count"] - 1, 0).sum(), 1)
        scatter = Scatter.at(samples, points, scores, OverallNoise(pooled))
        if samples.binary[output]:
            # A run of zeros is no proof of a zero chance, least of all below the limit's own.
            chance = np.clip([scores.values.mean(), high if high < 1 else low], 0.01, 0.99)
            variance = float(np.max(chance * (1 - chance)))
            scatter = Scatter(variance, variance / scores.counts, 0 * scores.values, 1.0, 1000)
        windows.append(Window(units, scores, scatter, bowl, high if np.isfinite(high) else low))
    return windows


class Surface:
    """A window's fitted model, which works in compressed values.

    `noise` is the variance of one replication that common random numbers leave, `tilt` that of a
    stream's slope across the window, and `nugget` that of detail which the model cannot follow.
    """

    def __init__(self, window: Window, hyper: Hyperparameters) -> None:
        self.window, hyper = window, window.scatter.suited(hyper)
        self.nugget, own, _, tilt, _, self.knee = hyper.weights.tolist()
        self.model = BowlGP(*window.data.compressed(hyper), window.bowl)
        self.noise: float = own * window.scatter.variance
        self.tilt: float = tilt * window.scatter.is_shared * window.scatter.variance

    def compress(self, value: float) -> float:
        return float(compress(np.array(value - self.window.offset), self.knee)[0])

    @property
    def has_walls(self) -> bool:
        """Whether many values had to be compressed hard."""
        return bool(self.knee < _quantile(self.window.data.values, 0.9))

    def believe(self, units: Array) -> tuple[Array, Array]:
        """The mean and its deviation in the output's own units, never below all that was seen."""
        mean, projection = self.model.project(units)
        # The level is uncertain too, above all when the points share their noise.
        ones = whiten(self.model.factor, np.ones(len(projection)))
        level = (1.0 - ones @ projection) ** 2 / (ones @ ones)
        scatter = self.window.scatter
        # A nugget smaller than the noise is more likely the noise's doing than real detail.
        real = self.nugget / (self.nugget + _quantile(scatter.own, 0.5))
        variance = self.model.variance_from(units, projection) + level + scatter.level
        variance += 0.5 * real * self.nugget
        values = expand(np.maximum(mean, self.window.data.values.min()), self.knee)
        return self.window.offset + values, np.sqrt(variance) / compress(values, self.knee)[1]

    def depth_error(self, central: Mask) -> tuple[float, float]:
        """How far the model is off among its `central` points, and the variance of that.

        A model fitted to a basin's sides can be confidently wrong about its depth, and depth is
        what ranks the basins. So the points at the centre get a say of their own.
        """
        window, allowance = self.window, (DEPTH_ERROR * self.window.spread) ** 2
        noise = window.scatter.own[central]
        if not (central.any() and noise.all()):
            return 0.0, allowance * bool(window.scatter.variance)
        fitted = expand(self.model.predict_mean(window.data.points[central]), self.knee)
        variance = 1.0 / (1.0 / allowance + (1.0 / noise).sum())
        return float(variance * ((window.data.values[central] - fitted) / noise).sum()), variance
