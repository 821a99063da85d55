"""The routes of the paper's problem: its rules, the delay limit and no-go areas."""

import json
from dataclasses import astuple

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from cglo_simulators.maritime import ConflictSimulator, NoGoAreas, Route, Rules, Scene, Ship
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.geometry import integrate
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.risk.manoeuvres import follow
from cglo_simulators.maritime.routes.triangle import Triangles

SHARES = st.floats(0, 1)


def northbound(speed=12, **rules):
    return Triangles(Ship.steady(0, 0, 0, speed), Rules(paper=True, **rules))


def point(decision, shares):
    bounds = decision.space.items()
    return {k: low + s * (high - low) for (k, (low, high)), s in zip(bounds, shares, strict=True)}


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    shares=st.tuples(SHARES, SHARES, SHARES, SHARES),
    speed=st.floats(0.6, 40),
    max_delay=st.sampled_from([None, 0, 20, 300]),
    starboard_only=st.booleans(),
)
def test_every_point_of_the_space_is_a_route_within_the_rules(
    shares, speed, max_delay, starboard_only
):
    decision = northbound(speed, max_delay=max_delay, starboard_only=starboard_only)
    route = decision.route(point(decision, shares))
    assert max(abs(route.theta1), abs(route.theta2)) <= 60
    assert 1 <= min(route.v1, route.v2) <= max(route.v1, route.v2) <= max(15, speed) + 1e-9
    assert max_delay is None or decision.delay(route) <= max_delay + 1e-6
    assert not starboard_only or route.theta1 <= 0
    assert np.all(np.diff(decision.path(route).seconds) > 0)


def test_the_space_reaches_the_limits_of_the_rules():
    slow, fast = northbound(6), northbound(14)
    widest = slow.route({"along": 0.5, "aside": 1, "pace1": 1, "pace2": 1})
    assert astuple(widest)[:4] == pytest.approx((60, 60, 15, 15))
    for aside in (-1, 0.3):
        latest = fast.route({"along": 0.3, "aside": aside, "pace1": 0.5, "pace2": 0})
        assert fast.delay(latest) == pytest.approx(300)
    crawl = northbound(max_delay=None).route({"along": 0.5, "aside": 0, "pace1": 0, "pace2": 0})
    assert (crawl.v1, crawl.v2) == (1, 1)


def test_a_positive_angle_is_to_port_and_the_legs_take_their_time():
    decision = northbound()
    route = Route(30, 60, 10, 5)
    waypoints, ab = decision.waypoints(route), 12 * KNOT * 600
    assert waypoints.points == pytest.approx(ab * np.array([0, -(3**0.5) / 4 + 0.75j, 1j]))
    assert np.diff(waypoints.seconds) == pytest.approx([720 * 3**0.5 / 2, 720])


@pytest.mark.parametrize("angles", [(0, 0), (0, 20), (-20, 0)])
def test_a_zero_angle_gives_the_straight_line(angles):
    decision = northbound()
    track = decision.path(Route(*angles, 12, 12)).at(np.array([100.0, 700.0]))
    assert track == pytest.approx(decision.plan.at(np.array([100.0, 700.0])))


def test_an_early_ship_follows_its_plan_on_and_is_exposed_for_the_whole_look_ahead():
    decision, rush = northbound(), Route(0, 0, 15, 15)
    assert decision.delay(rush) == pytest.approx(-120)
    assert decision.sail(rush).exposure == 600
    assert decision.path(rush).at(np.array([600.0])) == pytest.approx(12j * KNOT * 720)


def test_a_ship_rounds_a_corner_within_its_limits_and_regains_its_plan():
    seconds = np.arange(0, 1500, 30.0)
    plan = 6j * np.minimum(seconds, 300) + 4 * np.maximum(seconds - 300, 0)
    velocities = follow(plan[None], 30, np.array([0.008]), np.array([0.01]))[0]
    assert np.abs(np.angle(velocities[1:] / velocities[:-1])).max() == pytest.approx(0.24)
    assert np.abs(np.diff(np.abs(velocities))).max() <= 0.3 + 1e-9
    track = integrate(plan[:1], velocities[None], seconds[: len(velocities) + 1])[0]
    assert abs(track[-1] - plan[len(velocities)]) < 50


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def areas(tmp_path, document):
    path = tmp_path / "areas.geojson"
    path.write_text(document if isinstance(document, str) else json.dumps(document))
    return NoGoAreas.read(path)


@pytest.mark.parametrize(("latitude", "longitude"), [(0, 0), (-60, 179.995)])
def test_routes_through_a_no_go_area_are_not_allowed(tmp_path, latitude, longitude):
    plane = Plane(latitude, longitude)
    north, east = plane.locate(np.array([200 + 1000j, 900 + 2000j]))
    island = {"type": "Polygon", "coordinates": [box(east[0], north[0], east[1], north[1])]}
    features = [{"type": "Feature", "geometry": shape} for shape in (island, None)]
    land = areas(tmp_path, {"type": "FeatureCollection", "features": features})
    scene = Scene(Ship.steady(0, 0, 0, 12), (), plane)
    simulator = ConflictSimulator(scene, rules=Rules(paper=True), no_go=land)
    allowed = [
        simulator.allows({"along": 0.5, "aside": aside, "pace1": 1, "pace2": 1})
        for aside in (0.3, -0.01, -0.3, -1)
    ]
    assert allowed == [True, True, False, True]


def test_a_hole_is_open_water_and_far_polygons_are_dropped(tmp_path):
    lake, far = [box(-5, -5, 5, 5), box(-0.05, -0.05, 0.05, 0.05)], [box(175, -5, 185, 5)]
    land = areas(tmp_path, {"type": "MultiPolygon", "coordinates": [lake, far]})
    polygons, charted = land.around(Plane(0, 0), 10_000)
    assert len(polygons) == 1
    assert shapely.contains_xy(charted, 0, [5000, 6000]).tolist() == [False, True]
    for plane in (Plane(2, 2), Plane(0, -178)):
        assert shapely.contains_xy(land.around(plane, 10_000)[1], 0, 0)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ("name,lat,lon", "is not JSON"),
        ([1, 2], "not laid out as GeoJSON"),
        ({"type": "FeatureCollection", "features": []}, "holds no polygon"),
        ({"type": "LineString", "coordinates": [[0, 0], [1, 1]]}, "encloses no area"),
        ({"type": "Polygon", "coordinates": [box(1, 103, 2, 104)]}, "longitude first"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [1, 1]]]}, "three corners"),
    ],
)
def test_a_bad_no_go_file_is_explained(tmp_path, document, message):
    with pytest.raises(ValueError, match=message):
        areas(tmp_path, document)


def test_a_wide_polygon_is_not_turned_inside_out(tmp_path):
    wide = areas(tmp_path, {"type": "Polygon", "coordinates": [box(-100, 0, 100, 60)]})
    assert wide.around(Plane(56, 3), 1000)[0] and not wide.around(Plane(21, -158), 1000)[0]
    with pytest.raises(ValueError, match="either way round"):
        areas(tmp_path, {"type": "Polygon", "coordinates": [box(-165, 0, 165, 60)]})
