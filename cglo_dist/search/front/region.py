"""The region of a front: a model of each objective, the front they predict, and local steps."""

from dataclasses import replace

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.posterior import ResponseGP
from cglo_dist.search.default.acquisition import Acquisition, Limit
from cglo_dist.search.default.region import PRECISION, Proposal, Region
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.default.window import Window
from cglo_dist.search.design import scatter
from cglo_dist.search.front.volume import Extent, best_subset, gains
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist
from cglo_dist.search.sizing import front_size

FRONT_WINDOW = 200  # points
AMBITION = 2.0  # deviations by which a candidate is hoped to beat its means
KEPT = 60  # points of the predicted front, from one step to the next
CHILDREN = 240
GENERATIONS, LAST_GENERATIONS = 2, 20
LEAST_WIDTH = 4.0  # of a front, in deviations of its predictions


class FrontWindow(Window):
    """In thinning, a point is as good as it is near to the `front`."""

    front = np.empty((0, 0))

    def _merits(self, points: Indices) -> Array:
        if not len(self.front):
            return np.zeros(len(points))
        offsets = self.samples.units[points][:, None] - self.front
        return np.einsum("ijk,ijk->ij", offsets, offsets).min(axis=1)


class Prospects:
    """Each objective's acquisition at some candidates. The first also has the limits."""

    def __init__(self, models: list[ResponseGP], limits: list[Limit], units: Array) -> None:
        anywhere = np.ones(len(units), dtype=bool)
        self.units, self.first = units, Acquisition(models[0], limits, units, anywhere)
        self.acquisitions = [
            self.first,
            *(Acquisition(each, [], units, anywhere) for each in models[1:]),
        ]
        self.means = self.values(0.0)
        self.spreads = np.array([each.frame.spread for each in models])

    def values(self, deviations: float) -> Array:
        """So many deviations from the means, with the variances that promises have left."""
        columns = []
        for acquisition in self.acquisitions:
            look = acquisition.objective
            shifted = look.means + deviations * np.sqrt(look.variances)
            columns.append(look.model.in_units(shifted, look.variances)[0])
        return np.column_stack(columns)


