import json

import pytest

from cglo_simulators.maritime.readers import parse_time, read_traffic
from cglo_simulators.maritime.readers.formats import traffic_files
from cglo_simulators.maritime.traffic.reports import Vessel, Waypoint


def at(latitude, longitude=10.0, **more):
    return {"position": {"lat": latitude, "lon": longitude}, **more}


SHIP = {"waypoints": [at(58.0), at(58.1, leg={"sog": 10})]}


@pytest.fixture
def read(tmp_path):
    def read(document, encoding="utf-8"):
        text = document if isinstance(document, str) else json.dumps(document)
        (tmp_path / "case.json").write_text(text, encoding)
        return read_traffic(tmp_path / "case.json")

    return read


@pytest.mark.parametrize(
    "ship",
    [
        SHIP,
        {"initial": at(58.0, sog=10, cog=0), "waypoints": [at(58.0), at(58.1)]},
        {"initial": at(58.0, sog=10), "waypoints": [at(58.1)]},
        {"initial": at(58.0, sog=10), "waypoints": [at(57.8), at(57.9), at(58.1)]},
        {"waypoints": [at(58.0), at(58.0), at("58.1", leg={"sog": "10"})]},
        {
            "Initial": {"sog": 10},
            "waypoints": [
                {"position": {"latitude": 58.0, "longitude": 10}},
                at(58.1, leg={"sog": 3, "data": {"sog": {"value": 10}}}),
            ],
        },
    ],
)
def test_layouts_of_one_route(ship, read):
    own = read({"own_ship": ship}).own
    assert own.route == (Waypoint(58.0, 10, 10), Waypoint(58.1, 10, 10))
    assert own.course == pytest.approx(0)


def test_a_full_situation(read):
    static = {"mmsi": 257847600, "name": "BASTØ", "shipType": "Cargo hazardous category A"}
    document = {
        "startTime": "2025-06-15T08:30:00Z",
        "ownShip": {
            "static": {**static, "dimensions": {"a": 100, "b": 22, "width": 20}, "initDelay": 15},
            "waypoints": [at(58.0), at(58.1, leg={"sog": 10}), at(58.2, leg={"sog": 5}), at(58.3)],
        },
        "targetShips": [
            {"static": {"length": 50}, "initial": at(58.1, sog=8, cog=-90)},
            {"initial": at(58.2, sog=0, navStatus="Moored")},
        ],
    }
    situation = read(f"// exported\n{json.dumps(document, ensure_ascii=False)}", "utf-16")
    assert (situation.title, situation.start) == ("case", parse_time("2025-06-15 08:30"))
    assert situation.own.vessel == Vessel("BASTØ", 257847600, 122, 20, "Cargo")
    assert [point.speed for point in situation.own.route] == [10, 10, 5, 5]
    assert situation.own.delay == 15
    crossing, moored = situation.targets
    assert (crossing.vessel.length, crossing.course, len(crossing.route)) == (50, 270, 1)
    assert [point.speed for point in moored.route] == [0]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ('{"ownShip": {}\n"title": ""}', "line 2, column 1: not valid JSON"),
        ({"type": "FeatureCollection"}, "no Traffic Situation"),
        ({"ownShip": SHIP, "encounters": [{}]}, "Run trafficgen"),
        ({"ownShip": {"waypoints": [at(58), at(59)]}}, "ownShip has no speed"),
        ({"ownShip": {"initial": {"sog": 1}}}, "ownShip has no position"),
        ({"ownShip": {"initial": at(58, sog=1)}}, "ownShip has no course"),
        ({"ownShip": SHIP, "targetShips": SHIP}, "targetShips must be a list"),
        ({"ownShip": SHIP, "startTime": "soon"}, "startTime must be like"),
        (
            {"ownShip": SHIP, "targetShips": [{"initial": at(95, sog=1)}]},
            r"targetShips\[0\].initial.position.lat must be a number from -90 to 90, but it is 95",
        ),
    ],
)
def test_errors_name_the_place(document, message, read):
    with pytest.raises(ValueError, match=message):
        read(document)


def test_folders(tmp_path):
    with pytest.raises(ValueError, match="holds no Traffic Situation, CSV"):
        traffic_files([tmp_path])
    for name in ("b.CSV", "a.nmea.gz", "README.txt", "photo.jpg", "settings.json"):
        (tmp_path / name).write_text("{}")
    assert [file.name for file in traffic_files([tmp_path])] == ["a.nmea.gz", "b.CSV"]
    (tmp_path / "case.json").write_text(json.dumps({"ownShip": SHIP}))
    assert traffic_files([tmp_path, tmp_path / "case.json"]) == [tmp_path / "case.json"]
    with pytest.raises(ValueError, match="cannot be joined"):
        read_traffic([tmp_path / "case.json"] * 2)


@pytest.mark.parametrize(
    "target",
    [
        {"waypoints": [at(58.05)]},
        {"initial": at(58.05)},
        {"initial": {"navStatus": "Moored"}, "waypoints": [at(58.05), at(58.06)]},
    ],
)
def test_a_ship_without_a_speed_or_a_way_to_go_lies_still(target, read):
    (ship,) = read({"ownShip": SHIP, "targetShips": [target]}).targets
    assert {point.speed for point in ship.route} == {0}


@pytest.mark.parametrize(
    ("environment", "in_sight"),
    [
        (None, True),
        ({"visibility": 0.1}, False),
        ({"visibility": 0}, False),
        ({"conditions": "Foggy"}, False),
        ({"visibility": 5, "conditions": "Rainy"}, True),
    ],
)
def test_visibility(environment, in_sight, read):
    assert read({"ownShip": SHIP, "environment": environment}).in_sight == in_sight
