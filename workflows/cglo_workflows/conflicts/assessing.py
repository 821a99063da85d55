"""Judge a scenario's plan and the route that the search found."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.errors import CgloError
from cglo_dist.result import Result
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.risk.merit import NEGLIGIBLE
from cglo_simulators.maritime.risk.shortlist import Point
from cglo_simulators.maritime.risk.simulator import ConflictSimulator, RiskEstimate
from cglo_simulators.maritime.routes.colregs import unchecked_rules
from cglo_simulators.maritime.routes.triangle import Sailing, Triangles
from cglo_workflows.conflicts import charting, verdicts
from cglo_workflows.conflicts.effort import Effort
from cglo_workflows.conflicts.outcome import OtherShip, Outcome, RuleCheck, TimedPath, Verdict
from cglo_workflows.conflicts.passings import Neighbours
from cglo_workflows.conflicts.problems import SEARCHES, Answer, SafestRoute, SmallestRoute
from cglo_workflows.conflicts.scenario import Scenario

PLANNED_ERROR = 0.005  # the standard error to which a plan's risk is estimated
FIRST_REPLICATIONS = 200
CERTAIN_REPLICATIONS = 10_001  # enough for PLANNED_ERROR with any outcomes between 0 and 1
SPARE_REPLICATIONS = 1.3  # the first error is itself an estimate


def open_search(simulator: ConflictSimulator, seed: int, effort: Effort) -> Array:
    """The plan's risk and the routes to start from, as one array, which a worker can return."""
    count = FIRST_REPLICATIONS
    while (planned := simulator.estimate(None, count, seed)).error > PLANNED_ERROR:
        needed = SPARE_REPLICATIONS * count * (planned.error / PLANNED_ERROR) ** 2
        count = min(round(needed), CERTAIN_REPLICATIONS)
    problem = SEARCHES[simulator.rules.problem](simulator, effort, planned.risk, seed)
    starts = [] if _is_safe(simulator, planned) else problem.openings()
    return _packed(planned, [x[name] for x in starts for name in problem.space])


def close_search(
    problem: SmallestRoute | SafestRoute, tried: list[dict[str, Any]], best: Point
) -> Array:
    """The route that is chosen after a search, and its risk on fresh draws, as one array."""
    x = problem.choice(tried, best)
    return _packed(problem.fresh(problem.simulator.route(x)), [x[name] for name in problem.space])


def _packed(estimate: RiskEstimate, rest: list[float]) -> Array:
    return np.concatenate([[estimate.risk, estimate.error], estimate.by_ship, rest])


def _unpacked(numbers: Array, simulator: ConflictSimulator) -> tuple[RiskEstimate, Array]:
    risk, by_ship, rest = np.split(numbers, [2, 2 + len(simulator.scene.others)])
    return RiskEstimate(float(risk[0]), float(risk[1]), by_ship), rest


def _is_safe(simulator: ConflictSimulator, planned: RiskEstimate) -> bool:
    return planned.risk < (simulator.rules.risk_target or NEGLIGIBLE)


