"""The default routes: how they are sailed, and how they stand with the rules and the water."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cglo_simulators.maritime import ConflictSimulator, NoGoAreas, Route, Rules, Scene, Ship
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.risk.merit import Merit
from cglo_simulators.maritime.risk.shortlist import choose, openings, triangle_openings
from cglo_simulators.maritime.routes.colregs import duty_between
from cglo_simulators.maritime.traffic.reports import FISHING, RESTRICTED, Vessel

OWN = Ship.steady(0, 0, course=0, speed=10, length=120)
MEETING = 10j * KNOT * 300


def meeting(course, speed=10, status=15):
    """A ship that the own ship's plan hits after five minutes."""
    start = MEETING - cmath.rect(speed * KNOT * 300, math.radians(90 - course))
    return replace(Ship.steady(start.real, start.imag, course, speed, 100), status=status)


def merit(*others, own=OWN, no_go=None, water=None, **rules):
    simulator = ConflictSimulator(Scene(own, others), None, Rules(**rules), no_go, water=water)
    return Merit(simulator, target=0.01)


def box(west, south, east, north):
    corners = np.array([west, east, east, west, west]) + 1j * np.repeat(
        [south, north, south], [2, 2, 1]
    )
    return NoGoAreas(((np.column_stack(Plane().locate(corners)[::-1]),),))


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    shares=st.lists(st.floats(0, 1), min_size=6, max_size=6),
    speed=st.floats(3, 30),
    length=st.sampled_from([12, 120, 350]),
    bend=st.integers(-90, 90).map(math.radians),
)
def test_every_route_can_be_sailed_from_the_present_course_and_speed(shares, speed, length, bend):
    corner = 400j * speed * KNOT
    points = np.array([0, corner, corner + 4 * corner * cmath.rect(1, bend)])
    own = Ship(Vessel(length=length), Path(np.array([0.0, 400, 2000]), points))
    evasion = merit(own=own).evasion
    x = {
        k: np.interp(s, (0, 1), span)
        for s, (k, span) in zip(shares, evasion.space.items(), strict=True)
    }
    track = evasion.manoeuvre(evasion.route(x)).track

    steps = np.diff(track.path.points)
    turns = np.abs(np.angle(steps[1:] / steps[:-1]))
    lengths = (np.abs(steps[1:]) + np.abs(steps[:-1])) / 2
    assert np.all(turns <= 1.01 * lengths / max(2.5 * length, 100) + 2e-4)
    assert abs(np.angle(steps[0] / 1j)) < math.radians(2.6)
    assert track.speeds[0] == pytest.approx(speed * KNOT)
    assert track.speeds.max() <= speed * KNOT + 1e-6
    crash_stop = (max(speed, 6) * KNOT) ** 2 / (30 * length)
    assert np.all(np.abs(np.diff(track.speeds)) <= 0.51 * crash_stop * np.diff(track.path.seconds))


def test_a_route_that_is_in_time_only_by_rounding_its_corners_can_be_estimated():
    simulator = merit(own=Ship.steady(0, 0, course=0, speed=10, length=300)).simulator
    # With instant turns, the two legs are twice the base, and the route is 301 s late.
    base = simulator.decision._goal - simulator.decision._turning_point(0, 60)
    route = Route(-60, -60, 10, 10, extent=301 * 10 * KNOT / base)
    assert simulator.decision.sail(route).delay < 300
    assert simulator.estimate(route, 2).risk == 0
    with pytest.raises(ValueError, match="late"):
        simulator.estimate(replace(route, extent=2 * route.extent), 2)


def test_only_the_user_allows_more_than_the_planned_speed():
    x = {"along": 0.5, "aside": -0.4, "pace1": 1, "pace2": 1}
    assert merit().evasion.route(x).v1 == pytest.approx(10)
    assert merit(speed_up=True, max_speed=13).evasion.route(x).v1 == pytest.approx(13)


def test_a_route_turns_by_five_degrees_or_more_or_not_at_all():
    evasion, x = merit().evasion, {"along": 0.5, "pace1": 0.7}
    turns = {round(evasion.route(x | {"aside": a}).theta1) for a in np.linspace(0, 0.2, 400)}
    assert turns == {0, *range(5, 31)}


