"""Step 1 of a search: the user's own points, and then the initial design."""

from typing import Any

from cglo_dist.arrays import Array
from cglo_dist.search.design import initial_design
from cglo_dist.search.jobs import NO_REGION
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Rules


class Start:
    """Hands out the first points of a search, one at a time.

    Attributes:
        given: the user's own points that have yet to be asked for.
        design: the points of the initial design that have yet to be asked for.
        drawn: the size of the largest design so far.
        asked: how many points of either kind have been asked for.
    """

    def __init__(self, ledger: Ledger, seed: int) -> None:
        self.ledger, self.seed = ledger, seed
        self.given: list[Array] = []
        self.design: list[Array] = []
        self.drawn = self.asked = 0

    def add(self, unit: Array) -> None:
        """Take one of the user's own points."""
        self.given.append(unit)
        self.ledger.given.append(unit)

    def ask_for_one(self, rules: Rules[Any], may_draw: bool) -> bool:
        """False if none is left. With `may_draw`, the design first grows to the size wanted."""
        ledger, samples = self.ledger, self.ledger.samples
        if may_draw:
            self._draw(rules.design_points())
        if not (queue := self.given or self.design):
            return False
        unit = queue.pop(0)
        if queue is self.given or samples.find(unit) is None:
            streams = rules.design_streams(self.asked)
            ledger.simulate(unit, len(streams), "design", NO_REGION, streams)
            self.asked += 1
        return True

    def _draw(self, wanted: int) -> None:
        """Under a time limit the budget, and with it the design, grows as the pace is learnt."""
        ledger, samples, space = self.ledger, self.ledger.samples, self.ledger.space
        all_failed = not (self.design or ledger.pending or samples.successes)
        if all_failed and len(samples) < space.size:  # so look elsewhere
            wanted = max(wanted, 2 * len(samples))
        if wanted > self.drawn and not (self.design and ledger.pending):
            allowed = [unit for unit in (*self.given, *samples.units[:100]) if space.allows(unit)]
            design = initial_design(space, wanted, self.seed, allowed)
            self.design, self.drawn = list(design[: max(wanted - len(samples), 0)]), wanted
