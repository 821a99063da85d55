"""Compiled code can take `rng` as an argument."""

from typing import Any

import numba
from numpy.random import Generator


def _mean_stay(speed: float, rng: Generator) -> float:
    """Lindley's recursion for one server."""
    wait = total = 0.0
    for _ in range(200):
        stay = wait + rng.exponential(1 / speed)
        total, wait = total + stay, max(stay - rng.exponential(1.0), 0.0)
    return total / 200


mean_stay = numba.njit(_mean_stay)


def cost(x: Any, rng: Generator) -> float:
    return mean_stay(x["speed"], rng) + 0.3 * x["speed"]
