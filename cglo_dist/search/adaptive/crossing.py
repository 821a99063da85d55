"""Exploration by main effects: a good value of each variable, put together in one point.

Five wells along each of four variables make 625 basins, too many to survey one by one. If the
variables act mostly on their own, four curves rank them all.
"""

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.additive import FREQUENCIES, AdditiveData, AdditiveGP, Effects
from cglo_dist.search.adaptive.atlas import GROWTH, Atlas, Warp
from cglo_dist.search.adaptive.basins import Basins
from cglo_dist.search.adaptive.pace import Proposal, usual_replications
from cglo_dist.search.adaptive.trust_region import Belief
from cglo_dist.search.jobs import NO_REGION

DOUBTFUL, CONVINCING = 1.0, 6.0  # evidence for the main effects
BARRIER = 0.3  # in warped values; a trust region gets over lower ones by itself
FULL = 0.85  # of the capacity: it proposes no more, and leaves room to judge what it found
VALUES = 160  # tried for each variable
MOST_AT_ONCE = 12
MOST_BEST = 30


class Crossing:
    """Thompson sampling on the main effects, while they are evident and the points are few.

    `best` holds beliefs about the best points, as of the last plan.
    """

    def __init__(self, atlas: Atlas, basins: Basins) -> None:
        self.atlas, self.basins, self.ledger = atlas, basins, atlas.ledger
        self.capacity = min(250 + 50 * self.ledger.space.free, 600)  # points; it costs their cube
        self.effects: Effects | None = None
        self.warp = Warp()
        self.fitted_at = 0
        self.fitting = False
        self.best: list[Belief] = []

    @property
    def _confidence(self) -> float:
        """From 0 to 1: that there are main effects, and that they have more than one well."""
        effects = self.effects
        if effects is None or effects.barriers.max() < BARRIER:
            return 0.0
        return min(max((effects.evidence - DOUBTFUL) / (CONVINCING - DOUBTFUL), 0.0), 1.0)

    @property
    def _has_room(self) -> bool:
        return self.basins.surveyed <= FULL * self.capacity

    @property
    def weight(self) -> float:
        """From 0 to 1: how much of its share of the replications it should have."""
        return self._confidence * self._has_room

    @property
    def is_trusted(self) -> bool:
        """Whether its beliefs count. It knows limits on other outputs only as a penalty."""
        fits = self.basins.surveyed <= self.capacity
        return self._confidence == 1.0 and fits and not len(self.ledger.samples.lows)

    def refit_if_due(self) -> None:
        surveyed, samples = self.basins.surveyed, self.ledger.samples
        due = self._has_room and surveyed >= GROWTH * self.fitted_at
        if due and not self.fitting and self.ledger.space.free > 1:
            # A trust region's crowd of points would set the length scales for the whole space.
            points = self._surveyed(samples.known())
            self.fitted_at, self.fitting = surveyed, True
            self.warp = Warp.of(samples.scores(points).values)
            self.ledger.fit("effects", NO_REGION, self._data(points))

    def fitted(self, effects: Effects | None) -> None:
        self.effects, self.fitting = effects or self.effects, False

    def _surveyed(self, points: Indices) -> Indices:
        return points[~np.isin(points, list(self.basins.probes))]

    def _data(self, points: Indices) -> AdditiveData:
        samples = self.ledger.samples
        values, noise = self.warp.observations(samples.scores(points), self.atlas.noise.variance)
        return AdditiveData(samples.units[points], values, noise)

    def renew(self) -> AdditiveGP:
        """Take in the results so far: those of the trust regions too, while there is room."""
        assert self.effects is not None
        points = self.ledger.samples.known()
        points = points if len(points) <= self.capacity else self._surveyed(points)
        model = AdditiveGP(self._data(points), self.effects.hyper)
        worked = self.ledger.samples.rows["count"][points] > 0
        best = np.argsort(np.where(worked, model.fitted, np.inf))[: min(worked.sum(), MOST_BEST)]
        self.best = self.beliefs(model, model.rest.points[best])
        return model

    def beliefs(self, model: AdditiveGP, units: Array) -> list[Belief]:
        means, variances = model.predict(units)
        values = self.warp.undo(means)
        deviations = np.sqrt(variances + 0.5 * model.nugget) / self.warp.apply(values)[1]
        return list(map(Belief, units, values.tolist(), deviations.tolist()))

    def plan(self) -> list[Proposal]:
        """The minimum of the mean, and of a few draws of the effects."""
        ledger, space, model = self.ledger, self.ledger.space, self.renew()
        size = int(np.clip(max(len(model.fitted) / 25, ledger.width / 4), 2, MOST_AT_ONCE))
        normals = ledger.rng.standard_normal((size, space.dimensions, len(FREQUENCIES)))
        normals[0] = 0.0
        values = space.snap(ledger.rng.random((VALUES, space.dimensions)))
        effects, units = model.draw_effects(values, normals), np.empty((size, space.dimensions))
        for columns in space.columns.values():
            # What the variables do together counts as it does on a line through the best point.
            line = np.tile(self.best[0].unit, (VALUES, 1))
            line[:, columns] = values[:, columns]
            heights = effects[..., columns].sum(axis=2) + model.rest.predict_mean(line)
            units[:, columns] = values[heights.argmin(axis=1), columns]
        return [
            Proposal(unit.copy(), round(usual_replications(ledger)))
            for unit in units
            if ledger.first_allowed(unit[None], [0], new=not ledger.repeats_pay) is not None
        ]
