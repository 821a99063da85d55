"""A scenario as a study, and its result as a route: the navigator's problem, or the paper's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from cglo_dist.arrays import Interval
from cglo_dist.result import Result
from cglo_simulators.maritime.problem import NAVIGATOR, PAPER, Problem
from cglo_simulators.maritime.risk.merit import WORTHWHILE, Merit, TradeOff, risk_target
from cglo_simulators.maritime.risk.shortlist import Point, choose, openings, triangle_openings
from cglo_simulators.maritime.risk.simulator import ConflictSimulator, RiskEstimate
from cglo_simulators.maritime.routes.route import Route
from cglo_workflows.conflicts.effort import Effort

FRESH_REPLICATIONS = 200
TRADED = {"log_risk": "min", "deviation": "min"}


@dataclass(frozen=True)
class Answer:
    """A route with its risk. `fresh` is from replications that played no part in the choice."""

    route: Route
    risk: float
    interval: Interval
    fresh: RiskEstimate
    replications: int


@dataclass(frozen=True, eq=False)
class Posed:
    """A scenario's problem. `openings` and `choice` are the steps before and after its search."""

    simulator: ConflictSimulator
    effort: Effort
    planned_risk: float
    seed: int

    def fresh(self, route: Route) -> RiskEstimate:
        return self.simulator.estimate(route, FRESH_REPLICATIONS, self.seed + 2)


class SmallestRoute(Posed):
    """The smallest lawful route that meets the risk target."""

    @property
    def target(self) -> float:
        return risk_target(self.simulator.rules, self.planned_risk)

    @cached_property
    def merit(self) -> Merit:
        kind = TradeOff if self.effort.front else Merit
        return kind(self.simulator, self.target, self.effort.draws, self.effort.plain)

    @property
    def space(self) -> dict[str, tuple[float, float]]:
        return self.merit.space

    def openings(self) -> list[Point]:
        return openings(self.merit)

    def arguments(self, starts: list[Point]) -> dict[str, Any]:
        effort = self.effort
        return {
            "simulator": self.merit,
            **({"objectives": TRADED} if effort.front else {"objective": "cost"}),
            "initial": starts,
            "budget": effort.budget and effort.budget // effort.draws,
            "method": replace(effort.method, logit=False),
        }

    def choice(self, tried: list[dict[str, Any]], best: Point) -> Point:
        tried = [row for row in tried if row.get("cost") is not None]
        return choose(self.merit, tried, self.planned_risk, self.seed + 1) or best

    def answer(self, route: Route, fresh: RiskEstimate, result: Result) -> Answer:
        return Answer(
            route, fresh.risk, fresh.interval, fresh, result.replications * self.effort.draws
        )

    def front(self, result: Result, offered: Answer) -> list[Answer]:
        """The offered route and the lawful members, safest first, while each is smaller."""
        members = dict.fromkeys(self.merit.evasion.route(member.x) for member in result.front)
        reviews = {route: self.merit.review(route) for route in (*members, offered.route)}
        lawful = [route for route, each in reviews.items() if not (each.fault or each.breach)]
        answers = (self.answer(route, self.fresh(route), result) for route in lawful)
        front: list[Answer] = []
        for answer in sorted(answers, key=lambda each: (each.risk, reviews[each.route].size)):
            helps = answer.interval[1] < WORTHWHILE * self.planned_risk
            if helps and (not front or reviews[answer.route].size < reviews[front[-1].route].size):
                front.append(answer)
        return front


class SafestRoute(Posed):
    """The paper's problem: the least risk, whatever the route."""

    target = None

    @property
    def space(self) -> dict[str, tuple[float, float]]:
        return self.simulator.space

    def openings(self) -> list[Point]:
        return triangle_openings(self.simulator)

    def arguments(self, starts: list[Point]) -> dict[str, Any]:
        return {
            "simulator": self.simulator,
            "constraint": self.simulator.allows if self.simulator.water else None,
            "initial": starts,
            "budget": self.effort.budget,
            "method": self.effort.method,
        }

    def choice(self, tried: list[dict[str, Any]], best: Point) -> Point:
        return best

    def answer(self, route: Route, fresh: RiskEstimate, result: Result) -> Answer:
        if result.interval is None:  # cut short: the search's own figure is a hopeful one
            return Answer(route, fresh.risk, fresh.interval, fresh, result.replications)
        low, high = result.interval
        return Answer(
            route, result.fun, (max(low, 0.0), min(high, 1.0)), fresh, result.replications
        )


SEARCHES: dict[Problem, type[SmallestRoute | SafestRoute]] = {
    NAVIGATOR: SmallestRoute,
    PAPER: SafestRoute,
}
