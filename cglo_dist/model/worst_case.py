"""The worst of several scenarios' means, each of which has a process of its own.

The maximum has a kink where two scenarios cross, and the best setting mostly lies on one. Separate
processes keep each side smooth. Their maximum is softened by how well they are known, which makes
it about the expected maximum, and its covariance is that of its linear approximation.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.posterior import Lookahead, ResponseGP
from cglo_dist.model.response import Responses, link

SOFTNESS = 0.8  # deviations; it gives the expected maximum of two equal means
SHARPEST = 1e-3  # of the frame's spread


class WorstCaseGP(ResponseGP):
    """It predicts from its `parts`, one for each scenario.

    Its own data are the worst value of each round. They set the frame, the link and the noise.
    """

    def __init__(self, data: Responses, hyper: Hyperparameters, parts: list[ResponseGP]) -> None:
        super().__init__(data, hyper)
        self.parts = parts
        means = self._means(data.points)
        best = int(means.max(axis=0).argmin())
        worst = parts[int(means[:, best].argmax())]
        look = worst.look(data.points[best, None])
        deviation = worst.in_units(look.means, look.variances)[1][0]
        self.softness = max(SOFTNESS * deviation, SHARPEST * self.frame.spread)

    def _means(self, points: Array) -> Array:
        """Shape (scenarios, points), in the objective's units."""
        exact = np.zeros(len(points))
        return np.array([part.in_units(part.mean(points), exact)[0] for part in self.parts])

    def softened(self, means: Array) -> tuple[Array, Array]:
        """The linked maximum of the scenarios' means, and its derivative in each of them."""
        worst = self.softness * logsumexp(means / self.softness, axis=0)
        linked, slopes = link(self.frame.framed(worst), self.weights.knee)
        return linked, softmax(means / self.softness, axis=0) * slopes / self.frame.spread

    def mean(self, points: Array) -> Array:
        return self.softened(self._means(points))[0]

    def look(self, points: Array) -> Lookahead:
        return WorstCaseLookahead(self, points)


class WorstCaseLookahead(Lookahead):
    """`_slopes` has the derivative of the maximum in each part's process, at each point."""

    def __init__(self, model: WorstCaseGP, points: Array) -> None:
        self.model, self._parts = model, [part.look(points) for part in model.parts]
        ones = np.ones(len(points))
        means, scales = np.stack([e.model.in_units(e.means, ones) for e in self._parts], axis=1)
        self.means, slopes = model.softened(means)
        self._slopes = slopes * scales
        self.variances = (self._slopes**2 * [each.variances for each in self._parts]).sum(axis=0)
        self._floor = 1e-12 * self.variances + 1e-30
        self.variances = np.maximum(self.variances, self._floor)
        self._explained = np.empty((0, len(points)))

    def _unexplained(self, rows: Indices) -> Array:
        return sum(
            np.outer(slopes[rows], slopes) * part.covariances(rows)
            for slopes, part in zip(self._slopes, self._parts, strict=True)
        )  # type: ignore[return-value]
