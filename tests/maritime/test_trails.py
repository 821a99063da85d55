"""What recorded tracks tell: where a ship will go, and where there is water."""

import numpy as np
import pytest
import shapely

from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.traffic.fairway import sailed_water
from cglo_simulators.maritime.traffic.reports import MOORED, Reports, Vessel
from cglo_simulators.maritime.traffic.trails import Trails

CHART = Plane(59.0, 10.0)
SPEED, PIER = 8.0, 3000.0  # metres a second, and north


def northbound(ship, start, stops):
    """Reports of a ship that passes the origin at `start`, and may brake to a halt at the pier."""
    seconds = np.arange(0.0, 900.0, 20.0)
    braking = np.clip(seconds - (PIER / SPEED - 50), 0, 100) * stops
    speeds = SPEED * (1 - braking / 100)
    north = np.append(0, (10 * (speeds[1:] + speeds[:-1])).cumsum())
    zeros, status = np.zeros(len(seconds)), np.where(speeds > 0, 0, MOORED)
    mmsi = np.full(len(seconds), ship)
    return Reports(
        mmsi, start + seconds, *CHART.locate(1j * north), speeds / KNOT, zeros, zeros, status
    )


def forecast_north(trails, ship, now):
    start = *CHART.locate(np.array([1000j])), np.array([1j * SPEED])
    place = trails.forecast(np.array([ship]), np.array([now]), start, np.array([600.0]))
    return float(CHART.project(*place)[0, 0].imag)


@pytest.mark.parametrize(("stops", "expected"), [(True, PIER), (False, 1000 + 600 * SPEED)])
def test_a_ship_stops_where_others_did_and_only_there(stops, expected):
    trails = Trails.of(Reports.join([northbound(ship, 0, stops) for ship in (1, 2)]))
    assert forecast_north(trails, 3, 5000.0) == pytest.approx(expected, abs=250)


def test_a_ship_learns_from_its_earlier_trips_but_not_from_its_future():
    trails = Trails.of(northbound(1, 0, stops=True))
    assert forecast_north(trails, 1, now=1000 / SPEED) == pytest.approx(1000 + 600 * SPEED, abs=1)
    assert forecast_north(trails, 1, now=5000.0) == pytest.approx(PIER, abs=400)


def test_the_water_narrows_to_the_track_near_a_berth():
    trails = Trails.of(northbound(1, 0, stops=True))
    water = sailed_water(trails, {1: Vessel(length=30.0)}, 1, np.array([0j, 1j * PIER]), CHART)
    assert shapely.contains_xy(water, [40, 0], [1500, PIER - 200]).all()
    assert not shapely.contains_xy(water, 40, PIER - 200)


@pytest.mark.parametrize(("apart", "is_water"), [(100, True), (600, False)])
def test_a_sliver_that_tracks_go_round_is_water_but_an_island_is_not(apart, is_water):
    seconds = np.arange(0.0, 1500.0, 20.0)
    knots, zeros = np.full(len(seconds), 4.0), np.zeros(len(seconds))
    sides = [
        Reports(
            np.full(len(seconds), ship),
            seconds,
            *CHART.locate(2j * seconds + side * apart / 2 * np.sin(np.pi * seconds / seconds[-1])),
            knots,
            np.full(len(seconds), np.nan),
            zeros,
            zeros.astype(int),
        )
        for ship, side in ((1, 1), (2, -1))
    ]
    vessels = dict.fromkeys((1, 2), Vessel(length=30.0))
    water = sailed_water(Trails.of(Reports.join(sides)), vessels, 1, np.array([1500j]), CHART)
    assert shapely.contains_xy(water, 0, 1500) == is_water
    assert not shapely.contains_xy(water, apart, 1500)
