"""The paper's two test functions, as simulators and as their true means.

A point is a sequence of numbers, or a dict with the keys `x1`, `x2`.
"""

import hashlib
import math
import struct
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

WAVE_SPACE = {"x1": (0.0, 1.0)}
WAVE_BEST_POINT = {"x1": 0.98647970}
SUN_SPACE = {"x1": (0.0, 100.0), "x2": (0.0, 100.0)}
SUN_BEST_POINT = {"x1": 90.0, "x2": 90.0}

_NORMAL = NormalDist()


def wave_mean(x: Any) -> float:
    """The example of the paper's sections 2 and 6.1: lowest, -10.1316, at 0.9865."""
    (x1,) = _coordinates(x, WAVE_SPACE)
    return math.cos(100 * (x1 - 0.2)) * math.exp(2 * x1) + 7 * math.sin(10 * x1)


def wave(x: Any, rng: np.random.Generator) -> float:
    """One replication of `wave_mean`, with noise of variance 0.2 + 0.1 sin(10 x1)."""
    (x1,) = point = _coordinates(x, WAVE_SPACE)
    return wave_mean(point) + math.sqrt(0.2 + 0.1 * math.sin(10 * x1)) * _noise(point, rng)


def sun_mean(x: Any) -> float:
    """Equation (15), from Sun et al. (2014): 25 peaks, the highest 20 at (90, 90)."""
    return sum(
        10 * math.sin(0.05 * math.pi * value) ** 6 * 0.5 ** (((value - 90) / 50) ** 2)
        for value in _coordinates(x, SUN_SPACE)
    )


def sun(x: Any, rng: np.random.Generator) -> float:
    """One replication of `sun_mean`, with noise of variance 3 (1 + x1/100)^2 (1 + x2/100)^2."""
    x1, x2 = point = _coordinates(x, SUN_SPACE)
    return sun_mean(point) + math.sqrt(3) * (1 + x1 / 100) * (1 + x2 / 100) * _noise(point, rng)


def _coordinates(x: Any, names: Mapping[str, Any]) -> list[float]:
    return [float(x[name]) for name in names] if isinstance(x, Mapping) else [float(v) for v in x]


def _noise(point: list[float], rng: np.random.Generator) -> float:
    """A standard normal draw that is independent between points, even on one random stream.

    The paper's noise is independent. Plain additive noise would cancel under common random
    numbers, and make these functions far easier than they were for its authors.
    """
    mixed = struct.pack(f"<{len(point) + 1}d", rng.random(), *point)
    bits = int.from_bytes(hashlib.blake2b(mixed, digest_size=8).digest(), "little") >> 12
    return _NORMAL.inv_cdf((bits + 0.5) / 2**52)
