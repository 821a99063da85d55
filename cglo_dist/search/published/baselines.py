"""The methods that the paper compares CGLO with: TSSO, eTSSO, EQI, MQ, KG and random search.

They are reconstructions, from the paper's account and from open implementations. None has regions,
so a visit is one iteration. All but random search use one exact Gaussian process.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.local_gp import LocalGP
from cglo_dist.search.allocation import ocba_batch
from cglo_dist.search.criteria import (
    log_expected_improvement,
    log_knowledge_gradient,
    log_quantile_improvement,
    quantile,
)
from cglo_dist.search.jobs import NO_REGION, Fit, Replicate
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.published.candidates import Pick, best_new_point, near_samples
from cglo_dist.search.published.exact import ExactModel
from cglo_dist.search.published.replicated import ReplicatedRules, min_replications, spatial_model
from cglo_dist.search.rules import Finalist, Visit
from cglo_dist.search.settings import EQI, ETSSO, KG, MQ, TSSO, Modelled, RandomSearch

MOST_ITERATIONS = 1000  # by default; an exact model's cost grows with the cube of its points
RANDOM_DRAWS = 64  # points drawn at once, of which the first that is allowed is taken
LARGEST_ETSSO_BATCH = 4  # times r_min

M = TypeVar("M", bound=Modelled)


@dataclass(eq=False)
class Iteration(Visit):
    """`pick` is the point that it chose, and `allocation` the replications it keeps for OCBA."""

    pick: Pick | None = None
    allocation: int = 0


class ExactRules(ReplicatedRules[Iteration, M]):
    """Each iteration chooses one point, with one `model` of the whole space."""

    def __init__(self, ledger: Ledger, settings: M) -> None:
        super().__init__(ledger, settings)
        self.model = ExactModel(ledger, settings)

    @property
    def r_min(self) -> int:
        """The fewest replications of a new point."""
        usual = min_replications(self.settings, self.ledger)
        return self.settings.min_replications or max(usual, self.ledger.budget // MOST_ITERATIONS)

    def simulated(self, job: Replicate, values: Array) -> None:
        self.model.stale = True

    def fitted(self, job: Fit, result: Any) -> None:
        self.model.take_fit(job, result)

    def prepare(self) -> bool:
        ledger = self.ledger
        if not self.samples.successes or (not self.model.ready and ledger.pending):
            return False
        if not ledger.fitting:
            self.model.ask_for_fit()
        return self.model.ready and not (ledger.fitting and ledger.width == 1)

    def global_step(self, visits: list[Iteration]) -> Iteration:
        return Iteration(NO_REGION)

    def should_switch(self, visit: Iteration) -> bool:
        return True

    def allocate(self, visit: Iteration) -> None:
        """Only the TSSOs have a second stage."""


class TwoStageRules(ExactRules[M]):
    """The two TSSOs. An iteration simulates a new point, and then repeats old ones.

    The new point has the highest modified expected improvement (mEI). The repeats are shared among
    all points by optimal computing budget allocation (OCBA).
    """

    @abstractmethod
    def split(self, spatial_variance: float) -> tuple[int, int]:
        """The replications for the new point and for OCBA, given the model's variance there."""

    def local_step(self, visit: Iteration) -> Replicate | None:
        ledger, (seen, process) = self.ledger, self.model.posterior()
        spatial = spatial_model(self.samples.units, process.hyper)
        under_way = self.samples.units[self.samples.rows["count"] == 0]
        # A point under way that looks better than the best sample sets the target instead.
        incumbents = np.vstack([seen.units[seen.values.argmin()], under_way])
        target = process.predict_mean(incumbents).min()

        def modified_improvement(units: Array) -> Array:
            deviation = np.sqrt(spatial.predict(units)[1])
            return log_expected_improvement(target, process.predict_mean(units), deviation)

        pick = best_new_point(
            ledger, modified_improvement, self.settings.candidates, around=incumbents[0]
        )
        if pick is None:
            visit.allocation = sum(self.split(0.0))
            return None
        count, visit.allocation = self.split(float(spatial.predict(pick.unit[None])[1][0]))
        return ledger.simulate(pick.unit, count, "search", NO_REGION)

    def allocate(self, visit: Iteration) -> None:
        seen = self.model.observations()
        alive = ~self.samples.dead(seen.points)
        held = self.samples.rows["asked"][seen.points[alive]]
        deviations = np.sqrt(seen.variances[alive])
        counts = ocba_batch(seen.values[alive], deviations, held, visit.allocation)
        self.spread(seen.points[alive], counts)


