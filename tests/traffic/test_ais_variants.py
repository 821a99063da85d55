"""One scene in the shapes that other AIS sources give it."""

import json
import math

import numpy as np
import pytest

from cglo_simulators.maritime.earth import travel
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.readers import ReadOptions, read_traffic

NOON = 1_593_518_400
SHIPS = {
    219000001: {"name": "ANNA", "sog": 12.0, "cog": 20.0, "bow": 150, "stern": 30},
    219000002: {"name": "BRIT", "sog": 10.5, "cog": 270.0, "bow": 20, "stern": 45},
}


def rows():
    for seconds in range(0, 300, 30):
        for mmsi, ship in SHIPS.items():
            north, east = travel(55, 11, ship["cog"], np.array(ship["sog"] * KNOT * seconds))
            place = {"lat": round(float(north), 6), "lon": round(float(east), 6)}
            motion = {"sog": ship["sog"], "cog": ship["cog"]}
            yield {"mmsi": mmsi, "time": NOON + seconds, **place, **motion}


def particulars():
    for mmsi, ship in SHIPS.items():
        ends = {"dimension_bow": ship["bow"], "dimension_stern": ship["stern"]}
        yield {"mmsi": mmsi, "shipname": ship["name"], **ends, "toport": 4, "tostarboard": 6}


def as_csv(records):
    records = list(records)
    names = list(dict.fromkeys(name for record in records for name in record))
    lines = [names, *([str(record.get(name, "")) for name in names] for record in records)]
    return "\n".join(map(",".join, lines))


def as_lines(records):
    return "\n".join(map(json.dumps, records))


def changed(records, field, change, name=None):
    for record in records:
        yield {(name or k) if k == field else k: v for k, v in record.items()} | {
            name or field: change(record[field])
        }


@pytest.fixture
def read(tmp_path):
    def read(*contents, **options):
        paths = [tmp_path / f"part{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content, encoding="utf-8")
        return read_traffic(paths, ReadOptions(**options))

    return read


def assert_moves_as_the_scene(recording):
    reports = recording.between(recording.start, recording.end)
    assert str(recording.tally) == "20 of 20 reports used"
    assert reports.speed == pytest.approx(np.repeat([12, 10.5], 10), rel=0.002)
    assert reports.course == pytest.approx(np.repeat([20, 270], 10), abs=0.01)


def assert_is_the_scene(recording):
    assert_moves_as_the_scene(recording)
    told = [(v.name, v.length, v.width, v.to_bow) for v in recording.vessels.values()]
    assert told == [("ANNA", 180, 10, 150), ("BRIT", 65, 10, 20)]


@pytest.mark.parametrize(
    ("per_knot", "unit"),
    [(10, "tenths of a knot"), (KNOT, "m/s"), (1.852, "km/h"), (1.15078, "mph"), (51.44, "cm/s")],
)
def test_the_positions_show_the_unit_of_speed(read, per_knot, unit):
    recording = read(as_csv(changed(rows(), "sog", lambda knots: round(knots * per_knot, 2))))
    assert_moves_as_the_scene(recording)
    assert f"speeds are in {unit}." in recording.notes[0]


@pytest.mark.parametrize(("per_degree", "unit"), [(10, "tenths"), (math.radians(1), "radians")])
def test_the_positions_show_the_unit_of_course(read, per_degree, unit):
    recording = read(as_csv(changed(rows(), "cog", lambda degrees: degrees * per_degree)))
    assert_moves_as_the_scene(recording)
    assert f"courses are in {unit}" in recording.notes[0]


def test_right_units_pass_in_silence_and_strange_ones_are_named(read):
    assert read(as_csv(rows())).notes == ()
    assert read(as_csv(changed(rows(), "sog", lambda v: v * KNOT, "speed (m/s)"))).notes == ()
    mislabelled = read(as_csv(changed(rows(), "sog", float, "speed (m/s)")))
    assert_moves_as_the_scene(mislabelled)
    assert "are in knots" in mislabelled.notes[0]
    assert "0.25 times as fast" in read(as_csv(changed(rows(), "sog", lambda v: 4 * v))).notes[0]


def test_each_file_has_its_own_unit(read):
    anna, brit = list(rows())[::2], list(rows())[1::2]
    assert_moves_as_the_scene(read(as_csv(changed(anna, "sog", lambda v: 10 * v)), as_csv(brit)))


@pytest.mark.parametrize("write", [as_csv, as_lines, lambda r: json.dumps(list(r), indent=1)])
def test_particulars_come_from_rows_or_files_of_their_own(read, write):
    assert_is_the_scene(read(write([*rows(), *particulars()])))
    assert_is_the_scene(read(write(rows()), write(particulars())))
    assert_is_the_scene(read(write(particulars()), as_csv(rows())))


def test_a_named_column_may_be_in_either_file(read):
    reports = as_csv(changed(rows(), "lat", float, "Breite"))
    static = as_csv(changed(particulars(), "shipname", str, "Schiff"))
    assert_is_the_scene(read(static, reports, columns={"lat": "Breite", "name": "Schiff"}))
    with pytest.raises(ValueError, match="no column 'Boot'"):
        read(static, reports, columns={"lat": "Breite", "name": "Boot"})


def test_json_lines_may_be_nested_and_damaged(read):
    nested = [{"Meta": {"MMSI": row.pop("mmsi")}, "Message": {"Report": row}} for row in rows()]
    assert_moves_as_the_scene(read(as_lines(nested) + "\n\n"))
    recording = read(as_lines(nested) + '\n{"Meta": {"MM')
    assert recording.tally.left_out == {"damaged": 1}


@pytest.mark.parametrize("numbers", [("-2100000001.000", "-7.000"), ("0", "-1"), ("4", "17")])
def test_numbers_that_are_no_mmsis_tell_ships_apart(read, numbers):
    def renumbered(records):
        return as_csv(changed(records, "mmsi", lambda mmsi: numbers[mmsi % 10 - 1], "CRAFT_ID"))

    assert_is_the_scene(read(renumbered(rows()), renumbered(particulars())))
    vessels = read(renumbered(rows())).vessels.values()
    assert [(v.mmsi, v.label) for v in vessels] == [(None, f"ship {float(n):.0f}") for n in numbers]
