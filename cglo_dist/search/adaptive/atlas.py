"""The AGLGP model of the whole space, kept up to date one region at a time.

The trend is frozen between fits, and the local models take up whatever new points add. So a new
point costs work in its own region only.
"""

from dataclasses import dataclass, replace

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.global_gp import GlobalData, GlobalGP
from cglo_dist.model.local_gp import LocalData, LocalGP
from cglo_dist.model.priors import trend_estimation, typical_theta
from cglo_dist.model.regions import Regions, divide, spread_inducing_points
from cglo_dist.search.adaptive.knobs import K
from cglo_dist.search.adaptive.scatter import OverallNoise, Scatter
from cglo_dist.search.jobs import NO_REGION, Fit
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.samples import Scores, typical_spread

GROWTH = 1.4  # of the data between fits
HALO = 0.4  # neighbouring regions' points that a local model sees, as a share of its capacity
MOST_INDUCING = 40
MOST_FITTED = 500


@dataclass(frozen=True)
class Warp:
    """Standardizes scores, and compresses the poor ones: their detail is of no interest."""

    knee: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, values: Array) -> "Warp":
        knee = float(np.quantile(values, 0.6))
        return cls(knee, float(knee - np.quantile(values, 0.02)) / 2 or typical_spread(values))

    def apply(self, scores: Scores) -> tuple[Array, Array]:
        """The warped values, and the factor on their variances."""
        plain = (scores.values - self.knee) / self.scale
        above = np.maximum(plain, 0.0) / 2.0
        return np.minimum(plain, 2.0 * np.log1p(above)), (self.scale * (1.0 + above)) ** -2.0


@dataclass(eq=False)
class RegionState:
    """A region's hyperparameters, and its number of points when they were fitted."""

    hyper: Hyperparameters | None = None
    fitted_at: int = 0


