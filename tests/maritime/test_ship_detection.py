"""Encounter types, conflict detection, the synthetic strait and the fit of the noise."""

import cmath
import math

import numpy as np
import pytest

from cglo_simulators.maritime import Behaviour, Rules
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.units import KNOT, NAUTICAL_MILE
from cglo_simulators.maritime.readers import read_traffic
from cglo_simulators.maritime.risk.fitting import Fit
from cglo_simulators.maritime.scenes.detection import find_conflicts
from cglo_simulators.maritime.scenes.encounters import Encounter, classify
from cglo_simulators.maritime.scenes.staging import set_scene
from cglo_simulators.maritime.traffic.history import PlannedHistory, RecordedHistory
from cglo_simulators.maritime.traffic.reports import Area, PlannedShip, Vessel, Waypoint
from cglo_simulators.maritime.traffic.strait import BEND, synthetic_strait

RULES, PAPER = Rules(), Rules(paper=True)
NOON = 1_593_518_400


def velocity(course, speed):
    return cmath.rect(speed * KNOT, math.radians(90 - course))


def passing(point, seconds, course, speed, plane=BEND, length=100.0):
    """A ship that is at `point` after `seconds`."""
    ends = point + velocity(course, speed) * np.array([-seconds, 3600.0])
    route = tuple(Waypoint(*place, speed) for place in zip(*plane.locate(ends), strict=True))
    return PlannedShip(Vessel(length=length), route if speed else route[:1], course)


def history(*ships):
    return PlannedHistory(ships, 1800.0, "test")


def recording(tmp_path, tracks):
    """`tracks` has, per ship, times with positions and velocities as complex numbers."""
    lines = ["mmsi,time,lat,lon,sog,cog,length"]
    for number, (times, points, velocities) in enumerate(tracks):
        courses = (90 - np.angle(velocities, deg=True)) % 360
        columns = NOON + times, *BEND.locate(points), np.abs(velocities) / KNOT, courses
        rows = zip(*(np.round(column, 6).tolist() for column in columns), strict=True)
        lines += [",".join(map(str, (211_000_001 + number, *row, 100))) for row in rows]
    (tmp_path / "ais.csv").write_text("\n".join(lines))
    return read_traffic(tmp_path / "ais.csv")


def fit(recording):
    return Fit(recording, Behaviour(), RULES.look_ahead).behaviour


@pytest.mark.parametrize(
    ("course", "speed", "mine", "theirs"),
    [
        (180, 12, Encounter.HEAD_ON, Encounter.HEAD_ON),
        (186, 12, Encounter.HEAD_ON, Encounter.HEAD_ON),
        (200, 12, Encounter.CROSSING_GIVE_WAY, Encounter.CROSSING_STAND_ON),
        (90, 20, Encounter.CROSSING_STAND_ON, Encounter.CROSSING_GIVE_WAY),
        (10, 6, Encounter.OVERTAKING, Encounter.OVERTAKEN),
        (350, 12, Encounter.CROSSING_GIVE_WAY, Encounter.CROSSING_STAND_ON),
    ],
)
def test_both_ships_agree_on_their_encounter(course, speed, mine, theirs):
    own, other = np.array([velocity(0, 12)]), np.array([velocity(course, speed)])
    offset = (own - other) * 300
    assert (classify(offset, own, other)[0], classify(-offset, other, own)[0]) == (mine, theirs)
    assert classify(-offset, own, other)[0] == Encounter.NONE


@pytest.mark.parametrize("plane", [BEND, Plane(-40, 180), Plane(89.97, 10)], ids=str)
def test_a_meeting_is_found_once_halfway_ahead_from_the_ship_that_gives_way(plane):
    sea = history(passing(0, 900, 0, 12, plane), passing(0, 900, 90, 10, plane))
    (conflict,) = find_conflicts(sea, RULES)
    assert (conflict.own, conflict.other, conflict.time) == (2, 1, 600)
    assert conflict.closeness < 0.01 and conflict.well_posed
    scene = set_scene(sea, conflict.time, conflict.own, RULES).scene
    apart = scene.others[0].plan.at(np.array([0.0, 300])) - scene.own.plan.at(np.array([0.0, 300]))
    assert np.abs(apart) == pytest.approx([math.hypot(12, 10) * KNOT * 300, 0], abs=1)


def test_a_ship_or_an_area_narrows_the_scan():
    sea = history(passing(0, 900, 0, 12), passing(0, 900, 90, 10))
    assert [conflict.own for conflict in find_conflicts(sea, RULES, own=1)] == [1]
    south = Area(BEND.longitude - 1, BEND.latitude - 1, BEND.longitude + 1, BEND.latitude - 0.01)
    assert [conflict.own for conflict in find_conflicts(sea, RULES, area=south)] == [1]


