"""Common random numbers for the search.

A few points in a row share a block of streams. Blocks are short, so that no one draw can mislead
the search for long.
"""

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.default.models import Models

APART = 0.03  # of a window's size: a nearer point on the same streams would tell nothing new
SPARE = 4  # streams in a block for each that its first point needs


class SharedStreams:
    """`block` holds the streams that are being shared, and `points` those that have had them."""

    def __init__(self, models: Models) -> None:
        self.models, self.ledger = models, models.ledger
        self.block = np.empty(0, dtype=np.int64)
        self.points: list[Array | None] = []

    @property
    def in_use(self) -> bool:
        """Whether new points should share streams.

        Shared draws sharpen differences, but tell less about how often something happens. That is
        what must be learnt under a limit, of a 0/1 output, of failures, and while no noise has
        shown.
        """
        samples = self.ledger.samples
        limited = len(samples.least) > samples.objectives
        coins = any(map(samples.is_coin, range(samples.objectives)))
        return self.models.tuning.block > 0 and not (
            limited or coins or samples.failures or samples.exact[0]
        )

    def _repeats(self, unit: Array | None) -> bool:
        """Whether the block has been at nearly this place, so that it would give the same again."""
        known = [point for point in self.points if point is not None]
        if unit is None or not known or not self.models.fitted:
            return False
        offsets = (np.array(known) - unit) / self.models.fitted[0].frame.scales
        return bool(np.linalg.norm(offsets, axis=1).min() < APART)

    def take(self, count: int, unit: Array | None = None) -> Indices:
        """The streams for `count` replications of a new point."""
        length = self.models.tuning.block * (self.ledger.space.free + 3)
        if not self.in_use:
            return self.ledger.new_streams(count)
        if len(self.points) >= length or count > len(self.block) or self._repeats(unit):
            self.block, self.points = self.ledger.new_streams(SPARE * count), []
        self.points.append(unit)
        return self.block[:count]
