"""Shapes of a response on the unit cube. Each is drawn at random, and is 0 at its optimum."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from cglo_dist.arrays import Array

Shape: TypeAlias = Callable[[Array], float]

ALIGNED = 0.3  # the share of shapes that are not rotated: real variables often act separately


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _rotation(dimensions: int, rng: Generator) -> Array:
    turned = np.linalg.qr(rng.normal(size=(dimensions, dimensions)))[0]
    return np.eye(dimensions)[rng.permutation(dimensions)] if rng.random() < ALIGNED else turned


def _axes(dimensions: int, rng: Generator, ratio: float) -> Array:
    """Rotates and stretches. The steepest direction is `ratio` times as steep as the flattest."""
    return np.geomspace(1.0, 1.0 / ratio, dimensions)[:, None] * _rotation(dimensions, rng)


def bowl(best: Array, rng: Generator) -> Shape:
    """From a cone to a flat-bottomed cup, and steeper on one side, as queues are."""
    axes, power = _axes(len(best), rng, 2.0), rng.choice([0.6, 1.0, 1.0, 1.5])
    lean = rng.uniform(-4.0, 4.0, len(best))

    def height(x: Array) -> float:
        z = axes @ (x - best)
        return float(np.sum(z**2 * np.exp(lean * z)) ** power)

    return height


def valley(best: Array, rng: Generator) -> Shape:
    axes = _axes(len(best), rng, _log_uniform(rng, 5.0, 100.0))
    return lambda x: float(np.sum((axes @ (x - best)) ** 2))


def curved(best: Array, rng: Generator) -> Shape:
    """A valley whose floor is a parabola."""
    axes, walls = _rotation(len(best), rng), _log_uniform(rng, 5.0, 60.0)
    bends = rng.normal(size=len(best) - 1) * 3.0 / np.sqrt(len(best))

    def height(x: Array) -> float:
        along, *across = axes @ (x - best)
        return float(along**2 + along**4 + walls * np.sum((across - bends * along**2) ** 2))

    return height


def ridge(best: Array, rng: Generator) -> Shape:
    """The worst of several linear losses, so with creases that meet at the optimum."""
    axes = _axes(len(best), rng, _log_uniform(rng, 2.0, 10.0))
    other_side = rng.uniform(0.2, 1.0, len(best))

    def height(x: Array) -> float:
        z = axes @ (x - best)
        losses = np.maximum(z, -other_side * z)
        return float(losses.max() + 0.3 * losses.sum())

    return height


def plateau(best: Array, rng: Generator) -> Shape:
    """One basin in a plain, or a bowl in flat steps."""
    axes, stepped = _axes(len(best), rng, 2.0), rng.random() < 0.4
    radius = rng.uniform(0.1, 0.2) * len(best) ** 0.65

    def height(x: Array) -> float:
        squares = np.sum((axes @ (x - best) / radius) ** 2)
        return float(np.floor(4 * np.sqrt(squares)) if stepped else -np.expm1(-squares))

    return height


def rough(best: Array, rng: Generator) -> Shape:
    """A bowl under ripples that are too fine to follow."""
    axes, depth = _axes(len(best), rng, 3.0), rng.uniform(0.01, 0.05) * np.sqrt(len(best))
    waves = rng.normal(size=(8, len(best))) * np.geomspace(15.0, 120.0, 8)[:, None]
    return lambda x: float(
        np.sum((axes @ (x - best)) ** 2) + depth * np.mean(1 - np.cos(waves @ (x - best)))
    )


def wells(best: Array, rng: Generator) -> Shape:
    """Wells of unequal depth and width in a plain. The deepest is among the narrower."""
    count, dimensions = int(rng.integers(5, 13)), len(best)
    centres = np.vstack([best, rng.uniform(0.1, 0.9, (count - 1, dimensions))])
    depths = np.append(1.0, np.linspace(0.88, 0.4, count - 1))
    widths = 0.018 * dimensions**0.9 * np.append(1.6, rng.uniform(1.0, 3.5, count - 1))
    widths = widths / max(dimensions / 6, 1.0) ** 0.5
    return lambda x: float(
        1 - np.max(depths * np.exp(-np.sum((x - centres) ** 2, axis=1) / (2 * widths**2)))
    )


def peaks(best: Array, rng: Generator) -> Shape:
    """A lattice of sharp minima, which grow shallower away from the best."""
    axes, periods = _rotation(len(best), rng), rng.uniform(0.15, 0.3, len(best))
    sharpness, fading = rng.choice([1, 2, 3]), rng.uniform(0.8, 3.0)

    def height(x: Array) -> float:
        z = axes @ (x - best)
        dips = np.cos(np.pi * z / periods) ** (2 * sharpness) * np.exp(-fading * z**2)
        return float(np.sum(1 - dips + fading * z**2 / 2))

    return height


def slope(best: Array, rng: Generator) -> Shape:
    """About half the variables are best at a bound, and some hardly matter."""
    weights = np.exp(rng.uniform(-3.0, 0.0, len(best)))
    bounded = (rng.random(len(best)) < 0.5) | (np.arange(len(best)) == 0)
    best[bounded] = best[bounded].round()
    return lambda x: float(weights @ np.where(bounded, np.abs(x - best), 3 * (x - best) ** 2))


FAMILIES = {
    family.__name__: family
    for family in (bowl, valley, curved, ridge, plateau, rough, wells, peaks, slope)
}
