"""From a traffic file to routes, in Python and on the command line."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import cglo_dist as cglo
from cglo_dist.errors import StudyError
from cglo_simulators.maritime import Behaviour, ConflictSimulator, Rules, Scene, Ship
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.units import KNOT
from cglo_workflows.cli.app import app
from cglo_workflows.conflicts import Scenario, find_scenarios, solve_scenarios
from cglo_workflows.conflicts.charting import route_marks
from traffic_data import DATA, needs_data

SEA = Plane(55.0, 11.0)
QUICK = {"budget": 60, "seed": 1, "workers": 0, "progress": False}
QUICKLY = ["--budget", "60", "--seed", "1", "--workers", "0", "--quiet"]


@pytest.fixture
def traffic(tmp_path):
    """Two pairs, 30 km apart, that meet at 12:10: one crossing and one head-on. And a loner."""
    ships = {"ANNA": (0, 0), "BRIT": (0, 270), "CARL": (30e3, 0), "DORA": (30e3, 180)}
    lines = ["MMSI,BaseDateTime,LAT,LON,SOG,COG,VesselName,Length"]
    for number, (name, (meeting, course)) in enumerate({**ships, "EGON": (60e3, 90)}.items(), 1):
        run = 11 * KNOT * 60 * np.arange(-10, -1) * np.exp(1j * np.radians(90 - course))
        for minute, (north, east) in enumerate(zip(*SEA.locate(meeting + run), strict=True)):
            when = f"2024-05-01T12:{minute:02d}:00"
            lines.append(f"21900000{number},{when},{north:.6f},{east:.6f},11,{course},{name},90")
    path = tmp_path / "traffic.csv"
    path.write_text("\n".join(lines))
    return path


def no_go(tmp_path, corner, opposite):
    (south, north), (west, east) = SEA.locate(np.array([corner, opposite]))
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    (tmp_path / "land.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return tmp_path / "land.json"


def run(*arguments):
    return CliRunner().invoke(app, ["conflicts", *map(str, arguments)])


class Sinking(ConflictSimulator):
    def batch(self, x, rngs):
        raise RuntimeError("sprang a leak")


def test_conflicts_are_found_and_resolved_within_the_rules(traffic):
    survey = find_scenarios(traffic)
    outcomes = solve_scenarios(survey, **QUICK)
    assert sorted(outcome.encounter for outcome in outcomes) == ["crossing, give way", "head-on"]
    for scenario, outcome in zip(survey, outcomes, strict=True):
        assert outcome.verdict == "resolved"
        assert outcome.planned_risk > 0.3 and outcome.planned_risk_error <= 0.01
        assert outcome.interval[0] <= outcome.risk <= outcome.interval[1]
        assert scenario.simulator.estimate(outcome.route, 100, seed=9).risk < 0.03
        assert outcome.delay_s <= 300 + 1e-6 and outcome.replications <= 60
        assert outcome.planned_closest < outcome.domain_radius < outcome.closest
        assert outcome.no_go is None


def test_scenarios_run_side_by_side_on_ray_with_the_same_answers(traffic, shared_ray):
    first, second = find_scenarios(traffic)
    survey, heard = (
        [first, second, replace(first, id="again")],
        [],
    )  # enough to be opened on workers
    settings = QUICK | {"width": 2}
    alone = solve_scenarios(survey, **settings)
    together = solve_scenarios(
        survey, **settings | {"workers": 2}, callback=lambda name, route, risk: heard.append(name)
    )
    assert [outcome.route for outcome in together] == [outcome.route for outcome in alone]
    assert heard not in (sorted(heard), sorted(heard, reverse=True))


def test_a_ship_a_time_and_an_area_select_scenarios(traffic):
    def ids(**selection):
        return [scenario.id for scenario in find_scenarios(traffic, **selection)]

    assert ids(ship="brit") == ids(ship=219000002) == ["219000002-20240501-120500"]
    assert ids(ship="ANNA", time="2024-05-01 12:03:30") == ["219000001-20240501-120330"]
    assert ids(area=(10.9, 54.9, 11.1, 55.1)) == ["219000001-20240501-120500"]
    assert ids(ship="EGON") == []


def test_a_scenario_is_named_by_the_number_that_its_file_gives_the_ship(traffic):
    traffic.write_text(traffic.read_text().replace("MMSI,", "CRAFT_ID,").replace("21900000", "-7"))
    (scenario,) = find_scenarios(traffic, ship="-72")
    assert scenario.id == "ship-72-20240501-120500"


def test_a_chosen_ship_without_a_conflict_is_told_so(traffic):
    (outcome,) = solve_scenarios(
        find_scenarios(traffic, ship="EGON", time="2024-05-01 12:05"), **QUICK
    )
    assert (outcome.verdict, outcome.route, outcome.replications) == ("no conflict", None, 0)


def test_the_synthetic_scenarios_are_labelled_and_do_not_depend_on_their_number():
    few, many = find_scenarios(count=2), find_scenarios(count=25)
    assert [s.id for s in few] == [s.id for s in many][:2]
    assert len({s.id for s in many}) == 25 and all(s.synthetic for s in many)
    assert "synthetic" in many.notes[0]


def test_routes_keep_to_starboard_and_out_of_no_go_areas(traffic, tmp_path):
    land = no_go(tmp_path, 700 - 3000j, 5000 + 3000j)
    survey = find_scenarios(traffic, ship="ANNA", rules=Rules(starboard_only=True), no_go=land)
    (outcome,) = solve_scenarios(survey, **QUICK)
    corner = SEA.project(
        np.array(outcome.waypoints.latitude), np.array(outcome.waypoints.longitude)
    )
    assert outcome.route.theta1 <= 0 and -1 < corner[1].real < 701
    assert len(outcome.no_go) == 1


def test_where_no_route_helps_the_outcome_says_why(traffic, tmp_path):
    wall = no_go(tmp_path, -9000 + 0j, 9000 + 100j)
    (blocked,) = solve_scenarios(find_scenarios(traffic, ship="ANNA", no_go=wall), **QUICK)
    assert (blocked.verdict, blocked.route) == ("no route helps", None)
    assert "no-go area" in blocked.explanation

    own, at_goal = Ship.steady(0, 0, 0, 10, 200), Ship.steady(0, 6000 * KNOT, 0, 0)
    scenario = Scenario(
        "anchorage", ConflictSimulator(Scene(own, (at_goal,)), rules=Rules(paper=True))
    )
    (hopeless,) = solve_scenarios([scenario], **QUICK)
    assert hopeless.verdict == "no route helps" and not hopeless.helps
    assert "from B" in hopeless.explanation


def test_a_failure_spares_the_others_and_a_second_run_skips_the_finished(traffic, tmp_path):
    first, second = find_scenarios(traffic)
    broken = replace(first, simulator=Sinking(first.simulator.scene))
    failed, solved = solve_scenarios([broken, second], **QUICK, out=tmp_path / "out")
    assert failed.verdict == "failed" and "sprang a leak" in failed.error
    assert solved.verdict == "resolved"

    untouchable = replace(second, simulator=Sinking(second.simulator.scene))
    assert solve_scenarios([untouchable], **QUICK, out=tmp_path / "out") == [solved]
    (kept,) = solve_scenarios([untouchable], **QUICK | {"budget": 500}, out=tmp_path / "out")
    assert "earlier run with budget 60" in kept.notes[-1]


def test_an_interrupted_run_gives_its_best_route_and_continues_to_the_same_end(traffic, tmp_path):
    survey, out, live = find_scenarios(traffic), tmp_path / "out", []

    def interrupt(name, route, risk):
        if not live:
            live.append(json.loads((out / "live.json").read_text())[name])
            signal.raise_signal(signal.SIGINT)

    begun, waiting = solve_scenarios(survey, **QUICK, out=out, callback=interrupt)
    assert (begun.verdict, waiting.verdict) == ("unfinished", "unfinished")
    assert begun.route is not None and begun.interval is not None and waiting.route is None
    assert live[0]["route"].keys() >= {"theta1", "theta2", "v1", "v2"}

    continued = solve_scenarios(survey, **QUICK | {"seed": None}, out=out)
    assert [o.route for o in continued] == [o.route for o in solve_scenarios(survey, **QUICK)]
    assert cglo.load(out / "scenarios" / begun.id).stop_reason == "budget"


def test_a_folder_is_never_used_for_another_problem(traffic, tmp_path):
    out = tmp_path / "out"
    solve_scenarios(find_scenarios(traffic, 1), **QUICK, out=out)
    table = (out / "conflicts.json").read_bytes()
    with pytest.raises(StudyError, match=r"for give_way=0\.5"):
        solve_scenarios(find_scenarios(traffic, behaviour=Behaviour(give_way=0)), **QUICK, out=out)
    with pytest.raises(StudyError, match="seed 1"):
        solve_scenarios(find_scenarios(traffic), **QUICK | {"seed": 2}, out=out)
    assert (out / "conflicts.json").read_bytes() == table

    (tmp_path / "routes.geojson").write_text("mine")
    with pytest.raises(StudyError, match="not from a run"):
        solve_scenarios(find_scenarios(traffic), **QUICK, out=tmp_path)


def test_the_command_prints_one_json_object_and_writes_the_files(traffic, tmp_path):
    result = run(traffic, "--max-delay", "none", "--json", "--out", tmp_path / "out", *QUICKLY)
    assert result.exit_code == 0, result.output
    scenarios = json.loads(result.stdout)["scenarios"]
    fields = {"id", "ships", "planned_risk", "risk", "interval", "route", "delay_s", "error"}
    assert len(scenarios) == 2 and all(fields <= scenario.keys() for scenario in scenarios)
    assert "45 of 45 reports used" in result.stderr
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written >= {"conflicts.html", "conflicts.parquet", "routes.geojson", "routes"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scenarios", "0"], "number of scenarios"),
        (["--max-delay", "soon"], "write none"),
        (["--budget", "5"], "too small"),
        (["--method", "cgol"], "Did you mean 'cglo'"),
        (["--give-way", "50"], "from 0 to 1"),
        (["--workers", "-1"], "workers"),
        (["--ship", "ANNE"], "Did you mean 'ANNA'"),
        (["--time", "2024-05-02 12:00"], "2024-05-01"),
        (["--area", "1,2,3"], "WEST,SOUTH,EAST,NORTH"),
        (["--ship", "EGON", "--time", "2024-05-01 12:15"], "no recent report"),
        (["--no-go", "nowhere.json"], "nowhere.json"),
        (["--fit-noise"], "longer recording"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing_behind(traffic, tmp_path, arguments, message):
    result = run(traffic, *arguments, "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.stderr
    assert not (tmp_path / "out").exists()


def test_options_for_recordings_are_refused_without_one():
    with pytest.raises(ValueError, match="--ship applies to AIS"):
        find_scenarios(ship=1)


@needs_data
def test_every_dnv_situation_gives_a_scenario_before_any_gives_two():
    survey = find_scenarios(DATA / "situations" / "dnv_baseline", 55)
    assert len({scenario.source for scenario in survey}) == 55


def test_a_route_that_only_slows_at_once_keeps_its_first_waypoint(traffic):
    for simulator in (scenario.simulator for scenario in find_scenarios(traffic)):
        route = simulator.route({"along": 0.6, "aside": 0.0, "pace1": 0.0})
        marks = route_marks(simulator.decision.sail(route), simulator.scene.plane)
        assert "A" in [mark.name for mark in marks]


def test_a_front_runs_from_the_safest_route_to_the_smallest(traffic, tmp_path):
    survey, options = find_scenarios(traffic, ship="ANNA"), QUICK | {"front": True, "out": tmp_path}
    (outcome,) = solve_scenarios(survey, **options)
    risks = [member.risk for member in outcome.front]
    assert len(risks) >= 2 and risks == sorted(risks) and outcome.verdict == "resolved"
    assert all(member.lawful and member.helps for member in outcome.front)
    assert outcome.front[0].off_plan_m > outcome.front[-1].off_plan_m
    assert solve_scenarios(survey, **options) == [outcome]
    assert "Routes to choose from" in (tmp_path / "conflicts.html").read_text()
    assert len(list((tmp_path / "routes").iterdir())) == 1 + len(risks)
