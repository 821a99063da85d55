"""Standard errors, significance tests and mean curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import stats

from cglo_dist.arrays import Array

LEVEL = 0.05


@dataclass(frozen=True)
class PairTest:
    """A paired t-test of two methods, on the seeds that both finished.

    `difference` is the mean score of `first` less that of `second`. `adjusted_p_value` allows
    for all pairs being tested (Holm), and so also for picking out the best method afterwards.
    """

    first: str
    second: str
    seeds: int
    difference: float | None
    difference_error: float | None
    p_value: float | None
    adjusted_p_value: float | None = None


def mean_and_error(values: Sequence[float] | Array) -> tuple[float | None, float | None]:
    """The mean and its standard error, each None if there are too few values."""
    if len(values) < 2:
        return (float(values[0]) if len(values) else None), None
    return float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(len(values)))


def holm(p_values: Sequence[float]) -> Array:
    """P-values adjusted so that the chance of any false finding stays below their level."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values, dtype=float)[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return adjusted


def pair_tests(scores: Mapping[str, Mapping[int, float]]) -> list[PairTest]:
    """Every pair of methods, from each method's scores by seed."""
    tests = [_pair_test(first, second, scores) for first, second in combinations(scores, 2)]
    adjusted = iter(holm([test.p_value for test in tests if test.p_value is not None]).tolist())
    return [
        test if test.p_value is None else replace(test, adjusted_p_value=next(adjusted))
        for test in tests
    ]


def _pair_test(first: str, second: str, scores: Mapping[str, Mapping[int, float]]) -> PairTest:
    seeds = sorted(scores[first].keys() & scores[second].keys())
    mean, error = mean_and_error([scores[first][seed] - scores[second][seed] for seed in seeds])
    if mean is None or error is None:
        p_value = None
    elif error == 0:
        p_value = float(mean == 0)
    else:
        p_value = float(2 * stats.t.sf(abs(mean) / error, len(seeds) - 1))
    return PairTest(first, second, len(seeds), mean, error, p_value)


def mean_curve(curves: Sequence[tuple[Array, Array]], grid: Array) -> tuple[Array, Array]:
    """The mean of step functions, given as (positions, values), and its standard error.

    Both are NaN until every curve has begun, since a mean over the early ones would be biased.
    """
    held = np.array(
        [
            np.append(np.nan, values)[np.searchsorted(positions, grid, side="right")]
            for positions, values in curves
        ]
    )
    if len(held) < 2:
        return held[0], np.zeros(len(grid))
    return held.mean(axis=0), held.std(axis=0, ddof=1) / math.sqrt(len(held))
