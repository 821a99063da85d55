"""The AGLGP model of the whole space, kept up to date one region at a time.

The trend is frozen between fits, and the local models take up whatever new points add. So a new
point costs work in its own region only.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.global_gp import GlobalData, GlobalGP
from cglo_dist.model.local_gp import LocalData, LocalGP
from cglo_dist.model.priors import trend_estimation, typical_theta
from cglo_dist.model.regions import Regions, divide, nearest, spread_inducing_points
from cglo_dist.model.warped import compress, expand
from cglo_dist.search.adaptive.scatter import OverallNoise, Scatter
from cglo_dist.search.jobs import NO_REGION, Fit
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.samples import Scores, typical_spread

GROWTH = 1.4  # of the data between fits
EARLY_GROWTH, EARLY_POINTS = 1.2, 60  # while fits are cheap and change much
REGION_GROWTH = 0.2  # by which a region must have changed to be refitted
HALO = 0.8  # neighbouring regions' points that a local model sees, as a share of its capacity
KNEE = 2.0  # of the warp
MOST_INDUCING = 40
MOST_FITTED = 500  # points; the trend's few hyperparameters gain little from more


def region_capacity(dimensions: int) -> int:
    return min(32 + 8 * dimensions, 160)


@dataclass(frozen=True)
class Warp:
    """Standardizes scores, and compresses the poor ones, whose detail is of no interest."""

    level: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, values: Array) -> Self:
        lowest, level = np.quantile(values, [0.02, 0.6])
        return cls(float(level), float(level - lowest) / 2 or typical_spread(values))

    def apply(self, values: Array) -> tuple[Array, Array]:
        """The warped values, and the warp's slope at each."""
        warped, slopes = compress((values - self.level) / self.scale, KNEE)
        return warped, slopes / self.scale

    def undo(self, warped: Array) -> Array:
        return self.level + self.scale * expand(warped, KNEE)

    def observations(self, scores: Scores, overall: float) -> tuple[Array, Array]:
        """Warped means and their variances, given the `overall` variance of a replication."""
        values, slopes = self.apply(scores.values)
        return values, 0.5 * (scores.variances + overall) / scores.counts * slopes**2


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
        self.capacity = region_capacity(ledger.space.dimensions)
        self.regions: Regions | None = None
        self.states: list[RegionState] = []
        self.warp = Warp()
        self.noise = OverallNoise()
        self.trend: GlobalGP | None = None
        self.typical: Hyperparameters | None = None  # the median over the regions
        self.fitted_at = 0
        self.fits_pending = 0
        self.revision = 0  # changes when every region's predictions may have
        self._being_fitted: tuple[Warp, GlobalData] | None = None

    @property
    def ready(self) -> bool:
        return self.typical is not None

    def locate(self, unit: Array) -> int:
        if self.regions is None:
            return NO_REGION
        return int(((self.regions.centres - unit) ** 2).sum(axis=1).argmin())

    def members(self, region: int) -> Indices:
        return np.flatnonzero(self.samples.rows["region"] == region)

    def refit_if_due(self) -> None:
        """Start the first stage of a fit, if the data have grown enough since the last."""
        samples, rng = self.samples, self.ledger.rng
        growth = GROWTH if self.fitted_at > EARLY_POINTS else EARLY_GROWTH
        if self.fits_pending or len(samples) < growth * self.fitted_at:
            return
        points = samples.known()
        self.fitted_at, self.noise = len(samples), OverallNoise.of(samples)
        if self.regions is None:
            count = int(np.clip(len(points) // (10 * self.ledger.space.free), 2, 8))
            self.regions = divide(samples.units, count, rng)
            self.states = [RegionState() for _ in range(len(self.regions))]
        samples.rows["region"] = self.regions.locate(samples.units)

        units, labels = samples.units[points], samples.rows["region"][points]
        scores = samples.scores(points)
        # The early points set the scale, since the later ones crowd at the optima.
        warp = Warp.of(scores.values[: max(len(points) // 3, 30)])
        values, noise = warp.observations(scores, self.noise.variance)
        some = np.sort(rng.permutation(len(points))[:MOST_FITTED])
        total = int(np.clip(len(points) // 3, 2, MOST_INDUCING))
        inducing = spread_inducing_points(units[some], values[some], labels[some], total, rng)
        self._being_fitted = warp, GlobalData(units, values, noise, inducing)
        data = GlobalData(units[some], values[some], noise[some], inducing)
        previous = self.trend.hyper if self.trend else None
        self.ledger.fit("trend", NO_REGION, trend_estimation(data, previous))
        self.fits_pending = 1

    def fitted(self, job: Fit, hyper: Hyperparameters) -> None:
        self.fits_pending -= 1
        if job.model == "trend":
            assert self._being_fitted is not None
            (self.warp, data), self._being_fitted = self._being_fitted, None
            self.trend = GlobalGP(data, hyper)
            self._fit_regions(hyper.theta)
        else:
            self.states[job.region].hyper = hyper
        if not self.fits_pending:
            logs = np.median([state.hyper.logs() for state in self.states if state.hyper], axis=0)
            self.typical = Hyperparameters.from_logs(logs, self.ledger.space.dimensions)
            self.revision += 1

    def _fit_regions(self, trend_theta: Array) -> None:
        """The second stage: every region that has changed, all at once, with alpha >= theta."""
        for region, state in enumerate(self.states):
            count = len(self.members(region))
            if state.hyper and abs(count - state.fitted_at) <= REGION_GROWTH * state.fitted_at:
                continue
            state.fitted_at = count
            data, scatter = self._residuals(region)
            # A survey that takes the response for smoother than it is walks past narrow basins.
            theta = 4.0 * typical_theta(data.points, trend_theta)
            if self.typical:  # regions borrow from each other, as one alone has few points
                theta = np.sqrt(theta * self.typical.theta)
            size = max(float(np.mean(data.values**2)), 1e-6)
            # A large nugget would pass narrow peaks off as noise.
            nugget = Range(1e-9, 0.03 * size, 0.01 * size, 2.0)
            estimation = Estimation(
                data,
                variance=Range(1e-8, 1e3, size, 1.5),
                theta=Range(trend_theta, 100.0 * theta, theta, 1.0),
                weights=[nugget, *scatter.ranges()],
                starts=[state.hyper] if state.hyper else [],
                evaluations=12,
            )
            self.ledger.fit("local", region, estimation)
            self.fits_pending += 1

    def split_while_full(self, region: int) -> None:
        """Halve a region until it fits. Both halves start from its hyperparameters."""
        assert self.regions is not None
        units, labels = self.samples.units, self.samples.rows["region"]
        while len(members := self.members(region)) > self.capacity:
            self.regions = self.regions.split(region, units[members], self.ledger.rng)
            self.states[region].fitted_at = 0
            self.states.append(replace(self.states[region]))
            # Other regions' points can only move to one of the two new centres.
            halves, centres = np.array([region, len(self.regions) - 1]), self.regions.centres
            closer = halves[nearest(units, centres[halves])]
            gaps = [((units - centres[choice]) ** 2).sum(axis=1) for choice in (closer, labels)]
            labels[:] = np.where(gaps[0] < gaps[1], closer, labels)
            labels[members] = self.regions.locate(units[members])

    def _residuals(self, region: int) -> tuple[LocalData, Scatter]:
        """Of a region and its halo, which spares it blind edges."""
        assert self.regions is not None and self.trend is not None
        points = self.samples.known()
        inside = self.samples.rows["region"][points] == region
        size = min(int(inside.sum()), self.capacity) + int(HALO * self.capacity)
        if size < len(points):
            offsets = self.samples.units[points] - self.regions.centres[region]
            gaps = np.einsum("ij,ij->i", offsets, offsets)
            points = points[np.argpartition(gaps - inside * gaps.max(), size)[:size]]
        units, scores = self.samples.units[points], self.samples.scores(points)
        scatter = Scatter.at(self.samples, points, scores, self.noise)
        values, slopes = self.warp.apply(scores.values)
        noises = [scatter.own * slopes**2, scatter.common / self.warp.scale**2]
        residuals = values - self.trend.predict_mean(units)
        return LocalData(units, residuals, 0 * values, [np.ones(len(points)), *noises]), scatter

    def local_model(self, region: int) -> tuple[LocalGP, float]:
        """A region's model, and the variance of one replication in its units."""
        assert self.typical is not None
        data, scatter = self._residuals(region)
        hyper = scatter.suited(self.states[region].hyper or self.typical)
        # A region that has looked flat so far may hide what the others have shown.
        variance = max(hyper.variance, self.typical.variance)
        theta = np.maximum(np.sqrt(hyper.theta * self.typical.theta), 0.7 * self.typical.theta)
        # And so may a variable that has seemed to matter little.
        theta = 1.2 * np.maximum(theta, 0.7 * np.exp(np.log(theta).mean()))
        noise = hyper.weights[1] * scatter.variance / self.warp.scale**2
        return LocalGP(data, replace(hyper, variance=variance, theta=theta)), noise
