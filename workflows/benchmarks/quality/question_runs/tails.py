"""Problems whose best quantile or CVaR lies away from the best mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import cglo_dist as cglo
from cglo_dist.arrays import Array
from cglo_dist.problem.statistic import Statistic
from quality.question_runs.common import QUIET, optuna_trials, own


@dataclass(frozen=True)
class Tail:
    """A sure cost plus a scale times a noise. The scale falls away from the best mean."""

    size: int
    statistic: Statistic
    noise: Any

    def parts(self, x: Array) -> tuple[float, float]:
        return float(3 * np.mean((x - 0.25) ** 2)), float(0.1 + 2 * np.mean((x - 0.85) ** 2))

    @property
    def factor(self) -> float:
        losses = self.noise.ppf((np.arange(200_000) + 0.5) / 200_000)
        return self.statistic.of(losses - self.noise.mean())

    def __call__(self, x: Array, rng: Generator) -> float:
        sure, scale = self.parts(x)
        return sure + scale * float(self.noise.ppf(own(x, rng).random()) - self.noise.mean())

    def truth(self, x: Array) -> float:
        return float(np.dot(self.parts(x), (1, self.factor)))

    @property
    def best(self) -> float:
        weight = 2 * self.factor
        return self.truth(np.full(self.size, (3 * 0.25 + weight * 0.85) / (3 + weight)))


TAILS = {
    "normal, CVaR(0.9)": Tail(2, cglo.CVaR(0.9), stats.norm()),
    "exponential, CVaR(0.9)": Tail(3, cglo.CVaR(0.9), stats.expon()),
    "lognormal, CVaR(0.95)": Tail(2, cglo.CVaR(0.95), stats.lognorm(0.7)),
    "exponential, Quantile(0.9)": Tail(4, cglo.Quantile(0.9), stats.expon()),
}


def run_tail(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    tail = TAILS[name]
    if solver == "cglo":
        space = [(0, 1)] * tail.size
        result = cglo.minimize(
            tail, space, statistic=tail.statistic, budget=budget, seed=seed, **QUIET
        )
        assert result.interval
        x, covered = result.x, result.interval[0] <= tail.truth(result.x) <= result.interval[1]
        return {"regret": tail.truth(x) - tail.best, "covered": covered}
    rng, each = np.random.default_rng(seed), 2 * tail.statistic.span

    def evaluate(x: Array) -> float:
        sure, scale = tail.parts(x)
        return tail.statistic.of(sure + scale * (tail.noise.rvs(each, rng) - tail.noise.mean()))

    points, values = optuna_trials(solver, tail.size, budget // each, seed, evaluate)
    return {"regret": tail.truth(points[values.argmin()]) - tail.best}
