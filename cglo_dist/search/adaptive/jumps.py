"""Noticing a cost that jumps at rare events, where common random numbers mislead.

On a shared stream, near points nearly always meet the same events. A trust region then sees the
smooth costs change and not the growing risk, until one event falls between two of its points.
"""

import numpy as np

from cglo_dist.arrays import Array

SHARP = 10.0  # times the change on the other streams, and between earlier points
LARGE = 2.0  # deviations of a replication; the small jumps of a queue do no harm
FEWEST_CHANGES, MOST_CHANGES = 4, 20


class JumpWatch:
    """Compares each result with the one before, stream by stream."""

    def __init__(self) -> None:
        self.block = -1
        self.values: Array = np.empty(0)
        self.changes: list[float] = []  # the largest between recent pairs of points

    def jump(self, block: int, values: Array, variance: float) -> float:
        """Its size, or 0. `block` names the streams, and `variance` is that of a replication."""
        before, paired = self.values, block == self.block and len(values) == len(self.values)
        self.block, self.values = block, values
        if not paired or np.isnan(changes := np.abs(values - before)).any():
            return 0.0
        order = np.argsort(changes)
        typical, largest = order[(len(order) - 1) // 2], order[-1]
        earlier, self.changes = self.changes, [*self.changes[-MOST_CHANGES:], changes[largest]]
        if len(earlier) < FEWEST_CHANGES or not changes[typical]:  # nothing smooth to mislead
            return 0.0
        # Noise that multiplies the response changes every stream by one factor, however unequal.
        crossed = before[largest] * values[typical], values[largest] * before[typical]
        if abs(crossed[0] - crossed[1]) < 1e-3 * abs(crossed[0]):
            return 0.0
        usual = max(SHARP * np.median(earlier), SHARP * changes[typical], LARGE * np.sqrt(variance))
        return float(changes[largest]) if changes[largest] > usual else 0.0
