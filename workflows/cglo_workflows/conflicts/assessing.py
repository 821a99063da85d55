"""Judge a scenario's plan and the route that the search found."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cglo_dist.errors import CgloError
from cglo_dist.result import Result
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.risk.merit import NEGLIGIBLE, Merit, TradeOff, risk_target
from cglo_simulators.maritime.risk.simulator import RiskEstimate
from cglo_simulators.maritime.routes.colregs import unchecked_rules
from cglo_simulators.maritime.routes.triangle import Sailing, Triangles
from cglo_workflows.conflicts import charting, verdicts
from cglo_workflows.conflicts.effort import Effort
from cglo_workflows.conflicts.outcome import OtherShip, Outcome, RuleCheck, TimedPath, Verdict
from cglo_workflows.conflicts.passings import Neighbours
from cglo_workflows.conflicts.problems import Answer, SafestRoute, SmallestRoute
from cglo_workflows.conflicts.scenario import Scenario

PLANNED_ERROR = 0.005  # the standard error to which a plan's risk is estimated
FIRST_REPLICATIONS = 200
CERTAIN_REPLICATIONS = 10_001  # enough for PLANNED_ERROR with any outcomes between 0 and 1
SPARE_REPLICATIONS = 1.3  # the first error is itself an estimate


@dataclass(frozen=True, eq=False)
class Assessment:
    """A scenario with its plan judged. It turns whatever becomes of the search into an outcome."""

    scenario: Scenario
    planned: RiskEstimate
    seed: int
    effort: Effort

    @staticmethod
    def of(scenario: Scenario, seed: int, effort: Effort) -> "Assessment":
        count = FIRST_REPLICATIONS
        while (planned := scenario.simulator.estimate(None, count, seed)).error > PLANNED_ERROR:
            needed = SPARE_REPLICATIONS * count * (planned.error / PLANNED_ERROR) ** 2
            count = min(round(needed), CERTAIN_REPLICATIONS)
        return Assessment(scenario, planned, seed, effort)

    @cached_property
    def problem(self) -> SmallestRoute | SafestRoute:
        simulator, effort, risk = self.scenario.simulator, self.effort, self.planned.risk
        if simulator.rules.paper:
            return SafestRoute(simulator, effort, self.seed)
        kind = TradeOff if effort.front else Merit
        merit = kind(simulator, risk_target(simulator.rules, risk), effort.draws, effort.plain)
        return SmallestRoute(merit, effort, risk, self.seed)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.scenario.simulator)

    def settled(self) -> Outcome | None:
        """The outcome, if there is nothing to search for."""
        simulator = self.scenario.simulator
        if self.planned.risk < (simulator.rules.risk_target or NEGLIGIBLE):
            return self._plan_only("no conflict", "The plan is safe as it is.")
        if not self.problem.has_a_route:
            return self._plan_only("no route helps", verdicts.why_no_route(simulator))
        return None

    def failed(self, error: Exception) -> Outcome:
        return replace(self._plan_only("failed", "The search failed."), error=str(error))

    def not_begun(self) -> Outcome:
        return self._plan_only("unfinished", "The search has found no route yet.")

    def searched(self, result: Result) -> Outcome:
        if result.x is None:
            return self.not_begun()
        # Routes that cannot be sailed are scored without the simulator, so they never fail.
        rows = result.points.to_pylist()
        if result.failures and all(row.get("fault", 0) or not row["count"] for row in rows):
            return self.failed(CgloError(" ".join(result.notes)))
        outcome = self._outcome_of(answer := self.problem.answer(result), result)
        if not (self.effort.front and isinstance(self.problem, SmallestRoute)):
            return outcome
        members = (self._outcome_of(each, result) for each in self.problem.front(result, answer))
        chartless = (replace(m, others=m.others[:1], water=None, no_go=None) for m in members)
        return replace(outcome, front=tuple(chartless))

    def _outcome_of(self, answer: Answer, result: Result) -> Outcome:
        scenario = self.scenario
        sailing, recorded = scenario.simulator.decision.sail(answer.route), scenario.recorded
        outcome = replace(
            self._plan_only("unfinished", "This is the best route so far.", sailing),
            others=self._others(sailing, answer.fresh),
            route=answer.route,
            risk=answer.risk,
            interval=answer.interval,
            delay_s=sailing.delay,
            sailed=self._shown(sailing.path, sailing),
            exposure_s=sailing.exposure,
            replay=recorded.replay(sailing.path, sailing.exposure) if recorded else None,
            replications=answer.replications,
            seconds=result.seconds,
        )
        outcome = self._with_waypoints_and_rules(outcome, answer)
        if result.stop_reason in (None, "interrupted"):
            return outcome
        verdict, explanation = verdicts.judge(outcome, scenario.simulator)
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

    def _plan_only(self, verdict: Verdict, why: str, route: Sailing | None = None) -> Outcome:
        scenario, simulator = self.scenario, self.scenario.simulator
        plan, rules, water = simulator.decision.sail(None), simulator.rules, simulator.water
        notes, others = scenario.notes, self._others(route, None)
        if water is not None and water.source == "chart" and simulator.faults(plan)["aground"]:
            notes += (f"The planned route {verdicts.stranding(water)}.",)
        return Outcome(
            id=scenario.id,
            source=scenario.source,
            title=scenario.title,
            synthetic=scenario.synthetic,
            start=scenario.start,
            own=simulator.scene.own.vessel,
            domain_radius=(others and others[0].domain_radius)
            or rules.domain_radius(simulator.scene.own.vessel),
            look_ahead=simulator.decision.look_ahead,
            planned=self._shown(plan.path, route, plan.end),
            others=others,
            planned_risk=self.planned.risk,
            planned_risk_error=self.planned.error,
            verdict=verdict,
            explanation=why,
            no_go=charting.as_polygons(water.no_go) if water else None,
            notes=notes,
            water=charting.water_polygons(water, simulator.scene.plane) if water else None,
            water_source=water.source if water else None,
            risk_target=None if rules.paper else risk_target(rules, self.planned.risk),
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
        rules = simulator.rules
        span = max(route.exposure if route else 0.0, simulator.decision.look_ahead)
        span = rules.window if rules.paper else span + rules.look_ahead
        end = (route.end if route else np.inf) if end is None else end
        shown = path.until(min(span, end))
        return charting.located(
            shown if rules.paper else shown.reduced(0.2, 1), simulator.scene.plane
        )
