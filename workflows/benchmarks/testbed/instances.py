"""One problem: a shape, a kind of noise and perhaps a twist, all drawn from one key."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from cglo_dist.arrays import Array
from cglo_dist.problem.variables import Choice, Integer
from testbed.families import FAMILIES

INDEPENDENT = ("independent", "proportional", "skewed")
NOISES = (*INDEPENDENT, "shared", "growing", "counts", "0/1", "rare costs")
TWISTS = ("integers", "choices", "limits", "failures")
OPTIONS = ("a", "b", "c", "d")
FLOOR = 0.01  # of the noise's deviation: smaller regrets are all alike
LIMIT_PRICE = 0.7  # what the objective gains for each unit by which the limit is missed


class Instance:
    """A simulator whose mean is 0 at its optimum, and 1 at a typical point.

    Nine families, eight noises and four twists take turns, so 72 consecutive numbers hold every
    family with every noise.
    """

    def __init__(self, key: Sequence[int], number: int, dimensions: int, twisted: bool) -> None:
        rng = np.random.default_rng([*key, number])
        self.dimensions = dimensions
        self.family = list(FAMILIES)[number % len(FAMILIES)]
        self.noise = NOISES[number % len(NOISES)]
        self.twist = TWISTS[number // len(FAMILIES) % len(TWISTS)] if twisted else None
        self.deviation = float(np.exp(rng.uniform(np.log(0.02), np.log(0.3))))
        self.levels = rng.integers(5, 30, dimensions) * (np.arange(dimensions) % 2 == 0)
        self.levels *= self.twist == "integers"
        self.best = rng.uniform(0.1, 0.9, dimensions)
        self.best = np.where(self.levels, self._rounded(self.best), self.best)
        self.shape = FAMILIES[self.family](self.best, rng)
        heights = [self.shape(x) for x in rng.random((200, dimensions))]
        self.scale = 1.0 if self.family == "wells" else float(np.median(heights)) or max(heights)
        direction = rng.normal(size=dimensions)
        self.direction = direction / np.linalg.norm(direction)
        self.waves, self.phases = rng.normal(size=(3, dimensions)) * 3, rng.uniform(0, 7, 3)
        self.pure = rng.random() < 0.5  # of the two sorts of shared noise, and of growing noise
        self.edge = rng.uniform(0.02, 0.15)  # from the optimum to where the simulator fails
        self.shifts = dict(zip(OPTIONS, rng.normal(0, 0.1, (4, dimensions)), strict=True))
        self.surcharges = dict(zip(OPTIONS, rng.permutation([0, 0.1, 0.3, 0.6]), strict=True))

    def _rounded(self, units: Array) -> Array:
        steps = np.maximum(self.levels, 1)
        return np.round(units * steps) / steps

    @property
    def space(self) -> list[Any]:
        space: list[Any] = [Integer(0, int(n)) if n else (0.0, 1.0) for n in self.levels]
        return [*space, Choice(list(OPTIONS))] if self.twist == "choices" else space

    @property
    def limits(self) -> list[tuple[None, float]]:
        return [(None, 0.0)] * (self.twist == "limits")

    def _place(self, x: Any) -> tuple[Array, float]:
        """A point's unit coordinates, and its gap to the optimum."""
        unit = np.array(x[: self.dimensions], dtype=float) / np.maximum(self.levels, 1)
        surcharge = self.surcharges[x[-1]] if self.twist == "choices" else 0.0
        moved = np.clip(unit + self.shifts[x[-1]], 0, 1) if surcharge else unit
        return unit, self.shape(moved) / self.scale + surcharge

    def _beyond(self, unit: Array) -> float:
        return float(self.direction @ (unit - self.best))

    def regret(self, x: Any) -> float:
        """At least the floor. A missed limit costs twice what it gains, and a failing point 1."""
        unit, gap = self._place(x)
        if self.noise == "0/1":
            gap = gap / (1 + gap)
        if self.twist == "limits":
            beyond = LIMIT_PRICE * self._beyond(unit)
            gap += max(-beyond, 2 * beyond)
        if self.twist == "failures" and self._beyond(unit) > self.edge:
            gap += 1.0
        return max(gap, FLOOR * (0.3 if self.noise == "0/1" else self.deviation))

    def outputs(self, x: Any, rngs: Sequence[Generator]) -> Array:
        """A row for each generator: the objective, then any limited output."""
        unit, gap = self._place(x)
        beyond = self._beyond(unit)
        if self.twist == "failures" and beyond > self.edge:
            return np.full((len(rngs), 1), np.nan)
        if self.noise in INDEPENDENT:
            point = zlib.crc32(unit.tobytes() + str(x[-1]).encode())
            rngs = [np.random.default_rng([int(rng.integers(2**32)), point]) for rng in rngs]
        values = np.array([self._draw(unit, gap, rng) for rng in rngs])
        if self.twist != "limits":
            return values[:, None]
        errors = np.array([rng.normal() for rng in rngs])
        return np.column_stack([values - LIMIT_PRICE * beyond, beyond + self.deviation * errors])

    def sample(self, x: Array, rng: Generator, count: int) -> Array:
        """Independent replications from one generator, for peers."""
        unit, gap = self._place(x)
        return np.array([self._draw(unit, gap, rng) for _ in range(count)])

    def _draw(self, unit: Array, gap: float, rng: Generator) -> float:
        deviation = self.deviation
        match self.noise:
            case "skewed":
                return gap + deviation * (rng.lognormal() - np.exp(0.5)) / 2.16
            case "counts":
                return deviation / 2 * (rng.poisson(4 + 2 * gap / deviation) - 4)
            case "0/1":
                return float(rng.random() < 0.1 + 0.8 * gap / (1 + gap)) / 0.8
            case "rare costs":  # the sure cost falls where they grow likelier
                chance = min(0.02 * np.exp(6 * self._beyond(unit)), 0.2)
                shock = 10 * deviation * ((rng.random() < chance) - chance)
                return gap + shock + 0.3 * deviation * rng.normal()
            case "shared" if not self.pure:  # each place uses the same draws in its own way
                loadings = np.append(1.0, np.cos(self.waves @ unit + self.phases))
                return gap + deviation * loadings @ rng.normal(size=4) / 1.6
            case "growing" if not self.pure:
                deviation *= 0.2 + 2.5 * unit[0]
            case "growing" | "proportional":
                deviation = 0.2 * gap + deviation / 3
        return gap + deviation * rng.normal()
