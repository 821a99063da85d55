"""Statistics of an objective's bad tail, which a study can optimize in place of its mean."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.variables import is_number

LEVELS = (0.5, 0.999)


@dataclass(frozen=True)
class Statistic:
    """`level` counts towards the bad tail: high values when minimizing, and else low ones."""

    name: ClassVar[str]
    level: float

    def __post_init__(self) -> None:
        if not (is_number(self.level) and LEVELS[0] <= self.level <= LEVELS[1]):
            raise ValueError(
                f"The level must be from {LEVELS[0]} to {LEVELS[1]}, not {self.level!r}. It counts "
                "towards the bad tail, so 0.9 means the worst tenth, also when maximizing."
            )
        object.__setattr__(self, "level", float(self.level))

    def __str__(self) -> str:
        return f"{self.name}:{self.level!r}"

    @property
    def label(self) -> str:
        raise NotImplementedError

    @property
    def span(self) -> int:
        """So many replications hold one from the tail, and the tail of a median more than one."""
        return max(math.ceil(1 / (1 - self.level) - 1e-9), 3)

    def of(self, losses: Array) -> float:
        raise NotImplementedError


@dataclass(frozen=True)
class CVaR(Statistic):
    """The mean of the worst outcomes: `CVaR(0.9)` is that of the worst tenth."""

    name: ClassVar[str] = "cvar"

    @property
    def label(self) -> str:
        return f"CVaR({self.level:g})"

    def of(self, losses: Array) -> float:
        return float(self.weighted(np.sort(losses), np.full(len(losses), 1 / len(losses))))

    def weighted(self, ordered: Array, chances: Array) -> Array:
        """Of the distributions that give these chances, along the last axis, to sorted losses."""
        in_tail = np.clip(np.cumsum(chances, axis=-1) - self.level, 0.0, chances)
        return ordered[-1] + in_tail @ (ordered - ordered[-1]) / (1 - self.level)


@dataclass(frozen=True)
class Quantile(Statistic):
    """A value that is seldom passed: `Quantile(0.9)` is beaten or matched nine times in ten."""

    name: ClassVar[str] = "quantile"

    @property
    def label(self) -> str:
        return f"Quantile({self.level:g})"

    def of(self, losses: Array) -> float:
        return float(np.quantile(losses, self.level, method="median_unbiased"))


def resolve_statistic(given: Any) -> Statistic | None:
    """From an object, or a text such as "cvar:0.9". None stands for the mean."""
    if given is None or isinstance(given, CVaR | Quantile):
        return given
    remedy = "Give CVaR(0.9) or Quantile(0.9), or as a text cvar:0.9 or quantile:0.9."
    if not isinstance(given, str):
        raise TypeError(f"statistic cannot be {given!r}. {remedy}")
    name, _, level = (part.strip() for part in given.lower().partition(":"))
    if (name, level) == ("mean", ""):
        return None
    kind = {each.name: each for each in (CVaR, Quantile)}.get(name)
    if kind is None or not level.replace(".", "", 1).isdecimal():
        raise ValueError(f"{given!r} is no statistic. {remedy}")
    return kind(float(level))
