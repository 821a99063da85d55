"""The paper's model (section 3.2): a smooth global trend, plus a local model in each region.

The trend is fitted first, through a few inducing points that summarize the samples. Each local
model is then fitted to what the trend leaves unexplained in its region.
"""

from dataclasses import replace

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.global_gp import GlobalData, GlobalGP
from cglo_dist.model.local_gp import LocalData, LocalGP
from cglo_dist.model.priors import residual_estimation
from cglo_dist.model.regions import Regions, inducing_points
from cglo_dist.search.jobs import NO_REGION, Fit
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.published.observations import Observations, Scale
from cglo_dist.search.published.replicated import is_outgrown
from cglo_dist.search.settings import PaperCGLO

POINTS_PER_INDUCING = 3
MOST_INDUCING = 100
# Left free, theta grows until the trend chases single peaks and gEI stays in one region. On a line
# the points lie close enough together to carry a finer trend.
LARGEST_THETA, LARGEST_THETA_ON_A_LINE = 3.0, 30.0


class TwoStageModel:
    """The global model and the K local ones. Hyperparameters come from fits run as jobs.

    Between fits, `update` conditions the models on new results at the last hyperparameters.

    Attributes:
        scale: how the means are standardized.
        seen: the observations as of the last `update`.
        stale: results have come since then.
        placed: how many of the sampled points have been given their region.
        inducing: each region's inducing points.
        summarized: how many points each region had when those were chosen.
        hypers: the hyperparameters by region, with NO_REGION for the trend.
        fitted_at: likewise, how many points there were at the last fit.
    """

    def __init__(self, ledger: Ledger, settings: PaperCGLO, regions: Regions) -> None:
        self.ledger = ledger
        self.settings = settings
        self.regions = regions
        self.scale = Scale.of(ledger.samples)
        self.seen = Observations.of(ledger.samples, self.scale)
        self.stale = True
        self.placed = 0
        self.inducing = [np.empty((0, ledger.space.dimensions)) for _ in range(len(regions))]
        self.summarized = [0] * len(regions)
        self.hypers: dict[int, Hyperparameters] = {}
        self.fitted_at: dict[int, int] = {}
        self._trend: GlobalGP | None = None

    @property
    def ready(self) -> bool:
        return len(self.hypers) == 1 + len(self.regions)

    @property
    def labels(self) -> Indices:
        """The region of each observation."""
        return self.ledger.samples.rows["region"][self.seen.points]

    def update(self) -> None:
        """Take in new results, and choose inducing points anew where there are new points."""
        # A point taken over from a stored run may carry the label of another division.
        if len(new := self.ledger.samples.rows[self.placed :]):
            new["region"] = self.regions.locate(new["unit"])
            self.placed += len(new)
        if not self.stale:
            return
        self.stale, self._trend = False, None
        self.seen = seen = Observations.of(self.ledger.samples, self.scale)
        labels, most = self.labels, max(MOST_INDUCING // len(self.regions), 1)
        for region, size in enumerate(np.bincount(labels).tolist()):
            if size and size != self.summarized[region]:
                inside, count = labels == region, min(-(-size // POINTS_PER_INDUCING), most)
                self.inducing[region] = inducing_points(
                    seen.units[inside], seen.values[inside], count, self.ledger.rng
                )
                self.summarized[region] = size

    def _global_data(self) -> GlobalData:
        inducing = np.unique(np.vstack(self.inducing), axis=0)
        return GlobalData(self.seen.units, self.seen.values, self.seen.noise, inducing)

    @property
    def trend(self) -> GlobalGP:
        if self._trend is None:
            self._trend = GlobalGP(self._global_data(), self.hypers[NO_REGION])
        return self._trend

    def _residuals(self, region: int) -> LocalData:
        inside = self.labels == region
        units = self.seen.units[inside]
        residuals = self.seen.values[inside] - self.trend.predict_mean(units)
        return LocalData(units, residuals, self.seen.noise[inside])

    def local(self, region: int) -> LocalGP:
        # Keep alpha >= theta while a new theta waits for its local fits.
        hyper = self.hypers[region]
        alpha = np.maximum(hyper.theta, self.trend.hyper.theta)
        return LocalGP(self._residuals(region), replace(hyper, theta=alpha))

    def standardized_errors(self) -> Array:
        """Each point's leave-one-out error, in units of the deviation that the model claims."""
        parts = [self.local(region).leave_one_out() for region in range(len(self.regions))]
        return np.concatenate([errors / np.sqrt(variances) for errors, variances in parts])

    def forget_fits(self) -> None:
        """Make every fit due."""
        self.fitted_at.clear()

    def ask_for_fits(self) -> None:
        """The global fit if it is due; else every local one that is due, all at once."""
        if self._is_due(NO_REGION, len(self.seen)):
            if not self.scale.resembles(scale := Scale.of(self.ledger.samples)):
                self.scale, self.hypers, self.stale = scale, {}, True
                self.update()
            self.fitted_at = {NO_REGION: len(self.seen)}  # new residuals need new local fits
            self.ledger.fit("global", NO_REGION, self._trend_estimation())
            return
        for region, size in enumerate(self.summarized):
            if self._is_due(region, size):
                self.fitted_at[region] = size
                task = residual_estimation(
                    self._residuals(region), self.trend.hyper, [], self.hypers.get(region)
                )
                self.ledger.fit("local", region, task)

    def _is_due(self, region: int, size: int) -> bool:
        if region not in self.hypers or region not in self.fitted_at:
            return True
        return is_outgrown(size, self.fitted_at[region], self.settings)

    def _trend_estimation(self) -> Estimation:
        usual = LARGEST_THETA if self.ledger.space.free > 1 else LARGEST_THETA_ON_A_LINE
        largest, previous = self.settings.largest_theta or usual, self.hypers.get(NO_REGION)
        return Estimation(
            self._global_data(),
            variance=Range(1e-4, 1e4, 1.0),
            theta=Range(1e-3, largest, largest / self.ledger.space.dimensions),
            starts=[previous] if previous else [],
            evaluations=25,
        )

    def take_fit(self, job: Fit, hyper: Hyperparameters | None) -> None:
        assert isinstance(job.task, Estimation)
        self.hypers[job.region] = hyper or job.task.fallback()
        if job.region == NO_REGION:
            self._trend = None
