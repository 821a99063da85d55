"""What a `Responses` process predicts, given its data and its hyperparameters."""

from dataclasses import dataclass, replace

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters
from cglo_dist.model.kernel import cholesky, invert, solve, squared_distances, whiten
from cglo_dist.model.response import CONSTANT, Placed, Responses, Weights, link, matern, unlink

MOST_SCORINGS, MOST_TURNS = 12, 3
RESTING = 0.5  # of the knee: working values that move less need no new hyperparameters
SETTLED = 0.03  # of the knee: a smaller move of an anchor hardly changes the tangent there


class ResponseGP:
    """The process conditioned on its data. It predicts linked means, in the units of its frame.

    The link's tangents are taken at `anchors`, which should be the predicted means themselves. So
    it predicts from the last anchors, moves them there, and repeats (Fisher scoring).

    Attributes:
        factor: the Cholesky factor of the data's covariance.
        coefficients: that covariance's inverse times the working values.
        embedded: the data's points, as `embed` gives them.
    """

    def __init__(self, data: Responses, hyper: Hyperparameters) -> None:
        self.data, self.frame, self.hyper = data, data.frame, hyper
        self.weights = weights = Weights(*hyper.weights.tolist())
        (signal, detail, _), self.anchors = data.signal(hyper), data.anchors
        for _ in range(MOST_SCORINGS):
            values, slopes = data.working_values(self.anchors, weights.knee)
            self.factor = cholesky(data.with_noise(signal, detail, weights, slopes))
            self.coefficients = solve(self.factor, values)
            if self._move_anchors(signal @ self.coefficients) < SETTLED:
                break
        self.embedded = self.embed(data.points)
        self._slope = self.embedded[2].T @ self.coefficients
        self._curvature = (
            weights.cross * (self.embedded[0].T * self.coefficients) @ self.embedded[0]
        )

    def _move_anchors(self, predicted: Array) -> float:
        """Towards these values of the process. Gives the longest move, in knees."""
        frame, knee = self.frame, self.weights.knee
        anchors = frame.framed(self.anchors)
        linked, slopes = link(anchors, knee)
        # A rise goes along the tangent, since the exponential would overshoot a shock's mean.
        rise = anchors + (predicted - linked) / slopes
        moved = np.where(predicted > linked, rise, unlink(predicted, knee))
        self.anchors = np.minimum(frame.origin + frame.spread * moved, self.data.means.max())
        return float(np.abs(np.log(link(frame.framed(self.anchors), knee)[1] / slopes)).max())

    def surprises(self) -> Array:
        """How far each point's mean lies from what the others predict, in deviations."""
        return np.abs(self.coefficients) / np.sqrt(invert(self.factor).diagonal())

    def embed(self, points: Array) -> tuple[Array, Array, Array]:
        """What the prior needs of some points: u, u in length scales, and weighted features."""
        placed, weights = Placed(points, self.frame), self.weights
        roots = np.sqrt([weights.bowl, weights.axes, weights.curves])
        features = np.hstack(
            [root * each for root, each in zip(roots, placed.features, strict=True)]
        )
        return placed.u, placed.u * np.sqrt(self.hyper.theta), features

    def prior(self, a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
        """The covariance between two sets of embedded points."""
        detail = self.hyper.variance * matern(squared_distances(a[1], b[1]))[0]
        return CONSTANT + detail + a[2] @ b[2].T + self.weights.cross * (a[0] @ b[0].T) ** 2

    def mean(self, points: Array) -> Array:
        u, scaled, features = self.embed(points)
        detail = matern(squared_distances(scaled, self.embedded[1]))[0] @ self.coefficients
        smooth = features @ self._slope + ((u @ self._curvature) * u).sum(axis=1)
        return CONSTANT * self.coefficients.sum() + self.hyper.variance * detail + smooth

    def look(self, points: Array) -> "Lookahead":
        """The joint posterior at these points."""
        return Lookahead(self, points)

    def noise(self, means: Array) -> Array:
        """The variance of one replication that no other point shares, at these predicted means."""
        slopes = np.exp(-np.clip(means / self.weights.knee, 0.0, 100.0))
        return self.weights.even * slopes**2 + self.weights.growing

    def gap_noise(self, points: Array, other: Array) -> Array:
        """The variance that one shared stream gives to each point's gap to another point."""
        offsets, weights = (points - other) / self.frame.scales, self.weights
        distances = np.linalg.norm(offsets, axis=1)
        apart = 1.0 - matern(offsets**2 @ self.hyper.theta)[0]
        steps = -np.expm1(-distances)
        return weights.tilt * distances**2 + 2 * (weights.bends * apart + weights.jumps * steps)

    def linked(self, mean: float) -> float:
        return float(link(self.frame.framed(np.array(mean)), self.weights.knee)[0])

    def in_units(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """Predicted means and their deviations, in the output's own units."""
        values = unlink(means, self.weights.knee)
        deviations = np.sqrt(variances) / link(values, self.weights.knee)[1]
        return self.frame.origin + self.frame.spread * values, self.frame.spread * deviations

    def degrees_of_freedom(self) -> float:
        """How many of the data's dimensions go to the response, and not to noise."""
        signal = self.prior(self.embedded, self.embedded) + self.weights.nugget * np.eye(
            len(self.factor)
        )
        return float(np.vdot(signal, invert(self.factor)))


@dataclass(frozen=True, eq=False)
class MeanEstimation:
    """A fit in which the hyperparameters and the anchors take turns, until the anchors rest."""

    estimation: Estimation
    shocks: float

    def run(self) -> Hyperparameters:
        estimation, data = self.estimation, self.estimation.data
        assert isinstance(data, Responses)
        for _ in range(MOST_TURNS):
            *others, knees = self.estimation.weights
            least = min(max(knees.low, self.shocks * data.shock()), knees.high)
            knees = replace(knees, low=least, typical=max(least, knees.typical))
            hyper = replace(estimation, weights=[*others, knees]).run()
            knee, anchors = (
                Weights(*hyper.weights).knee,
                ResponseGP(data, hyper).anchors,
            )
            before, after = (data.working_values(each, knee)[0] for each in (data.anchors, anchors))
            if np.abs(after - before).max() < RESTING * knee:
                break
            data = replace(data, anchors=anchors)
            estimation = replace(estimation, data=data, starts=[hyper])
        return hyper


class Lookahead:
    """The joint posterior at fixed points, as observations are promised at some of them.

    A promise leaves the means alone and shrinks the variances nearby, which keeps the points of
    a round, and those still being simulated, apart.
    """

    def __init__(self, model: ResponseGP, points: Array) -> None:
        self.model, self._points = model, model.embed(points)
        cross = model.prior(model.embedded, self._points)
        self.means = model.coefficients @ cross
        self._explained = whiten(model.factor, cross)
        u, _, features = self._points
        prior = CONSTANT + model.hyper.variance + (features**2).sum(axis=1)
        prior += model.weights.cross * (u**2).sum(axis=1) ** 2
        self._floor = 1e-14 * prior
        self.variances = np.maximum(prior - (self._explained**2).sum(axis=0), self._floor)

    def covariances(self, rows: Indices) -> Array:
        """Between the points with these indices and all the points."""
        return self._unexplained(rows) - self._explained[:, rows].T @ self._explained

    def _unexplained(self, rows: Indices) -> Array:
        """The covariances before what `_explained` takes from them."""
        return self.model.prior(tuple(part[rows] for part in self._points), self._points)

    def promise(self, rows: Indices, noise: Array) -> None:
        covariances = self.covariances(rows)
        observed = covariances[:, rows] + np.diag(noise + 100 * self._floor[rows])
        lessons = whiten(cholesky(observed), covariances)
        self._explained = np.vstack([self._explained, lessons])
        self.variances = np.maximum(self.variances - (lessons**2).sum(axis=0), self._floor)
