"""The default method's Gaussian process: the global model, or a region's local one.

The process f describes the mean through a link: above the frame's origin, a mean m is
f = c log(1 + m / c). A large knee c changes nothing, which suits a quadratic. A small one tames the
steep walls that would distort a valley's floor.

The link is never applied to simulated values, since the logarithm of a rare large cost hardly
counts. As in a generalized linear model, a value enters through the link's tangent at its point's
`anchor`, which is the mean that the model itself predicts there. So a shock counts in full, and a
lucky run can pull f down by about c at most.

With u a point in the model's `Frame`, the covariance of these working values has the parts

    detail     Matern 5/2, with an inverse squared length theta_j for each coordinate
    bowl       a random slope, and a curvature that all directions share
    axes       a random curvature along each coordinate
    cross      a random curvature in every direction
    curves     a random wavy curve along each coordinate (main effects); or, in a frame without
               those, a random wall at each bound, where costs such as 1 / x blow up
    nugget     what is too fine for any of those
    even       noise of one size everywhere, which the link shrinks
    growing    noise that grows with the mean, so that the link evens it out
    level      what a random stream adds to all the points that share it
    tilt       the slope that a stream adds, as a long task does to the worth of a faster crew
    jumps      what a stream adds from place to place in steps, as counts do
    bends      a stream's own version of the detail, lest one stream's quirks pass for the mean's
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.kernel import cholesky, invert, solve, squared_distances, weighted_squares

CONSTANT = 10.0  # the prior variance of the mean
KNOTS = np.linspace(0.0, 1.0, 33)  # of each main effect
WALL = 0.01  # the share of a variable's range within which a wall rises
SHARED = ("level", "tilt", "jumps", "bends")
NOISES = ("even", "growing", *SHARED)
SHOCKS_IN_A_SPREAD = 4.0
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
    jumps: float
    bends: float
    knee: float

    @property
    def shared(self) -> float:
        """The noise that comes with a stream, at a typical point."""
        return self.level + self.tilt + self.jumps + self.bends


def link(means: Array, knee: float) -> tuple[Array, Array]:
    """The process's values for these means, and the slope of the link at each."""
    above = np.maximum(means, 0.0) / knee
    return np.minimum(means, 0.0) + knee * np.log1p(above), 1.0 / (1.0 + above)


