"""A situation whose own ship meets one target after another."""

import json

import numpy as np

from cglo_simulators.maritime import Rules
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.units import KNOT
from cglo_workflows.conflicts import find_scenarios, solve_scenarios

MINUTES_RUN = 10 * KNOT * 60


def ship(start, heading):
    places = Plane(58.0, 10.0).locate(start + heading * MINUTES_RUN * np.array([0, 70]))
    ends = [{"lat": lat, "lon": lon} for lat, lon in zip(*places, strict=True)]
    return {"waypoints": [{"position": end, "leg": {"sog": 10}} for end in ends]}


def crossings(folder, *minutes):
    """Ships from starboard, which the own ship's plan hits after so many minutes."""
    targets = [ship((1 + 1j) * MINUTES_RUN * minute, -1) for minute in minutes]
    (folder / "case.json").write_text(json.dumps({"ownShip": ship(0, 1j), "targetShips": targets}))
    return folder / "case.json"


def test_one_lawful_route_serves_meetings_that_follow_closely(tmp_path):
    [scenario] = find_scenarios(crossings(tmp_path, 13, 19))
    [outcome] = solve_scenarios([scenario], budget=60, seed=1, workers=0, progress=False)
    assert (outcome.verdict, outcome.lawful) == ("resolved", True)
    assert {check.rule for check in outcome.rules} >= {15, 16}
    assert all(other.on_plan.distance < 10 for other in outcome.others)


def test_meetings_far_apart_keep_the_usual_look_ahead(tmp_path):
    survey = find_scenarios(crossings(tmp_path, 13, 40))
    assert [scenario.simulator.rules for scenario in survey] == [Rules(), Rules()]


def test_the_papers_problem_takes_them_one_by_one(tmp_path):
    survey = find_scenarios(crossings(tmp_path, 13, 19), rules=Rules(paper=True))
    assert [scenario.simulator.rules.look_ahead for scenario in survey] == [600, 600]
