"""Where the simulator fails more often than it does at sound settings.

The chance of failing at a place is a weighted mean of the rates at its nearest points. Failures
depend on the place if points whose neighbours fail often do so themselves, credibly more than the
other points. Otherwise they strike everywhere alike, and no place is avoided.
"""

import numpy as np
from scipy.special import xlogy

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.kernel import squared_distances
from cglo_dist.search.samples import Samples

NEIGHBOURS = (1, 2, 4, 8)  # the weights fall to a seventh at the last of so many points
MOST_NEAR = 48  # points that have any weight
MOST_TESTED, LATEST = 200, 3000  # points that are tested, and that count as neighbours
EVIDENCE = 3.0  # the log likelihood by which two rates must beat one for all places
TOLERANCE = 0.08  # by which a sound place's chance may exceed the sound rate, beyond its error


class FailureMap:
    """Estimates the chance of failing at any place.

    Attributes:
        neighbours: how many nearby points an estimate draws on. It is 0 while failures do not seem
            to depend on the place.
        sound_rate: the share of replications that fail where failures are fewest.
        fitted_at: the number of replications from which those two were chosen.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        self.neighbours, self.sound_rate, self.fitted_at = 0, 0.0, 0

    def _tried(self) -> tuple[Array, Indices, Indices]:
        """The places that have been simulated, with their failures and all their replications."""
        rows = self.samples.rows[-LATEST:]
        rows = rows[rows["count"] + rows["failures"] > 0]
        return rows["unit"], rows["failures"], rows["count"] + rows["failures"]

    def update(self) -> None:
        """Choose the neighbours again, if there is news."""
        samples = self.samples
        results = samples.successes + samples.failures
        if not (samples.failures and samples.successes) or results <= 1.02 * self.fitted_at:
            return
        units, failed, runs = self._tried()
        self.neighbours, self.fitted_at, rate = 0, results, failed.sum() / runs.sum()
        if len(units) < 3 or not 0 < rate < 1:
            return
        tested = np.arange(len(units))[:: 1 + len(units) // MOST_TESTED]
        squares, near = _nearest(units[tested], units)
        best = _likelihood(failed[tested].sum(), runs[tested].sum()) + EVIDENCE
        for neighbours in NEIGHBOURS:
            weights = _weights(squares[:, 1:], neighbours)  # the nearest is the point itself
            around = np.average((failed / runs)[near[:, 1:]], axis=1, weights=weights)
            order = tested[np.argsort(around, kind="stable")]
            # Each cut of that order parts the points into sound ones and the rest.
            lost, made = np.cumsum(failed[order]), np.cumsum(runs[order])
            fits = _likelihood(lost, made) + _likelihood(lost[-1] - lost, made[-1] - made)
            fits[lost * made[-1] >= lost[-1] * made] = -np.inf
            if fits[cut := fits.argmax()] > best:
                best, self.neighbours, self.sound_rate = (
                    fits[cut],
                    neighbours,
                    lost[cut] / made[cut],
                )
        if self.neighbours:  # wide weights may blur every sound point, and some must remain
            self.sound_rate = max(self.sound_rate, float(self._chances(units[tested])[0].min()))

    def _chances(self, places: Array) -> tuple[Array, Array]:
        """Of failing at each place, and the replications that each estimate is worth."""
        units, failed, runs = self._tried()
        squares, near = _nearest(places, units)
        weights = _weights(squares, self.neighbours)
        weights /= weights.sum(axis=1, keepdims=True)
        return (weights * (failed / runs)[near]).sum(1), 1 / (weights**2 / runs[near]).sum(1)

    def sound(self, candidates: Array) -> Mask:
        """Whether each is expected to fail no more often than the sound settings do."""
        if not self.neighbours:
            return np.ones(len(candidates), dtype=bool)
        (chances, runs), rate = self._chances(candidates), self.sound_rate
        return chances <= rate + TOLERANCE + np.sqrt(rate * (1 - rate) / runs)


def _likelihood(failed: Indices, runs: Indices) -> Array:
    """The binomial log likelihood at the rate that was seen."""
    return xlogy(failed, failed) + xlogy(runs - failed, runs - failed) - xlogy(runs, runs)


def _nearest(places: Array, units: Array) -> tuple[Array, Indices]:
    """For each place, the squared distances and the rows of the nearest units, in order."""
    squares, count = squared_distances(places, units), min(MOST_NEAR, len(units))
    near = np.argpartition(squares, count - 1, axis=1)[:, :count]
    squares = np.take_along_axis(squares, near, axis=1)
    order = np.argsort(squares, axis=1, kind="stable")
    return np.take_along_axis(squares, order, axis=1), np.take_along_axis(near, order, axis=1)


def _weights(squares: Array, neighbours: int) -> Array:
    reach = squares[:, min(neighbours, squares.shape[1]) - 1, None] + 1e-14
    return np.exp(-np.minimum(2.0 * squares / reach, 200.0))
