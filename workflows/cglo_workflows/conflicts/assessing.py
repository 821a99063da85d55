"""Judge a scenario's plan and the route that the search found, and put both on the globe."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cglo_dist.result import Result
from cglo_simulators.maritime.detection import SOONEST
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.encounters import Encounter, classify
from cglo_simulators.maritime.geometry import Path, closest_approach
from cglo_simulators.maritime.route import Route
from cglo_simulators.maritime.simulator import RiskEstimate
from cglo_workflows.conflicts.outcome import OtherShip, Outcome, Passing, TimedPath, Verdict
from cglo_workflows.conflicts.scenario import Scenario

PLANNED_ERROR = 0.005  # the standard error to which a plan's risk is estimated
FIRST_REPLICATIONS = 200
CERTAIN_REPLICATIONS = 10_001  # enough for PLANNED_ERROR with any outcomes between 0 and 1
NEGLIGIBLE = 1e-3  # a plan with less risk is left alone
RESOLVED = 10.0  # times less risk
WORTHWHILE = 0.9  # of the planned risk; for a smaller gain nobody would change course
TRIALS = 5000  # random routes, all barred, before a scenario counts as having none


@dataclass(frozen=True, eq=False)
class Assessment:
    """A scenario with its plan judged. It turns whatever becomes of the search into an outcome."""

    scenario: Scenario
    planned: RiskEstimate
    seed: int

    @staticmethod
    def of(scenario: Scenario, seed: int) -> "Assessment":
        planned = scenario.simulator.estimate(None, FIRST_REPLICATIONS, seed)
        if planned.error > PLANNED_ERROR:
            planned = scenario.simulator.estimate(None, CERTAIN_REPLICATIONS, seed)
        return Assessment(scenario, planned, seed)

    @cached_property
    def open_point(self) -> dict[str, float] | None:
        """A point of the search space that the no-go areas allow, if one can be found."""
        space, rng = self.scenario.simulator.space, np.random.default_rng(0)
        trials = ({k: rng.uniform(*span) for k, span in space.items()} for _ in range(TRIALS))
        return next(filter(self.scenario.simulator.allows, trials), None)

    def settled(self) -> Outcome | None:
        """The outcome, if there is nothing to search for."""
        simulator = self.scenario.simulator
        if self.planned.risk < NEGLIGIBLE:
            return self._plan_only("no conflict", "The plan is safe as it is.")
        obstacles = simulator.decision.obstacles
        if obstacles is not None and self.open_point is None:
            cause = "The ship starts in" if obstacles.covers_centre else "Every route to B enters"
            return self._plan_only("no route helps", f"{cause} a no-go area.")
        return None

    def failed(self, error: Exception) -> Outcome:
        return replace(self._plan_only("failed", "The search failed."), error=str(error))

    def not_begun(self) -> Outcome:
        return self._plan_only("unfinished", "The search has found no route yet.")

    def searched(self, result: Result) -> Outcome:
        if result.x is None:
            return self.not_begun()
        simulator = self.scenario.simulator
        route, decision = simulator.route(result.x), simulator.decision
        fresh = simulator.estimate(route, FIRST_REPLICATIONS, self.seed)
        risk, interval = result.fun, result.interval
        if interval is None:  # cut short: the search's own figure is a hopeful one
            risk, interval = fresh.risk, fresh.interval
        interval = (max(interval[0], 0.0), min(interval[1], 1.0))
        others = self._others(route, fresh)
        verdict, explanation = self._verdict(risk, interval[1], route, fresh)
        if result.stop_reason in (None, "interrupted"):
            verdict, explanation = "unfinished", "This is the best route so far."
        return replace(
            self._plan_only(verdict, explanation),
            others=others,
            route=route,
            risk=risk,
            interval=interval,
            delay_s=decision.delay(route),
            waypoints=_located(decision.waypoints(route), simulator.scene.plane),
            sailed=self._shown(decision.path(route)),
            replications=result.replications,
            seconds=result.seconds,
        )

    def _verdict(
        self, risk: float, upper: float, route: Route, fresh: RiskEstimate
    ) -> tuple[Verdict, str]:
        if risk * RESOLVED <= self.planned.risk:
            return "resolved", ""
        cause = self._cause(route, int(np.argmax(fresh.by_ship)))
        if upper < WORTHWHILE * self.planned.risk:
            return "reduced", f"The risk falls less than tenfold. {cause}"
        return "no route helps", f"No route was found that is clearly safer than the plan. {cause}"

    def _cause(self, route: Route, worst: int) -> str:
        """Why the ship that holds most of the remaining risk cannot be cleared."""
        simulator = self.scenario.simulator
        decision, ship = simulator.decision, simulator.scene.others[worst]
        radius = simulator.rules.domain_radius(simulator.scene.own.vessel)
        passing = self._passing(route, ship.plan, 0.0)
        arrival = decision.waypoints(route).seconds[-1:]
        from_goal = abs(ship.plan.at(arrival)[0] - decision.start - decision.goal)
        if from_goal < 2 * radius:
            reason = f"it is {from_goal:.0f} m from B when the own ship gets there"
        elif passing.seconds < SOONEST * simulator.rules.look_ahead:
            reason = f"it is {passing.distance:.0f} m off after only {passing.seconds:.0f} s"
        else:
            reason = (
                f"the rules and the other traffic leave room to pass it at {passing.distance:.0f} m"
            )
        name = ship.vessel.label
        return f"Most of what remains is with {name}: {reason}, and the domain is {radius:.0f} m."

    def _plan_only(self, verdict: Verdict, explanation: str) -> Outcome:
        scenario, simulator = self.scenario, self.scenario.simulator
        obstacles, notes, no_go = simulator.decision.obstacles, scenario.notes, None
        if obstacles is not None:
            no_go = tuple(
                tuple(tuple((east, north) for east, north in ring.tolist()) for ring in rings)
                for rings in obstacles.polygons
            )
            if obstacles.block(_until(simulator.decision.plan, simulator.rules.look_ahead).points):
                notes += ("The planned route enters a no-go area.",)
        return Outcome(
            id=scenario.id,
            source=scenario.source,
            title=scenario.title,
            synthetic=scenario.synthetic,
            start=scenario.start,
            own=simulator.scene.own.vessel,
            domain_radius=simulator.rules.domain_radius(simulator.scene.own.vessel),
            look_ahead=simulator.rules.look_ahead,
            planned=self._shown(simulator.decision.plan),
            others=self._others(None, None),
            planned_risk=self.planned.risk,
            planned_risk_error=self.planned.error,
            verdict=verdict,
            explanation=explanation,
            no_go=no_go,
            notes=notes,
        )

    def _others(self, route: Route | None, fresh: RiskEstimate | None) -> tuple[OtherShip, ...]:
        scene = self.scenario.simulator.scene
        others = [
            OtherShip(
                vessel=ship.vessel,
                path=self._shown(ship.plan),
                encounter=_encounter(scene.own.plan, ship.plan).label,
                on_plan=self._passing(None, ship.plan, self.planned.by_ship[index]),
                on_route=self._passing(route, ship.plan, fresh.by_ship[index]) if fresh else None,
            )
            for index, ship in enumerate(scene.others)
        ]
        order = sorted(
            range(len(others)),
            key=lambda index: (index != self.scenario.threat, others[index].on_plan.distance),
        )
        return tuple(others[index] for index in order)

    def _passing(self, route: Route | None, other: Path, risk: float) -> Passing:
        decision = self.scenario.simulator.decision
        own = _until(decision.path(route), decision.exposure(route))
        times = np.union1d(own.seconds, other.seconds[other.seconds < own.seconds[-1]])
        approach = closest_approach(other.at(times) - own.at(times), times)
        return Passing(float(approach.distance), float(approach.seconds), float(risk))

    def _shown(self, path: Path) -> TimedPath:
        simulator = self.scenario.simulator
        return _located(_until(path, simulator.rules.window), simulator.scene.plane)


def _until(path: Path, end: float) -> Path:
    seconds = np.append(path.seconds[path.seconds < end - 1e-6], end)
    return Path(seconds, path.at(seconds))


def _located(path: Path, plane: Plane) -> TimedPath:
    latitude, longitude = (tuple(np.round(part, 7).tolist()) for part in plane.locate(path.points))
    return TimedPath(tuple(path.seconds.tolist()), latitude, longitude)


def _encounter(own: Path, other: Path) -> Encounter:
    own_start, other_start = (path.at(np.array([0.0, 1.0])) for path in (own, other))
    kinds = classify(other_start[:1] - own_start[:1], np.diff(own_start), np.diff(other_start))
    return Encounter(kinds[0])
