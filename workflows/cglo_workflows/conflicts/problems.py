"""A scenario as a study, and its result as a route: the navigator's problem, or the paper's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cglo_dist.result import Interval, Result
from cglo_simulators.maritime.risk.merit import WORTHWHILE, Merit
from cglo_simulators.maritime.risk.shortlist import choose, openings
from cglo_simulators.maritime.risk.simulator import ConflictSimulator, RiskEstimate
from cglo_simulators.maritime.routes.route import Route
from cglo_workflows.conflicts.effort import Effort

FRESH_REPLICATIONS = 200
TRADED = {"log_risk": "min", "deviation": "min"}
TRIALS = 5000  # random routes, all barred, before the paper's problem counts as having none


@dataclass(frozen=True)
class Answer:
    """A route with its risk. `fresh` is from replications that played no part in the choice."""

    route: Route
    risk: float
    interval: Interval
    fresh: RiskEstimate
    replications: int


@dataclass(frozen=True, eq=False)
class SmallestRoute:
    """The smallest lawful route that meets the risk target."""

    merit: Merit
    effort: Effort
    planned_risk: float
    seed: int

    @cached_property
    def _openings(self) -> list[dict[str, float]]:
        return openings(self.merit)

    @property
    def has_a_route(self) -> bool:
        return bool(self._openings)

    def arguments(self) -> dict[str, Any]:
        effort = self.effort
        return {
            "simulator": self.merit,
            "space": self.merit.space,
            **({"objectives": TRADED} if effort.front else {"objective": "cost"}),
            "initial": self._openings,
            "budget": effort.budget and effort.budget // effort.draws,
            "time_limit": effort.time_limit,
            "method": replace(effort.method, logit=False),
            "width": effort.width,
        }

    def answer(self, result: Result) -> Answer:
        tried = [row for row in result.points.to_pylist() if row.get("cost") is not None]
        x = choose(self.merit, tried, self.planned_risk, self.seed + 1) or self._openings[0]
        return self._estimated(self.merit.evasion.route(x), result)

    def front(self, result: Result, offered: Answer) -> list[Answer]:
        """The offered route and the lawful members, safest first, while each is smaller."""
        members = dict.fromkeys(self.merit.evasion.route(member.x) for member in result.front)
        reviews = {route: self.merit.review(route) for route in (*members, offered.route)}
        lawful = [route for route, each in reviews.items() if not (each.fault or each.breach)]
        answers = (self._estimated(route, result) for route in lawful)
        front: list[Answer] = []
        for answer in sorted(answers, key=lambda each: (each.risk, reviews[each.route].size)):
            helps = answer.interval[1] < WORTHWHILE * self.planned_risk
            if helps and (not front or reviews[answer.route].size < reviews[front[-1].route].size):
                front.append(answer)
        return front

    def _estimated(self, route: Route, result: Result) -> Answer:
        fresh = self.merit.simulator.estimate(route, FRESH_REPLICATIONS, self.seed + 2)
        replications = result.replications * self.effort.draws
        return Answer(route, fresh.risk, fresh.interval, fresh, replications)


@dataclass(frozen=True, eq=False)
class SafestRoute:
    """The paper's problem: the least risk, whatever the route."""

    simulator: ConflictSimulator
    effort: Effort
    seed: int

    @cached_property
    def _open_point(self) -> dict[str, float] | None:
        space, rng = self.simulator.space, np.random.default_rng(0)
        trials = ({k: rng.uniform(*span) for k, span in space.items()} for _ in range(TRIALS))
        return next(filter(self.simulator.allows, trials), None)

    @property
    def has_a_route(self) -> bool:
        return self._open_point is not None

    def arguments(self) -> dict[str, Any]:
        effort, fenced = self.effort, self.simulator.water is not None
        return {
            "simulator": self.simulator,
            "space": self.simulator.space,
            "constraint": self.simulator.allows if fenced else None,
            # In a narrow channel, the search's own first trials might all be barred.
            "initial": [self._open_point] if fenced else None,
            "budget": effort.budget,
            "time_limit": effort.time_limit,
            "method": effort.method,
            "width": effort.width,
        }

    def answer(self, result: Result) -> Answer:
        route = self.simulator.route(result.x)
        fresh = self.simulator.estimate(route, FRESH_REPLICATIONS, self.seed)
        if result.interval is None:  # cut short: the search's own figure is a hopeful one
            return Answer(route, fresh.risk, fresh.interval, fresh, result.replications)
        low, high = result.interval
        return Answer(
            route, result.fun, (max(low, 0.0), min(high, 1.0)), fresh, result.replications
        )
