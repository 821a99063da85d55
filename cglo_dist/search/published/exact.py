"""The baselines' model: one exact Gaussian process with a constant mean and per-point noise."""

import numpy as np

from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.local_gp import LocalData, LocalGP
from cglo_dist.search.jobs import NO_REGION, Fit
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.published.observations import Observations, Scale
from cglo_dist.search.published.replicated import is_outgrown
from cglo_dist.search.rules import Finalist
from cglo_dist.search.settings import Modelled

START_THETAS = (3.0, 100.0)  # summed over the variables: the likelihood often has two maxima
MOST_POINTS_RESTARTED = 200  # beyond this, a fit climbs from the last estimate only
THETA = Range(1e-3, 1e4, 10.0)
VARIANCE = Range(1e-4, 1e4, 1.0)


class ExactModel:
    """The process is rebuilt when it is needed, but its hyperparameters are refitted only rarely.

    Attributes:
        scale: how the means are standardized.
        hyper: the last estimate of the hyperparameters, or None before the first.
        fitted_points, fitted_replications: how much data there was at the last fit.
        stale: results have come since the process was built.
    """

    def __init__(self, ledger: Ledger, settings: Modelled) -> None:
        self.ledger = ledger
        self.settings = settings
        self.scale = Scale()
        self.hyper: Hyperparameters | None = None
        self.fitted_points = 0
        self.fitted_replications = 0
        self.stale = True
        self._seen: Observations | None = None
        self._process: LocalGP | None = None

    @property
    def ready(self) -> bool:
        return self.hyper is not None

    def observations(self) -> Observations:
        if self.stale or self._seen is None:
            self._seen = Observations.of(self.ledger.samples, self.scale)
            self.stale, self._process = False, None
        return self._seen

    def posterior(self) -> tuple[Observations, LocalGP]:
        seen = self.observations()
        if self._process is None:
            assert self.hyper is not None
            self._process = LocalGP(_data(seen), self.hyper)
        return seen, self._process

    def with_jobs_under_way(self) -> LocalGP:
        """The posterior as it will be if the jobs under way return what it predicts."""
        seen, process = self.posterior()
        if not (jobs := self.ledger.simulating()):
            return process
        units = np.array([job.unit for job in jobs])
        noise = seen.variances.mean() / np.array([job.count for job in jobs])
        data = LocalData(
            np.vstack([seen.units, units]),
            np.concatenate([seen.values, process.predict_mean(units)]),
            np.concatenate([seen.noise, noise]),
            fit_mean=True,
        )
        return LocalGP(data, process.hyper)

    def lowest_mean(self) -> Finalist:
        """The sampled point that the model rates best, among those within the limits if any is."""
        samples, (seen, process) = self.ledger.samples, self.posterior()
        rows = samples.rows[seen.points]
        missed = samples.violations(rows["mean"][:, 1:]).any(axis=1)
        # At its own data, the posterior mean is the observation less its share of the noise.
        means = seen.values - seen.noise * process.coefficients
        best = np.lexsort((means, missed, rows["count"] == 0))[0]
        variance = process.predict(seen.units[best][None])[1][0]
        value, deviation = samples.untransformed(
            self.scale.offset + self.scale.spread * means[best],
            self.scale.spread * np.sqrt(variance),
        )
        return Finalist(seen.units[best].copy(), value, deviation, NO_REGION)

    def ask_for_fit(self) -> None:
        """Ask for a fit if the points have grown enough, or the replications have doubled."""
        samples, points = self.ledger.samples, len(self.observations())
        doubled = samples.successes >= 2 * self.fitted_replications
        if self.ready and not (doubled or is_outgrown(points, self.fitted_points, self.settings)):
            return
        self.fitted_points, self.fitted_replications = points, samples.successes
        scale = Scale.of(samples)
        if self.hyper is None or not self.scale.resembles(scale):
            self.scale, self.hyper, self.stale = scale, None, True
        starts = [self.hyper] if self.hyper else []
        if not starts or points <= MOST_POINTS_RESTARTED:
            ones = np.ones(self.ledger.space.dimensions)
            starts += [Hyperparameters(1.0, theta * ones / len(ones)) for theta in START_THETAS]
        task = Estimation(_data(self.observations()), VARIANCE, THETA, starts=starts)
        self.ledger.fit("exact", NO_REGION, task)

    def take_fit(self, job: Fit, hyper: Hyperparameters | None) -> None:
        assert isinstance(job.task, Estimation)
        self.hyper, self._process = hyper or job.task.fallback(), None


def _data(seen: Observations) -> LocalData:
    return LocalData(seen.units, seen.values, seen.noise, fit_mean=True)
