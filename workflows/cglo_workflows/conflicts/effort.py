"""How hard each scenario is searched."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from cglo_dist.search.settings import CGLO, Settings, resolve_method
from cglo_dist.search.sizing import smallest_budget
from cglo_dist.study import Study

USUAL_BUDGET = 4000
ASKED = ("budget", "time_limit", "method", "front")  # what the user chose, of `Effort.to_json`

# A route's cost takes the logarithm of its risk, which one replication gives too roughly.
MOST_DRAWS = 25
FEWEST_COSTS = 100
SHARES = 100  # a search on a voyage takes one of so many shares of the budget


def on_the_logit(method: str | Settings) -> Settings:
    """A method's name means its defaults on the logit. Settings are taken as they are."""
    settings = resolve_method(method)
    return replace(settings, logit=True) if isinstance(method, str) else settings


@dataclass(frozen=True)
class Effort:
    """The user's limits for each scenario, and how a search divides them.

    Attributes:
        draws: How many replications of the risk make one cost of a single plan.
        plain: Whether the budget is so small that a single plan has four variables, and not six.
        front: Whether several routes are wanted, from the safest to the smallest.
        share: The replications for one search on a voyage.
    """

    budget: int | None
    time_limit: float | None
    method: Settings
    width: int | None
    draws: int
    plain: bool
    front: bool = False
    share: int = 0

    @classmethod
    def checked(
        cls,
        budget: int | None,
        time_limit: float | None,
        method: str | Settings,
        width: int | None,
        front: bool = False,
    ) -> Self:
        budget = USUAL_BUDGET if budget is None and time_limit is None else budget
        # A study of as many variables checks the rest, in the words that `minimize` uses.
        trial = Study(
            lambda x, rng: 0.0,
            [(0, 1)] * 4,
            budget=budget,
            time_limit=time_limit,
            method=method,
            width=width,
        )
        if front and not isinstance(trial.method, CGLO):
            raise ValueError("Only the method cglo finds a front. Drop the method.")
        budget, settings = trial.budget, on_the_logit(method)
        draws = MOST_DRAWS if budget is None else min(max(budget // FEWEST_COSTS, 1), MOST_DRAWS)
        if budget is not None and not _suits(settings, trial, budget // draws):
            draws = 1  # its own counts of points and replications need the whole budget
        plain = budget is not None and budget < smallest_budget(6)
        share = max((budget or USUAL_BUDGET) // SHARES, smallest_budget(4))
        share = share if _suits(settings, trial, share) else budget or USUAL_BUDGET
        return cls(
            budget, trial.time_limit, settings, trial.width, draws, plain, bool(front), share
        )

    def continuing(self, earlier: Mapping[str, Any]) -> Self:
        """A search that has begun keeps its variables and its draws, whatever the budget now."""
        draws, plain = earlier.get("draws", self.draws), earlier.get("plain", self.plain)
        share, front = earlier.get("share", self.share), bool(earlier.get("front"))
        return replace(self, draws=draws, plain=plain, front=front, share=share)

    def to_json(self) -> dict[str, Any]:
        asked = self.budget, self.time_limit, self.method.name, self.front or None
        return dict(zip(ASKED, asked, strict=True)) | {
            "draws": self.draws,
            "plain": self.plain,
            "share": self.share,
        }


def _suits(settings: Settings, trial: Study, budget: int) -> bool:
    try:
        settings.check(trial.space, budget)
    except ValueError:
        return False
    return True
