"""How much worse the mean gets as one variable moves away from the answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cglo_dist.arrays import Array, Indices, Interval
from cglo_dist.explanation.surface import Surface
from cglo_dist.problem.variables import Choice, Real, Variable, decode, encode

# The shares of the way to a bound at which the model is read. Most are near the answer.
SHARES = np.r_[np.geomspace(3e-4, 0.1, 14), np.linspace(0.14, 1.0, 16)]
BAND = (0.025, 0.5, 0.975)
LEAST = 0.015  # the quantile for an effect's low end, which is the highest of many places'
BELIEVED, UNBOUNDED = 3.0, 30.0  # times the span of the means: the most for an effect, and its end


class Profile:
    """One variable's line through the answer, with a row for each place on it.

    Attributes:
        values, units: The places, as the variable's values and as points of the unit cube.
        answer: The row of the answer.
        allowed: Whether the constraints let the place be simulated.
        works: Whether it is allowed, and the simulator is not expected to fail there.
        keeps_limits: Whether it is credibly as good as the answer on the limits.
        low, middle, high: How much worse than the answer its mean is, with a 95% band.
        effect, effect_interval: The most of that, over the places that work.
    """

    def __init__(self, surface: Surface, name: str) -> None:
        space = surface.observations.space
        self.name, self.variable = name, space.variables[name]
        at = space.named(surface.answer)[name]
        self.values = _values_along(self.variable, at)
        self.answer = self.values.index(at)
        self.units = np.tile(surface.answer, (len(self.values), 1))
        self.units[:, space.columns[name]] = [encode(self.variable, each) for each in self.values]
        self.allowed = np.array([space.allows(unit) for unit in self.units])
        self.works = self.allowed & surface.works(self.units)
        self.allowed[self.answer] = self.works[self.answer] = True
        self.keeps_limits = surface.keeps_limits(self.units, self.answer)

        losses = surface.draws(self.units, self.answer)
        gaps = losses - losses[:, [self.answer]]
        self.low, self.middle, self.high = np.quantile(gaps, BAND, axis=0)
        # A model may extrapolate to any height, but only what was seen is proof of one.
        seen = max(surface.worst_seen - float(np.median(losses[:, self.answer])), 0.0)
        least = min(float(np.quantile(gaps[:, self.works], LEAST, axis=0).max()), seen)
        most = float(np.quantile(gaps[:, self.works].max(axis=1), BAND[2]))
        span = max(seen, surface.worst_seen - surface.best_seen)
        self.effect = min(float(self.middle[self.works].max()), BELIEVED * span)
        self.effect_interval: Interval = (least, most if most <= UNBOUNDED * span else np.inf)

    @property
    def can_move(self) -> bool:
        return self.allowed.sum() > 1

    @property
    def has_order(self) -> bool:
        return not isinstance(self.variable, Choice) or self.variable.ordered

    def sides(self) -> Iterator[Indices]:
        """The rows on each way that leads from the answer, which is the first of each."""
        if self.has_order:
            yield np.arange(self.answer, -1, -1)
            yield np.arange(self.answer, len(self.values))
        else:
            yield from (np.array([self.answer, row]) for row in range(len(self.values)))

    def reach(self, side: Indices, gaps: Array, within: float) -> int:
        """How many steps along a side are sound, if these are the gaps."""
        sound = (self.works & self.keeps_limits & (gaps < within))[side[1:]]
        return int(np.cumprod(sound).sum())

    def safe(self, within: float) -> Any:
        """The (low, high) around the answer, or the options, that credibly lose less than this."""
        ends = [self._safe_end(side, within) for side in self.sides()]
        if not isinstance(self.variable, Choice):
            return tuple(ends)
        options = list(self.variable.options)
        if self.has_order:
            return options[options.index(ends[0]) : options.index(ends[1]) + 1]
        return [option for option in options if option in ends]

    def _safe_end(self, side: Indices, within: float) -> Any:
        steps = self.reach(side, self.high, within)
        last, following = side[steps], side[min(steps + 1, len(side) - 1)]
        is_smooth = isinstance(self.variable, Real) and not self.variable.step
        if last == following or not (is_smooth and (self.works & self.keeps_limits)[following]):
            return self.values[last]
        share = (within - self.high[last]) / (self.high[following] - self.high[last])
        return float(self.values[last] + share * (self.values[following] - self.values[last]))


def _values_along(variable: Variable, at: Any) -> list[Any]:
    """In order, from one end of the variable's range to the other, with `at` among them."""
    if isinstance(variable, Choice) and not variable.ordered:
        return list(variable.options)
    [start] = encode(variable, at).tolist()
    below, above = start * (1 - SHARES[::-1]), start + (1 - start) * SHARES
    lower, higher = ([decode(variable, [share]) for share in s.tolist()] for s in (below, above))
    return list(dict.fromkeys([*lower, at, *higher]))
