from functools import reduce
from operator import xor

import numpy as np
import pyais
import pytest

from cglo_simulators.maritime.readers import ReadOptions, parse_time, read_traffic
from cglo_simulators.maritime.readers.payloads import decode_positions
from cglo_simulators.maritime.traffic.reports import Vessel

NOON = parse_time("2020-06-30 12:00")
MMSI = 244000001


def sentence(body, mark="$"):
    return f"{mark}{body}*{reduce(xor, body.encode()):02X}"


def messages(**fields):
    payloads = [line.split(",") for line in pyais.encode_dict({"mmsi": MMSI, **fields})]
    return [sentence(",".join(["BSVDM", *cells[1:6], cells[6][0]]), mark="!") for cells in payloads]


[REPORT] = messages(type=1, lat=52.4, lon=5.1, speed=6.5, course=123.4, heading=511, status=8)
PARTICULARS = messages(type=5, shipname="ALFA", ship_type=70, to_bow=80, to_stern=20, to_port=9)


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "log").write_text("\n".join(lines))
        return read_traffic(tmp_path / "log", ReadOptions(**options))

    return read


@pytest.mark.parametrize("kind", [1, 2, 3, 18, 19, 27])
def test_array_decoding_agrees_with_pyais(kind):
    alphabet = np.frombuffer(bytes([*range(48, 88), *range(96, 120)]), np.uint8)
    sixes = np.random.default_rng(kind).integers(0, 64, (200, {19: 52, 27: 16}.get(kind, 28)))
    sixes[:, 0] = kind
    payloads = [alphabet[row].tobytes() for row in sixes]
    reports = decode_positions(payloads, np.zeros(len(payloads)))
    oracle = [pyais.decode(b"!AIVDM,1,1,,A,%b,0*00" % payload).asdict() for payload in payloads]
    pairs = {"mmsi": "mmsi", "latitude": "lat", "longitude": "lon", "course": "course"}
    pairs |= {"speed": "speed", "heading": "heading"} if kind != 27 else {}
    for ours, theirs in pairs.items():
        expected = [message[theirs] for message in oracle]
        np.testing.assert_allclose(getattr(reports, ours), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "lines",
    [
        [f"\\s:2573010,c:{NOON:.0f}*03\\{REPORT}"],
        [f"\\c:{NOON:.0f}000*03\\{REPORT}"],
        [sentence("GPRMC,120000.00,A,,,,,,,300620,1.0,E,A"), REPORT],
        [sentence("GNZDA,120000,30,06,2020,00,00"), sentence("SDMTW,19.2,C"), REPORT],
        [sentence("PGHP,1,2020,6,30,12,0,0,0,219,,2190047,1,"), REPORT],
        [f"2020-06-30 12:00:00 {REPORT}"],
        ["time,message", f'2020-06-30T14:00:00+02:00,"{REPORT}"'],
        [f"30/06/2020;12:00:00;{REPORT}"],
        [f"{NOON:.0f}\t{REPORT}"],
        [f"{REPORT},s28234,d-099,r003669945,{NOON:.0f}"],
        [*messages(type=4, year=2020, month=6, day=30, hour=12, minute=0, second=0), REPORT],
    ],
)
def test_sources_of_time(lines, read):
    track = read(*lines).between(0, np.inf)
    assert track.mmsi.tolist() == [MMSI]
    found = [track.time, track.latitude, track.longitude, track.speed, track.course, track.heading]
    np.testing.assert_allclose(
        np.ravel(found), [NOON, 52.4, 5.1, 6.5, 123.4, np.nan], rtol=0, atol=1e-9
    )
    assert track.status.tolist() == [8]


def test_particulars_in_parts_with_other_messages_between(read):
    first, second = PARTICULARS
    recording = read(second, first, f"{NOON:.0f} {REPORT}", second, first)
    assert recording.vessels == {MMSI: Vessel("ALFA", MMSI, 100, 9, "Cargo")}


def test_class_b_particulars(read):
    name = messages(type=24, partno=0, shipname="BRAVO")
    size = messages(type=24, partno=1, ship_type=36, to_bow=8, to_stern=4)
    recording = read(*name, *size, f"{NOON:.0f} {REPORT}")
    assert recording.vessels[MMSI] == Vessel("BRAVO", MMSI, 12, None, "Sailing")


def test_damaged_and_untimed_messages_are_counted(read):
    clock = sentence("GPRMC,120000,A,,,,,,,300620,,")
    wrong_clock = clock.replace("1200", "1300")
    flipped = REPORT[:20] + ("1" if REPORT[20] == "0" else "0") + REPORT[21:]
    cut_short = sentence("AIVDM,1,1,,A,13n34P@00,0", mark="!")
    recording = read(REPORT, clock, wrong_clock, flipped, cut_short, REPORT[:25], "noise", REPORT)
    assert recording.tally.left_out == {"without a time": 1, "damaged": 3}
    assert recording.start == recording.end == NOON


def test_a_log_without_times_or_without_ais(read):
    with pytest.raises(ValueError, match="2 position reports but no times"):
        read(REPORT, REPORT)
    with pytest.raises(ValueError, match="holds no position reports"):
        read(sentence("GPRMC,120000,A,,,,,,,300620,,"))


def test_an_open_date_order_is_named(read):
    with pytest.raises(ValueError, match="--dates"):
        read(f"01/02/2020 12:00:00 {REPORT}")
    assert read(f"01/02/2020 12:00:00 {REPORT}", dates="dmy").start == parse_time(
        "2020-02-01 12:00"
    )


def test_a_size_beyond_what_ais_can_send_is_unknown(read):
    sizes = messages(type=5, to_bow=511, to_stern=40, to_port=63, to_starboard=5)
    vessel = read(f"{NOON:.0f} {REPORT}", *sizes).vessels[MMSI]
    assert (vessel.length, vessel.width, vessel.to_bow) == (None, None, None)


def test_a_receiver_without_a_fix_does_not_set_the_clock(read):
    void = sentence("GPRMC,000010,V,,,,,0,0,060180,,,N")
    valid = sentence("GPRMC,120000,A,5224.0,N,00506.0,E,0,0,300620,,,A")
    recording = read(void, REPORT, valid, REPORT)
    assert (recording.start, recording.tally.left_out) == (NOON, {"without a time": 1})