@dataclass(frozen=True, eq=False)
class Assessment:
    """A scenario with its plan judged. It turns whatever becomes of the search into an outcome."""

    scenario: Scenario
    problem: SmallestRoute | SafestRoute
    planned: RiskEstimate  # the plan's risk
    openings: list[Point]  # the routes that the search starts from

    @staticmethod
    def of(scenario: Scenario, seed: int, effort: Effort, numbers: Array) -> "Assessment":
        """From what `open_search` gave."""
        simulator = scenario.simulator
        planned, rest = _unpacked(numbers, simulator)
        problem = SEARCHES[simulator.rules.problem](simulator, effort, planned.risk, seed)
        rows = rest.reshape(-1, len(problem.space)).tolist()
        openings = [dict(zip(problem.space, row, strict=True)) for row in rows]
        return Assessment(scenario, problem, planned, openings)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.scenario.simulator)

    def settled(self) -> Outcome | None:
        """The outcome, if there is nothing to search for."""
        simulator = self.scenario.simulator
        if _is_safe(simulator, self.planned):
            return self._plan_only("no conflict", "The plan is safe as it is.")
        if not self.openings:
            return self._plan_only("no route helps", verdicts.why_no_route(simulator))
        return None

    def failed(self, error: Exception) -> Outcome:
        return replace(self._plan_only("failed", "The search failed."), error=str(error))

    def not_begun(self) -> Outcome:
        return self._plan_only("unfinished", "The search has found no route yet.")

    def searched(self, result: Result, numbers: Array) -> Outcome:
        """`numbers` is what `close_search` gave."""
        # Unfit and unlawful routes are scored without the simulator, so they never fail.
        simulated = (
            r for r in result.points.to_pylist() if not (r.get("fault") or r.get("breach"))
        )
        if result.failures and not any(row["count"] for row in simulated):
            return self.failed(CgloError(" ".join(result.notes)))
        problem, (fresh, point) = self.problem, _unpacked(numbers, self.scenario.simulator)
        route = problem.simulator.route(dict(zip(problem.space, point.tolist(), strict=True)))
        outcome = self._outcome_of(answer := problem.answer(route, fresh, result), result)
        if not (problem.effort.front and isinstance(problem, SmallestRoute)):
            return outcome
        members = (self._outcome_of(each, result) for each in problem.front(result, answer))
        chartless = (
            replace(m, others=m.others[:1], water=None, no_go=None) for m in members if m.helps
        )
        return replace(outcome, front=tuple(chartless))

    def _outcome_of(self, answer: Answer, result: Result) -> Outcome:
        scenario = self.scenario
        sailing, recorded = scenario.simulator.decision.sail(answer.route), scenario.recorded
        outcome = replace(
            self._plan_only("unfinished", "This is the best route so far.", sailing, answer.fresh),
            route=answer.route,
            risk=answer.risk,
            interval=answer.interval,
            delay_s=sailing.delay,
            sailed=self._shown(sailing.path, sailing),
            exposure_s=sailing.exposure,
            replay=recorded.replay(sailing.path.until(sailing.exposure))
            if recorded and sailing.exposure <= recorded.ends
            else None,
            replications=answer.replications,
            seconds=result.seconds,
        )
        outcome = self._with_waypoints_and_rules(outcome, answer)
        if result.stop_reason in (None, "interrupted"):
            return self.not_begun() if outcome.lawful is False else outcome
        verdict, explanation = verdicts.judge(outcome, scenario.simulator)
        if verdict == "no route helps":
            return replace(
                self._plan_only(verdict, explanation),
                replications=outcome.replications,
                seconds=outcome.seconds,
            )
        return replace(outcome, verdict=verdict, explanation=explanation)

    def _with_waypoints_and_rules(self, outcome: Outcome, answer: Answer) -> Outcome:
        scene, decision = self.scenario.simulator.scene, self.scenario.simulator.decision
        if isinstance(decision, Triangles):
            corners = charting.located(decision.waypoints(answer.route), scene.plane)
            return replace(outcome, waypoints=corners)
        assert isinstance(self.problem, SmallestRoute)
        review = self.problem.merit.review(answer.route)
        marks = [review.manoeuvre.mark(name) for name in "ACB"]
        path = Path(np.array([m.abeam for m in marks]), np.array([m.point for m in marks]))
        checks = (
            RuleCheck(test.rule, scene.others[test.ship].vessel.label, test.demand, not test.breach)
            for test in sorted(review.tests)
        )
        unchecked = unchecked_rules(scene, {test.ship for test in review.tests})
        return replace(
            outcome,
            waypoints=charting.located(path, scene.plane),
            marks=charting.route_marks(review.manoeuvre, scene.plane),
            off_plan_m=review.manoeuvre.widest,
            rules=tuple(checks),
            unchecked_rules=tuple(sorted(unchecked.items())),
        )

    def _plan_only(
        self,
        verdict: Verdict,
        why: str,
        route: Sailing | None = None,
        fresh: RiskEstimate | None = None,
    ) -> Outcome:
        scenario, simulator = self.scenario, self.scenario.simulator
        plan, water = simulator.decision.sail(None), simulator.water
        notes, others = scenario.notes, self._others(route, fresh)
        if water is not None and water.source == "chart" and simulator.faults(plan)["aground"]:
            notes += (f"The planned route {verdicts.stranding(water)}.",)
        blank = charting.blank_outcome(scenario, self.planned.risk, self.planned.error)
        return replace(
            blank,
            domain_radius=(others and others[0].domain_radius) or blank.domain_radius,
            planned=self._shown(plan.path, route, plan.end),
            others=others,
            verdict=verdict,
            explanation=why,
            notes=notes,
            risk_target=self.problem.target,
        )

    def _others(self, route: Sailing | None, fresh: RiskEstimate | None) -> tuple[OtherShip, ...]:
        simulator, neighbours = self.scenario.simulator, self._neighbours
        plan = simulator.decision.sail(None)
        others = [
            OtherShip(
                vessel=ship.vessel,
                path=self._shown(ship.plan, route, np.inf),
                encounter=neighbours.encounters[index],
                on_plan=neighbours.passing(index, plan, self.planned),
                on_route=neighbours.passing(index, route, fresh) if route and fresh else None,
                domain_radius=float(simulator.radii[index]),
                appears=ship.appears,
            )
            for index, ship in enumerate(simulator.scene.others)
        ]

        def rank(index: int) -> tuple[bool, float]:
            closeness = others[index].on_plan.distance / simulator.radii[index]
            return index != self.scenario.threat, closeness

        return tuple(others[index] for index in sorted(range(len(others)), key=rank))

    def _shown(self, path: Path, route: Sailing | None, end: float | None = None) -> TimedPath:
        """A track until a look-ahead after the risk stops counting, or until it ends."""
        simulator = self.scenario.simulator
        span = max(route.exposure if route else 0.0, simulator.decision.look_ahead)
        end = (route.end if route else np.inf) if end is None else end
        shown = path.until(min(span + simulator.rules.look_ahead, end))
        return charting.located(shown.reduced(0.2, 1), simulator.scene.plane)
