import base64
import hashlib
import html
import io
import json
import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyarrow.parquet
import pytest
from pyproj import Geod
from rich.console import Console

from cglo_dist.errors import StudyError
from cglo_simulators.maritime.routes.route import Route
from cglo_simulators.maritime.traffic.reports import Vessel
from cglo_workflows.conflicts.outcome import OtherShip, Outcome, Passing, TimedPath
from cglo_workflows.conflicts.output import print_table, to_json, to_table, wording, write_outputs
from cglo_workflows.conflicts.output.shore import near_part

NOON = 1593518400.0
ODD_NAME = '</script><b>[red]Æ & "Ø"\x1b[2J'
RTZ = {"": "http://www.cirm.org/RTZ/1/0"}
CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")


def head_on(latitude=1.2, longitude=103.8, **changes):
    """Two ships at 12 knots that meet after 5 minutes, and a route 30 degrees to starboard."""

    def path(*fixes):
        places = [
            Geod(ellps="WGS84").fwd(
                longitude, latitude, math.degrees(math.atan2(east, north)), math.hypot(east, north)
            )
            for _, east, north in fixes
        ]
        east, north, _ = zip(*places, strict=True)
        return TimedPath(tuple(fix[0] for fix in fixes), north, east)

    corners = [(0.0, 0, 0), (346.4, 1069.25, 1852), (692.8, 0, 3704)]
    other = OtherShip(
        Vessel(ODD_NAME, 563000002, 90.0),
        path((0.0, 0, 3704), (900.0, 0, -1852)),
        "head-on",
        Passing(0.0, 300.0, 0.93),
        Passing(958.7, 300.0, 3.6e-5),
    )
    outcome = Outcome(
        id="one",
        source="strait.csv",
        title="",
        synthetic=False,
        start=NOON,
        own=Vessel("ALFA", 563000001, 150.0),
        domain_radius=300.0,
        look_ahead=600.0,
        planned=path((0.0, 0, 0), (900.0, 0, 5556)),
        others=(other,),
        planned_risk=0.93,
        planned_risk_error=0.004,
        verdict="resolved",
        route=Route(-30, -30, 12, 12),
        risk=3.6e-5,
        interval=(3.1e-5, 4.1e-5),
        delay_s=92.8,
        waypoints=path(*corners),
        sailed=path(*corners, (900.0, 0, 4983)),
        replications=2000,
        seconds=4.2,
    )
    return replace(outcome, **changes)


def without_route(**changes):
    absent = dict.fromkeys(("route", "risk", "interval", "delay_s", "waypoints", "sailed"))
    others = tuple(replace(other, on_route=None) for other in head_on().others)
    return head_on(**absent, **{"others": others, **changes})


ISLAND = (((179.96, -16.49), (179.98, -16.49), (179.98, -16.47), (179.96, -16.49)),)
OUTCOMES = [
    head_on(),
    head_on(-16.5, 179.995, id="fiji", start=None, no_go=(ISLAND,), own=Vessel(ODD_NAME)),
    head_on(id="stuck", verdict="no route helps", explanation="Nothing is safer.", risk=0.9),
    without_route(id="broken", verdict="failed", error="Out of memory\nTraceback", synthetic=True),
    without_route(id="alone", verdict="no conflict", others=(), planned_risk=math.nan),
    head_on(89.99, 0, id="pole"),
]


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return write_outputs(OUTCOMES, tmp_path_factory.mktemp("run"), ["7 of 9 reports used"])


def test_json(paths):
    document = json.loads(paths["json"].read_text())
    assert document == to_json(OUTCOMES, ["7 of 9 reports used"])
    solved, _, _, failed, alone, _ = document["scenarios"]
    assert solved.items() >= {
        "id": "one", "ships": 2, "planned_risk": 0.93, "risk": 3.6e-5, "interval": [3.1e-5, 4.1e-5],
        "route": {"theta1": -30, "theta2": -30, "v1": 12, "v2": 12}, "delay_s": 92.8,
        "replications": 2000, "seconds": 4.2, "error": None, "closest_m": 958.7,
        "encounter": "head-on", "start": "2020-06-30T12:00:00Z", "land_checked": False,
    }.items()  # fmt: skip
    assert (failed["route"], failed["error"][:13]) == (None, "Out of memory")
    assert alone["planned_risk"] is None
    assert document["notes"][1:] == [wording.SYNTHETIC, wording.LAND_NOT_CHECKED, wording.NO_AID]


def test_parquet_has_every_field_and_the_same_types_when_empty(paths):
    table = pyarrow.parquet.read_table(paths["parquet"])
    row, record = table.to_pylist()[0], to_json(OUTCOMES)["scenarios"][0]
    assert [row.pop("risk_low"), row.pop("risk_high")] == record.pop("interval")
    assert row.pop("start").timestamp() == NOON
    del record["start"], record["front"]  # a list of routes has no place in a row
    route = record.pop("route")
    assert row == record | route
    assert table.schema.equals(to_table([]).schema)