class Atlas:
    """Regions that split as they fill, the global trend, and each region's local model."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.samples = ledger.samples
        self.capacity = min(32 + 8 * ledger.space.dimensions, 160)
        self.regions: Regions | None = None
        self.states: list[RegionState] = []
        self.warp = Warp()
        self.noise = OverallNoise()
        self.trend: GlobalGP | None = None
        self.common: Hyperparameters | None = None  # of a typical region
        self.fitted_at = 0
        self.fits_pending = 0
        self.revision = 0  # changes when every region's predictions may have
        self._next: tuple[Warp, GlobalData] | None = None

    @property
    def ready(self) -> bool:
        return self.common is not None

    def locate(self, unit: Array) -> int:
        return NO_REGION if self.regions is None else int(self.regions.locate(unit[None])[0])

    def members(self, region: int) -> Indices:
        return np.flatnonzero(self.samples.rows["region"] == region)

    def refit_if_due(self) -> None:
        """Start the first stage of a fit, if the data have grown enough since the last."""
        growth = GROWTH if self.fitted_at > 60 else 1.2
        if self.fits_pending or len(self.samples) < growth * self.fitted_at:
            return
        points, rng = self.samples.known(), self.ledger.rng
        self.fitted_at = len(self.samples)
        self.noise = OverallNoise.of(self.samples)
        if self.regions is None:
            count = int(np.clip(len(points) // (10 * self.ledger.space.free), 2, 8))
            self.regions = divide(self.samples.units, count, rng)
            self.states = [RegionState() for _ in range(len(self.regions))]
        self._relabel()

        # One region's worth from each, so that a crowd at one optimum does not set the scale.
        labels, scores = self.samples.rows["region"][points], self.samples.scores(points)
        warp = Warp.of(scores.values[: max(len(points) // 3, 30)])
        values, factors = warp.apply(scores)
        noise = 0.5 * (scores.variances + self.noise.variance) * factors / scores.counts
        units = self.samples.units[points]
        total = int(np.clip(len(points) // 3, 2, MOST_INDUCING))
        some = np.sort(rng.permutation(len(points))[:MOST_FITTED])
        inducing = spread_inducing_points(units[some], values[some], labels[some], total, rng)
        self._next = warp, GlobalData(units, values, noise, inducing)
        fitted = GlobalData(units[some], values[some], noise[some], inducing)
        self.ledger.fit(
            "trend", NO_REGION, trend_estimation(fitted, self.trend and self.trend.hyper)
        )
        self.fits_pending = 1

    def fitted(self, job: Fit, hyper: Hyperparameters | None) -> None:
        assert isinstance(job.task, Estimation)
        hyper = hyper or job.task.fallback()
        self.fits_pending -= 1
        if job.model == "trend":
            assert self._next is not None
            self.warp, self.trend, self._next = self._next[0], GlobalGP(self._next[1], hyper), None
            self._fit_regions()
        else:
            self.states[job.region].hyper = hyper
        if not self.fits_pending:
            logs = np.array([state.hyper.logs() for state in self.states if state.hyper])
            self.common = Hyperparameters.from_logs(
                np.quantile(logs, K.tq, axis=0), self.ledger.space.dimensions
            )
            self.revision += 1

    def _fit_regions(self) -> None:
        """The second stage: every region that has changed, all at once."""
        assert self.trend is not None
        for region, state in enumerate(self.states):
            size = len(self.members(region))
            if state.hyper and abs(size - state.fitted_at) <= 0.2 * state.fitted_at:
                continue
            state.fitted_at = size
            data, scatter = self.local_data(region)
            typical = typical_theta(data.points, self.trend.hyper.theta)
            if self.common:  # regions borrow from each other, as one alone has few points
                typical = np.sqrt(typical * self.common.theta)
            size_of_residuals = max(float(np.mean(data.values**2)), 1e-6)
            estimation = Estimation(
                data,
                variance=Range(1e-8, 1e3, size_of_residuals, 1.5),
                theta=Range(self.trend.hyper.theta, 100.0 * typical, typical, K.theta_spread),
                weights=[Range(1e-9, K.nug * size_of_residuals, 0.01 * size_of_residuals, 2.0), *scatter.ranges()],
                starts=[state.hyper] if state.hyper else [],
                evaluations=12,
            )
            self.ledger.fit("local", region, estimation)
            self.fits_pending += 1

    def split_if_full(self, region: int) -> bool:
        members = self.members(region)
        if len(members) <= self.capacity:
            return False
        assert self.regions is not None
        self.regions = self.regions.split(region, self.samples.units[members], self.ledger.rng)
        self.states[region].fitted_at = 0
        self.states.append(replace(self.states[region]))
        self._relabel()
        return True

    def _relabel(self) -> None:
        assert self.regions is not None
        self.samples.rows["region"] = self.regions.locate(self.samples.units)

    def local_data(self, region: int) -> tuple[LocalData, Scatter]:
        """The residuals of a region and its halo, which spares it blind edges."""
        assert self.regions is not None and self.trend is not None
        known = self.samples.known()
        units = self.samples.units[known]
        inside = self.samples.rows["region"][known] == region
        gaps = ((units - self.regions.centres[region]) ** 2).sum(axis=1)
        size = min(int(inside.sum()), self.capacity) + int(HALO * self.capacity)
        if size < len(known):
            known = known[np.argpartition(gaps - inside * gaps.max(), size)[:size]]
        scores = self.samples.scores(known)
        scatter = Scatter.at(self.samples, known, scores, self.noise)
        values, factors = self.warp.apply(scores)
        roots = np.sqrt(factors)
        common = scatter.common * np.outer(roots, roots) if scatter.common.ndim == 2 else 0 * roots
        units = self.samples.units[known]
        residuals = values - self.trend.predict_mean(units)
        patterns = [np.ones(len(known)), scatter.own * factors, common]
        return LocalData(units, residuals, np.zeros(len(known)), patterns), scatter

    def local_model(self, region: int) -> tuple[LocalGP, Scatter]:
        assert self.common is not None
        data, scatter = self.local_data(region)
        hyper = self.states[region].hyper or self.common
        # A region that has looked flat so far may hide what the others have shown.
        variance = max(hyper.variance, K.floor * self.common.variance)
        theta = np.maximum(hyper.theta, 0.7 * self.common.theta)
        return LocalGP(data, replace(hyper, variance=variance, theta=theta)), scatter