class TSSORules(TwoStageRules[TSSO]):
    """Every batch has the same size, and more of it goes to OCBA as the budget is spent.

    `design_cost` is the replications that were asked for before the first iteration.
    """

    design_cost = 0

    def split(self, spatial_variance: float) -> tuple[int, int]:
        ledger, batch = self.ledger, self.settings.batch or 2 * self.r_min
        self.design_cost = self.design_cost or ledger.asked
        progress = (ledger.asked - self.design_cost) / max(ledger.ceiling - self.design_cost, 1)
        allocation = math.ceil(progress * max(batch - self.r_min, 0))
        return batch - allocation, allocation


class ETSSORules(TwoStageRules[ETSSO]):
    """The batch grows faster the more the noise outweighs the model's variance.

    The noise is that of the point to which OCBA would give most. `batch` is the last one's size.

    Departure: the batch is bounded. Under loud noise it would nearly double at each iteration, so
    that a budget of thousands would buy about ten new points.
    """

    batch = 0

    def split(self, spatial_variance: float) -> tuple[int, int]:
        seen = self.model.observations()
        counts = ocba_batch(seen.values, np.sqrt(seen.variances), np.zeros(len(seen)), 1000)
        noise = float(seen.variances[np.argmax(counts)])
        grown = int(self.batch * (1 + noise / (noise + spatial_variance + 1e-300)))
        self.batch = max(min(grown, LARGEST_ETSSO_BATCH * self.r_min), self.r_min)
        return self.r_min, self.batch - self.r_min


class QuantileRules(ExactRules[M]):
    """EQI, MQ and KG, which may choose a sampled point again.

    They answer with the sampled point that the model rates best. `favourite` is that point as of
    the last iteration.
    """

    def __init__(self, ledger: Ledger, settings: M) -> None:
        super().__init__(ledger, settings)
        self.favourite: Finalist | None = None

    def choose(self, criterion: Callable[[Array], Array], revisits: bool = True) -> Pick | None:
        """The best point by `criterion`. Old points count if `revisits`, or if none is new."""
        self.favourite = self.model.lowest_mean()
        sampled = self.samples.units[self.samples.rows["count"] > 0]
        scores = criterion(sampled)
        index = self.ledger.first_allowed(sampled, np.argsort(-scores, kind="stable"), new=False)
        again = None if index is None else Pick(sampled[index].copy(), float(scores[index]))
        new = best_new_point(
            self.ledger, criterion, self.settings.candidates, around=self.favourite.unit
        )
        if new is not None and not revisits:
            return new
        return max(filter(None, (again, new)), key=lambda pick: pick.score, default=None)

    def leader(self) -> Finalist:
        return self.favourite or super().leader()

    def finalists(self) -> list[Finalist]:
        return [self.model.lowest_mean() if self.model.ready else self.leader()]


