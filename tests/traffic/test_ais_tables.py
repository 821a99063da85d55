import gzip
import struct
import tracemalloc
import zipfile
from dataclasses import astuple
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from cglo_dist.tables import text
from cglo_simulators.maritime.readers import (
    ReadOptions,
    parse_time,
    read_traffic,
    store,
)
from cglo_simulators.maritime.readers.options import parse_columns
from cglo_simulators.maritime.traffic.reports import MOORED, Area, Vessel

NOON = parse_time("2020-06-30 12:00")
HEADER = "MMSI,BaseDateTime,LAT,LON,SOG,COG,Heading,VesselName,VesselType,Status,Length,Width"
ROWS = """\
367000001,2020-06-30T12:00:00,40.6,-74.05,10.5,-112.1,302,ALFA,31,0,33,9
367000002,2020-06-30T12:00:05,40.7,-74.01,0.0,-49.6,511,BRAVO,70,5,,
367000001,2020-06-30T12:01:10,40.6015,-74.0538,10.4,-111.6,301,ALFA,31,0,33,9
"""
NOAA = f"{HEADER}\n{ROWS}"
PLAIN = "mmsi,time,lat,lon"


def dated(spelling):
    return NOAA.replace("2020-06-30T", spelling)


FORMS = {
    "NOAA 2025": "mmsi,base_date_time,latitude,longitude,sog,cog,heading,vessel_name,vessel_type,"
    "status,length,width\n" + ROWS.replace("T12", " 12").replace("-112.1", "297.5"),
    "Danish": "# Timestamp,Type of mobile,MMSI,Latitude,Longitude,Navigational status,SOG,COG,"
    "Heading,Name,Ship type,Width,Length,A,B\n"
    "30/06/2020 12:00:00,Class A,367000001,40.6,-74.05,Under way using engine,10.5,297.5,302,,"
    "Undefined,,,,\n"
    "30/06/2020 12:00:05,Class B,367000002,40.7,-74.01,Moored,0.0,,,BRAVO,Cargo,,,,\n"
    "30/06/2020 12:01:10,Class A,367000001,40.6015,-74.0538,Under way using engine,10.4,298,301,"
    "ALFA,Towing long/wide,9,,13,20\n",
    "German spreadsheet": "AIS Juni\r\n\r\n"
    + NOAA.replace(",", ";").replace(".", ",").replace("2020-06-30T", "30.06.2020 ").upper(),
    "month first": dated("6/30/2020 "),
    "month by name": dated("30 Jun 2020 "),
    "date and time apart": dated("2020-06-30,").replace("BaseDateTime", "Date,Time").replace(
        "-112.1", "297.5"
    ).replace("-111.6", "298").replace("-49.6", ""),
    "zone": NOAA.replace("T12:00:00", "T14:00:00+02:00"),
    "unix times": dated("").replace("12:00:00", f"{NOON:.0f}").replace(
        "12:00:05", f"{NOON + 5:.0f}000"
    ).replace("12:01:10", f"{NOON + 70}"),
    "spreadsheet serials": dated("").replace("12:00:00", "44012.5").replace(
        "12:00:05", "44012.50005787"
    ).replace("12:01:10", "44012.50081019"),
    "longitudes to 360": NOAA.replace("-74.05,", "285.95,"),
    "in reverse": "\n".join([HEADER, *reversed(ROWS.splitlines())]),
    "utf-16": NOAA.encode("utf-16"),
    "gzip": gzip.compress(NOAA.encode()),
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "ais.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_traffic(path, ReadOptions(**options))

    return read


def everything(recording):
    return recording.between(recording.start, recording.end)


def assert_is_the_sample(recording):
    expected = [
        [367000001, 367000001, 367000002],
        [NOON, NOON + 70, NOON + 5],
        [40.6, 40.6015, 40.7],
        [-74.05, -74.0538, -74.01],
        [10.5, 10.4, 0],
        [297.5, 298, np.nan],
        [302, 301, np.nan],
        [0, 0, MOORED],
    ]
    np.testing.assert_allclose(astuple(everything(recording)), expected, rtol=0, atol=1e-9)
    assert recording.vessels == {
        367000001: Vessel("ALFA", 367000001, 33, 9, "Towing"),
        367000002: Vessel("BRAVO", 367000002, None, None, "Cargo"),
    }
    assert (str(recording.tally), recording.notes) == ("3 of 3 reports used", ())


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, read):
    assert_is_the_sample(read(FORMS[form]))


def test_files_and_members_of_a_zip_make_one_recording(tmp_path):
    first, second, third = (f"{HEADER}\n{row}" for row in ROWS.splitlines())
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        archive.writestr("day/1.csv", first)
        archive.writestr("day/2.csv.gz", gzip.compress(second.encode()))
    (tmp_path / "more.csv").write_text(third)
    assert_is_the_sample(read_traffic([tmp_path / "day.zip", tmp_path / "more.csv"]))


