"""Advice on recordings: real conflicts, renewed orders, and the replay as the verdict."""

import io
import json
import signal

import numpy as np
import pytest
from harbour import NOON, SEA, TIMES, harbour, record, steady
from rich.console import Console

import cglo_dist as cglo
from cglo_simulators.maritime import Rules
from cglo_simulators.maritime.voyages.pilot import Pilot
from cglo_workflows.conflicts import find_scenarios, solve_scenarios
from cglo_workflows.conflicts.output import print_table
from traffic_data import NEW_YORK, needs_data

QUICK = {"budget": 40, "seed": 1, "workers": 0, "progress": False}
ANNA, HEAD_ON = steady(0, 0, 600), steady(180, 0, 600)


def sail(scenario):
    pilot = Pilot(scenario.recorded, scenario.simulator.water)
    while renewal := pilot.renewal():
        pilot.decide(*renewal)
    return pilot.sailed


def test_a_collision_course_is_resolved_by_a_small_turn_to_starboard(tmp_path):
    survey = find_scenarios(**harbour(tmp_path, ANNA=ANNA, BRIT=HEAD_ON))
    (outcome,) = solve_scenarios(survey, **QUICK, out=tmp_path / "out")
    assert (outcome.verdict, outcome.encounter, outcome.lawful) == ("resolved", "head-on", True)
    assert outcome.holding_on.distance == 0 and 50 <= outcome.replay.distance < 200
    assert outcome.orders[0].turn >= 29 and outcome.orders[-1][1:3] == (None, None)
    assert 0 < outcome.delay_s < 40 and outcome.replications <= 40
    assert {8, 14} <= {check.rule for check in outcome.rules}
    assert cglo.load(tmp_path / "out" / "scenarios" / outcome.id).stop_reason == "budget"
    assert solve_scenarios(survey, **QUICK, out=tmp_path / "out") == [outcome]
    route = json.loads((tmp_path / "out" / "routes.geojson").read_text())["features"][0]
    assert route["properties"]["seconds"][-1] == pytest.approx(600 + outcome.delay_s, abs=0.1)


def test_in_open_water_the_domain_is_kept(tmp_path):
    file = record(tmp_path / "ais.csv", {"ANNA": ANNA, "BRIT": steady(270, 0, 600)}, length=120)
    (outcome,) = solve_scenarios(find_scenarios(file), **QUICK)
    assert (outcome.verdict, outcome.own.name, outcome.between_hulls) == ("resolved", "ANNA", False)
    assert outcome.replay.distance > outcome.domain_radius == 300
    assert outcome.others[0].on_route.side == "astern"


def test_a_passing_is_a_conflict_by_the_gap_between_hulls_unless_a_domain_is_given(tmp_path):
    near = harbour(tmp_path, ANNA=ANNA, BRIT=HEAD_ON - 70)
    assert len(find_scenarios(**near)) == 0
    (wide,) = find_scenarios(**near, rules=Rules(domain_floor=200))
    assert not wide.recorded.between_hulls
    (close,) = find_scenarios(**harbour(tmp_path, ANNA=ANNA, BRIT=HEAD_ON - 50))
    assert close.master.distance == pytest.approx(44, abs=0.5)


def test_a_conflict_that_the_other_ship_avoided_counts_if_the_reports_foretold_it(tmp_path):
    gave_way = HEAD_ON - np.clip(TIMES - 420, 0, 100) * 2.5
    (scenario,) = find_scenarios(**harbour(tmp_path, ANNA=ANNA, BRIT=gave_way), ship="ANNA")
    assert scenario.threat is not None and not scenario.master.entered


def test_a_ship_that_is_met_at_the_very_end_is_passed_before_coming_back(tmp_path):
    arguments = harbour(tmp_path, ANNA=ANNA, BRIT=HEAD_ON)
    (scenario,) = find_scenarios(**arguments, ship="ANNA", time=NOON + 20)
    sailed, voyage = sail(scenario), scenario.recorded
    assert voyage.replay(voyage.plan).entered and not voyage.replay(sailed.path).entered
    beside = sailed.path.points[-1] - voyage.plan.points[-1]
    assert beside.real > 50 and abs(beside.imag) < 20
    assert sailed.orders[-1][1:3] == (None, None)


def test_no_order_depends_on_a_later_report(tmp_path):
    def orders(other):
        arguments = harbour(tmp_path, ANNA=ANNA, BRIT=other)
        (scenario,) = find_scenarios(**arguments, ship="ANNA", time=NOON + 300)
        return sail(scenario).orders

    held, swerved = orders(HEAD_ON), orders(HEAD_ON + np.clip(TIMES - 500, 0, 60) * 2.5)
    assert held != swerved and held[0].seconds <= 200
    assert [o for o in held if o.seconds <= 200] == [o for o in swerved if o.seconds <= 200]