def test_moored_ships_and_ships_alongside_are_no_conflicts_in_the_papers_problem():
    own, tug = passing(0, 300, 0, 12), passing(50, 300, 0, 12)
    on_the_way, at_goal = passing(0, 0, 0, 0), passing(velocity(0, 12) * 300, 0, 0, 0)
    sea = history(own, tug, on_the_way, at_goal, passing(90_000, 0, 0, 10))
    assert find_conflicts(sea, PAPER) == []
    setting = set_scene(sea, 0.0, 1, PAPER)
    assert setting.keys == (3,), "a moored ship on the way is still an obstacle"
    assert (len(setting.alongside), len(setting.moored_at_goal)) == (1, 1)


def test_a_pass_outside_the_domain_is_a_conflict_only_for_a_larger_domain():
    sea = history(passing(0, 900, 0, 12), passing(300, 900, 180, 12))
    assert find_conflicts(sea, RULES) == []
    assert find_conflicts(sea, Rules(domain_lengths=3))[0].closeness == pytest.approx(
        300 / 350, 1e-3
    )


def test_a_planned_ship_waits_turns_and_then_holds_its_last_course():
    corners = BEND.locate(np.array([0, 600j, 600 + 600j]))
    route = tuple(map(Waypoint, *corners, [0, 2 / KNOT, 3 / KNOT]))
    sea = history(PlannedShip(Vessel(), route, course=0, delay=100))
    snapshot = sea.snapshot(0.0, np.array([50.0, 250, 500, 700]))
    track = BEND.project(snapshot.latitude, snapshot.longitude)[0]
    assert track == pytest.approx(np.array([0, 300j, 300 + 600j, 900 + 600j]), abs=0.1)


def test_reports_are_carried_forward_until_they_are_stale(tmp_path):
    times, north = np.array([0.0]), np.array([5j])
    sea = RecordedHistory(
        recording(tmp_path, [(times, 0 * north, north), (times, north, 0 * north)])
    )
    snapshot = sea.snapshot(NOON + 100, np.array([0.0, 60]))
    tracks = BEND.project(snapshot.latitude, snapshot.longitude)
    assert tracks == pytest.approx(np.array([[500j, 800j], [5j, 5j]]), abs=0.5)
    assert sea.snapshot(NOON + 400, np.array([0.0])).keys.tolist() == [211_000_002]
    assert find_conflicts(sea, RULES, times=[NOON - 1000]) == []


def test_the_strait_is_as_crowded_as_the_real_one_and_repeats():
    snapshot = synthetic_strait().snapshot(0.0, np.array([0.0]))
    places = BEND.project(snapshot.latitude, snapshot.longitude)[:, 0]
    nearest = np.sort(np.abs(places[:, None] - places), axis=1)[:, 1]
    assert len(places) == 90
    assert 0.25 < np.median(nearest) / NAUTICAL_MILE < 0.76
    assert all(nearest > [RULES.domain_radius(vessel) for vessel in snapshot.vessels])
    assert synthetic_strait().ships == synthetic_strait().ships != synthetic_strait(2).ships


def test_the_fit_recovers_the_noise_and_the_turns_of_generated_tracks(tmp_path):
    rng, times, tracks = np.random.default_rng(0), np.arange(0.0, 601, 100), []
    for number in range(600):
        error = 1 + 0.3 / 10 * rng.normal() + 1j * math.radians(1.5) * rng.normal()
        reported = np.full(len(times), velocity(rng.uniform(0, 360), 10))
        if number % 5 == 0:
            reported[rng.integers(1, 7) :] *= cmath.rect(1, math.radians(rng.uniform(-60, 60)))
        tracks.append((times, np.append(0, np.cumsum(reported[:-1] * error * 100)), reported))
    fitted = fit(recording(tmp_path, tracks))
    assert (fitted.speed_spread, fitted.course_spread) == pytest.approx((0.3, 1.5), rel=0.2)
    assert fitted.memory > 1500
    assert fitted.turns_per_hour == pytest.approx(-6 * math.log(0.8), rel=0.25)
    assert fitted.largest_turn == pytest.approx(60, rel=0.2)
    assert fitted.stops_per_hour == 0


def test_a_snapshot_is_too_short_to_fit(tmp_path):
    with pytest.raises(ValueError, match="longer recording"):
        fit(recording(tmp_path, [(np.array([0.0]), np.array([0j]), np.array([5j]))]))


def test_no_decision_is_put_at_a_moment_when_another_ship_is_passing_through_the_domain():
    own, first = passing(0, 600, 0, 12), passing(0, 600, 270, 12)
    second = passing(velocity(0, 12) * 300, 900, 180, 12)
    sea = history(own, first, second)
    conflicts = find_conflicts(sea, RULES, own=1)
    assert all(set_scene(sea, seen.time, 1, RULES).keys == (2, 3) for seen in conflicts)
    for meeting in (600, 900):
        assert any(seen.time < meeting < seen.time + 600 for seen in conflicts)
