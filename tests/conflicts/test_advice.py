"""What a navigator is told. The written orders are steered, and must give the drawn route."""

import cmath
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from harbour import NOON, TIMES, harbour

from cglo_simulators.maritime import ConflictSimulator, Route, Scene, Ship
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.traffic.reports import Vessel
from cglo_workflows.conflicts import Scenario, find_scenarios, solve_scenarios
from cglo_workflows.conflicts.assessing import Assessment, open_search
from cglo_workflows.conflicts.charting import on_chart
from cglo_workflows.conflicts.effort import Effort
from cglo_workflows.conflicts.output.orders import order
from cglo_workflows.conflicts.passings import side_of
from cglo_workflows.conflicts.problems import Answer
from cglo_workflows.conflicts.renewing import Advice
from traffic_data import NEW_YORK, needs_data

OWN = Ship.steady(0, 0, course=0, speed=10, length=30)
ONCOMING = Ship.steady(0, 6000 * KNOT, course=180, speed=10, length=30)
CROSSING = Ship.steady(3000 * KNOT, 3000 * KNOT, course=270, speed=10, length=30)
SLOWING = Route(-1e-4, -1e-4, 4, 10, hold=200, extent=0.3)
EFFORT = Effort.checked(400, None, "cglo", None)


def told(route, other, own=OWN):
    """The outcome, had the search found this route and it halved the risk."""
    simulator = ConflictSimulator(Scene(own, (other,)))
    scenario = Scenario("case", simulator, threat=0)
    assessment = Assessment.of(scenario, 1, EFFORT, open_search(simulator, 1, EFFORT))
    risk = assessment.planned.risk / 2
    answer = Answer(route, risk, (risk, risk), simulator.estimate(route, 8), 400)
    return assessment._outcome_of(answer, SimpleNamespace(seconds=1.0, stop_reason="budget"))


def steered_error(outcome, handling):
    """The most metres between the drawn route and a ship that knows only the order and the plan."""
    plane = Plane(outcome.planned.latitude[0], outcome.planned.longitude[0])
    drawn, plan = on_chart(outcome.sailed, plane), on_chart(outcome.planned, plane)
    clock, said = 0, {}
    for part in order(outcome).split("; ")[:-1]:
        when, words = part.split(", ")
        clock += sum(
            int(n) * {"min": 60, "s": 1}[unit] for n, unit in re.findall(r"(\d+) (min|s)", when)
        )
        said[clock] = said.get(clock, "") + " " + words
    line = plan.at(np.arange(0.0, plan.seconds[-1] + 200))
    point, heading, speed = line[0], cmath.phase(line[1] - line[0]), abs(line[1] - line[0])
    course, knots, place, errors = None, None, 0, []
    for second in range(min(clock + 30, int(drawn.seconds[-1]))):
        words = said.get(second, "")
        if found := re.search(r"(?:to|steer) (\d{3})°", words):
            course = math.radians(90 - int(found[1]))
        if "plan" in words:
            course = knots = None
        if found := re.search(r"([\d.]+) kn", words):
            knots = float(found[1])
        place += int(np.abs(line[place : place + 200] - point).argmin())
        planned = abs(line[place + 1] - line[place])
        ahead = line[place + int(30 / planned) + 2]
        turn = math.remainder(
            (cmath.phase(ahead - point) if course is None else course) - heading, math.tau
        )
        most = speed / handling.radius * (1 if course is not None else 3)
        wanted = (
            planned
            if knots is None
            else knots * KNOT
            if course is not None
            else min(knots * KNOT, planned)
        )
        speed += np.clip(wanted - speed, -handling.slowing, handling.gaining)
        heading += (turn := np.clip(turn, -most, most))
        point += cmath.rect(speed, heading - turn / 2)
        errors.append(np.abs(drawn.at(second + np.arange(-10.0, 12.0, 0.25)) - point).min())
    return max(errors)


def test_a_route_that_only_puts_the_meeting_off_is_not_offered_and_shows_no_figures():
    outcome = told(SLOWING, ONCOMING)
    assert (outcome.verdict, outcome.route, outcome.delay_s) == ("no route helps", None, None)
    assert "No lawful route" in outcome.explanation and "rule 8" in outcome.explanation


def test_a_waypoint_at_which_nothing_changes_gets_no_order():
    words = order(told(SLOWING, CROSSING))
    assert re.fullmatch(
        r"Now, steer 000° and make 4.0 kn; after .*, steer 000° and make 10.0 kn; "
        r"after .*, follow the plan; you pass .* astern of .*",
        words,
    )


@pytest.mark.parametrize("bend", [-40, 0, 40])
def test_the_orders_of_a_single_plan_follow_its_bends(bend):
    corner = 4200j * KNOT
    plan = Path(
        np.array([0.0, 420, 2520]),
        np.array([0, corner, corner + 5 * corner * cmath.rect(1, math.radians(bend))]),
    )
    own = Ship(Vessel(length=30), plan)
    outcome = told(Route(-30, -30, 10, 10, hold=400, extent=0.4), ONCOMING, own)
    assert steered_error(outcome, ConflictSimulator(Scene(own, ())).decision.handling) < 25


def test_the_orders_of_a_voyage_round_a_bend_give_its_track(tmp_path):
    own, other = (1500 * np.exp(1j * way * (TIMES - 600) / 300) - 1500 for way in (1, -1))
    survey = find_scenarios(**harbour(tmp_path, ANNA=own, BRIT=other), ship="ANNA", time=NOON + 300)
    (outcome,) = solve_scenarios(survey, budget=40, seed=1, workers=0, progress=False)
    assert outcome.off_plan_m > 50
    assert (
        steered_error(outcome, Advice(survey.scenarios[0], EFFORT).pilots[0].steering.handling) < 25
    )


@needs_data
def test_the_orders_in_new_york_give_their_tracks():
    survey = find_scenarios(NEW_YORK, 6, shifted=True)
    outcomes = solve_scenarios(survey, budget=40, seed=1, workers=0, progress=False)
    errors = [
        steered_error(outcome, Advice(scenario, EFFORT).pilots[0].steering.handling)
        for scenario, outcome in zip(survey, outcomes, strict=True)
        if outcome.helps
    ]
    assert len(errors) >= 3 and max(errors) < 50


@pytest.mark.parametrize(
    ("east", "north", "course", "side"),
    [
        (-200, 200, 270, "astern"),
        (200, -200, 270, "ahead"),
        (200, 0, 340, "starboard"),  # she converges, but is passed abeam
        (-200, 0, 180, "port"),
        (-200, 0, 200, "port"),
        (0, 200, 0, ""),
    ],
)
def test_a_passing_is_named_by_where_the_ships_then_are(east, north, course, side):
    assert side_of(OWN.plan, Ship.steady(east, north, course, 10).plan, 0.0) == side
