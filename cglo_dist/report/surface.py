"""A model of the mean response, fitted afresh to a study's points, and what it shows.

Every method gets the same model, also those that searched without one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.model.aglgp import AGLGP, Prediction
from cglo_dist.model.noise import pooled_variances
from cglo_dist.report.evidence import Evidence, NothingToShow, sweep, units

FEWEST_POINTS = 3
MOST_POINTS = 1000
MOST_LIMIT_POINTS = 300
MOST_LIMITS = 4
SLICE_STEPS = 100
IMPORTANCE_PREDICTIONS = 6000


@dataclass(frozen=True, eq=False)
class Slice:
    """The model along one variable, with the others as in the answer."""

    places: Array
    prediction: Prediction
    misses_limit: Mask


@dataclass(frozen=True, eq=False)
class Validation:
    """Each fitted sample mean, its prediction without it, and the error in standard deviations."""

    observed: Array
    predicted: Array
    scores: Array

    @property
    def covered(self) -> float:
        """The share of means inside their 95% prediction interval."""
        return float(np.mean(np.abs(self.scores) <= 1.96))

    @property
    def explained(self) -> float:
        """The share of the variance of the means that the predictions account for."""
        errors = (self.observed - self.predicted) / np.ptp(self.observed)
        return max(1.0 - np.mean(errors**2) / np.var(self.observed / np.ptp(self.observed)), 0.0)


class Surface:
    """`rows` are the points that were fitted: all, or a selection if there are very many."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        if evidence.known.sum() < FEWEST_POINTS:
            raise NothingToShow(f"A model needs results at {FEWEST_POINTS} points or more.")
        means = evidence.mean[evidence.known]
        if np.ptp(means) <= 1e-14 * np.abs(means).max():
            raise NothingToShow("Every point gave the same mean, so there is nothing to model.")
        self.rows = rows = self._select(evidence.known, MOST_POINTS)
        counts = evidence.count[rows].astype(float)
        freedom = np.where(evidence.far_off[rows], 0.0, counts - 1)  # their noise explodes too
        squares = np.where(freedom > 0, evidence.deviation[rows], 0.0) ** 2 * freedom
        noise = pooled_variances(evidence.units[rows], np.nan_to_num(squares), freedom, 0) / counts
        self.model = AGLGP().fit(evidence.units[rows], evidence.capped[rows], noise)
        self._slices: dict[tuple[str, int], Slice] = {}

    def _select(self, usable: Mask, most: int) -> Indices:
        """The answer's neighbours, the first and the most replicated points, then any others.

        Choosing by value would favour lucky points and bias the model.
        """
        evidence, rows = self.evidence, np.flatnonzero(usable)
        if len(rows) <= most:
            return rows
        distances = ((evidence.units[rows] - evidence.units[evidence.answer]) ** 2).sum(axis=1)
        priority = np.random.default_rng(0).random(len(rows))
        priority[: most // 8] = -1.0
        priority[np.argsort(distances)[: most // 8]] = -1.0
        priority[np.argsort(-evidence.count[rows], kind="stable")[: most // 8]] = -1.0
        return np.sort(rows[np.argsort(priority)[:most]])

    @cached_property
    def _limit_models(self) -> dict[str, AGLGP]:
        """For the limits that some point missed, the most often missed first."""
        evidence, models = self.evidence, {}
        missed = {name: evidence.misses(name, m).sum() for name, m in evidence.limited.items()}
        for name in sorted(missed, key=lambda name: -missed[name])[:MOST_LIMITS]:
            means = evidence.limited[name]
            rows = self._select(np.isfinite(means), MOST_LIMIT_POINTS)
            if missed[name] and len(rows) >= FEWEST_POINTS:
                models[name] = AGLGP().fit(evidence.units[rows], self._margins(name, means[rows]))
        return models

    def _margins(self, name: str, means: Array) -> Array:
        """How far inside a limit the means are, squashed: only the sign is wanted of the model,
        and an output such as a waiting time may explode beyond its limit."""
        limit = self.evidence.result.limits[name]
        above = means - (-np.inf if limit.low is None else limit.low)
        margins = np.minimum(above, (np.inf if limit.high is None else limit.high) - means)
        return np.arcsinh(margins / (np.quantile(np.abs(margins), 0.25) or 1.0))

    def misses_limit(self, points: Array) -> Mask:
        """Where models of the limited outputs expect a limit to be missed."""
        misses = np.zeros(len(points), dtype=bool)
        for model in self._limit_models.values():
            misses |= model.predict(points).mean < 0
        return misses

    def around_answer(self, moved: dict[str, Array]) -> Array:
        """Points of the unit cube that equal the answer in all but the `moved` variables."""
        evidence = self.evidence
        points = np.tile(evidence.units[evidence.answer], (len(next(iter(moved.values()))), 1))
        for name, at in moved.items():
            points[:, evidence.space.columns[name]] = units(evidence.free[name], at)
        return points

    def slice(self, name: str, steps: int = SLICE_STEPS) -> Slice:
        if (name, steps) not in self._slices:
            evidence = self.evidence
            own = evidence.places[name][evidence.answer]
            at = np.union1d(sweep(evidence.free[name], steps), [own])
            points = self.around_answer({name: at})
            self._slices[name, steps] = Slice(
                at, self.model.predict(points), self.misses_limit(points)
            )
        return self._slices[name, steps]

    def swing(self, name: str) -> float:
        """The most that the mean changes when only this variable leaves the answer."""
        along = self.slice(name)
        own = self.evidence.places[name][self.evidence.answer]
        mean = along.prediction.mean
        return float(np.abs(mean - mean[along.places == own]).max())

    @cached_property
    def importance(self) -> dict[str, float]:
        """Each variable's total Sobol index over the whole space, largest first.

        Jansen's estimator: half the mean squared change when that variable alone is drawn anew.
        Interactions count for every variable in them, so the sum may exceed one.
        """
        space, names = self.evidence.space, list(self.evidence.free)
        count = max(IMPORTANCE_PREDICTIONS // (len(names) + 1), 200)
        rng = np.random.default_rng(0)
        first, second = (space.draw(count, rng) for _ in range(2))
        base = self.model.predict(first).mean
        shares = {}
        for name in names:
            mixed = first.copy()
            mixed[:, space.columns[name]] = second[:, space.columns[name]]
            changes = (self.model.predict(mixed).mean - base) / (base.std() or 1.0)
            shares[name] = min(0.5 * float(np.mean(changes**2)), 1.0)
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    @cached_property
    def validation(self) -> Validation:
        observed = self.evidence.capped[self.rows]
        predicted, deviation = self.model.leave_one_out()
        floor = 1e-12 * np.ptp(observed)
        return Validation(
            observed, predicted, (observed - predicted) / np.maximum(deviation, floor)
        )

    @property
    def trustworthy(self) -> bool:
        """Whether the model predicts well enough for its plots to mean much."""
        check = self.validation
        return len(self.rows) >= 10 and check.explained >= 0.5 and check.covered >= 0.8