def unlink(values: Array, knee: float) -> Array:
    """The inverse of `link`."""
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
    def around(
        cls, points: Array, values: Array, origin: float, curves: bool, sizes: Array | float = 1.0
    ) -> Self:
        """`sizes` are those of the box that the points come from."""
        widths = points.std(axis=0) / sizes
        widths = sizes * np.maximum(widths, 0.3 * widths.mean() or 0.3)
        gaps = np.abs(values - origin)
        usual = float(np.quantile(gaps, 0.6) or gaps.mean() or abs(origin) or 1.0)
        spread = usual * (float(link((values - origin) / usual, 3.0)[0].std()) or 1.0)
        scales = widths * np.sqrt(points.shape[1])
        return cls(points.mean(axis=0), scales, origin, max(spread, 1e-13 * abs(origin)), curves)

    def framed(self, values: Array) -> Array:
        return (values - self.origin) / self.spread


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
    `anchors` are the means at which the link's tangent is taken.
    """

    points: Array
    means: Array
    variances: Array
    counts: Indices
    overlap: Array
    frame: Frame
    anchors: Array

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
        shared = {"level": 1.0, "tilt": 1.0 + u @ u.T, "jumps": nearness}
        return patterns | {name: self.overlap * pattern for name, pattern in shared.items()}

    def working_values(self, anchors: Array, knee: float) -> tuple[Array, Array]:
        """The means on the link's tangents at these anchors, and the slopes of those."""
        linked, slopes = link(self.frame.framed(anchors), knee)
        return linked + slopes * (self.means - anchors) / self.frame.spread, slopes

    def shock(self) -> float:
        """What the largest shock adds to the mean of all these replications, in the frame's units.

        A shock is a value above twice its point's mean, as measured from the origin.
        """
        doubled = self.anchors + np.maximum(self.anchors - self.frame.origin, 0.0)
        excess = self.counts * (self.means - doubled) / self.frame.spread
        return max(float(excess.max()), 0.0) / self.counts.sum()

    def anchored(self, anchors: Array) -> Self:
        """With these anchors, in a frame that has room for what shocks add to the mean.

        The priors are in units of the frame's spread, and would otherwise shrink that away.
        """
        data = replace(self, anchors=anchors)
        spread = self.frame.spread * max(SHOCKS_IN_A_SPREAD * data.shock(), 1.0)
        return replace(data, frame=replace(self.frame, spread=spread))

    def signal(self, hyper: Hyperparameters) -> tuple[Array, Array, Array]:
        """The covariance of f. Also the detail's correlation, and its `matern` derivative."""
        weights, scaled = Weights(*hyper.weights), self.placed.u * np.sqrt(hyper.theta)
        detail, decay = matern(squared_distances(scaled, scaled))
        matrix = CONSTANT + hyper.variance * detail
        for name in ("bowl", "axes", "cross", "curves"):
            matrix += getattr(weights, name) * self._patterns[name]
        return matrix, detail, decay

    def with_noise(self, signal: Array, detail: Array, weights: Weights, slopes: Array) -> Array:
        """The covariance of the working values."""
        patterns = self._patterns
        matrix = signal + (weights.level + weights.bends * detail) * self.overlap
        matrix += weights.tilt * patterns["tilt"] + weights.jumps * patterns["jumps"]
        own = (weights.even * slopes**2 + weights.growing) / self.counts
        matrix.flat[:: len(matrix) + 1] += weights.nugget + own
        return matrix

    def negative_log_likelihood(self, hyper: Hyperparameters) -> tuple[float, Array]:
        """Of the original means, so with the tangents' slopes, and of their scatter."""
        weights = Weights(*hyper.weights)
        values, slopes = self.working_values(self.anchors, weights.knee)
        signal, detail, decay = self.signal(hyper)
        factor = cholesky(self.with_noise(signal, detail, weights, slopes))
        coefficients = solve(factor, values)
        value = 0.5 * values @ coefficients + np.log(factor.diagonal() / slopes).sum()

        # Each derivative is the sum of this matrix times the covariance's derivative.
        pull = 0.5 * (invert(factor) - np.outer(coefficients, coefficients))
        by = dict.fromkeys(Weights._fields, 0.0)
        by |= {name: float(np.vdot(pull, pattern)) for name, pattern in self._patterns.items()}

        by["bends"] = float(np.vdot(pull, self.overlap * detail))
        freedom = np.minimum(self.counts - 1, MOST_FREEDOM)
        total = (
            weights.even * slopes**2
            + weights.growing
            + weights.level
            + weights.jumps
            + weights.bends
        )
        total += weights.tilt * (radii := 1.0 + (self.placed.u**2).sum(axis=1))
        ratios = self.variances * (slopes / self.frame.spread) ** 2 / total
        value += 0.5 * freedom @ (np.log(total / slopes**2) + ratios)
        by_total = 0.5 * freedom * (1.0 - ratios) / total
        by_own = by_total + pull.diagonal() / self.counts
        by |= {"nugget": pull.trace(), "even": float(by_own @ slopes**2), "growing": by_own.sum()}
        by |= {name: by[name] + by_total.sum() for name in ("level", "jumps", "bends")}
        by["tilt"] += float(by_total @ radii)

        # In log c, a linked mean m moves by itself less slope times m, a log slope by 1 - slope.
        raw, anchors = self.frame.framed(self.means), self.frame.framed(self.anchors)
        moves = values - slopes * raw + slopes * (1.0 - slopes) * (raw - anchors)
        by_log_slope = 2 * weights.even * slopes**2 * by_own + freedom * (ratios - 1.0) - 1.0
        by_log_knee = coefficients @ moves + by_log_slope @ (1.0 - slopes)
        by["knee"] = float(by_log_knee / weights.knee)
        u = self.placed.u
        by_theta = -hyper.theta * weighted_squares(
            pull * decay * (hyper.variance + weights.bends * self.overlap), u, u
        )
        by_variance = hyper.variance * np.vdot(pull, detail)
        return value, np.concatenate([[by_variance], by_theta, hyper.weights * list(by.values())])