class EQIRules(QuantileRules[EQI]):
    """Expected quantile improvement: simulate where a cautious quantile may fall the most."""

    def criterion(self) -> Callable[[Array], Array]:
        """log EQI, for an observation that would use all of the remaining budget."""
        seen, process, level = (
            self.model.observations(),
            self.model.with_jobs_under_way(),
            self.settings.quantile,
        )
        target = quantile(*_moments(process, process.points), level).min()
        noise = float(seen.variances.mean()) / max(self.ledger.left, 1)
        return lambda units: log_quantile_improvement(
            target, *_moments(process, units), noise, level
        )

    def local_step(self, visit: Iteration) -> Replicate | None:
        visit.pick = visit.pick or self.choose(self.criterion(), self.settings.online)
        if visit.pick is None:
            return None
        return self.ledger.simulate(visit.pick.unit, self.r_min, "search", NO_REGION)

    def should_switch(self, visit: Iteration) -> bool:
        """Online allocation: stay while the point keeps enough of its highest EQI."""
        assert visit.pick is not None
        is_known = self.samples.rows["count"][self.samples.find(visit.pick.unit)]
        if not (self.settings.online and is_known):
            return True
        now = self.criterion()(visit.pick.unit[None])[0]
        # A long shot that turns out best would otherwise keep the search to the end of the budget.
        visit.pick = Pick(visit.pick.unit, max(visit.pick.score, float(now)))
        return bool(now <= visit.pick.score + math.log(self.settings.persistence))


class MQRules(QuantileRules[MQ]):
    """Minimal quantile: simulate where a hopeful quantile of the model is lowest."""

    def local_step(self, visit: Iteration) -> Replicate | None:
        process, level = self.model.with_jobs_under_way(), self.settings.quantile
        pick = self.choose(lambda units: -quantile(*_moments(process, units), level))
        if pick is None:
            return None
        batch = self.settings.batch or 2 * self.r_min
        return self.ledger.simulate(pick.unit, batch, "search", NO_REGION)


class KGRules(QuantileRules[KG]):
    """Knowledge gradient: simulate where the best predicted mean should improve the most."""

    def local_step(self, visit: Iteration) -> Replicate | None:
        process = self.model.with_jobs_under_way()
        noise = float(self.model.observations().variances.mean()) / self.r_min
        means, known = process.project(process.points)

        def gain(units: Array) -> Array:
            """The log of that improvement, among the sampled points and each candidate."""
            own, projected = process.project(units)
            variances = process.variance_from(projected)
            shared = process.prior_covariance(units, process.points) - projected.T @ known
            slopes = (
                np.column_stack([shared, variances]) / np.sqrt(variances + noise + 1e-12)[:, None]
            )
            heights = -np.column_stack([np.broadcast_to(means, shared.shape), own])
            return log_knowledge_gradient(heights, slopes)

        if (pick := self.choose(gain)) is None:
            return None
        return self.ledger.simulate(pick.unit, self.r_min, "search", NO_REGION)


def _moments(process: LocalGP, units: Array) -> tuple[Array, Array]:
    mean, variance = process.predict(units)
    return mean, np.sqrt(variance)


class RandomRules(ReplicatedRules[Visit, RandomSearch]):
    """Uniform random points, with the same replications at each."""

    def prepare(self) -> bool:
        return True

    def global_step(self, visits: list[Visit]) -> Visit:
        return Visit(NO_REGION)

    def local_step(self, visit: Visit) -> Replicate | None:
        ledger, space = self.ledger, self.space
        units = space.draw(RANDOM_DRAWS, ledger.rng)
        # A finite space runs out of new points, and its old ones then get more replications.
        for new in (True, False):
            if (index := ledger.first_allowed(units, range(len(units)), new)) is not None:
                break
        else:
            units = near_samples(ledger, 10 * RANDOM_DRAWS)
            index = ledger.first_allowed(units, ledger.rng.permutation(len(units)), new=False)
        if index is None:
            return None
        count = self.settings.replications or self.settings.design(ledger.budget, space.free)[1]
        return ledger.simulate(units[index], count, "search", NO_REGION)

    def should_switch(self, visit: Visit) -> bool:
        return True

    def allocate(self, visit: Visit) -> None:
        """Random search never returns to a point on purpose."""
