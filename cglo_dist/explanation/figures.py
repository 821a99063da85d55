"""What `explain` gives back: each variable's effect and safe range, and predictions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Interval
from cglo_dist.explanation.observations import CannotExplain, Observations
from cglo_dist.explanation.profile import BAND, Profile
from cglo_dist.explanation.surface import MOST_LIMITS, Surface
from cglo_dist.problem.variables import Fixed, is_number
from cglo_dist.result import Result, plain

USUAL_SHARE = 0.02  # of the answer's mean: the default for `within`


@dataclass(frozen=True)
class Effect:
    """What one variable does, while the others stay as in the answer.

    Attributes:
        value: Its value in the answer.
        effect: The most that the mean worsens as it moves over its range. NaN if the constraints
            do not let it move alone.
        effect_interval: A 95% interval, whose high end is infinite if the data set no bound.
        safe: The `(low, high)`, or the list of options, within which the mean credibly worsens by
            less than `within`, the limits are kept, and the simulator is not expected to fail.
    """

    value: Any
    effect: float
    effect_interval: Interval | None
    safe: Any


@dataclass(frozen=True)
class Prediction:
    """The objective's mean at a point, and its 95% interval. `fun` is the same as `mean`."""

    mean: float
    interval: Interval

    @property
    def fun(self) -> float:
        return self.mean

    def __float__(self) -> float:
        return self.mean


class Explanation:
    """What matters around a study's answer.

    Attributes:
        variables: The `Effect` of each variable that was searched, in the order of the space.
        within: How much worse a safe setting may be, in the objective's units.
        replications: Those that `explain` has run for this study, in all its calls.
        notes: What to know before relying on the figures.
        result: The study's result.
        surface, profiles: The models and their curves, which the report draws. They may change.
    """

    def __init__(self, observations: Observations, within: float | str | None = None) -> None:
        self.result = result = observations.result
        self.within = amount_of(within, result)
        self.replications = observations.spent
        free = [n for n, each in result.space.variables.items() if not isinstance(each, Fixed)]
        try:
            with threadpool_limits(1), np.errstate(over="raise"):
                self.surface = Surface(observations)
                self.profiles = {name: Profile(self.surface, name) for name in free}
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            raise CannotExplain(f"No model could be fitted to these results ({error}).") from None
        self.variables = {name: self._effect(each) for name, each in self.profiles.items()}
        self.notes = tuple(self._notes(observations))

    def _effect(self, profile: Profile) -> Effect:
        value, safe = profile.values[profile.answer], profile.safe(self.within)
        if not profile.can_move:
            return Effect(value, math.nan, None, safe)
        return Effect(value, profile.effect, profile.effect_interval, safe)

    def predict(self, x: Any) -> Prediction:
        """The mean at a point of the space. A dict may leave out what stays as in the answer."""
        space, surface = self.result.space, self.surface
        unit = space.encode(space.named(surface.answer) | space.values_of(x))
        means = (
            surface.draws(np.array([surface.answer, unit]), 0) * surface.observations.samples.sign
        )
        low, mean, high = np.quantile(means[:, 1], BAND).tolist()
        if self.result.statistic and self.result.interval:
            # The model's groups are too small to show the whole tail, and the estimate is not.
            shift = self.result.fun - float(np.median(means[:, 0]))
            low, mean, high = low + min(shift, 0.0), mean + shift, high + max(shift, 0.0)
        return Prediction(mean, (low, high))

    def ranked(self) -> list[str]:
        """The variables' names, from the largest effect down."""
        return sorted(self.variables, key=lambda name: -self.profiles[name].effect)

    def _notes(self, observations: Observations) -> Iterator[str]:
        result, plan, profiles = self.result, observations.plan, self.profiles.values()
        if result.front:
            yield f"The figures are those of {result.objective} alone, around the balanced member."
        if pinned := [each.name for each in profiles if not each.can_move]:
            yield f"The constraints do not let these move alone: {', '.join(pinned)}."
        if failing := [each.name for each in profiles if (each.allowed & ~each.works).any()]:
            yield (
                f"The simulator is expected to fail in part of the range of {', '.join(failing)}. "
                "Effects and safe ranges leave that part out."
            )
        if plan and plan.constraint is not None and result.space.constraint is None:
            yield "The figures also cover what the constraint forbids, since it was not given."
        if result.limits and not plan:
            yield "The safe ranges ignore the limits, which need the study's journal."
        elif len(result.limits) > MOST_LIMITS:
            yield f"The safe ranges heed only the {MOST_LIMITS} limits that were missed most often."
        if failures := observations.probed.failures:
            cause = observations.probed.first_failure.partition("\n")[0][:200]
            yield f"{failures:,} of the explanation's replications failed. The first: {cause}"
        yield from observations.probed.notes

    def to_json(self) -> dict[str, Any]:
        """Ready for `json.dumps`. NaN and infinity become None."""
        variables = {name: vars(each) for name, each in self.variables.items()}
        fields = {"x": self.result.x, "fun": self.result.fun, "within": self.within}
        fields |= {"variables": variables, "replications": self.replications, "notes": self.notes}
        return plain(fields)

    def __repr__(self) -> str:
        return f"Explanation(within={self.within!r}, variables={self.variables!r})"

    def _repr_html_(self) -> str:
        """For a notebook. The report builds on this module, so it is loaded by name."""
        return import_module("cglo_dist.report.notebook").explanation_html(self)


def amount_of(within: float | str | None, result: Result) -> float:
    """`within` in the objective's units.

    By default it is a share of the answer's mean, or that mean's own margin of error if larger.
    """
    if within is None:
        margin = (result.interval[1] - result.interval[0]) / 2 if result.interval else 0.0
        usual = max(USUAL_SHARE * abs(result.fun), margin if math.isfinite(margin) else 0.0)
        return float(f"{usual:.2g}") or USUAL_SHARE
    remedy = "Give an amount of the objective, such as 0.5, or a share of its mean, such as '2%'."
    if not (isinstance(within, str) or is_number(within)):
        raise TypeError(f"within cannot be {within!r}. {remedy}")
    text = str(within).strip()
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError(f"within must be a positive number, not {within!r}. {remedy}")
    if text.endswith("%") and result.fun == 0:
        raise ValueError(
            f"The answer's mean is 0, and so is {text} of it. Give within as an amount."
        )
    return number / 100 * abs(result.fun) if text.endswith("%") else number
