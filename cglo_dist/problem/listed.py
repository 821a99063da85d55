"""Linear constraints on choices among numbers, or between yes and no.

A choice's coordinate counts its options, which need not be evenly spaced, so such a constraint is
not linear in the unit cube. It is linear in a second cube, where that coordinate is the value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.problem.polytope import Polytope


@dataclass(frozen=True)
class Listed:
    """A choice with these `columns` of the unit cube. `shares` scales its values to [0, 1]."""

    columns: slice
    shares: Array

    def share_at(self, units: Array) -> Array:
        own, count = units[..., self.columns], len(self.shares)
        if own.shape[-1] > 1:
            return self.shares[own.argmax(axis=-1)]
        return self.shares[np.clip(own[..., 0] * count, 0, count - 1).astype(int)]

    def coordinates_of(self, shares: Array) -> Array:
        options, count = np.abs(shares[..., None] - self.shares).argmin(axis=-1), len(self.shares)
        is_ordered = self.columns.stop - self.columns.start == 1
        return (options[..., None] + 0.5) / count if is_ordered else np.eye(count)[options]


class ListedPolytope(Polytope):
    """Takes and gives points of the unit cube. Its own `rows` are those that name no choice."""

    def __init__(self, by_value: Polytope, choices: Sequence[Listed]) -> None:
        plain = ~by_value.rows[:, [choice.columns.start for choice in choices]].any(axis=1)
        ends = by_value.lows[plain], by_value.highs[plain]
        super().__init__(by_value.rows[plain], *ends, by_value.levels, by_value.slack[plain])
        self._by_value, self._choices = by_value, choices

    def _to_values(self, units: Array) -> Array:
        points = np.array(units, dtype=float)
        for choice in self._choices:
            points[..., choice.columns.start] = choice.share_at(units)
        return points

    def _to_units(self, points: Array) -> Array:
        units = points.copy()
        for choice in self._choices:
            units[..., choice.columns] = choice.coordinates_of(points[..., choice.columns.start])
        return units

    def holds(self, units: Array) -> Mask:
        return self._by_value.holds(self._to_values(units))

    @cached_property
    def anchor(self) -> Array | None:
        point = self._by_value.anchor
        return None if point is None else self._to_units(point)

    def conflict(self) -> list[int]:
        return self._by_value.conflict()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._to_units(self._by_value.project(self._by_value.draw(count, rng)))

    def project(self, units: Array) -> Array:
        return self._to_units(self._by_value.project(self._to_values(units)))

    def nearest(self, units: Array, free: Mask) -> Array:
        return self._to_units(self._by_value.nearest(self._to_values(units), free))
