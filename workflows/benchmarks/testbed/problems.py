"""Noisy test problems with known optima, all minimized over the unit cube.

Published figures come from `REPORT`. Defaults are tuned on `TUNING`, which holds other problems
of the same kinds, so that the figures say something about problems the method has not seen.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import ndtri

from cglo_dist.arrays import Array

Function: TypeAlias = Callable[[Array], float]
Noise: TypeAlias = Literal["normal", "uneven", "skewed", "binary"]

SKEWED_MEAN = np.exp(0.5)  # of the standard lognormal, whose skewness is 6.2
SKEWED_DEVIATION = np.sqrt(np.e * (np.e - 1))


@dataclass(frozen=True)
class Problem:
    """A simulator `problem(x, rng)` whose mean is `true_value(x)`, at least `best_value`.

    Noise is independent between points even when they share a random stream, so common random
    numbers gain nothing. `with_common_noise()` gives the other extreme.
    """

    name: str
    kind: str
    dimensions: int
    budget: int
    true_value: Function
    deviation: float
    noise: Noise = "normal"
    best_value: float = 0.0
    common: bool = False

    @property
    def space(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)] * self.dimensions

    def with_common_noise(self) -> "Problem":
        """The same problem, where one stream gives the same draw at every point."""
        return replace(self, common=True)

    def regret(self, x: Array | Sequence[float]) -> float:
        return self.true_value(np.asarray(x, dtype=float)) - self.best_value

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        return self.batch(x, [rng])[0]

    def batch(self, x: Array, rngs: Sequence[np.random.Generator]) -> list[float]:
        x = np.asarray(x, dtype=float)
        draws = [rng.random() for rng in rngs]
        if not self.common:
            point = x.tobytes()
            draws = [_scramble(draw, point) for draw in draws]
        return self._outputs(x, np.array(draws)).tolist()

    def sample(self, x: Array, rng: np.random.Generator, count: int) -> Array:
        """`count` independent replications from one generator, for peers."""
        return self._outputs(np.asarray(x, dtype=float), rng.random(count))

    def _outputs(self, x: Array, uniforms: Array) -> Array:
        mean = self.true_value(x)
        if self.noise == "binary":
            return (uniforms < mean).astype(float)
        errors = ndtri(uniforms)
        if self.noise == "skewed":
            errors = (np.exp(errors) - SKEWED_MEAN) / SKEWED_DEVIATION
        if self.noise == "uneven":  # sixteen times the variance at one end of the first variable
            errors = errors * (0.4 + 1.2 * x[0])
        return mean + self.deviation * errors


def _scramble(draw: float, point: bytes) -> float:
    """A uniform number in (0, 1) that is unrelated between points, for one and the same draw."""
    digest = hashlib.blake2b(draw.hex().encode() + point, digest_size=6).digest()
    return (int.from_bytes(digest, "little") + 0.5) / 2**48


def _placed(shape: Function, dimensions: int, span: float, seed: int) -> Function:
    """`shape`, lowest at the origin, rotated and moved to a random spot of a cube `span` wide."""
    rng = np.random.default_rng(seed)
    rotation, _ = np.linalg.qr(rng.normal(size=(dimensions, dimensions)))
    # Never near the middle of the cube, where many optimizers start.
    optimum = 0.5 + rng.choice([-1, 1], dimensions) * rng.uniform(0.1, 0.35, dimensions)
    return lambda x: float(shape(span * rotation @ (x - optimum)))


def _rastrigin(z: Array) -> float:
    return np.sum(z**2 + 10 * (1 - np.cos(2 * np.pi * z)))


def _ackley(z: Array) -> float:
    funnel = 20 * (1 - np.exp(-0.2 * np.sqrt(np.mean(z**2))))
    return funnel + np.e - np.exp(np.mean(np.cos(2 * np.pi * z)))


def _levy(z: Array) -> float:
    w = z / 4
    middle = np.sum(w[:-1] ** 2 * (1 + 10 * np.sin(np.pi * (w[:-1] + 1) + 1) ** 2))
    return np.sin(np.pi * w[0]) ** 2 + middle + w[-1] ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)


def _griewank(z: Array) -> float:
    return 1 + np.sum(z**2) / 200 - np.prod(np.cos(z / np.sqrt(np.arange(1, len(z) + 1))))


def _ellipsoid(condition: float) -> Function:
    return lambda z: np.sum(np.geomspace(1, condition, len(z)) * z**2)


def _rosenbrock(z: Array) -> float:
    w = z + 1
    return np.sum(100 * (w[1:] - w[:-1] ** 2) ** 2 + z[:-1] ** 2) / 10


def _zakharov(z: Array) -> float:
    slope = 0.5 * np.arange(1, len(z) + 1) @ z
    return float(np.sum(z**2) + slope**2 + slope**4 / 100)


def _terraces(z: Array) -> float:
    """Flat steps down to a flat floor, so that no small move shows the way."""
    return float(np.floor(np.abs(z) + 0.5).sum())


def _crater(z: Array) -> float:
    """Flat at 1, but for one basin."""
    return min(1.0, np.sum(np.geomspace(0.5, 2, len(z)) * z**2))


def _probability(z: Array) -> float:
    """From 0.05 at the optimum to nearly 0.9 far from it."""
    return 0.9 - 0.85 * np.exp(-np.sum(np.geomspace(0.5, 2, len(z)) * z**2))


def _well_centres(dimensions: int, count: int, rng: np.random.Generator) -> Array:
    """The deepest comes first."""
    return rng.uniform(0.1, 0.9, (count, dimensions))


def _wells(dimensions: int, count: int, narrowest: float, widest: float, seed: int) -> Function:
    """Gaussian wells in a plain at height 10. The deepest reaches 0 and is among the narrower."""
    rng = np.random.default_rng(seed)
    centres = _well_centres(dimensions, count, rng)
    depths = np.linspace(10, 4, count)
    depths[1:] -= 0.5
    widths = rng.permutation(np.geomspace(narrowest, widest, count))
    widths[0] = narrowest ** (2 / 3) * widest ** (1 / 3)

    def height(x: Array) -> float:
        distances = np.sum((x - centres) ** 2, axis=1)
        return float(10 - np.max(depths * np.exp(-distances / (2 * widths**2))))

    return height


def _branin(x: Array) -> float:
    a, b = 15 * x[0] - 5, 15 * x[1]
    valley = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return float(valley + 10 * (1 - 1 / (8 * np.pi)) * (np.cos(a) + 1))


def _camel(x: Array) -> float:
    a, b = 4 * x[0] - 2, 2 * x[1] - 1
    return float((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2)


_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _hartmann(x: Array) -> float:
    distances = np.sum(_HARTMANN_RATES * (x - _HARTMANN_CENTRES) ** 2, axis=1)
    return float(-_HARTMANN_DEPTHS @ np.exp(-distances))


def _combs(dimensions: int, seed: int) -> Function:
    """Each variable has wells of its own, and the variables also interact a little."""
    seeds = range(seed, seed + dimensions)
    lines = [_wells(1, 5, 0.02, 0.05, each) for each in seeds]
    best = np.array([_well_centres(1, 5, np.random.default_rng(each))[0, 0] for each in seeds])

    def height(x: Array) -> float:
        effects = sum(line(value) for line, value in zip(lines, x[:, None], strict=True))
        return float(effects + 3 * np.sum(x - best) ** 2)

    return height


def _shortage_costs(x: Array) -> tuple[float, float]:
    """The sure cost of a stock and two settings, and the chance of a shortage."""
    sure = 12 * x[0] + 7 * (x[1] - 0.7) ** 2 + 4 * (x[2] - 0.25) ** 2
    return float(sure), float(0.6 * np.exp(-9 * x[0]))


class _Shortages(Problem):
    """One stream gives the same luck at every point, and a shortage costs 70."""

    def batch(self, x: Array, rngs: Sequence[np.random.Generator]) -> list[float]:
        sure, chance = _shortage_costs(x)
        return [sure + 70 * (rng.random() < chance) + self.deviation * rng.normal() for rng in rngs]


def _by_name(*problems: Problem) -> dict[str, Problem]:
    return {problem.name: problem for problem in problems}


REPORT = _by_name(
    Problem("branin2", "valley", 2, 100, _branin, 2.0),
    Problem("rastrigin2", "multimodal", 2, 3000, _placed(_rastrigin, 2, 6, 1), 3.0, "uneven"),
    Problem("ackley5", "multimodal", 5, 10000, _placed(_ackley, 5, 16, 2), 1.0),
    Problem("wells2", "wells", 2, 500, _wells(2, 8, 0.03, 0.12, 3), 1.0),
    Problem("wells4", "wells", 4, 5000, _wells(4, 12, 0.08, 0.25, 4), 1.0),
    Problem("hartmann6", "wells", 6, 2000, _hartmann, 0.3, best_value=-3.322368011415515),
    Problem("rosenbrock4", "valley", 4, 2000, _placed(_rosenbrock, 4, 3, 5), 1.0),
    Problem("ellipsoid8", "valley", 8, 5000, _placed(_ellipsoid(100), 8, 2, 6), 1.0),
    Problem("ellipsoid13", "valley", 13, 20000, _placed(_ellipsoid(300), 13, 1, 7), 1.0, "uneven"),
    Problem("terraces3", "plateau", 3, 600, _placed(_terraces, 3, 10, 8), 1.5),
    Problem("crater6", "plateau", 6, 5000, _placed(_crater, 6, 2, 9), 0.2),
    Problem("skewed3", "skewed", 3, 1500, _placed(_levy, 3, 12, 10), 2.0, "skewed"),
    Problem("binary4", "0/1", 4, 5000, _placed(_probability, 4, 2.2, 11), 0.0, "binary", 0.05),
)

TUNING = _by_name(
    Problem("camel2", "multimodal", 2, 120, _camel, 0.2, best_value=-1.031628453489877),
    Problem("griewank2", "multimodal", 2, 2000, _placed(_griewank, 2, 24, 101), 0.2, "uneven"),
    Problem("rastrigin3", "multimodal", 3, 8000, _placed(_rastrigin, 3, 4, 102), 3.0),
    Problem("levy6", "multimodal", 6, 6000, _placed(_levy, 6, 16, 103), 1.0),
    Problem("needles2", "wells", 2, 600, _wells(2, 9, 0.03, 0.13, 113), 1.0),
    Problem("wells3", "wells", 3, 1000, _wells(3, 10, 0.06, 0.2, 104), 1.0),
    Problem("wells5", "wells", 5, 6000, _wells(5, 10, 0.12, 0.3, 105), 1.0, "uneven"),
    Problem("rosenbrock3", "valley", 3, 800, _placed(_rosenbrock, 3, 4, 106), 0.5),
    Problem("zakharov6", "valley", 6, 3000, _placed(_zakharov, 6, 5, 107), 1.0),
    Problem("ellipsoid11", "valley", 11, 12000, _placed(_ellipsoid(200), 11, 1.5, 108), 1.0),
    Problem("terraces5", "plateau", 5, 2500, _placed(_terraces, 5, 8, 109), 1.5),
    Problem("crater4", "plateau", 4, 1500, _placed(_crater, 4, 3, 110), 0.2),
    Problem("skewed5", "skewed", 5, 3000, _placed(_ellipsoid(20), 5, 2, 111), 2.0, "skewed"),
    Problem("binary2", "0/1", 2, 1000, _placed(_probability, 2, 4, 112), 0.0, "binary", 0.05),
)

# These two show what one rule each gains, and were not tuned on.
COMBS = Problem("combs4", "wells", 4, 1500, _combs(4, 200), 2.0)
SHORTAGES = _Shortages(
    "shortages3",
    "rare events",
    3,
    3000,
    lambda x: float(np.dot(_shortage_costs(x), (1, 70))),
    0.5,
    best_value=12 * (1 + np.log(70 * 0.6 * 9 / 12)) / 9,
)
