"""The readers on published recordings and situations, which are not part of the repository."""

import numpy as np
import pytest

from cglo_simulators.maritime.readers import read_traffic
from cglo_simulators.maritime.readers.formats import traffic_files
from cglo_simulators.maritime.readers.tracks import step
from traffic_data import DATA, needs_data

pytestmark = needs_data


def read(name):
    recording = read_traffic(DATA / "ais" / name)
    reports = recording.between(recording.start, recording.end)
    return recording, reports, len(set(reports.mmsi[reports.speed >= 2]))


def test_new_york():
    recording, reports, moving = read("ny_harbor_2020-06-30_noaa.csv.gz")
    assert (recording.tally.read, len(recording.vessels), moving) == (8689, 295, 72)
    assert sum(vessel.length is None for vessel in recording.vessels.values()) == 72
    assert recording.end - recording.start == 3599
    assert np.nanmax(reports.heading) < 360
    # Courses above 204.8 are negative in the file, and adding 360 would put them 49.6 degrees off.
    latitude, longitude = reports.latitude, reports.longitude
    _, made_good = step(latitude[:-1], longitude[:-1], latitude[1:], longitude[1:])
    telling = (np.diff(reports.mmsi) == 0) & (reports.speed[:-1] > 5) & (reports.course[:-1] > 205)
    assert np.median(abs((made_good - reports.course[:-1] + 180) % 360 - 180)[telling]) < 6


def test_markermeer():
    recording, _, moving = read("markermeer_2016-08-15_gps.nmea.gz")
    assert (recording.tally.kept, len(recording.vessels), moving) == (2963, 102, 58)
    assert round((recording.end - recording.start) / 60) == 34


def test_denmark():
    recording, reports, _ = read("denmark_2026-04-26_dma.csv.gz")
    assert (recording.tally.read, recording.end - recording.start) == (19_999, 97)
    assert recording.tally.left_out["without a position"] == 750
    # Of the file's 8,023 duplicate rows, the rest are from stations or have no position.
    assert recording.tally.left_out["duplicate"] == 6907
    assert recording.tally.left_out["not from a ship"] == 1437
    assert len(set(zip(reports.mmsi, reports.time, strict=True))) == len(reports)


def test_norway():
    recording, _, _ = read("norway_2026-08-20_tagblock.nmea")
    assert (recording.tally.kept, len(recording.vessels)) == (146, 146)
    assert recording.end - recording.start == 7


@pytest.mark.parametrize(
    ("folder", "count", "targets"),
    [
        ("dnv_baseline", 55, 140),
        ("imazu", 22, 50),
        ("dnv_older_versions", 2, 4),
        ("maritime_schema", 1, 2),
    ],
)
def test_situations(folder, count, targets):
    situations = [read_traffic(file) for file in traffic_files([DATA / "situations" / folder])]
    assert len(situations) == count
    assert sum(len(situation.targets) for situation in situations) == targets
    for ship in (ship for each in situations for ship in (each.own, *each.targets)):
        assert len(ship.route) >= 2
        assert all(4 <= point.speed <= 20 for point in ship.route)
