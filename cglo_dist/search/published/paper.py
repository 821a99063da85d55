"""Algorithm 1 of Meng, Wang and Ng, "Combined Global and Local Search for Optimization with
Gaussian Process Models", section 4.

At width 1 the steps follow one another as published. A wider search visits several regions at
once, and treats the points under way as sampled wherever only their position matters.

The paper's terms:
    X_G     the fixed candidate points of the global step
    gEI     expected improvement of the global trend, less where sampled points crowd
    mEI     expected improvement of the whole model within one region, leaving out the noise
    OCBA    optimal computing budget allocation: repeats for the best point and its close rivals
    r_min   the fewest replications of a new point
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.special import logit, ndtri

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.kernel import squared_distances
from cglo_dist.model.regions import divide
from cglo_dist.search.allocation import apportion, ocba_shares
from cglo_dist.search.criteria import log_expected_improvement, log_global_improvement
from cglo_dist.search.design import latin_hypercube
from cglo_dist.search.jobs import Fit, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.published.candidates import best_new_point
from cglo_dist.search.published.replicated import ReplicatedRules, min_replications, spatial_model
from cglo_dist.search.published.two_stage import TwoStageModel
from cglo_dist.search.rules import Visit
from cglo_dist.search.settings import PaperCGLO

POINTS_PER_REGION = 4  # initial points per variable, in the paper's rule for K
MOST_REGIONS = 50  # for that rule, which many earlier results would otherwise blow up
FALSE_ALARMS = 0.05  # how often cross-validation may reject a model that is right
VALIDATION_SHARE = 0.15  # of the budget: the most that cross-validation may add to the design
OUTLINE_POINTS = 2000  # drawn to find the box around each region
CLOSE_RIVAL = 0.8  # a further region is searched if it has this share of the best gEI,
POINTS_UNDER_WAY = 6  # or if each open region has this many new points under way already


@dataclass(eq=False)
class RegionVisit(Visit):
    """`candidate` is the index in X_G of the point whose gEI chose this region."""

    candidate: int = 0


class PaperRules(ReplicatedRules[RegionVisit, PaperCGLO]):
    """The steps of Algorithm 1.

    Attributes:
        candidates: X_G, in the unit cube.
        candidate_regions: the region of each of those.
        boxes: the lowest and highest corner of a box around each region.
        validated: cross-validation is over, or is turned off.
        raised: what cross-validation has added to r_min.
        open_regions: those being searched.
        used_up: the regions in which no new point could be found.
        awaiting_ocba: the regions whose visit has ended, and whose OCBA batch is still to come.
        _gains: log gEI over X_G, or None if it must be computed again.
    """

    def __init__(self, ledger: Ledger, settings: PaperCGLO) -> None:
        super().__init__(ledger, settings)
        self._model: TwoStageModel | None = None
        self.candidates = np.empty((0, self.space.dimensions))
        self.candidate_regions: Indices = np.empty(0, dtype=np.int64)
        self.boxes: list[tuple[Array, Array]] = []
        self.validated = not settings.cross_validation
        self.raised = 0
        self.open_regions: set[int] = set()
        self.used_up: set[int] = set()
        self.awaiting_ocba: list[int] = []
        self._gains: Array | None = None

    @property
    def model(self) -> TwoStageModel:
        assert self._model is not None
        return self._model

    @property
    def r_min(self) -> int:
        return min_replications(self.settings, self.ledger) + self.raised

    def simulated(self, job: Replicate, values: Array) -> None:
        self._gains = None
        if self._model is not None:
            self._model.stale = True

    def fitted(self, job: Fit, result: Any) -> None:
        self._gains = None
        self.model.take_fit(job, result)

    def prepare(self) -> bool:
        ledger = self.ledger
        starting = self._model is None or not self.validated
        if not self.samples.successes or (starting and ledger.pending):
            return False
        if self._model is None:
            self._divide_space()
        self.model.update()
        while self.awaiting_ocba:
            self._ocba(self.awaiting_ocba.pop(0))
        if not ledger.has_room:
            return False
        if not ledger.fitting:
            self.model.ask_for_fits()
        if not self.model.ready or (ledger.fitting and (starting or ledger.width == 1)):
            return False
        return self.validated or self._cross_validate()

    def _divide_space(self) -> None:
        """Step 1: the regions, which stay fixed, and X_G."""
        space, settings, rng = self.space, self.settings, self.ledger.rng
        units = self.samples.units[self.samples.known()]
        usual = min(max(len(units) // (POINTS_PER_REGION * space.free), 1), MOST_REGIONS)
        regions = divide(units, settings.regions or usual, rng, settings.boundaries)
        self._model = TwoStageModel(self.ledger, settings, regions)

        if isinstance(given := settings.global_candidates, int):
            drawn = space.snap(latin_hypercube(given, space.dimensions, rng))
        else:
            drawn = np.array([space.encode(x) for x in given])
        drawn = drawn[[space.allows(unit) for unit in drawn]]
        # X_G must reach every region; where it has no point, the design points are added.
        missed = ~np.isin(regions.locate(units), regions.locate(drawn) if len(drawn) else [])
        self.candidates = np.vstack([drawn, units[missed]])
        self.candidate_regions = regions.locate(self.candidates)

        outline = space.snap(latin_hypercube(OUTLINE_POINTS, space.dimensions, rng))
        outline = np.vstack([outline, units])
        labels = regions.locate(outline)
        margin = np.maximum(OUTLINE_POINTS ** (-1 / space.dimensions) * 2, 0.01)
        for region in range(len(regions)):
            inside = outline[labels == region]
            low, high = inside.min(axis=0, initial=1.0), inside.max(axis=0, initial=0.0)
            self.boxes.append((np.maximum(low - margin, 0.0), np.minimum(high + margin, 1.0)))

    def _cross_validate(self) -> bool:
        """Step 1: whether the model passes. If not, r_min and the design's replications rise."""
        points = np.flatnonzero(self.samples.rows["count"] > 0)
        step = math.ceil(min_replications(self.settings, self.ledger) / 2)
        errors = np.abs(self.model.standardized_errors())
        passed = errors.max() <= ndtri(1 - FALSE_ALARMS / (2 * len(errors)))  # 3.2 for 40 points
        affordable = (self.raised + step) * len(points) <= VALIDATION_SHARE * self.ledger.budget
        self.validated = bool(passed) or not affordable
        if not self.validated:
            self.raised += step
            self.model.forget_fits()
            for point in points:
                self.ledger.replicate(int(point), step, "design")
        return self.validated

    def mean_bounds(self) -> tuple[float, float]:
        """The bounds M on predicted means, standardized. By default they are far from tight."""
        values, scale, sign = self.model.seen.values, self.model.scale, self.samples.sign
        reach = max(np.ptp(values), 1.0)
        bounds = [float(values.min() - reach), float(values.max() + reach)]
        for side, end in enumerate(self.settings.mean_bounds[:: int(sign)]):
            if end is not None and not (self.settings.logit and end in (0, 1)):
                signed = sign * (logit(end) if self.settings.logit else end)
                bounds[side] = (signed - scale.offset) / scale.spread
        return bounds[0], bounds[1]

    def neighbour_counts(self) -> Array:
        """n_a: the design points of a candidate's own region within kappa of it."""
        kappa = scipy.spatial.distance.pdist(self.model.trend.inducing).min(initial=np.inf)
        near = squared_distances(self.candidates, self.samples.units) < kappa**2
        near &= self.candidate_regions[:, None] == self.samples.rows["region"]
        return near.sum(axis=1)

    def global_gains(self) -> Array:
        """log gEI over X_G, equation (11)."""
        if self._gains is None:
            trend = self.model.trend
            mean, variance = trend.predict(self.candidates)
            self._gains = log_global_improvement(
                trend.predict_mean(trend.inducing).min(),
                np.clip(mean, *self.mean_bounds()),
                np.sqrt(variance),
                self.neighbour_counts(),
                self.settings.steepness,
            )
        return self._gains

    def _candidates_elsewhere(self) -> Indices:
        """Those of X_G in regions that the search could turn to."""
        closed = sorted(self.open_regions | self.used_up)
        return np.flatnonzero(~np.isin(self.candidate_regions, closed))

    def global_step(self, visits: list[RegionVisit]) -> RegionVisit | None:
        # With every region open at once, gEI would have nothing left to choose.
        if len(visits) >= max(math.ceil(len(self.model.regions) / 2), 2):
            return None
        if not (visits or len(self._candidates_elsewhere())):
            self.used_up.clear()
        if not len(others := self._candidates_elsewhere()):
            return None
        gains = self.global_gains()
        best = int(others[gains[others].argmax()])
        # Regions that gEI ranks lower would starve the one that Algorithm 1 keeps returning to.
        searching = sum(job.purpose == "search" for job in self.ledger.simulating())
        saturated = searching >= POINTS_UNDER_WAY * len(visits)
        if not (saturated or gains[best] >= gains.max() + math.log(CLOSE_RIVAL)):
            return None
        visit = RegionVisit(int(self.candidate_regions[best]), candidate=best)
        self.open_regions.add(visit.region)
        return visit

    def local_criterion(self, region: int) -> Callable[[Array], Array]:
        """log mEI in one region, equation (12), as a function of candidate points."""
        trend, local, bounds = self.model.trend, self.model.local(region), self.mean_bounds()
        sampled = self.samples.units[self.samples.rows["region"] == region]
        spatial = spatial_model(sampled, local.hyper)

        def mean(units: Array) -> Array:
            return np.clip(trend.predict_mean(units) + local.predict_mean(units), *bounds)

        # The lowest prediction makes mEI vanish at every sampled point, those under way too.
        target = mean(sampled).min(initial=bounds[1])
        return lambda units: log_expected_improvement(
            target, mean(units), np.sqrt(spatial.predict(units)[1])
        )

    def local_step(self, visit: RegionVisit) -> Replicate | None:
        region = visit.region
        pick = best_new_point(
            self.ledger,
            self.local_criterion(region),
            self.settings.candidates,
            self.boxes[region],
            lambda units: self.model.regions.locate(units) == region,
        )
        if pick is None:
            self.used_up.add(region)
            return None
        self._gains = None  # the new point crowds its neighbours at once
        return self.ledger.simulate(pick.unit, self.r_min, "search", region)

    def should_switch(self, visit: RegionVisit) -> bool:
        """By effort, or by quality: equation (13), with G* the best gEI of the other regions."""
        if visit.steps >= self.settings.max_local_steps:
            return True
        gains = self.global_gains()
        threshold = gains[self._candidates_elsewhere()].max(initial=-np.inf)
        return bool(gains[visit.candidate] <= threshold)

    def allocate(self, visit: RegionVisit) -> None:
        """Bring every point up to the floor kappa_N. OCBA follows, once there is room for it."""
        self.open_regions.discard(visit.region)
        rows = self.samples.rows
        floor = math.ceil(round(self.settings.replication_floor * len(rows), 9))
        short = np.flatnonzero((rows["asked"] < floor) & (rows["count"] > 0))
        # The best come first, in case the budget ends here.
        for point in short[np.argsort(rows["mean"][short, 0], kind="stable")]:
            self.ledger.replicate(point, floor - rows["asked"][point], "floor")
        self.awaiting_ocba.append(visit.region)

    def _ocba(self, region: int) -> None:
        """Equation (14), whose ratios divide the batch itself and not the totals."""
        seen, batch = self.model.seen, self.settings.ocba_batch
        rivals = (self.model.labels == region) & ~self.samples.dead(seen.points)
        if rivals.any():
            shares = ocba_shares(seen.values[rivals], np.sqrt(seen.variances[rivals]))
            counts = apportion(shares, self.r_min if batch is None else batch)
            self.spread(seen.points[rivals], counts)
