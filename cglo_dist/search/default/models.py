"""From a window's points to a fitted process for each output."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Estimation, Hyperparameters, Range
from cglo_dist.model.noise import shared_pattern
from cglo_dist.model.posterior import ResponseGP
from cglo_dist.model.response import Frame, Responses, Weights
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.samples import Scores

TINY, HUGE = 1e-9, 1e4  # bounds on a variance
UNUSED = Range(TINY, TINY, TINY)
UNCOMPRESSED = Range(HUGE, HUGE, HUGE)
NOISES = ("even", "growing", "level", "tilt")
SURE, FAIRLY_SURE, UNSURE = 1.0, 2.0, 3.0  # deviations of a variance's logarithm
FIRST_CLIMB, LATER_CLIMB = 25, 12  # evaluations of the likelihood


@dataclass(frozen=True, eq=False)
class Fitted:
    """Hyperparameters hold for the frame that they were estimated in."""

    frame: Frame
    hyper: Hyperparameters


def _variance(typical: float, spread: float = UNSURE, least: float = TINY) -> Range:
    return Range(least, max(HUGE, least), max(typical, least), spread)


class Models:
    """The objective's process, then one for each limited output.

    `results` counts the news, and `fitted_at` is that count for the hyperparameters in use.
    """

    def __init__(self, ledger: Ledger, tuning: Tuning, region: int, main_effects: bool) -> None:
        self.ledger, self.samples, self.tuning = ledger, ledger.samples, tuning
        self.region, self.main_effects = region, main_effects
        self.fitted: dict[int, Fitted] = {}
        self.elder: dict[int, Fitted] = {}  # a better informed region's, which knows the noise
        self.jobs: dict[int, tuple[int, Frame]] = {}  # the output and frame of each fit under way
        self.results = self.fitted_at = self.asked_at = 0.0
        self.size = 0  # of the latest fit

    def processes(self, points: Indices) -> list[ResponseGP]:
        return [self.process(points, output) for output in sorted(self.fitted)]

    def process(self, points: Indices, output: int) -> ResponseGP:
        fitted = self.fitted[output]
        return ResponseGP(self._responses(points, output, fitted.frame), fitted.hyper)

    def in_units(self, model: ResponseGP, means: Array, variances: Array) -> tuple[Array, Array]:
        """The objective's predicted means and deviations, signed but in its own units."""
        values, deviations = model.in_units(means, variances)
        return (
            self.samples.untransformed(values, deviations) if self._logit else (values, deviations)
        )

    @property
    def much_news(self) -> float:
        """So many results can change what a model says."""
        return max(self.tuning.refit * self.size, 2)

    @property
    def due(self) -> bool:
        return not self.jobs and self.results - self.fitted_at >= self.much_news

    @property
    def overdue(self) -> bool:
        return not self.fitted or self.results - self.fitted_at > self.tuning.stale * self.size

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
        return Responses(rows["unit"], scores.values, variances, counts, overlap, frame)

    def _frame(self, points: Indices, output: int) -> Frame:
        samples, values = self.samples, self._scores(points, output).values
        origin = float(np.quantile(values, self.tuning.origin))
        if output >= samples.objectives:  # values near a limit are never compressed
            limits = [samples.lows[output - 1], samples.highs[output - 1]]
            origin = min(max(origin, *filter(np.isfinite, limits)), float(values.max()))
        return Frame.around(samples.units[points], values, origin, self.main_effects and not output)

    def _estimation(self, points: Indices, output: int) -> tuple[Frame, Estimation]:
        tuning, last = self.tuning, self.fitted.get(output)
        data = self._responses(points, output, self._frame(points, output))
        theta, scatter = max(tuning.theta / self.ledger.space.free, tuning.smoothest), 0.0
        if last:  # the coordinates share a prior, whose centre follows the data
            theta *= np.clip(np.exp(np.log(last.hyper.theta / theta).mean()), 0.03, 100) ** 0.7
            scatter = self.process(points, output).scatter() / data.frame.spread
        elif self.region > 0:
            theta = max(theta, tuning.rough)
        return data.frame, Estimation(
            data,
            variance=_variance(tuning.detail, FAIRLY_SURE),
            theta=Range(1e-3, HUGE, theta, tuning.theta_spread),
            weights=self._priors(data, output, scatter),
            starts=[last.hyper] if last else [],
            evaluations=LATER_CLIMB if last else FIRST_CLIMB,
        )

    def _noise_priors(self, frame: Frame, output: int) -> dict[str, Range]:
        """Left alone, a model of few points takes a narrow well for noise, or luck for a well."""
        typical, spread = self.tuning.noise * np.array([0.5, 0.5, 0.25, 0.25]), 2.5
        if (elder := self.elder.get(output)) and self.tuning.inherit:
            weights = Weights(*elder.hyper.weights)
            typical = np.array([getattr(weights, name) for name in NOISES])
            typical = (typical + typical.sum() / 30) * (elder.frame.spread / frame.spread) ** 2
            spread = self.tuning.inherit
        return {
            name: _variance(min(each, HUGE), spread)
            for name, each in zip(NOISES, typical, strict=True)
        }

    def _priors(self, data: Responses, output: int, scatter: float) -> list[Range]:
        samples, tuning = self.samples, self.tuning
        priors = dict.fromkeys(Weights._fields, UNUSED)
        priors["nugget"] = _variance(tuning.nugget, SURE if self.elder else UNSURE)
        # Compressing noise would hide rare costs. As in Catoni's mean, more data allow less of it.
        lowest = float(np.clip(tuning.fairness * scatter, 0.1, HUGE))
        priors["knee"] = Range(lowest, HUGE, max(tuning.knee, lowest), FAIRLY_SURE)
        if tuning.quadratic:
            priors["bowl"] = _variance(tuning.bowl, FAIRLY_SURE)
            priors["axes"] = priors["cross"] = _variance(tuning.cross, FAIRLY_SURE)
        if data.frame.curves:
            priors["curves"] = _variance(0.01)
        elif tuning.walls:
            priors["curves"] = _variance(tuning.walls)
        if not samples.deterministic:
            shared = np.count_nonzero(data.overlap) > len(data.points)
            for name, prior in self._noise_priors(data.frame, output).items():
                priors[name] = prior if shared or name in ("even", "growing") else UNUSED
        if coin := samples.is_coin(output) and not (output == 0 and self._logit):
            # Its noise follows from its mean, and a run of equal values is no proof of none.
            span = samples.most[output] - samples.least[output]
            highs = (data.means - samples.least[output]) @ data.counts / span
            chance = (highs + 1) / (data.counts.sum() + 2)
            variance = chance * (1 - chance) * (span / data.frame.spread) ** 2
            priors["even"] = _variance(variance, 1.0, least=variance / 2)
        if coin or not tuning.compression:
            priors["knee"] = UNCOMPRESSED
        return list(priors.values())