class FrontRegion(Region):
    """The one region of a study with several objectives.

    Attributes:
        front: the points that the models expect no other to dominate.
        members: those of them that the final estimate can afford, the most balanced first.
    """

    def __init__(self, ledger: Ledger, tuning: Tuning, centre: Array) -> None:
        super().__init__(ledger, tuning, 0, centre)
        self.capacity = FRONT_WINDOW
        self.window: FrontWindow = FrontWindow(self.samples, self.capacity, np.inf)
        self.front = centre[None].copy()
        self.members: list[Finalist] = []

    def step(self, size: int, better: list[Region], last: bool = False) -> list[Proposal]:
        """With no points to choose, it is the last step, and finds the front with more care."""
        points, count = self.seen_points(), self.samples.objectives
        if self.models.overdue:
            self.models.fit_here(points)
        models = self.models.processes(points)
        limits = [Limit(self.ledger, models[i], i) for i in range(count, len(models))]
        known, (waiting, counts) = models[0].data.points, self._under_way(models[0])
        for turn in range(GENERATIONS if size else LAST_GENERATIONS):
            # The best simulated points are sought once, and those under way matter at the end.
            given = known if turn == 0 else waiting
            units = np.vstack([given, self.front, self._children()])
            prospects = Prospects(models[:count], limits, units)
            extent, fit = self._advance(prospects, len(known) * (turn == 0))
        self.members = self._choose(prospects, extent, fit)
        self.optimum, self.window.front = self.members[0], self.front
        for acquisition in prospects.acquisitions if len(waiting) else ():
            acquisition.promise(np.arange(len(waiting)), counts)
        return self._picks(prospects, extent, fit, size)

    def _children(self) -> Array:
        """Near the front's points, along the lines between them, and anywhere."""
        space, rng = self.space, self.ledger.rng
        first, second, third = self.front[rng.integers(len(self.front), size=(3, CHILDREN))]
        near = scatter(space, first, CHILDREN, rng, 0.6 * 10.0 ** -rng.random((CHILDREN, 1)))
        along = first + rng.uniform(-0.3, 0.8, (CHILDREN, 1)) * (second - first)
        crossed = np.where(rng.random(first.shape) < 0.7, first, third)
        blends = space.snap(np.vstack([along[: CHILDREN // 3], crossed[: CHILDREN // 4]]))
        units = np.vstack([near, blends, space.draw(CHILDREN // 8, rng)])
        units = units[self.ledger.failure_map.sound(units)]
        if space.constraint is None and space.polytope is None:
            return units
        return units[np.array([space.allows(unit) for unit in units], dtype=bool)]

    def _advance(self, prospects: Prospects, known: int) -> tuple[Extent, Indices]:
        """Keep the best along each ray. Also gives the candidates that best meet the limits."""
        excess, cautious = prospects.first.excess, prospects.values(self.tuning.caution)
        fit = np.flatnonzero(excess <= excess.min())
        deviations = (cautious - prospects.means)[fit].min(axis=0) / self.tuning.caution
        least = LEAST_WIDTH * deviations + 1e-9 * prospects.spreads
        extent = Extent(cautious[fit], prospects.spreads, least)
        leading = np.unique(extent.cones(cautious[fit]).argmax(axis=0))
        thinned = leading[np.linspace(0, len(leading) - 1, min(len(leading), KEPT)).astype(int)]
        self.front = prospects.units[fit[thinned]]
        if known:
            order = np.lexsort((-extent.balance(cautious[:known]), excess[:known]))
            self.best = self._finalist(prospects, order[0])
        return extent, fit

    def _finalist(self, prospects: Prospects, row: int) -> Finalist:
        first, means = prospects.first, prospects.means[row]
        deviation = first.model.in_units(first.means[row, None], first.variances[row, None])[1][0]
        finalist = Finalist(prospects.units[row].copy(), means[0], deviation, self.number)
        return replace(finalist, within_limits=not first.missed[row], means=means.copy())

    def _choose(self, prospects: Prospects, extent: Extent, fit: Indices) -> list[Finalist]:
        """The members that the budget can estimate, the most balanced first."""
        cautious = prospects.values(self.tuning.caution)
        rows = fit[best_subset(extent.cones(cautious[fit]), front_size(self.ledger.budget))]
        rows = rows[np.argsort(-extent.balance(cautious[rows]), kind="stable")]
        return [self._finalist(prospects, row) for row in rows]

    def _picks(
        self, prospects: Prospects, extent: Extent, fit: Indices, size: int
    ) -> list[Proposal]:
        """The candidate that might add most volume, as far as simulating it would tell."""
        ledger, units, first = self.ledger, prospects.units, prospects.first
        covered = extent.cones(prospects.means[fit]).max(axis=0) * (not first.missed[fit].all())
        open_, plan = np.ones(len(units), dtype=bool), list[Proposal]()
        while len(plan) < size:
            hopes = gains(extent.cones(prospects.values(-AMBITION)), covered) + 1e-12
            told = [each.share_told(self.replications) for each in prospects.acquisitions]
            worth = hopes * np.max(told, axis=0) * (np.prod(first.chances(), axis=0) + 1e-12)
            if (row := ledger.best_allowed(units, worth, open_)) is None:
                break
            ratio = min(each.noise_ratio(row) for each in prospects.acquisitions)
            count = np.clip(PRECISION * ratio, *self.replication_range())
            self.replications = float(np.sqrt(self.replications * count))
            plan.append(Proposal(units[row].copy(), round(count)))
            open_[row] = self.space.discrete and ledger.repeats_pay
            for acquisition in prospects.acquisitions if len(plan) < size else ():
                acquisition.promise(np.array([row]), np.array([round(count)]))
        self.exhausted = size > 0 and not plan
        return plan
