"""Fronts and their hypervolume. Rows are points and columns objectives, all to be minimized.

The hypervolume is a mean over rays from the reference point, of how far the points dominate
along each (Zhang and Golovin 2020). So a gain in it is one subtraction, for two or three alike.
"""

from functools import cache

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask

RAYS = {2: 200, 3: 600}
BEYOND = 0.15  # of the front's extent: how far the reference lies past its worst values
TRADE = 0.01  # a gain in one objective is worth at most 1 / TRADE times as much of another


def undominated(values: Array) -> Mask:
    no_worse = (values[:, None] <= values).all(axis=2)
    return np.asarray(~(no_worse & ~no_worse.T).any(axis=0))


@cache
def rays(objectives: int) -> Array:
    """Unit vectors, spread evenly over the positive part of the sphere."""
    shares = (np.arange(RAYS[objectives]) + 0.5) / RAYS[objectives]
    turns = shares if objectives == 2 else (np.arange(len(shares)) + 0.5) * (np.sqrt(5) - 1) / 2 % 1
    circle = np.column_stack([np.cos(turns * np.pi / 2), np.sin(turns * np.pi / 2)])
    if objectives == 2:
        return circle
    return np.column_stack([circle * np.sqrt(1 - shares**2)[:, None], shares])


class Extent:
    """The box around a front, which scales the objectives and sets the reference point.

    It is at least `least` wide. `spreads` say how much each objective varies over all the points.
    """

    def __init__(self, values: Array, spreads: Array, least: Array) -> None:
        # A point that is best in one objective by a hair, and far worse in another, is left out.
        scaled = values / spreads
        front = values[undominated(scaled + TRADE * scaled.sum(axis=1, keepdims=True))]
        self.widths = np.maximum(np.ptp(front, axis=0), least)
        self.reference = front.min(axis=0) + (1 + BEYOND) * self.widths

    def room(self, values: Array) -> Array:
        return (self.reference - values) / self.widths

    def cones(self, values: Array) -> Array:
        """The volume that each point dominates along each ray."""
        room, along = np.maximum(self.room(values), 0.0), rays(values.shape[1])
        lengths = np.minimum.reduce([room[:, j, None] / along[:, j] for j in range(room.shape[1])])
        return lengths ** room.shape[1]

    def balance(self, values: Array) -> Array:
        """Greatest for the point whose worst objective is best."""
        room = self.room(values)
        return room.min(axis=1) + TRADE * room.sum(axis=1)


def gains(cones: Array, covered: Array) -> Array:
    return np.maximum(cones - covered, 0.0).mean(axis=1)


def best_subset(cones: Array, count: int) -> Indices:
    """Up to `count` rows with the most volume together: greedily, and then by exchanges."""
    chosen: list[int] = []
    for turn in range(3 * count):
        if turn >= count and chosen:
            chosen.pop(0)
        added = gains(cones, cones[chosen].max(axis=0, initial=0.0))
        if added.max() > 0 or not chosen:
            chosen.append(int(np.argmax(added)))
    return np.array(chosen)
