"""Means over scenarios, from replications that each ran in one scenario (stratified sampling)."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask

GOLDEN = (np.sqrt(5.0) - 1) / 2  # its multiples spread evenly over [0, 1), however few they are


def spread_by_weight(weights: Array, groups: Indices, size: int) -> Indices:
    """`size` scenarios for each numbered group, whose plain mean estimates the weighted one.

    They are evenly spaced along the cumulative weights, from a start that differs by group.
    """
    places = ((groups[:, None] * GOLDEN) % 1.0 + np.arange(size)) / size
    return np.searchsorted(np.cumsum(weights)[:-1], places, side="right")


@dataclass(frozen=True, eq=False)
class Calls:
    """Single replications: the point, group and scenario of each, and a row of its outputs.

    The row of a failure is all NaN.
    """

    points: Indices
    groups: Indices
    scenarios: Indices
    rows: Array

    @classmethod
    def joined(cls, parts: list["Calls"], outputs: int) -> "Calls":
        none = np.empty(0, dtype=np.int64)
        parts = [cls(none, none, none, np.empty((0, outputs))), *parts]
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def part(self, which: Mask | slice) -> "Calls":
        return Calls(*(column[which] for column in vars(self).values()))

    @property
    def failed(self) -> Mask:
        return np.isnan(self.rows[:, 0])

    def values_in(self, scenario: int) -> Array:
        """The objective's values in one scenario."""
        return self.rows[(self.scenarios == scenario) & ~self.failed, 0]

    def evened(self, weights: Array) -> Array:
        """A row for each group, such that the rows' mean and its error are the stratified ones.

        A group that met every scenario once just gives its weighted mean. Any other is corrected
        for the scenarios that it lacks. There is no row if a scenario that counts has under two.
        """
        groups, place = np.unique(self.groups, return_inverse=True)
        counted = ~self.failed & (weights[self.scenarios] > 0)
        rows, scenarios = self.rows[counted], self.scenarios[counted]
        counts = np.bincount(scenarios, minlength=len(weights))
        if (counts[weights > 0] < 2).any():
            return rows[:0]
        means = np.zeros((len(weights), rows.shape[1]))
        means[scenarios] = rows  # summing differences from one value leaves a constant exact
        np.add.at(means, scenarios, (rows - means[scenarios]) / counts[scenarios, None])
        total, own = len(groups), counts[scenarios]
        shares = weights[scenarios] * np.sqrt(total * (total - 1) / (own * (own - 1)))
        evened = np.tile(weights @ means, (total, 1))
        np.add.at(evened, place[counted], shares[:, None] * (rows - means[scenarios]))
        return evened
