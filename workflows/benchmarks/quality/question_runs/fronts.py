"""Problems with several objectives, scored by hypervolume."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator

import cglo_dist as cglo
from cglo_dist.arrays import Array
from cglo_dist.search.front.volume import undominated
from cglo_dist.search.sizing import front_size
from quality.question_runs.common import QUIET, optuna_trials, own


def _distance(x: Array, start: int) -> float:
    """From the curved set on which the front lies."""
    return float(
        np.sum((x[start:] - 0.3 - 0.3 * np.sin(2 * x[0] + np.arange(len(x) - start))) ** 2)
    )


def _newsvendor(x: Array, demand: Array) -> Array:
    """Waste and lost sales of three goods, each of which partly stands in for the next."""
    short, left = np.maximum(demand - 3 * x, 0), np.maximum(3 * x - demand, 0)
    swapped = np.minimum(0.5 * short, np.roll(left, 1, axis=-1))
    waste = (left - np.roll(swapped, -1, axis=-1)) @ [0.1, 0.2, 0.4]
    return np.stack([waste, (short - swapped) @ [0.5, 0.3, 0.2]], axis=-1)


DEMANDS = np.random.default_rng(0).gamma(4, 0.25, (4000, 3))
FRONTS: dict[str, tuple[int, Callable[[Array], Any]]] = {
    "convex": (4, lambda x: np.array([x[0], 1 - np.sqrt(x[0])]) + _distance(x, 1)),
    "concave": (5, lambda x: np.array([x[0], 1 - x[0] ** 2]) + _distance(x, 1)),
    "broken": (
        3,
        lambda x: np.array([x[0], 0.9 - 0.7 * x[0] - 0.2 * np.sin(16 * x[0])]) + _distance(x, 1),
    ),
    "two bowls": (6, lambda x: np.array([np.mean((x - 0.2) ** 2), np.mean((x - 0.7) ** 2)]) * 4),
    "sphere": (
        5,
        lambda x: (
            (1 + 2 * _distance(x, 2))
            * np.r_[
                np.cos(1.57 * x[0]) * np.array([np.cos(1.57 * x[1]), np.sin(1.57 * x[1])]),
                np.sin(1.57 * x[0]),
            ]
        ),
    ),
    "newsvendor": (3, lambda x: _newsvendor(x, DEMANDS).mean(axis=0)),
}


def draw_outputs(name: str, x: Array, rng: Generator) -> Array:
    if name == "newsvendor":
        return _newsvendor(x, rng.gamma(4, 0.25, (5, 3))).mean(axis=0)
    means = FRONTS[name][1](x)
    return means + 0.1 * own(x, rng).normal(size=len(means))


def hypervolume(values: Array, reference: float = 1.1) -> float:
    """Exact, by slices along the last objective."""
    values = values[(values < reference).all(axis=1)]
    if not len(values) or values.shape[1] == 1:
        return reference - values.min(initial=reference)
    values = values[np.argsort(values[:, -1])]
    depths = np.diff(np.r_[values[:, -1], reference])
    if values.shape[1] == 2:
        return float(depths @ (reference - np.minimum.accumulate(values[:, 0])))
    return sum(d * hypervolume(values[: i + 1, :-1], reference) for i, d in enumerate(depths))


def largest_subset(values: Array, count: int) -> list[int]:
    rows, chosen = np.flatnonzero(undominated(values)).tolist(), list[int]()
    while rows and len(chosen) < count:
        chosen.append(best := max(rows, key=lambda row: hypervolume(values[[*chosen, row]])))
        rows.remove(best)
    return chosen


@cache
def best_volume(name: str) -> float:
    """Of about 400 points of the true front, found by a long evolution without noise."""
    (size, means), rng = FRONTS[name], np.random.default_rng(0)
    points = rng.random((400, size))
    values = np.array([means(x) for x in points])
    for turn in range(60):
        children = np.clip(
            rng.choice(points, 200) + rng.normal(0, 0.2 * 0.94**turn, (200, size)), 0, 1
        )
        points, values = np.vstack([points, children]), np.vstack([values, *map(means, children)])
        kept = np.flatnonzero(undominated(values))
        cells = np.round(values[kept] * (300 if values.shape[1] == 2 else 20))
        kept = kept[np.unique(cells, axis=0, return_index=True)[1]]
        points, values = points[kept], values[kept]
    return hypervolume(values)


def run_front(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    size, means = FRONTS[name]
    count = len(means(np.zeros(size)))
    if solver == "cglo":
        result = cglo.minimize(
            lambda x, rng: dict(zip("abc", draw_outputs(name, x, rng), strict=False)),
            [(0, 1)] * size,
            objectives=dict.fromkeys("abc"[:count], "min"),
            budget=budget,
            seed=seed,
            **QUIET,
        )
        points = np.array([member.x for member in result.front])
        claimed = np.array([list(member.means.values()) for member in result.front])
    else:
        rng, each = np.random.default_rng(seed), max(budget // 200, 2)

        def evaluate(x: Array) -> list[float]:
            return np.mean([draw_outputs(name, x, rng) for _ in range(each)], axis=0).tolist()

        points, claimed = optuna_trials(solver, size, budget // each, seed, evaluate, count)
        rows = largest_subset(claimed, front_size(budget))
        points, claimed = points[rows], claimed[rows]
    true = hypervolume(np.array([means(x) for x in points]))
    return {"regret": 1 - true / best_volume(name), "claim": hypervolume(claimed) / true}
