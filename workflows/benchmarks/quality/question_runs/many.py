"""Ellipsoids in 50 and 100 variables."""

import time

import numpy as np
from scipy import stats

import cglo_dist as cglo
from cglo_dist.arrays import Array
from quality.question_runs.common import QUIET, optuna_trials


def run_many(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    """An ellipsoid that is rotated within groups of five, and is 1 in the middle of the cube."""
    size, active = map(int, name.split("/"))
    rng = np.random.default_rng([seed, 6])
    chosen, best = rng.permutation(size)[:active], rng.uniform(0.15, 0.85, active)
    turns = stats.ortho_group.rvs(5, active // 5, rng).reshape(-1, 5, 5)
    weights = rng.permutation(np.geomspace(1, 10, active))

    def height(x: Array) -> float:
        return float(weights @ (turns @ (x[chosen] - best).reshape(-1, 5, 1)).ravel() ** 2)

    middle, started = height(np.full(size, 0.5)), time.process_time()

    def noisy(x: Array, count: int = 1) -> float:
        return height(x) / middle + 0.1 * rng.normal() / np.sqrt(count)

    if solver == "cglo":
        result = cglo.minimize(
            lambda x, _: noisy(x), [(0, 1)] * size, budget=budget, seed=seed, **QUIET
        )
        each = (time.process_time() - started) / result.points.num_rows
        return {"regret": height(result.x) / middle, "seconds": each}
    if solver == "cma":
        import cma

        options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(np.full(size, 0.5), 0.2, options)
        for _ in range(budget // strategy.popsize):
            strategy.tell(points := strategy.ask(), [noisy(x) for x in points])
        return {"regret": height(np.asarray(strategy.result.xfavorite)) / middle}
    points, values = optuna_trials(solver, size, 250, seed, lambda x: noisy(x, budget // 250))
    return {"regret": height(points[values.argmin()]) / middle}
