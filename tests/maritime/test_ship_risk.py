"""The conditional probability against closed forms and plain Monte Carlo."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from plain_monte_carlo import count_conflicts, in_conflict
from scipy.stats import binomtest, norm

from cglo_simulators.maritime import Behaviour, ConflictSimulator, Route, Rules, Scene, Ship
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.risk.noise import (
    REPORT_AGE,
    TrackNoise,
    conflict_probability,
    noise_modes,
    position_variance,
)
from cglo_simulators.maritime.scenes.detection import find_conflicts
from cglo_simulators.maritime.scenes.staging import set_scene
from cglo_simulators.maritime.traffic.strait import synthetic_strait

CALM = Behaviour(turns_per_hour=0, stops_per_hour=0, give_way=0)
OWN = Ship.steady(0, 0, course=0, speed=12, length=150)
DOMAIN = {"domain_lengths": 0, "domain_floor": 300}
FIVE_MINUTES = 12 * KNOT * 300


def meeting(course, speed=12, east=0.0, north=0.0, length=100):
    """A ship that is (east, north) of the own ship after five minutes."""
    run = speed * KNOT * 300 * np.exp(1j * math.radians(90 - course))
    return Ship.steady(east - run.real, FIVE_MINUTES + north - run.imag, course, speed, length)


def after_a_turn(ship, degrees, seconds=120.0):
    """The ship, coming onto its track after `seconds` by a turn to port."""
    start, corner, end = ship.plan.at(np.array([0.0, seconds, 900.0]))
    start = corner + (start - corner) * np.exp(-1j * math.radians(degrees))
    return replace(ship, plan=Path(np.array([0.0, seconds, 900.0]), np.array([start, corner, end])))


def simulator(*others, behaviour=None, **rules):
    return ConflictSimulator(Scene(OWN, others), behaviour, Rules(**DOMAIN, **rules))


def generators(count):
    return [np.random.default_rng(stream) for stream in range(count)]


@pytest.fixture(scope="module")
def strait():
    history, rules = synthetic_strait(), Rules()
    conflict = find_conflicts(history, rules, times=[240.0])[0]
    return ConflictSimulator(set_scene(history, conflict.time, conflict.own, rules).scene)


def assert_agrees_with_counting(model, route, plain):
    estimate = model.estimate(route, 600)
    counted = binomtest(count_conflicts(model, route, plain), plain).proportion_ci(0.999)
    assert counted.high < 1.6 * counted.low, "too few conflicts for the check to mean much"
    assert counted.low - 3 * estimate.error < estimate.risk < counted.high + 3 * estimate.error


@pytest.mark.parametrize("abeam", [0, 320, 450, 530])
def test_a_head_on_passing_has_the_normal_law_of_its_sideways_error(abeam):
    behaviour = replace(CALM, speed_spread=0, course_spread=2, memory=1e5)
    # With endless memory the ship sails a straight line from where it was last reported, at a
    # normal angle. It touches the circle when that line's distance from the centre is the radius.
    ahead, closing, drift = (300 + REPORT_AGE) * 24 * KNOT, 24 * KNOT, 12 * KNOT * math.radians(2)
    bearing, half_width = math.atan2(abeam, ahead), math.asin(300 / math.hypot(abeam, ahead))
    near, far = (closing * math.tan(bearing + side * half_width) / drift for side in (-1, 1))
    estimate = simulator(meeting(180, east=abeam), behaviour=behaviour).estimate(None, 25)
    assert estimate.risk == pytest.approx(norm.sf(near) - norm.sf(far), rel=0.02)


@pytest.mark.parametrize("degrees", [-90, 45, 90])
def test_the_noise_turns_with_the_ship_at_a_waypoint(degrees):
    straight = meeting(180, speed=20, east=650, north=3000, length=50)
    expected = simulator(straight, behaviour=CALM).estimate(None, 25).risk
    turned = simulator(after_a_turn(straight, degrees), behaviour=CALM).estimate(None, 25).risk
    assert expected > 1e-3
    assert turned == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("metres", [[0, 0, 4000], [0, 1000, 1000]], ids=["waits", "stops"])
def test_the_risk_from_a_ship_that_lies_still_for_a_time_is_the_same_on_any_bearing(metres):
    seconds, behaviour = np.array([0.0, 200.0, 900.0]), replace(CALM, course_spread=6)
    track = 600 + 3000j - 1j * np.array(metres)
    risks = []
    for bearing in (1, 1j):
        own = replace(OWN, plan=Path(OWN.plan.seconds, OWN.plan.points * bearing))
        other = replace(meeting(180), plan=Path(seconds, track * bearing))
        risks.append(ConflictSimulator(Scene(own, (other,)), behaviour).estimate(None, 25).risk)
    assert risks[0] > 1e-3
    assert risks[1] == pytest.approx(risks[0])


@pytest.mark.parametrize(
    "other", [meeting(270, east=-370, north=370), meeting(0, speed=9, east=530)], ids=["x", "||"]
)
def test_25_replications_resolve_a_small_risk_without_events(other):
    model = simulator(other, behaviour=CALM)
    few, many = model.estimate(None, 25, seed=1), model.estimate(None, 1000, seed=2)
    assert 0 < many.risk < 2e-3
    assert few.error < 0.15 * few.risk
    assert few.risk == pytest.approx(many.risk, abs=4 * few.error)


@pytest.mark.parametrize(
    ("others", "behaviour", "route"),
    [
        ([meeting(0, speed=9, east=400)], CALM, None),
        ([meeting(90), meeting(180, east=-200)], Behaviour(), Route(-15, -20, 9, 14)),
        ([meeting(180, east=900)], Behaviour(turns_per_hour=3), None),
        ([meeting(0, north=700)], Behaviour(turns_per_hour=0, stops_per_hour=2), None),
        ([meeting(180, east=700), meeting(90, east=700)], Behaviour(give_way=0.3), None),
        ([after_a_turn(meeting(180, 20, east=500), 90)], Behaviour(), Route(2, 2, 11, 13)),
        ([after_a_turn(meeting(180, 20, east=240), 90, seconds=300.0)], CALM, None),
    ],
    ids=[
        "noise alone",
        "giving way",
        "turns",
        "stops",
        "giving way to a third ship",
        "after a waypoint",
        "at a waypoint",
    ],
)
def test_the_estimate_agrees_with_plain_monte_carlo(others, behaviour, route):
    assert_agrees_with_counting(simulator(*others, behaviour=behaviour), route, 30_000)


def test_the_estimate_agrees_with_plain_monte_carlo_in_the_strait(strait):
    routes = [Route(angle, angle, 15, 15) for angle in (-30, -20, -10, 10, 20, 30)]
    route = min(routes, key=lambda route: abs(strait.estimate(route, 5).risk - 0.3))
    assert_agrees_with_counting(strait, route, 2000)


def test_a_risk_that_comes_from_rare_turns_is_resolved_too():
    passing = meeting(180, east=1300)
    assert simulator(passing, behaviour=CALM).estimate(None, 25).risk < 1e-9
    estimate = simulator(passing).estimate(None, 25)
    assert 1e-5 < estimate.risk < 1e-2
    assert estimate.error < 0.25 * estimate.risk


def test_the_probability_is_exact_for_winding_tracks_with_a_single_normal_variable():
    rng = np.random.default_rng(3)
    tracks = np.cumsum(rng.normal(size=(20, 6)) + 1j * rng.normal(size=(20, 6)), axis=1)
    mode = np.cumsum(rng.uniform(0.05, 0.5, (1, 6)), axis=1)
    headings = np.exp(2j * np.pi * rng.random((20, 5)))
    noise = TrackNoise(mode, headings, along=np.ones(20), across=np.zeros(20))
    quantiles = norm.ppf((np.arange(4000) + 0.5) / 4000)
    normals = np.tile(quantiles[:, None, None, None], (1, 20, 2, 1))
    counted = in_conflict(tracks, np.full(20, 0.4), noise, normals).mean(axis=0)
    integrated = conflict_probability(tracks[None], np.full(20, 0.4), noise, normals[:1])[0]
    assert integrated == pytest.approx(counted, abs=1e-3)


@pytest.mark.parametrize("memory", [60.0, 600.0, 1e5])
def test_the_modes_have_the_covariance_of_an_integrated_ornstein_uhlenbeck_process(memory):
    times = np.linspace(0, 900, 31)
    fine = np.arange(0.5, 900 + REPORT_AGE)
    passed = (fine < times[:, None] + REPORT_AGE).astype(float)
    exact = passed @ np.exp(-np.abs(fine[:, None] - fine) / memory) @ passed.T
    modes, scale = noise_modes(times, memory), np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert position_variance(times + REPORT_AGE, memory) == pytest.approx(exact.diagonal(), 1e-3)
    assert np.abs((modes.T @ modes - exact) / scale).max() < 0.05


def test_a_conflict_between_two_time_steps_is_found():
    # Closing at 52 knots, the ships are 400 m apart at the steps before and after they meet.
    fast = meeting(180, speed=40, north=400)
    quiet = replace(CALM, speed_spread=0, course_spread=0)
    assert simulator(fast, behaviour=quiet).estimate(None, 2).risk == pytest.approx(1)


@pytest.mark.parametrize("chance", [0, 0.5, 1])
def test_only_a_ship_that_must_give_way_does_so_and_with_the_set_probability(chance):
    behaviour = replace(CALM, give_way=chance, speed_spread=0.05, course_spread=0.2)
    from_port, from_starboard = (
        simulator(meeting(course), behaviour=behaviour).estimate(None, 100).risk
        for course in (90, 270)
    )
    assert from_port == pytest.approx(1 - chance, abs=0.1)
    assert from_starboard == pytest.approx(1)


def test_a_ship_that_cannot_turn_in_time_does_not_clear_the_own_ship():
    behaviour = replace(CALM, give_way=1, turning_radius=100)
    assert simulator(meeting(90, length=300), behaviour=behaviour).estimate(None, 20).risk > 0.95


def test_crawling_is_safe_only_in_the_papers_problem():
    head_on, crawl = meeting(180, north=3000), Route(0, 0, 1, 1)
    assert (
        simulator(head_on, behaviour=CALM, max_delay=None, paper=True).estimate(crawl, 25).risk
        < 1e-3
    )
    limited = simulator(head_on, behaviour=CALM)
    with pytest.raises(ValueError, match="late"):
        limited.estimate(crawl)
    # Waiting first puts the meeting off beyond the look-ahead, where it still counts.
    postponed = Route(1e-6, 1e-5, 8, 9)
    farther = meeting(180, north=4000)
    assert (
        simulator(farther, behaviour=CALM, max_delay=None, paper=True).estimate(postponed, 25).risk
        < 0.01
    )
    assert simulator(farther, behaviour=CALM).estimate(postponed, 25).risk > 0.9


def test_zero_angles_at_the_planned_speed_are_the_plan():
    model = simulator(meeting(270, east=500))
    assert model.estimate(Route(0, 0, 12, 12), 20).risk == pytest.approx(
        model.estimate(None, 20).risk, rel=1e-6
    )


def test_a_result_depends_on_its_own_generator_alone(strait):
    x = {"along": 0.4, "aside": -0.5, "pace1": 0.7, "pace2": 0.2}
    together = strait.batch(x, generators(40))
    copy = pickle.loads(pickle.dumps(strait))
    assert together.tolist() == [copy(x, rng) for rng in generators(40)]
    assert np.all((together >= 0) & (together <= 1)) and len(set(together)) == 40


def test_all_routes_take_the_same_draws_from_a_stream(strait):
    following = set()
    for aside in (-1, 0.1, 1):
        rng = np.random.default_rng(5)
        strait({"along": 0.5, "aside": aside, "pace1": 0.5, "pace2": 0.5}, rng)
        following.add(rng.random())
    assert len(following) == 1


def test_an_empty_sea_and_a_distant_ship_are_safe():
    assert simulator().estimate(None).risk == 0
    assert simulator(Ship.steady(50_000, 0, 0, 10)).estimate(Route(30, 30, 15, 15)).risk == 0


def test_the_fingerprint_follows_the_scene_and_the_settings():
    variants = [
        simulator(meeting(90)),
        simulator(meeting(91)),
        simulator(meeting(90), behaviour=CALM),
        simulator(meeting(90), starboard_only=True),
    ]
    assert len({variant.fingerprint() for variant in variants}) == 4
    assert simulator(meeting(90)).fingerprint() == variants[0].fingerprint()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Behaviour(give_way=1.5), "give_way=1.5 .* from 0 to 1"),
        (lambda: Rules(look_ahead=10), "look_ahead=10 .* seconds"),
        (lambda: Rules(max_delay="5m"), "max_delay must be a number"),
        (lambda: Rules(domain_floor=math.nan), "domain_floor=nan"),
        (lambda: Route(10, -10, 5, 5), "same sign"),
        (lambda: Route(10, 10, 0, 5), "positive knots"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