def test_a_quiet_passage_gets_no_order(tmp_path):
    arguments = harbour(tmp_path, ANNA=ANNA, BRIT=HEAD_ON - 300)
    (outcome,) = solve_scenarios(find_scenarios(**arguments, ship="ANNA", time=NOON + 300), **QUICK)
    assert (outcome.verdict, outcome.orders, outcome.replications) == ("no conflict", (), 0)


def test_advice_that_passes_close_in_replay_is_not_offered_and_says_so(tmp_path):
    def scenario(other):
        return find_scenarios(
            **harbour(tmp_path, ANNA=ANNA, BRIT=other), ship="ANNA", time=NOON + 300
        )

    # At the last moment BRIT dashes to where the advice has taken ANNA.
    (plain,) = solve_scenarios(scenario(HEAD_ON), **QUICK)
    north, east = (
        np.interp(300, plain.sailed.seconds, x)
        for x in (plain.sailed.latitude, plain.sailed.longitude)
    )
    dash = HEAD_ON + (TIMES >= 600) * SEA.project(north, east)
    (outcome,) = solve_scenarios(scenario(dash), **QUICK, out=tmp_path / "out")
    assert outcome.verdict == "no route helps" and outcome.close_pass.ship == "BRIT"
    (row,) = json.loads((tmp_path / "out" / "conflicts.json").read_text())["scenarios"]
    assert {row[key] for key in ("route", "order", "delay_s", "off_plan_m", "risk")} == {None}
    print_table([outcome], Console(file=(screen := io.StringIO()), width=200))
    for text in (screen.getvalue(), (tmp_path / "out" / "conflicts.html").read_text()):
        assert "it makes a close pass" in text


def test_shifting_makes_collision_courses_of_ships_that_passed_clear(tmp_path):
    arguments = harbour(tmp_path, ANNA=ANNA, BRIT=steady(270, 0, 780))
    assert len(find_scenarios(**arguments)) == 0
    survey = find_scenarios(**arguments, count=50, shifted=True)
    assert len({scenario.id for scenario in survey}) == len(survey) >= 3
    for scenario in survey:
        voyage = scenario.recorded
        assert scenario.shift == {"ANNA": 180, "BRIT": -180}[voyage.own.name]
        assert voyage.replay(voyage.plan).distance == 0 and scenario.master.distance > 500
    fewer = find_scenarios(**arguments, count=2, shifted=True)
    assert [each.id for each in fewer] == [each.id for each in survey][:2]


def test_shifting_needs_a_recording_and_renewed_advice():
    with pytest.raises(ValueError, match="--shifted applies to AIS"):
        find_scenarios(shifted=True)
    with pytest.raises(ValueError, match="single plan"):
        find_scenarios(shifted=True, rules=Rules(paper=True))


def test_an_interrupted_voyage_continues_to_the_same_end_on_workers(tmp_path, shared_ray):
    survey = find_scenarios(**harbour(tmp_path, ANNA=ANNA, BRIT=HEAD_ON))
    settings = QUICK | {"budget": 80, "width": 2, "out": tmp_path / "out"}
    # Between two searches Ctrl-C is Python's own, which a job in the background would ignore.
    (stopped,) = solve_scenarios(
        survey, **settings, callback=lambda *_: signal.default_int_handler(signal.SIGINT, None)
    )
    assert (stopped.verdict, stopped.orders) == ("unfinished", ())
    (continued,) = solve_scenarios(survey, **settings | {"workers": 2})
    (unbroken,) = solve_scenarios(survey, **settings | {"out": tmp_path / "other"})
    assert continued.orders == unbroken.orders != ()


def test_a_front_of_voyages_runs_from_the_widest_passing_to_the_smallest_route(tmp_path):
    survey = find_scenarios(**harbour(tmp_path, ANNA=ANNA, BRIT=HEAD_ON))
    (outcome,) = solve_scenarios(survey, **QUICK, front=True, out=tmp_path / "out")
    gaps = [member.replay.distance for member in outcome.front]
    assert len(gaps) >= 2 and gaps == sorted(gaps, reverse=True)
    assert outcome.front[0].off_plan_m > outcome.front[-1].off_plan_m


@needs_data
def test_new_yorks_conflicts_are_close_passes_or_were_foretold():
    for scenario in find_scenarios(NEW_YORK, 3):
        assert scenario.renewed and (scenario.master.entered or scenario.recorded.is_foreseen())
