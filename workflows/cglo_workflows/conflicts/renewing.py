"""Advice on a voyage: a search at each renewal, and the replay as the verdict."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.result import Result
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.routes.colregs import duty_between, unchecked_rules
from cglo_simulators.maritime.routes.evasion import BOLD_TURN
from cglo_simulators.maritime.routes.route import Route
from cglo_simulators.maritime.scenes.scene import Ship
from cglo_simulators.maritime.traffic.forecast import FUTURES
from cglo_simulators.maritime.voyages.pilot import Pilot
from cglo_simulators.maritime.voyages.renewal import Change, Renewal
from cglo_simulators.maritime.voyages.voyage import Replay
from cglo_workflows.conflicts import charting, verdicts
from cglo_workflows.conflicts.effort import Effort
from cglo_workflows.conflicts.outcome import OtherShip, Outcome, Passing, RuleCheck
from cglo_workflows.conflicts.passings import side_of
from cglo_workflows.conflicts.scenario import Scenario

CAUTIONS = (1.0, 4.0, 0.2, 0.05)  # the usual one, and those that make a front
FINALISTS = 4  # of a search's points; they meet all the futures
SHOWN = 3000.0  # metres within which a ship is on the chart


class Advice:
    """One scenario's voyage: `next_search` and `take` alternate until there is no search left.

    Attributes:
        pilots: One sails the voyage with the usual caution. A front takes three more.
        searches, replications, seconds: What has been spent so far.
        _due: The pilot that waits for a search, its renewal, and the changes that it started from.
    """

    def __init__(self, scenario: Scenario, effort: Effort) -> None:
        assert scenario.recorded is not None
        self.scenario, self.effort, self.voyage = scenario, effort, scenario.recorded
        cautions = CAUTIONS if effort.front else CAUTIONS[:1]
        self.pilots = [Pilot(self.voyage, scenario.simulator.water, each) for each in cautions]
        self.searches, self.replications, self.seconds = 0, 0, 0.0
        self._due: tuple[Pilot, Renewal, list[Change]] | None = None

    def next_search(self) -> dict[str, Any] | None:
        """A study's arguments. Once the effort is spent, the best opening has to do."""
        effort = self.effort
        for pilot in self.pilots:
            while found := pilot.renewal():
                renewal, openings = found
                in_budget = self.replications + effort.share <= (effort.budget or math.inf)
                if not (in_budget and self.seconds < (effort.time_limit or math.inf)):
                    pilot.decide(renewal, openings)
                    continue
                self._due, self.searches = (pilot, renewal, openings), self.searches + 1
                standing = [] if renewal.standing in openings else [renewal.standing]
                return {
                    "simulator": renewal,
                    "space": renewal.space,
                    "initial": [*openings, *standing],
                    "budget": effort.share,
                    "time_limit": effort.time_limit and effort.time_limit - self.seconds,
                    "method": replace(effort.method, logit=False),
                }
        return None

    def take(self, result: Result) -> None:
        assert self._due is not None
        pilot, renewal, openings = self._due
        tried = [row for row in result.points.to_pylist() if row["count"]]
        tried.sort(key=lambda row: row["mean"])
        finalists = [{name: row[name] for name in renewal.space} for row in tried[:FINALISTS]]
        pilot.decide(renewal, [*openings, *finalists, result.x])
        self.replications += result.replications
        self.seconds += result.seconds

    def route(self, pilot: Pilot) -> Route | None:
        """The first order, in the terms of a single plan."""
        if not pilot.sailed.orders:
            return None
        first = pilot.sailed.orders[0]
        speed = float(abs(np.diff(self.voyage.plan.at(first.seconds + np.arange(2.0)))[0])) / KNOT
        turn = float(np.clip(-first.turn, -85, 85))
        back = math.copysign(min(abs(turn), BOLD_TURN), turn)
        return Route(turn, back, first.knots or speed, speed, first.seconds)

    def unfinished(self, error: Exception | None = None) -> Outcome:
        outcome = self._holding_on(self.pilots[0])
        if error is None:
            return replace(outcome, verdict="unfinished", explanation="The voyage was interrupted.")
        return replace(outcome, verdict="failed", explanation="A search failed.", error=str(error))

    def outcome(self) -> Outcome:
        usual, *others = map(self._judged, self.pilots)
        return replace(usual, front=tuple(_front([usual, *others]))) if others else usual

    def _holding_on(self, pilot: Pilot) -> Outcome:
        scenario, voyage = self.scenario, self.voyage
        others, risk = self._others(pilot, None), pilot.planned_risk
        return replace(
            charting.blank_outcome(scenario, risk, math.sqrt(risk * (1 - risk) / FUTURES)),
            domain_radius=(others and others[0].domain_radius) or voyage.rules.domain_floor,
            look_ahead=float(voyage.plan.seconds[-1]),
            planned=charting.located(voyage.plan.reduced(0.5, 2), voyage.plane),
            others=others,
            replications=self.replications,
            seconds=self.seconds,
            renewed=True,
            between_hulls=voyage.between_hulls,
            holding_on=voyage.replay(voyage.plan),
            master=scenario.master,
            shift_s=scenario.shift,
        )

    def _judged(self, pilot: Pilot) -> Outcome:
        voyage, sailed, held = self.voyage, pilot.sailed, self._holding_on(pilot)
        path, replay = sailed.path, voyage.replay(sailed.path)
        verdict, explanation = verdicts.judge_voyage(sailed, replay, held.holding_on, pilot.water)
        held = replace(held, verdict=verdict, explanation=explanation)
        if not held.helps:
            return replace(held, withheld=replay if sailed.orders else None)
        end = float(path.seconds[-1])
        places = map(pilot.steering.locate, path.points.tolist(), sailed.chains.tolist())
        offsets = np.array([offset for _, offset in places])
        furthest = path.seconds[np.abs(offsets).argmax()]
        corners = np.sort([sailed.orders[0].seconds, furthest, sailed.orders[-1].seconds])
        checks = (
            RuleCheck(t.rule, voyage.others[t.ship].label, t.demand, not t.breach)
            for t in sorted(pilot.tests)
        )
        error = 1.96 * math.sqrt(pilot.risk * (1 - pilot.risk) / FUTURES)
        unheard = f"The recording ends {end - voyage.ends:.0f} s before the voyage does."
        return replace(
            held,
            others=self._others(pilot, path),
            route=self.route(pilot),
            risk=pilot.risk,
            interval=(max(pilot.risk - error, 0.0), min(pilot.risk + error, 1.0)),
            delay_s=pilot.steering.delay(sailed),
            waypoints=charting.located(Path(corners, path.at(corners)), voyage.plane),
            sailed=charting.located(path.reduced(0.5, 2), voyage.plane),
            marks=charting.track_marks(path, voyage.plane),
            off_plan_m=float(np.abs(offsets).max()),
            exposure_s=end,
            rules=tuple(checks),
            unchecked_rules=tuple(unchecked_rules(self.scenario.simulator.scene, set()).items()),
            replay=replay,
            orders=sailed.orders,
            notes=(*held.notes, unheard) if end > voyage.ends + 10 else held.notes,
        )

    def _others(self, pilot: Pilot, path: Path | None) -> tuple[OtherShip, ...]:
        """The ships as they really sailed: the threat, and then the rest by how close they came."""
        voyage, plan = self.voyage, self.voyage.plan
        times = np.arange(0.0, (path or plan).seconds[-1] + 10, 5.0)
        points, _, headings = voyage.traffic.at(voyage.ships, times)
        on_plan, on_route = voyage.passings(plan), voyage.passings(path or plan)
        ranked = sorted(
            range(len(on_plan)),
            key=lambda at: (voyage.ships[at] != voyage.threat, on_plan[at].closeness),
        )

        def passing(own: Path, track: Path, replay: Replay) -> Passing:
            side = side_of(own, track, replay.seconds)
            return Passing(replay.distance, replay.seconds, 0.0, side)

        others: list[OtherShip] = []
        for at in ranked:
            heard, vessel = ~np.isnan(points[at]), voyage.others[at]
            if heard.sum() < 2 or max(on_plan[at].distance, on_route[at].distance) == math.inf:
                continue
            if on_plan[at].distance < SHOWN or not others:
                track, limit = Path(times[heard], points[at, heard]), on_plan[at].domain_radius
                own, appears = Ship(voyage.own, plan, voyage.status), times[heard][0]
                other = Ship(vessel, track, appears=appears)
                duty = pilot.met.get(at) or duty_between(own, other, 3 * limit)
                held = passing(plan, track, on_plan[at])
                advised = passing(path, track, on_route[at]) if path else None
                shown = charting.located(track.reduced(1, 4), voyage.plane)
                heading = headings[at, heard][0]
                lies = float(90 - np.angle(heading, deg=True)) % 360 if heading else None
                others.append(
                    OtherShip(vessel, shown, duty.label, held, advised, limit, appears, lies)
                )
        return tuple(others)


def _front(outcomes: list[Outcome]) -> Iterator[Outcome]:
    """From the widest passing to the narrowest, while each is smaller than the one before."""
    smallest = math.inf
    for each in sorted(outcomes, key=lambda each: -each.replay.closeness if each.replay else 0.0):
        size = (each.delay_s or 0.0) + (each.off_plan_m or 0.0) / 10
        if each.helps and size < smallest - 1:
            smallest = size
            yield replace(each, others=each.others[:1], water=None, no_go=None)
