"""From a window's points to a fitted process for each output."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.noise import shared_pattern
from cglo_dist.model.posterior import MeanEstimation, ResponseGP
from cglo_dist.model.response import Frame, Responses, Weights
from cglo_dist.model.worst_case import WorstCaseGP
from cglo_dist.search.default import priors
from cglo_dist.search.default.acquisition import Limit
from cglo_dist.search.default.box import Box
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.samples import Scores

ORIGIN = 0.15  # the share of a window's means that lies below the link's origin
REFIT = 0.2  # new results per point at which a worker refits a model
STALE = 0.6  # and at which the next step cannot wait for that
FIRST_CLIMB, LATER_CLIMB = 25, 12  # evaluations of the likelihood


@dataclass(frozen=True, eq=False)
class Fitted:
    """Hyperparameters hold for the frame that they were estimated in."""

    frame: Frame
    hyper: Hyperparameters


class Models:
    """A region's Gaussian processes, one for each output, and the schedule of their fits.

    Attributes:
        fitted: each output's hyperparameters.
        elder: those of the region with the most replications, which knows the noise best.
        jobs: the output and the frame of each fit under way.
        results: a count of the results that have come since the region opened.
        fitted_at, asked_at: that count for the fit in use, and for the one under way.
        size: the number of points in the latest fit.
    """

    def __init__(self, ledger: Ledger, tuning: Tuning, region: int, box: Box | None) -> None:
        self.ledger, self.samples, self.tuning = ledger, ledger.samples, tuning
        self.region, self.box, self.main_effects = region, box, region < 0
        self.fitted: dict[int, Fitted] = {}
        self.elder: dict[int, Fitted] = {}
        self.jobs: dict[int, tuple[int, Frame]] = {}
        self.results = self.fitted_at = self.asked_at = 0.0
        self.size = 0

    def processes(self, points: Indices) -> list[ResponseGP]:
        return [self.process(points, output) for output in sorted(self.fitted)]

    def limits(self, points: Indices) -> list[Limit]:
        outputs = range(self.samples.objectives, len(self.samples.least))
        return [Limit(self.ledger, self.process(points, output), output) for output in outputs]

    def process(self, points: Indices, output: int) -> ResponseGP:
        if output == 0 and self.samples.is_worst_case:
            parts = [self.process(points, each) for each in range(1, self.samples.objectives)]
            return WorstCaseGP(*self._fitted_data(points, output), parts)
        return ResponseGP(*self._fitted_data(points, output))

    def _fitted_data(self, points: Indices, output: int) -> tuple[Responses, Hyperparameters]:
        fitted = self.fitted[output]
        return self._responses(points, output, fitted.frame), fitted.hyper

    def in_units(self, model: ResponseGP, means: Array, variances: Array) -> tuple[Array, Array]:
        """The objective's predicted means and deviations, signed but in its own units."""
        values, deviations = model.in_units(means, variances)
        return (
            self.samples.untransformed(values, deviations) if self._logit else (values, deviations)
        )

    @property
    def much_news(self) -> float:
        """So many results can change what a model says."""
        return max(REFIT * self.size, 2)

    @property
    def due(self) -> bool:
        return not self.jobs and self.results - self.fitted_at >= self.much_news

    @property
    def overdue(self) -> bool:
        return not self.fitted or self.results - self.fitted_at > STALE * self.size

    def fit_here(self, points: Indices) -> None:
        self.jobs, self.fitted_at, self.size = {}, self.results, len(points)
        for output in range(len(self.samples.least)):
            frame, task = self._estimation(points, output)
            self.fitted[output] = Fitted(frame, task.run())

    def fit_on_workers(self, points: Indices) -> None:
        self.asked_at, self.size = self.results, len(points)
        for output in range(len(self.samples.least)):
            frame, task = self._estimation(points, output)
            name = "global" if self.region < 0 else "local"
            self.jobs[self.ledger.fit(name, self.region, task).id] = output, frame

    def take(self, job_id: int, hyper: Hyperparameters | None) -> None:
        if job_id in self.jobs:
            (output, frame), self.fitted_at = self.jobs.pop(job_id), self.asked_at
            if hyper is not None:
                self.fitted[output] = Fitted(frame, hyper)

    @property
    def _logit(self) -> bool:
        """The logit of a few 0/1 values says more about their number than about their chance."""
        return self.samples.logit and not self.samples.binary[0]

    def _scores(self, points: Indices, output: int) -> Scores:
        if output == 0 and self._logit:
            return self.samples.objective(points)
        rows = self.samples.rows[points]
        return Scores(rows["mean"][:, output], rows["squares"][:, output], rows["count"])

    def _responses(self, points: Indices, output: int, frame: Frame) -> Responses:
        rows, scores = self.samples.rows[points], self._scores(points, output)
        counts = scores.counts
        overlap = shared_pattern(rows["block"], np.minimum(rows["shared"], counts), counts)
        variances = scores.squares / np.maximum(counts - 1, 1)
        return Responses(
            rows["unit"], scores.values, variances, counts, overlap, frame, scores.values
        )

    def _frame(self, points: Indices, output: int) -> Frame:
        samples, values = self.samples, self._scores(points, output).values
        origin = float(np.quantile(values, ORIGIN))
        if output >= samples.objectives:  # the link must not flatten the values near a limit
            limits = [samples.lows[output - 1], samples.highs[output - 1]]
            origin = min(max(origin, *filter(np.isfinite, limits)), float(values.max()))
        curves, sizes = self.main_effects and not output, self.box.sizes if self.box else 1.0
        return Frame.around(samples.units[points], values, origin, curves, sizes)

    def _estimation(self, points: Indices, output: int) -> tuple[Frame, MeanEstimation]:
        tuning, last = self.tuning, self.fitted.get(output)
        data = self._responses(points, output, self._frame(points, output))
        if last:
            data = data.anchored(ResponseGP(*self._fitted_data(points, output)).anchors)
        # Detail finer than the points can resolve would pass each lucky run for a good place.
        finest = len(points) ** 2 / tuning.resolution if self.samples.noisy else np.inf
        new_basin = self.region > 0 and not self.box
        estimation = Estimation(
            data,
            variance=priors.DETAIL,
            theta=priors.theta_prior(
                self.ledger.space.free, last.hyper if last else None, new_basin, finest
            ),
            weights=self._priors(data, output),
            starts=[last.hyper] if last else [],
            evaluations=LATER_CLIMB if last else FIRST_CLIMB,
        )
        return data.frame, MeanEstimation(estimation, tuning.shocks)

    def _priors(self, data: Responses, output: int) -> list[Range]:
        samples, elder = self.samples, self.elder.get(output)
        ranges = priors.signal_priors(data, elder is not None)
        if not samples.deterministic:
            weights = Weights(*elder.hyper.weights) if elder else None
            ratio = elder.frame.spread / data.frame.spread if elder else 1.0
            ranges |= priors.noise_priors(data, self.box is not None, weights, ratio)
        if samples.is_coin(output) and not (output == 0 and self._logit):
            ranges |= priors.coin_priors(data, samples.least[output], samples.most[output])
        return list(ranges.values())
