"""Shares and ordered thresholds, as constraints or reduced to a box."""

import itertools

import numpy as np

import cglo_dist as cglo
from cglo_dist.arrays import Array
from quality.question_runs.common import QUIET, own


def run_linear(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    """By hand, each share or gap is a part of what the earlier ones have left."""
    rng, is_shares = np.random.default_rng([seed, 5]), name == "eight shares"
    best = rng.dirichlet(np.full(8, 2.0)) if is_shares else np.sort(rng.random(6))
    weights, size = np.geomspace(2, 20, len(best)), len(best)

    def point(x: Array) -> Array:
        if solver == "cglo":
            return x
        left = np.cumprod(1 - x)
        return -np.diff(np.r_[1, left, 0]) if is_shares else 1 - left

    def gap(x: Array) -> float:
        return float(weights @ (point(x) - best) ** 2)

    names = [f"x{number + 1}" for number in range(size)]
    rows = [cglo.Linear({a: 1, b: -1}, high=0) for a, b in itertools.pairwise(names)]
    rows = [cglo.Linear(dict.fromkeys(names, 1), 1, 1)] if is_shares else rows
    result = cglo.minimize(
        lambda x, rng: gap(x) + 0.1 * own(x, rng).normal(),
        [(0, 1)] * (size - (is_shares and solver != "cglo")),
        constraint=rows if solver == "cglo" else None,
        budget=budget,
        seed=seed,
        **QUIET,
    )
    return {"regret": gap(result.x)}