def test_geojson(paths):
    features = json.loads(paths["geojson"].read_text())["features"]
    lines = {
        (each["properties"]["scenario"], each["properties"]["kind"]): each for each in features
    }
    assert {name for name, kind in lines if kind == "route"} == {"one", "fiji", "pole"}
    assert {name for name, kind in lines if kind == "planned"} == {each.id for each in OUTCOMES}
    route = lines["one", "route"]
    assert route["geometry"]["coordinates"][0] == pytest.approx([103.8, 1.2])
    assert route["properties"]["courses_deg"] == [30, 330]
    west, east, back = lines["fiji", "route"]["geometry"]["coordinates"]
    assert (west[-1][0], east[0][0], east[-1][0], back[0][0]) == (180, -180, -180, 180)
    assert west[-1][1] == east[0][1] == pytest.approx(-16.5 + 924.6 / 110_660, abs=1e-5)


def test_rtz(paths):
    assert sorted(file.stem for file in paths["rtz"].iterdir()) == ["fiji", "one", "pole"]
    route = ElementTree.parse(paths["rtz"] / "one.rtz").getroot()
    assert route.find("routeInfo", RTZ).get("routeName") == "one"
    positions = route.findall("waypoints/waypoint/position", RTZ)
    latitudes = [float(position.get("lat")) for position in positions]
    assert latitudes == pytest.approx(OUTCOMES[0].waypoints.latitude, abs=1e-7)
    assert [element.attrib for element in route.find(".//calculated", RTZ)] == [
        {"waypointId": "1", "etd": "2020-06-30T12:00:00Z"},
        {"waypointId": "2", "eta": "2020-06-30T12:05:46Z", "speed": "12.00"},
        {"waypointId": "3", "eta": "2020-06-30T12:11:33Z", "speed": "12.00"},
    ]
    odd = ElementTree.parse(paths["rtz"] / "fiji.rtz").find("routeInfo", RTZ)
    assert odd.get("vesselName") == ODD_NAME.removesuffix("\x1b[2J")


def test_a_leg_of_no_length_is_left_out(tmp_path):
    ends = head_on().waypoints
    ends = TimedPath((0.0, 0.0, 720.0), *((a, a, b) for a, _, b in (ends.latitude, ends.longitude)))
    paths = write_outputs([head_on(route=Route(-30, 0, 5, 10), waypoints=ends)], tmp_path)
    route = json.loads(paths["geojson"].read_text())["features"][0]["properties"]
    assert (route["waypoints"], route["speeds_kn"]) == (["A", "B"], [10])


def test_a_route_does_not_outlive_its_verdict(tmp_path):
    write_outputs([head_on()], tmp_path)
    assert not any(write_outputs([head_on(verdict="no route helps")], tmp_path)["rtz"].iterdir())


def test_no_conflicts_and_no_folder(tmp_path):
    assert "No conflict was found." in write_outputs([], tmp_path)["page"].read_text("utf-8")
    with pytest.raises(StudyError, match="Cannot write"):
        write_outputs([], tmp_path / "conflicts.json")