def test_the_ship_holds_on_until_the_start():
    path = merit().evasion.manoeuvre(Route(-30, -30, 10, 10, start=60)).path
    before, after = path.at(np.array([60.0, 70.0]))
    assert before == pytest.approx(600j * KNOT, abs=0.01) and after.real > 1


@pytest.mark.parametrize(
    ("other", "route", "applied", "broken"),
    [
        (meeting(180), Route(-30, -30, 10, 10), {8, 14, 16}, set()),
        (meeting(180), Route(30, 30, 10, 10), {8, 14, 16}, {14}),
        (meeting(180), Route(-15, -15, 10, 10), {8, 14, 16}, {8}),
        (meeting(180), Route(-50, -40, 10, 10, start=150), {8, 14, 16}, {16}),
        (meeting(180), Route(-30, -30, 10, 10, extent=0.5), {8, 14, 16}, {8}),
        (meeting(270), Route(-30, -30, 10, 10), {8, 15, 16}, set()),
        (meeting(270), Route(30, 30, 10, 10), {8, 15, 16}, {8, 15}),
        (meeting(270), Route(-1e-4, -1e-4, 4, 10, extent=0.45), {8, 15, 16}, {8}),  # too heavy
        (meeting(90, 6), Route(-50, -30, 9, 10, start=60, hold=200), {8, 17}, set()),
        (meeting(90, 6), Route(-50, -30, 9, 10, hold=200), {8, 17}, {17}),
        (meeting(90), Route(30, 30, 10, 10, start=60), {8, 17}, {17}),
        (meeting(0, 4), Route(30, 30, 10, 10, hold=100), {8, 13, 16}, set()),
        (meeting(0, 4), Route(30, 30, 10, 10, extent=0.5), {8, 13, 16}, {8, 13}),
        (meeting(90, status=FISHING), Route(30, 30, 10, 10), {8, 16, 18}, set()),
    ],
)
def test_a_route_is_held_against_the_rules(other, route, applied, broken):
    tests = merit(other).review(route).tests
    assert {test.rule for test in tests} == applied
    assert {test.rule for test in tests if test.breach} == broken


@pytest.mark.parametrize(("extent", "too_close"), [(0.25, True), (1.0, False)])
def test_a_route_that_passes_within_the_domain_is_not_lawful(extent, too_close):
    tests = merit(meeting(180)).review(Route(-30, -30, 10, 10, hold=240, extent=extent)).tests
    assert [test.demand for test in tests if test.breach] == ["pass at a safe distance"] * too_close


def test_in_a_bend_the_rules_judge_the_turn_that_other_ships_see():
    corner = 700j * KNOT
    points = np.array([0, corner, corner + 30_000j * KNOT * cmath.rect(1, math.radians(70))])
    own = replace(OWN, plan=Path(np.array([0.0, 70, 3070]), points), vessel=Vessel(length=30))
    place = own.plan.at(np.array([600.0]))[0]
    review = merit(Ship.steady(place.real, place.imag, 110, 10, 30), own=own).review(
        Route(-30, -30, 10, 10, start=60, extent=0.3, hold=250)
    )
    assert math.degrees(review.manoeuvre.mark("A").turn) == pytest.approx(-22, abs=1)
    assert "turn 30° or more, or halve the speed" in {t.demand for t in review.tests if t.breach}


def test_ships_that_meet_in_the_bend_of_a_channel_are_head_on():
    seconds = np.arange(0.0, 2400.0, 20.0)
    angles = 10 * KNOT * (seconds - 300) / 1000
    own, other = (Path(seconds, 1000 * np.exp(1j * way * angles)) for way in (1, -1))
    duty = duty_between(replace(OWN, plan=own), replace(OWN, plan=other), radius=300.0)
    assert (duty.encounter.label, duty.gives_way) == ("head-on", True)


def test_a_restricted_ship_stands_on_for_one_to_starboard():
    (duty,) = merit(meeting(270), own=replace(OWN, status=RESTRICTED)).lookout.duties
    assert duty.stands_on and duty.by_status


def test_the_domain_counts_both_ships_unless_the_user_fixes_it():
    long, short = Vessel(length=200), Vessel(length=120)
    assert Rules().domain_radius(long, short) == Rules().domain_radius(short, long) == 460
    assert Rules(domain_lengths=0, domain_floor=926).domain_radius(long, short) == 926
    assert Rules(paper=True).domain_radius(short, long) == 240


