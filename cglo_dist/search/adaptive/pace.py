"""How many replications a new point gets, and on which random streams."""

import math
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.ledger import Ledger

MOST_FREE = 3.0


@dataclass(frozen=True, eq=False)
class Proposal:
    """A point worth simulating."""

    unit: Array
    replications: int


def cost_of(plan: list[Proposal]) -> int:
    return sum(proposal.replications for proposal in plan)


def usual_replications(ledger: Ledger) -> float:
    return max(_affordable(ledger), _free(ledger))


def _free(ledger: Ledger) -> int:
    """What idle workers offer. Beyond a few times the usual, they would cost points after all."""
    if ledger.batch == 1 or ledger.samples.deterministic:
        return 1
    return min(ledger.batch, round(MOST_FREE * _affordable(ledger)))


def _affordable(ledger: Ledger) -> float:
    """So many a point that the number of points grows like the square root of the budget."""
    if ledger.samples.deterministic:
        return 1.0
    usual = math.sqrt(ledger.budget / (ledger.space.free + 1)) / 7.0
    return max(usual, 1.0) * (2.0 if _is_delicate(ledger) else 1.0)


def _is_delicate(ledger: Ledger) -> bool:
    """A logit, or a limit on a probability, makes nonsense of a mean of very few replications."""
    return ledger.samples.logit or bool(
        ledger.samples.binary[1:].any() and ledger.samples.successes
    )


def fewest_replications(ledger: Ledger) -> int:
    """Even where noise is small, since each new point costs the optimizer time."""
    return max(round(_affordable(ledger) / (1.0 if _is_delicate(ledger) else 3.0)), _free(ledger))


def initial_replications(ledger: Ledger) -> int:
    return max(round(0.7 * _affordable(ledger)), _free(ledger))


class StreamBlocks:
    """Common random numbers in blocks: a few points in a row share streams, then new ones start.

    Noise that a stream gives to all points alike cancels within a block. One set of streams for
    the whole search would instead find the optimum of that one sample.
    """

    def __init__(self, ledger: Ledger, shared: bool) -> None:
        self.ledger = ledger
        self.shared = shared
        self.streams: Indices = np.empty(0, dtype=np.int64)
        self.uses = 0

    def take(self, count: int, block_size: int) -> Indices:
        """Streams for one point. A block keeps its own count unless `count` is far from it."""
        suits = 0.6 * count <= len(self.streams) <= 1.6 * count
        shared = self.shared and not self.ledger.samples.jump
        if not (shared and suits and self.uses < block_size):
            self.streams, self.uses = self.ledger.new_streams(count), 0
        self.uses += 1
        return self.streams
