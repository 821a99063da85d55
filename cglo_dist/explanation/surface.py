"""What the models say of a study's objective, of its limits and of where it fails."""

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.explanation.ensemble import Ensemble
from cglo_dist.explanation.observations import CannotExplain, Observations

FEWEST_POINTS = 3
MOST_LIMITS, MOST_SCENARIOS = 6, 12  # that get models
LIMIT_RISK = 0.1  # the chance of doing worse on a limit than the answer, beyond which it is unsafe


class Surface:
    """Means are losses here: they are signed so that lower is better.

    Attributes:
        points: The rows of the samples that the models were fitted to.
        best_seen, worst_seen: The lowest and the highest of those points' means.
        objective: Its models, or those of each scenario that may be the worst.
        limits: The models of the limited outputs, by their column in the samples.
    """

    def __init__(self, observations: Observations) -> None:
        self.observations, self.answer = observations, observations.answer
        ledger, samples = observations.ledger, observations.samples
        self.points = points = observations.points()
        if len(points) < FEWEST_POINTS:
            raise CannotExplain(f"A model needs results at {FEWEST_POINTS} points or more.")
        means = samples.rows["mean"][points]
        if np.ptp(means[:, 0]) <= 1e-14 * np.abs(means[:, 0]).max():
            raise CannotExplain("Every point gave the same mean, so there is nothing to model.")
        self.best_seen, self.worst_seen = float(means[:, 0].min()), float(means[:, 0].max())
        self.objective = [Ensemble(ledger, points, output) for output in self._objectives(means)]
        misses = (samples.violations(means[:, 1:]) > 0).sum(axis=0)
        limited = sorted(range(samples.objectives, means.shape[1]), key=lambda n: -misses[n - 1])
        self.limits = {
            output: Ensemble(ledger, points, output)
            for output in limited[:MOST_LIMITS]
            if np.ptp(means[:, output]) > 0
        }
        ledger.failure_map.update()

    def _objectives(self, means: Array) -> list[int]:
        """The objective's column or, for the worst of scenarios, those most often the worst."""
        samples = self.observations.samples
        if not samples.is_worst_case:
            return [0]
        worst = 1 + means[:, 1 : samples.objectives].argmax(axis=1)
        times = np.bincount(worst, samples.rows["count"][self.points])
        return [n for n in np.argsort(-times, kind="stable")[:MOST_SCENARIOS].tolist() if times[n]]

    def draws(self, units: Array, answer: int) -> Array:
        """Plausible losses at these places, of which one is the answer: (curves, places)."""
        return np.max([part.draws(units, answer) for part in self.objective], axis=0)

    def quantiles(self, units: Array) -> Array:
        return np.max([part.quantiles(units) for part in self.objective], axis=0)

    def surprises(self) -> Array:
        """How far each point's loss lies above what the others predict, in standard deviations."""
        return np.concatenate([part.surprises() for part in self.objective])

    def keeps_limits(self, units: Array, answer: int) -> Mask:
        """Whether each place credibly meets the limits, or misses them no more than the answer."""
        samples, keeps = self.observations.samples, np.ones(len(units), dtype=bool)
        for output, model in self.limits.items():
            means = model.draws(units, answer)
            low, high = samples.lows[output - 1], samples.highs[output - 1]
            excess = np.maximum(np.maximum(low - means, means - high), 0.0)
            keeps &= (excess > excess[:, [answer]]).mean(axis=0) <= LIMIT_RISK
        return keeps

    def misses_limits(self, units: Array) -> Mask:
        """Whether each place is expected to miss a limit."""
        samples, misses = self.observations.samples, np.zeros(len(units), dtype=bool)
        for output, model in self.limits.items():
            means = model.quantiles(units)[1]
            misses |= (means < samples.lows[output - 1]) | (means > samples.highs[output - 1])
        return misses

    def works(self, units: Array) -> Mask:
        """Whether the simulator is expected to fail there no more often than at sound settings."""
        return self.observations.ledger.failure_map.sound(units)