@pytest.mark.parametrize(
    ("areas", "afloat"),
    [
        ({"water": box(-500, -500, 500, 9000)}, True),
        ({"water": box(-500, -500, 485, 9000)}, False),  # within a beam of the edge
        ({"water": box(-500, -500, 485, 9000), "margin": 0}, True),
        ({"no_go": box(485, -500, 900, 9000)}, True),
        ({"no_go": box(485, -500, 900, 9000), "margin": 50}, False),
        ({"no_go": box(-300, -300, 5, 10)}, True),  # the start is beside a pier
        ({"no_go": box(-300, -300, 300, 300)}, False),
    ],
)
def test_a_route_keeps_its_margin_from_the_edge_of_the_water(areas, afloat):
    review = merit(**areas).review(Route(-30, -30, 10, 10, extent=0.6))
    assert review.manoeuvre.widest == pytest.approx(474, abs=1)
    assert (review.fault == 0) == afloat


def test_far_above_the_target_a_large_route_is_worth_a_third_less_risk():
    judge = merit(meeting(180))
    lawful = judge.review(Route(-30, -30, 10, 10))
    small, large = (replace(lawful, size=size, tests=[]) for size in (0.1, 1.5))
    assert judge.cost(large, np.array([0.4])) < judge.cost(small, np.array([0.6]))
    assert judge.cost(large, np.array([1e-4])) > judge.cost(small, np.array([5e-3]))


def test_the_search_opens_with_a_lawful_route_even_in_a_canal():
    canal = merit(meeting(270), own=Ship.steady(0, 0, 0, 10, 25), water=box(-40, -500, 40, 9000))
    route = canal.evasion.route(openings(canal)[0])
    review = canal.review(route)
    assert (review.fault, review.breach) == (0, 0)
    assert route.v1 <= 5 and canal.simulator.estimate(route, 50).risk < 0.1


@pytest.mark.parametrize("starboard_only", [False, True])
def test_the_papers_search_opens_on_each_allowed_side_with_the_safest_first(starboard_only):
    rules = Rules(paper=True, starboard_only=starboard_only)
    simulator = ConflictSimulator(Scene(OWN, (meeting(180), meeting(270))), None, rules)
    starts = triangle_openings(simulator)
    assert {x["aside"] > 0 for x in starts} == {False, not starboard_only}
    assert len({x["aside"] for x in starts}) == len(starts)
    risks = [simulator.estimate(simulator.route(x), 50).risk for x in starts]
    assert risks[0] <= np.median(risks) and risks[0] < simulator.estimate(None, 50).risk / 10


def test_an_unlawful_route_is_never_chosen():
    x = {"along": 0.5, "aside": 0.4, "pace1": 0.7, "pace2": 0.7, "start": 0.0, "hold": 0.0}
    tried = [x | {"cost": 5.0, "fault": 0.0, "breach": 1.0}]
    assert choose(merit(meeting(180)), tried, planned_risk=0.5, seed=1) is None


def test_lifting_the_delay_limit_keeps_the_navigators_problem():
    unlimited = merit(meeting(180), max_delay=None)
    crawl = unlimited.review(Route(-30, -30, 4, 4))
    assert not unlimited.simulator.rules.paper and crawl.manoeuvre.delay > 300 and not crawl.fault


@pytest.mark.parametrize(
    ("other", "turn", "broken"),
    [
        (meeting(90, 6), -50, set()),  # in sight, the own ship would have to stand on
        (meeting(90, 6), 50, {"make no turn to port"}),
        (meeting(0, 4), 30, set()),  # overtaking, on either side
        (meeting(345, 16), -50, {"make no turn to starboard"}),  # from the starboard quarter
        (meeting(345, 16), 50, set()),
    ],
)
def test_in_restricted_visibility_rule_19_replaces_those_for_ships_in_sight(other, turn, broken):
    fog = Merit(ConflictSimulator(Scene(OWN, (other,), in_sight=False)), target=0.01)
    tests = fog.review(Route(turn, math.copysign(30, turn), 10, 10, hold=200)).tests
    assert {test.rule for test in tests} == {8, 19}
    assert {test.demand for test in tests if test.breach and test.rule == 19} == broken
