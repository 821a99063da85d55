"""The default method's Gaussian process: the global model, or a region's local one.

With u a point in the model's `Frame` and z its compressed mean, the covariance of z has the parts

    detail     Matern 5/2, with an inverse squared length theta_j for each coordinate
    bowl       a random slope, and a curvature that all directions share
    axes       a random curvature along each coordinate
    cross      a random curvature in every direction
    curves     a random wavy curve along each coordinate (main effects); or, in a frame without
               those, a random wall at each bound, where costs such as 1 / x blow up
    nugget     what is too fine for any of those
    even       noise of one size everywhere, which the compression shrinks
    growing    noise that grows with the mean, so that the compression evens it out
    level      what a random stream adds to all the points that share it
    tilt       the same, but changing from place to place, and by jumps too, as counts do

Values y above the frame's origin become c log(1 + y / c). A large knee c changes nothing, which
suits a quadratic. A small one tames the steep walls that would distort a valley's floor.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.kernel import cholesky, invert, solve, squared_distances, weighted_squares

CONSTANT = 10.0  # the prior variance of the mean
KNOTS = np.linspace(0.0, 1.0, 33)  # of each main effect
WALL = 0.01  # the share of a variable's range within which a wall rises
MOST_FREEDOM = 4  # that one point's scatter counts for: real noise has longer tails than normal


class Weights(NamedTuple):
    bowl: float
    axes: float
    cross: float
    curves: float
    nugget: float
    even: float
    growing: float
    level: float
    tilt: float
    knee: float


def compress(values: Array, knee: float) -> tuple[Array, Array]:
    """The compressed values, and the slope of the compression at each."""
    above = np.maximum(values, 0.0) / knee
    return np.minimum(values, 0.0) + knee * np.log1p(above), 1.0 / (1.0 + above)


def expand(values: Array, knee: float) -> Array:
    """The inverse of `compress`."""
    return np.minimum(values, 0.0) + knee * np.expm1(np.clip(values / knee, 0.0, 200.0))


def matern(squares: Array) -> tuple[Array, Array]:
    """The correlation at these squared distances, and minus its derivative in them."""
    reach = np.minimum(np.sqrt(5.0 * squares), 200.0)
    decay = np.exp(-reach)
    slope = (1.0 + reach) * decay
    return slope + reach * reach * decay / 3.0, slope * (5.0 / 6.0)


@dataclass(frozen=True, eq=False)
class Frame:
    """Units in which the points lie about 1 from the centre, and their values spread by about 1."""

    centre: Array
    scales: Array
    origin: float
    spread: float
    curves: bool

    @classmethod
    def around(cls, points: Array, values: Array, origin: float, curves: bool) -> Self:
        widths = points.std(axis=0)
        widths = np.maximum(widths, 0.3 * widths.mean() or 0.3)
        gaps = np.abs(values - origin)
        usual = float(np.quantile(gaps, 0.6) or gaps.mean() or abs(origin) or 1.0)
        spread = usual * (float(compress((values - origin) / usual, 3.0)[0].std()) or 1.0)
        scales = widths * np.sqrt(points.shape[1])
        return cls(points.mean(axis=0), scales, origin, max(spread, 1e-13 * abs(origin)), curves)


class Placed:
    """Points in a frame, with the features whose products are the bowl, axes and curves."""

    def __init__(self, points: Array, frame: Frame) -> None:
        self.u = u = (points - frame.centre) / frame.scales
        squares, (count, dimensions) = u * u, u.shape
        bowl = np.column_stack([np.ones(count), u, squares.sum(axis=1)])
        if frame.curves:
            offsets = np.minimum(((points[:, :, None] - KNOTS) * (len(KNOTS) - 1)) ** 2, 200.0)
            curves = np.exp(-0.5 * offsets).reshape(count, -1) / np.sqrt(2.0 * dimensions)
        else:
            curves = np.exp(-np.hstack([points, 1.0 - points]) / WALL)
        self.features = (bowl, np.sqrt(dimensions) * squares, curves)


@dataclass(frozen=True, eq=False)
class Responses:
    """The `means` of `counts` replications at `points`, and the sample `variances` of those.

    `overlap` is the covariance that the means would have if a stream gave all points unit noise.
    """

    points: Array
    means: Array
    variances: Array
    counts: Indices
    overlap: Array
    frame: Frame

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def placed(self) -> Placed:
        return Placed(self.points, self.frame)

    @cached_property
    def _patterns(self) -> dict[str, Array]:
        u, (bowl, axes, curves) = self.placed.u, self.placed.features
        patterns = {"bowl": bowl @ bowl.T, "axes": axes @ axes.T, "cross": (u @ u.T) ** 2}
        patterns["curves"] = curves @ curves.T
        nearness = np.exp(-np.sqrt(np.maximum(squared_distances(u, u), 0.0)))
        return patterns | {"level": self.overlap, "tilt": self.overlap * nearness}

    def compressed(self, knee: float) -> tuple[Array, Array]:
        return compress((self.means - self.frame.origin) / self.frame.spread, knee)

    def covariance(self, hyper: Hyperparameters, slopes: Array) -> tuple[Array, Array, Array]:
        """Of the compressed means. Also the detail's correlation, and its `matern` derivative."""
        weights, scaled = Weights(*hyper.weights), self.placed.u * np.sqrt(hyper.theta)
        detail, decay = matern(squared_distances(scaled, scaled))
        matrix = CONSTANT + hyper.variance * detail
        for name, pattern in self._patterns.items():
            matrix += getattr(weights, name) * pattern
        own = (weights.even * slopes**2 + weights.growing) / self.counts
        matrix.flat[:: len(matrix) + 1] += weights.nugget + own
        return matrix, detail, decay

    def negative_log_likelihood(self, hyper: Hyperparameters) -> tuple[float, Array]:
        """Of the original means, so with the compression's Jacobian, and of their scatter."""
        weights = Weights(*hyper.weights)
        values, slopes = self.compressed(weights.knee)
        matrix, detail, decay = self.covariance(hyper, slopes)
        factor = cholesky(matrix)
        coefficients = solve(factor, values)
        value = 0.5 * values @ coefficients + np.log(factor.diagonal() / slopes).sum()

        # Each derivative is the sum of this matrix times the covariance's derivative.
        pull = 0.5 * (invert(factor) - np.outer(coefficients, coefficients))
        by = dict.fromkeys(Weights._fields, 0.0)
        by |= {name: float(np.vdot(pull, pattern)) for name, pattern in self._patterns.items()}

        freedom = np.minimum(self.counts - 1, MOST_FREEDOM)
        total = weights.even * slopes**2 + weights.growing + weights.level + weights.tilt
        ratios = self.variances * (slopes / self.frame.spread) ** 2 / total
        value += 0.5 * freedom @ (np.log(total / slopes**2) + ratios)
        by_total = 0.5 * freedom * (1.0 - ratios) / total
        by_own = by_total + pull.diagonal() / self.counts
        by |= {"nugget": pull.trace(), "even": float(by_own @ slopes**2), "growing": by_own.sum()}
        by |= {name: by[name] + by_total.sum() for name in ("level", "tilt")}

        # In log c, a value moves by itself less slope times y, and its log slope by 1 - slope.
        raw = (self.means - self.frame.origin) / self.frame.spread
        by_log_slope = 2 * weights.even * slopes**2 * by_own + freedom * (ratios - 1.0) - 1.0
        by_log_knee = coefficients @ (values - slopes * raw) + by_log_slope @ (1.0 - slopes)
        by["knee"] = float(by_log_knee / weights.knee)
        u = self.placed.u
        by_theta = -hyper.variance * hyper.theta * weighted_squares(pull * decay, u, u)
        by_variance = hyper.variance * np.vdot(pull, detail)
        return value, np.concatenate([[by_variance], by_theta, hyper.weights * list(by.values())])
