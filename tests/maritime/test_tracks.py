"""What recorded tracks tell: where a ship was, where it will go, and where there is water."""

import numpy as np
import pytest
import shapely

from cglo_simulators.maritime import Behaviour
from cglo_simulators.maritime.geo.hulls import Hull, gaps
from cglo_simulators.maritime.traffic.fairway import Fairway
from cglo_simulators.maritime.traffic.forecast import Precedents, recent
from cglo_simulators.maritime.traffic.reports import Vessel
from cglo_simulators.maritime.traffic.tracks import Tracks

SECONDS = np.arange(0.0, 900.0, 20.0)
SPEED, PIER = 8.0, 3000.0  # metres a second, and north


def tracks(*ships):
    """From each ship's start and its positions at SECONDS after that."""
    time = np.concatenate([start + SECONDS for start, _ in ships])
    velocity = np.concatenate([np.gradient(points, SECONDS) for _, points in ships])
    ship, point = (
        np.repeat(np.arange(len(ships)), len(SECONDS)),
        np.concatenate([p for _, p in ships]),
    )
    return Tracks(ship, time, point, velocity, 0 * point, 0 * ship)


def northbound(stops):
    return 1j * (np.minimum(SPEED * SECONDS, PIER) if stops else SPEED * SECONDS)


def expected_north(traffic, now, by_place=True):
    past, latest = recent(traffic, now)
    futures = Precedents.of(past).futures(
        latest, now + np.linspace(0, 200, 11), by_place, Behaviour()
    )
    return np.median(futures[-1, :, -1].imag)


def test_a_ship_is_followed_round_a_circle_and_only_while_it_is_heard():
    circle = tracks((0, 1000 * np.exp(1j * SECONDS / 200)), (2000, northbound(False)))
    times = np.array([-1, 30, 450, 860 - 10, 881, 2000, 2880])
    (first, second), _, _ = circle.at(np.array([0, 1]), times)
    assert first[1:4] == pytest.approx(1000 * np.exp(1j * times[1:4] / 200), abs=0.5)
    assert np.isnan(first[[0, 4, 5, 6]]).all() and np.isnan(second[:5]).all()
    assert second[5:] == pytest.approx([0, 880j * SPEED])


@pytest.mark.parametrize(("stops", "by_place", "north"), [(1, 1, PIER), (0, 1, 4000), (1, 0, 4000)])
def test_a_ship_stops_where_others_did_and_only_there(stops, by_place, north):
    earlier = [(0, northbound(stops))] * 2 + [(0, 9000 + northbound(False))] * 3
    traffic = tracks(*earlier, (1000, northbound(False)))
    assert expected_north(traffic, 1300.0, bool(by_place)) == pytest.approx(north, abs=100)


def test_no_later_report_of_any_ship_enters_a_forecast():
    ahead = [
        tracks((900, northbound(False)), (1500, northbound(s)), (1000, northbound(s)))
        for s in (0, 1)
    ]
    assert expected_north(ahead[0], 1300.0) == expected_north(ahead[1], 1300.0)


def test_the_gap_between_hulls_is_that_between_their_outlines():
    rng, count = np.random.default_rng(0), 200
    offsets = rng.normal(0, 60, count) + 1j * rng.normal(0, 60, count)
    headings = np.exp(2j * np.pi * rng.random(count))
    theirs = Hull(*rng.uniform([[-60], [0], [2]], [[0], [60], [12]], (3, count)))
    steady = [np.tile(each[:, None], 2) for each in (offsets, headings)]
    found = gaps(
        steady[0], np.array([0, 1j]), Hull(*np.array([-10.0, 50, 5])), steady[1], theirs, np.inf
    )
    ends = offsets[:, None] + headings[:, None] * np.transpose(theirs[:2])
    apart = shapely.distance(
        shapely.linestrings(ends.real, ends.imag), shapely.LineString([(0, -10), (0, 50)])
    )
    assert found[:, 0] == pytest.approx(np.maximum(apart - 5 - theirs.half_beam, 0), abs=1e-6)


def water(traffic, plan):
    return Fairway(traffic, 0, np.array(plan)).water(dict.fromkeys(range(9), Vessel(length=30.0)))


def test_the_water_narrows_to_the_track_near_a_berth():
    sailed = water(tracks((0, northbound(True))), [0j, 1j * PIER])
    assert shapely.contains_xy(sailed, [40, 0], [1500, PIER - 200]).all()
    assert not shapely.contains_xy(sailed, 40, PIER - 200)


@pytest.mark.parametrize(("ships", "is_water"), [(3, True), (9, False)])
def test_there_is_room_beside_a_few_tracks_but_not_beside_a_busy_lane(ships, is_water):
    sailed = water(tracks(*[(0, northbound(False))] * ships), [0j, 1j * PIER])
    assert shapely.contains_xy(sailed, [10, 90, 110], 1500).tolist() == [True, is_water, False]


@pytest.mark.parametrize(("apart", "is_water"), [(100, True), (1200, False)])
def test_a_sliver_that_tracks_go_round_is_water_but_an_island_is_not(apart, is_water):
    bulge = apart / 2 * np.sin(np.pi * SECONDS / SECONDS[-1])
    sailed = water(tracks(*((0, 2j * SECONDS + side * bulge) for side in (1, -1))), [880j])
    assert shapely.contains_xy(sailed, 0, 880) == is_water
    assert not shapely.contains_xy(sailed, apart / 2 + 160, 880)