@pytest.mark.parametrize("geometry", [False, True])
def test_parquet(geometry, tmp_path):
    table = pyarrow.csv.read_csv(pa.py_buffer(NOAA.encode()))
    if geometry:
        places = zip(table["LON"].to_pylist(), table["LAT"].to_pylist(), strict=True)
        points = pa.array([struct.pack("<BIdd", 1, 1, *place) for place in places])
        table = table.drop_columns(["LAT", "LON"]).append_column("geometry", points)
    pyarrow.parquet.write_table(table, tmp_path / "ais.parquet")
    assert_is_the_sample(read_traffic(tmp_path / "ais.parquet"))


def test_other_column_names_by_a_mapping(read):
    renamed = NOAA.replace("MMSI", "Schiff").replace("LAT", "Breite")
    with pytest.raises(ValueError, match=r"mmsi, latitude .* Its columns: Schiff,.*--column mmsi="):
        read(renamed)
    assert_is_the_sample(read(renamed, columns=parse_columns(["mmsi=schiff", "LAT=Breite"])))
    with pytest.raises(ValueError, match="has no column 'Boot'"):
        read(renamed, columns={"mmsi": "Boot"})
    with pytest.raises(ValueError, match="Did you mean 'latitude'"):
        parse_columns(["lattitude=Breite"])


def test_rows_left_out_are_counted_by_reason(read):
    recording = read(
        f"{PLAIN}\n"
        "367000001,2020-06-30 12:00:00,40.6,-74\n"
        "367000001,2020-06-30 12:00:00,40.6,-74\n"
        "367000001,2020-06-30 12:00:00,40.6001,-74\n"
        "367000001,2020-06-30 12:00:10,0,0\n"
        "367000001,2020-06-30 12:00:20,40.6,-74\n"
        "367000001,2020-06-30 12:00:30,91,181\n"
        "367000001,yesterday,40.6,-74\n"
        ",2020-06-30 12:00:00,40.6,-74\n"
        "003669999,2020-06-30 12:00:00,40.6,-74\n"
        "993660001,2020-06-30 12:00:00,40.6,-74\n"
        "367000002,2020-06-30 12:00:00,41.6,-74\n"
        "367000002,2020-06-30 14:00:00,40.6,-74\n"
        "367000002,2020-06-30 12:00:00,40.",
        area=Area(-75, -1, 1, 41),
        end=NOON + 3600,
    )
    assert (recording.tally.kept, recording.tally.read) == (2, 13)
    assert recording.tally.left_out == {
        "duplicate": 1,
        "at the time of another report": 1,
        "far off the ship's track": 1,
        "without a position": 1,
        "without a time": 1,
        "without an MMSI": 1,
        "not from a ship": 2,
        "outside the area": 1,
        "outside the period": 1,
        "damaged": 1,
    }


def test_an_open_date_order_is_named(read):
    content = dated("01/02/2020 ")
    with pytest.raises(ValueError, match=r"line 2: the order of day, month.*--dates"):
        read(content)
    assert read(content, dates="mdy").start == parse_time("2020-01-02 12:00")
    settled = content.replace("01/02/2020 12:01", "13/02/2020 12:01")
    assert read(settled).start == parse_time("2020-02-01 12:00")
    danish = FORMS["Danish"].replace("30/06", "01/02")
    assert read(danish).start == parse_time("2020-02-01 12:00")


def test_seconds_since_midnight_are_not_taken_for_day_numbers(read):
    content = f"{PLAIN}\n1,43200,1,2\n1,43210,1,2\n"
    with pytest.raises(
        ValueError, match=r"'43200' in column 'time' is not a time.*--dates seconds"
    ):
        read(content)
    assert read(content, dates="seconds").end == 43210


@pytest.mark.parametrize(
    ("courses", "expected"),
    [((-10, -90), (350, 270)), ((-190, -90), (219.6, 319.6)), ((-1, -90), (np.nan, np.nan))],
)
def test_negative_courses_outside_noaa_files(courses, expected, read):
    rows = [f"{ship + 1},{NOON},1,2,{course}" for ship, course in enumerate(courses)]
    recording = read("\n".join([f"{PLAIN},cog", *rows]))
    np.testing.assert_allclose(everything(recording).course, expected)
    assert bool(recording.notes) == np.isnan(expected[0])


def test_units_in_column_names(read):
    recording = read(f"{PLAIN},Speed (km/h),length_ft\n1,{NOON},1,2,18.52,100\n")
    assert everything(recording).speed[0] == pytest.approx(10)
    assert recording.vessels[1].length == pytest.approx(30.48)


def test_ships_known_by_a_text(read):
    recording = read(
        f"vessel_id,t,lat,lon\nb3f1,{NOON},1,2\n77aa,{NOON},1,2\nb3f1,{NOON + 9},1,2\n"
    )
    assert sorted(recording.vessels.values(), key=str) == [Vessel("77aa"), Vessel("b3f1")]
    assert recording.tally.kept == 3


