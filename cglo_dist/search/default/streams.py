"""Common random numbers, in blocks so short that no one draw can mislead the search for long."""

import numpy as np

from cglo_dist.arrays import Indices
from cglo_dist.model.response import Weights
from cglo_dist.search.default.models import Models

LONGEST = 4.0  # times the usual block, where a stream lifts all points alike
SPARE = 4  # streams in a block for each that its first point needs


class SharedStreams:
    def __init__(self, models: Models) -> None:
        self.models, self.ledger = models, models.ledger
        self.block, self.points = np.empty(0, dtype=np.int64), 0

    def _length(self) -> float:
        """Points in a block. Where an output has two values, a shared draw hides all but a step."""
        models, samples = self.models, self.ledger.samples
        if any(map(samples.is_coin, range(len(samples.least)))):
            return 0.0
        length = models.tuning.block * (self.ledger.space.free + 3)
        if models.fitted:
            weights = Weights(*models.fitted[0].hyper.weights)
            unshared = weights.even + weights.growing + weights.tilt
            length *= min(max(np.sqrt(weights.level / unshared), 1.0), LONGEST)
        return length

    def take(self, count: int) -> Indices:
        """For one new point."""
        if (length := self._length()) <= 1:
            return self.ledger.new_streams(count)
        if self.points >= length or count > len(self.block):
            self.block, self.points = self.ledger.new_streams(SPARE * count), 0
        self.points += 1
        return self.block[:count]
