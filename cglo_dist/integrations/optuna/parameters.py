"""Translates between Optuna's parameters and our variables.

A trial may suggest only some parameters, and a range may depend on other parameters. The search
always has a value for every variable. If a trial does not use one, it has no effect, and the model
learns that. If a trial's range differs from the variable's, the trial gets the value at the same
relative position in its own range.
"""

import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from cglo_dist.arrays import Array
from cglo_dist.problem import variables as kinds
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Choice, Integer, Real, Variable

PLACE = Real(0.0, 1.0)  # the variable of a parameter whose range differs from trial to trial


def variable_of(entry: Any) -> Any:
    """A distribution as a variable. Anything else is left as it is."""
    if isinstance(entry, FloatDistribution):
        return Real(entry.low, entry.high, entry.log, entry.step)
    if isinstance(entry, IntDistribution):
        return Integer(entry.low, entry.high, entry.log, entry.step)
    return Choice(entry.choices) if isinstance(entry, CategoricalDistribution) else entry


def learnt_variables(trials: Iterable[FrozenTrial]) -> dict[str, Variable]:
    """Every parameter that any of the trials has had."""
    seen: dict[str, BaseDistribution | None] = {}
    for trial in trials:
        for name, distribution in trial.distributions.items():
            if seen.setdefault(name, distribution) != distribution:
                seen[name] = None  # only numbers can do that: Optuna refuses changing choices
    return {
        name: PLACE if each is None else kinds.parse_variable(variable_of(each))
        for name, each in sorted(seen.items())
    }


def drawn(variable: Variable, *seeds: Any) -> Any:
    """A random value, which is the same for the same seeds."""
    rng = np.random.default_rng(zlib.crc32(repr(seeds).encode()))
    return kinds.decode(variable, rng.random(kinds.coordinates(variable)).tolist())


class Parameters:
    """Maps the search's points to trials' parameters, and back.

    Attributes:
        space: The search's variables.
        stated: True if the user gave the space, and False if it was learnt from the trials.
    """

    def __init__(self, space: Space, stated: bool) -> None:
        self.space, self.stated = space, stated

    def _range_for(self, name: str, distribution: BaseDistribution) -> Real | Integer | None:
        """The range that the variable's own is mapped to. None if its values pass unchanged."""
        own, offered = self.space.variables[name], variable_of(distribution)
        if not (isinstance(own, Real | Integer) and isinstance(offered, Real | Integer)):
            return None
        if own == offered:
            return None
        if not self.stated:
            return offered
        if offered.low <= own.low and own.high <= offered.high:
            return None
        # The user's range still holds, as far as it overlaps the trial's.
        low, high = (_nearest(offered, end) for end in (own.low, own.high))
        return replace(offered, low=low, high=high)

    def value(self, name: str, x: Mapping[str, Any], distribution: BaseDistribution) -> Any:
        """What a trial gets for this parameter, when the search has chosen `x`."""
        own, offered = self.space.variables[name], variable_of(distribution)
        if target := self._range_for(name, distribution):
            if target.low == target.high:
                return target.low
            return kinds.decode(target, kinds.encode(own, x[name]).tolist())
        if isinstance(offered, Choice):
            if x[name] not in offered.options:
                raise ValueError(
                    f"{name} is {own} in the sampler's space, but the trial's choices are "
                    f"{list(offered.options)}. Give the same choices in both places."
                )
            return x[name]
        return _nearest(offered, x[name])

    def has_followed(self, trial: FrozenTrial, x: Mapping[str, Any]) -> bool:
        """Whether the trial ran at `x`. One that was enqueued has values of its own."""
        return all(
            self.value(name, x, trial.distributions[name]) == trial.params[name]
            for name in self.space.variables.keys() & trial.params.keys()
        )

    def unit_of(self, trial: FrozenTrial, chosen: Mapping[str, Any]) -> Array:
        """The point at which a trial ran. Raises ValueError if that is outside the space.

        A variable that it did not use keeps the value `chosen` for it, or else gets a random one.
        """
        x = {}
        for name, own in self.space.variables.items():
            x[name] = drawn(own, name, sorted(trial.params.items()))
            if name not in trial.params:
                with suppress(KeyError, ValueError):
                    kinds.encode(own, chosen[name])
                    x[name] = chosen[name]
            elif (target := self._range_for(name, trial.distributions[name])) is None:
                x[name] = trial.params[name]
            elif target.low < target.high:
                x[name] = kinds.decode(own, kinds.encode(target, trial.params[name]).tolist())
        return self.space.encode(x)


def _nearest(variable: Real | Integer, value: float) -> Any:
    """The value of the variable that is closest to this one."""
    value = min(max(value, variable.low), variable.high)
    if not variable.step:
        return float(value)
    if variable.low == variable.high:
        return variable.low
    return kinds.level_at(variable, round((value - variable.low) / variable.step))