def test_velocity_comes_from_the_track_across_the_antimeridian_and_periods(read):
    recording = read(f"{PLAIN}\n1,{NOON - 180},0,179.99\n1,{NOON - 120},0,179.9933333\n"
                     f"1,{NOON + 180},0,-179.99\n", area=Area(179, -1, -179, 1))  # fmt: skip
    reports = recording.between(recording.start, recording.end)
    np.testing.assert_allclose(reports.speed, 12, rtol=0.002)
    np.testing.assert_allclose(reports.course, 90)


def test_a_code_page_costs_only_names(read):
    content = NOAA.replace("ALFA", "ÆRØ").encode("cp1252")
    assert read(content).vessels[367000001].name == "ÆRØ"
    content = NOAA.replace("ALFA", "ЛЮДИ").encode("cp1251")
    assert read(content, encoding="cp1251").vessels[367000001].name == "ЛЮДИ"
    assert "line 2: the text is not in UTF-8" in read(content, encoding="utf-8").notes[0]


def test_what_a_spreadsheet_loses_is_named(read):
    with pytest.raises(ValueError, match=r"'3.67E\+08' in column 'MMSI' has lost digits"):
        read(NOAA.replace("367000001", "3.67E+08").replace("367000002", "3.67E+08"))
    rows = [f"1,6/30/2020 12:{step // 6:02},{40 + step / 1e4},2" for step in range(30)]
    assert "have no seconds" in read("\n".join([PLAIN, *rows])).notes[0]
    rows = [f"1,6/30/2020,{40 + step / 1e4},2" for step in range(30)]
    with pytest.raises(ValueError, match="dates but no time of day"):
        read("\n".join([PLAIN, *rows]))


def test_faults_in_optional_columns_are_noted(read):
    recording = read(f"{PLAIN},name,name,sog\n1,{NOON},1,2,A,B,fast\n")
    assert recording.vessels == {1: Vessel(mmsi=1)}
    assert "none of them is read" in recording.notes[0]
    assert "line 2: 'fast' in column 'sog' is not a number" in recording.notes[1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "holds no position reports"),
        (f"{PLAIN}\n1,{NOON},91,181", {}, "no usable position report.*1 without a position"),
        (f"{PLAIN}\n1,{NOON},40°36'N,2", {}, "line 2: .* is not a latitude.*decimal degrees"),
        (NOAA, {"start": NOON + 600}, "run from 2020-06-30 12:00:00 to 2020-06-30 12:01:10"),
        (NOAA, {"area": Area(40, -75, 41, -73)}, "within the area -74.05,40.60,-74.01,40.70"),
        (NOAA, {"dates": "us"}, "--dates must be one of"),
        ('[{"mmsi": 1}]', {}, "no column for the time, latitude, longitude"),
        ('[{"mmsi": 1},', {}, "not valid JSON"),
        ("mmsi,name,length\n1,ALFA,20", {}, "no column for the time, latitude, longitude"),
    ],
)
def test_errors_name_the_cause(content, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_stray_date_leaves_a_gap_between_spans(read):
    recording = read(NOAA + ROWS.splitlines()[0].replace("2020", "2030"))
    later = datetime(2030, 6, 30, 12, tzinfo=UTC).timestamp()
    assert recording.spans() == [(NOON, NOON + 70), (later, later)]


def test_a_long_unsorted_file_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 64 << 10)
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", 1)
    ships, seconds = range(1, 51), range(0, 6 * 3600, 10)
    rows = (f"{ship},{NOON + time:.0f},{ship},2\n" for ship in ships for time in seconds)
    (tmp_path / "day.csv").write_text(f"{PLAIN}\n" + "".join(rows))
    (tmp_path / "warm-up.csv").write_text(NOAA)
    read_traffic(tmp_path / "warm-up.csv")
    counts = []
    tracemalloc.start()
    with read_traffic(tmp_path / "day.csv", progress=counts.append) as recording:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert recording.tally.kept == counts[-1] == len(ships) * len(seconds)
        assert peak < recording.tally.kept * 64 / 2  # a report takes 64 bytes in memory
        everything = recording.between(recording.start, recording.end)
        assert (everything.time[everything.mmsi == 7] - NOON).tolist() == list(seconds)
        window = recording.between(NOON + 590, NOON + 610)
        assert window.mmsi.tolist() == sorted([*ships] * 3)
        assert (window.latest().time == NOON + 610).all()


def test_a_size_beyond_what_ais_can_send_is_unknown(read):
    table = f"{PLAIN},to_bow,to_stern,to_port,to_starboard\n367000001,{NOON:.0f},40,-74,511,40,63,5"
    vessel = read(table).vessels[367000001]
    assert (vessel.length, vessel.width, vessel.to_bow) == (None, None, None)