@pytest.mark.parametrize(("width", "encoding"), [(80, "utf-8"), (160, "utf-8"), (80, "ascii")])
def test_the_table_on_screen(width, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    odd = head_on(id="367000120-20200630-002759", verdict="reduced", explanation=ODD_NAME)
    print_table([*OUTCOMES, odd], Console(file=stream, width=width))
    stream.seek(0)
    text = stream.read()
    for expected in (
        "3.1e-5 to 4.1e-5", "stbd 30", "12.0/12.0 kn", "+1:33", "0.52", "head-on", "[red]",
        "stuck: Nothing is safer.", "broken: Out of memory\n", "1 where no route helps",
        wording.SYNTHETIC, wording.LAND_NOT_CHECKED, wording.NO_AID,
    ):  # fmt: skip
        assert expected in text
    assert "\x1b" not in text
    assert "…" not in text


def test_warnings_that_the_risk_does_not_show():
    def notes(**changes):
        return to_json([head_on(**changes)])["scenarios"][0]["notes"]

    assert notes() == []
    assert "rule 14" in notes(route=Route(30, 30, 12, 12))[0]
    [threat], end = head_on().others, head_on().sailed
    anchored = TimedPath((0.0, 900.0), (end.latitude[-1],) * 2, (end.longitude[-1],) * 2)
    beyond = replace(threat, vessel=Vessel("BRAVO"), path=anchored)
    assert notes(others=(threat, beyond))[0].startswith("3:27 after B, BRAVO passes within")


def test_wording():
    risks = [wording.risk(value) for value in (1, 0.5, 0.0041, 3.6e-5, 1e-30, None)]
    assert risks == ["1.0", "0.50", "0.0041", "3.6e-5", "<1e-9", "-"]
    assert wording.position(-0.9999999, 7.5) == "01°00.000'S 007°30.000'E"
    assert (wording.course(359.7), wording.minutes(-87, signed=True)) == ("000°", "-1:27")
    assert wording.turns(Route(10, 20, 1, 1)) == "port 10°/20°"


def test_the_page_stands_alone_and_keeps_text_as_text(paths):
    page = paths["page"].read_text("utf-8")
    assert not re.search(r"https?:|<b>|src=", page)
    assert page.count("</script>") == 2
    words = html.unescape(page).replace("\xa0", " ")
    assert "Now: come 30° to starboard to 030° and make 12.0 kn." in words
    assert "At 5:46: come 60° to port to 330°." in words
    assert "At 11:33: follow the plan." in words and "+1:33 min on the plan's time" in words
    assert words.count("Best route found, not recommended") == 1
    assert "routes/stuck.rtz" not in words


def test_the_page_lists_the_ships_that_matter_on_the_new_route(tmp_path):
    [threat] = head_on().others

    def ship(name, planned, sailed):
        return replace(threat, vessel=Vessel(name), on_plan=Passing(planned, 0, 0), on_route=sailed)

    crowd = [ship(f"NEAR {at}", 400 + at, Passing(3000, 0, 0)) for at in range(9)]
    late = [
        ship("CLOSEST", 5000, Passing(700, 0, 0)),
        ship("RISKIEST", 6000, Passing(900, 0, 0.01)),
    ]
    page = write_outputs([head_on(others=(threat, *crowd, *late))], tmp_path)["page"]
    listed = re.findall(r'<td class="name">([A-Z \d]+)<small>', page.read_text("utf-8"))
    assert listed == ["NEAR 0", "NEAR 1", "NEAR 2", "CLOSEST", "RISKIEST"]


def test_a_continent_is_cut_to_the_chart_and_keeps_its_lagoon():
    world = ((-180, -60), (180, -60), (180, -16.25), (-180, -16.25), (-180, -60))
    rings = [np.array(ring) for ring in near_part((world, *ISLAND), -16.5, 180)]
    areas = [abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 for x, y in (ring.T for ring in rings)]
    half = 0.75 / math.cos(math.radians(16.5 + 0.75))
    assert sorted(areas) == pytest.approx([0.0002, half, half], abs=1e-5)
    assert max(np.abs(np.diff(ring, axis=0)).max() for ring in rings) < 0.021
    assert near_part(ISLAND, 40, 0) == []


PROBE = """
const found = {errors: [], scenarios: []};
addEventListener("error", (event) => found.errors.push(event.message));
setTimeout(() => {
  for (const section of document.querySelectorAll(".scenario")) {
    const count = (selector) => section.querySelectorAll(selector).length;
    const text = (selector) => section.querySelector(selector).textContent;
    const before = count(".breached");
    section.querySelector(".to-closest").click();
    const breached = [before, count(".planned.breached"), count(".sailed.breached")];
    const shown = {breached, clock: text(".clock"), readout: text(".readout")};
    found.scenarios.push({...shown, routes: count(".chart .route"), areas: count(".chart .area")});
    section.querySelectorAll("button").forEach((button) => button.click());
  }
  found.broken = /NaN|Infinity|undefined/.test(document.querySelector("main").innerHTML);
  document.body.textContent = JSON.stringify(found);
}, 500);
"""


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_charts_replay_in_a_browser(paths, tmp_path):
    digest = base64.b64encode(hashlib.sha256(PROBE.encode()).digest()).decode()
    page = paths["page"].read_text("utf-8").replace("script-src", f"script-src 'sha256-{digest}'")
    (tmp_path / "page.html").write_text(
        page.replace("<body>", f"<body><script>{PROBE}</script>"), "utf-8"
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --virtual-time-budget=2000 --dump-dom"
    )
    command = [CHROMIUM, *flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += ["--no-sandbox"] if os.geteuid() == 0 else []
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "page.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    found = json.loads(html.unescape(re.search("<body>(.*)</body>", shown.stdout)[1]))

    assert (found["errors"], found["broken"]) == ([], False)
    assert [each["routes"] for each in found["scenarios"]] == [2, 2, 2, 1, 1, 2]
    one, fiji, *_, pole = found["scenarios"]
    assert (one["clock"], fiji["clock"], fiji["areas"]) == ("+05:00, 12:05:00 UTC", "+05:00", 1)
    for scenario in (one, fiji, pole):
        assert scenario["breached"] == [0, 1, 0]
        assert "</script><b>[red]" in scenario["readout"]
        assert "180° at 12.0 kn" in scenario["readout"]
        assert "285°, 0.52 nm from the own ship on the route" in scenario["readout"]
