"""How every option of a list stands against the pick, and which of them may yet be the best."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr, stdtrit

from cglo_dist.arrays import Array, Interval, Mask
from cglo_dist.search.ending.answer import RunnerUp, Standing
from cglo_dist.search.ending.contest import RISK
from cglo_dist.search.ending.intervals import TAIL

LOOKS = 2.0  # an option runs until it looks beaten, which gives luck about so many tries
PLAUSIBLE = 1e-4  # the chance of being better from which an option counts as a contender
MOST_OPEN, MOST_BEATEN = 100, 3  # runners-up that may be best, and that are not


@dataclass(frozen=True, eq=False)
class Comparison:
    """Arrays have an entry for each option, in the search's sign.

    `gaps` says how much worse each is than the `pick`, with standard `errors` that have so many
    degrees of `freedom`. An error is infinite where nothing is known. `allowed` is the chance that
    an option meets the limits, and fails no more often than the others.
    """

    pick: int
    gaps: Array
    errors: Array
    freedom: Array
    allowed: Array

    def risks(self, tolerance: float = 0.0) -> Array:
        """The chance that each option is allowed, and beats the pick by more than `tolerance`."""
        margins = self.gaps + tolerance
        exact = np.where(margins > 0, np.inf, np.where(margins < 0, -np.inf, 0.0))
        scores = np.divide(margins, self.errors, out=exact, where=self.errors > 0)
        risks = stdtr(self.freedom, -scores) * self.allowed
        risks[self.pick] = 0.0
        return risks

    @cached_property
    def contenders(self) -> int:
        """The pick is the luckiest of about so many options."""
        return 1 + int(np.count_nonzero(self.risks() > PLAUSIBLE))

    @property
    def level(self) -> float:
        """The risk at which a single option is called beaten (Bonferroni, over the contenders)."""
        return RISK / max(self.contenders, 2 * LOOKS)

    @cached_property
    def may_be_best(self) -> Mask:
        return (self.risks() >= self.level) | (np.arange(len(self.gaps)) == self.pick)

    def gap_intervals(self) -> Array:
        """The lower ends allow for the pick's luck, so one is above 0 if that option is beaten."""
        below = stdtrit(self.freedom, 1 - self.level) * self.errors
        above = stdtrit(self.freedom, 1 - TAIL) * self.errors
        return np.column_stack([self.gaps - below, self.gaps + above])

    def standings(
        self, units: Array, figures: Callable[[int], tuple[int | None, float, Interval | None]]
    ) -> Iterator[Standing]:
        """Best first. `figures` gives an option's point, and its mean and interval for the user."""
        known, intervals = np.isfinite(self.errors), self.gap_intervals().tolist()
        is_pick, is_allowed = np.arange(len(units)) == self.pick, self.allowed >= 0.5
        for index in np.lexsort((self.gaps, ~known, ~is_allowed, ~is_pick)).tolist():
            point, value, interval = figures(index)
            yield Standing(
                point=point,
                unit=units[index],
                value=value,
                interval=interval,
                gap=np.nan if np.isnan(value) else float(self.gaps[index]),
                gap_interval=tuple(intervals[index]) if known[index] else None,
                may_be_best=bool(self.may_be_best[index]),
                allowed=bool(is_allowed[index]),
            )


def runners_up(standings: tuple[Standing, ...]) -> tuple[RunnerUp, ...]:
    """The options after the pick that may be best, and the nearest that are not."""
    tried = [each for each in standings[1:] if not np.isnan(each.value)]
    rivals = [each for each in tried if each.may_be_best][:MOST_OPEN]
    rivals += [each for each in tried if not each.may_be_best][:MOST_BEATEN]
    return tuple(
        RunnerUp(each.point, each.unit, each.value, each.interval, not each.may_be_best)
        for each in rivals
        if each.point is not None
    )
