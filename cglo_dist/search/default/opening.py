"""The first points of a search that has a baseline or starting points.

A few scouts, spread over the whole space, test whether the user's best point is a sound one. If
none beats it, the first design lies in a small box around it. If half do, the design covers the
whole space, as it does without such a point, so a poor baseline costs little. In between there are
both, each opens a region, and the global step decides between them.
"""

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.search.default.box import Box
from cglo_dist.search.default.survey import widest_gaps
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.ledger import Ledger

SCOUTS = 4
BOX_DESIGN = 1.5  # points for each variable, and for one more
MOST_HOMES = 3  # more starting points than this are a design, and not each a setting of merit


class Opening:
    """`box` lies around the best of the user's points so far, and `waiting` is its design."""

    def __init__(self, ledger: Ledger, tuning: Tuning) -> None:
        self.ledger, self.samples, self.tuning = ledger, ledger.samples, tuning
        self.box = Box(ledger.space, ledger.given[0], tuning)
        self.waiting: list[Array] = []

    def _judged(self, units: list[Array]) -> Indices:
        """Those of the points that have a value, or that only fail."""
        points = [point for unit in units if (point := self.samples.find(unit)) is not None]
        return np.array(points, dtype=int)[np.isin(points, self.samples.known())]

    def _choose_home(self) -> None:
        given = self.ledger.given
        if 1 < len(given) <= MOST_HOMES and len(points := self._judged(given)):
            home = self.samples.units[points[self.samples.scores(points).values.argmin()]]
            if not np.array_equal(home, self.box.home):
                self.box, self.waiting = Box(self.ledger.space, home, self.tuning), []

    def _inside(self) -> int:
        """How many points in the box have a value."""
        return int(np.sum(self.box.holds(self.samples.units) & self.samples.valued))

    def better_scouts(self) -> Indices:
        """The points outside the box that beat its home, best first."""
        samples, home = self.samples, self._judged([self.box.home])
        scouts = np.flatnonzero(samples.valued & ~self.box.holds(samples.units))
        if not len(home):
            return scouts[:0]
        values = samples.scores(np.r_[home, scouts]).values
        order = np.argsort(values[1:], kind="stable")
        return scouts[order][values[1:][order] < values[0]]

    def _home_is_sound(self, better: int) -> bool:
        """Whether few enough scouts are `better` than it."""
        scouts = max(int(self.samples.valued.sum()) - self._inside(), SCOUTS)
        return better < self.tuning.poor * scouts

    @property
    def box_is_worthwhile(self) -> bool:
        return self._home_is_sound(len(self.better_scouts())) and self._inside() > 1

    def next_point(self) -> Array | None:
        """None once the designs have been handed out, and enough is back for a model."""
        self._choose_home()
        ledger, samples, free = self.ledger, self.samples, self.ledger.space.free
        better, wanted = len(self.better_scouts()), round(BOX_DESIGN * (free + 1))
        sound = self._home_is_sound(better)
        known = self._inside() if sound else np.count_nonzero(samples.valued)
        too_few = bool(ledger.pending) and known < free + 2
        if better and len(samples) < self.tuning.design * (free + 1):
            return self._widest_gap()
        if sound and (too_few or np.count_nonzero(self.box.holds(samples.units)) <= wanted):
            self.waiting = self.waiting or list(self.box.design(wanted, ledger.rng))
            while self.waiting:
                if samples.find(unit := self.waiting.pop()) is None and ledger.space.allows(unit):
                    return unit
        return self._widest_gap() if (too_few and not sound) or not samples.successes else None

    def _widest_gap(self) -> Array | None:
        return next(iter(widest_gaps(self.ledger, 1)), None)
