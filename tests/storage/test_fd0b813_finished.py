"""A study that the release fd0b813 stored. Every later one must open it: never regenerate it."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import cglo_dist as cglo
from cglo_dist.storage.reader import read_study

pytestmark = pytest.mark.usefixtures("no_reports")

STORED = Path(__file__).parent / "fd0b813/finished"


def shop(x, rng):
    if rng.random() < 0.03:
        raise RuntimeError("the till jammed")
    wait = 12 / x["staff"] + (x["queue"] == "many") + 0.2 * rng.normal()
    return {"cost": x["staff"] + (x["price"] - 2) ** 2 + 0.1 * rng.normal(), "wait": wait}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "study"))


def test_it_gives_the_result_that_it_was_stored_with(folder):
    stored = json.loads((folder / "result.json").read_text())
    read = cglo.load(folder).to_json()
    for key in (
        "x",
        "fun",
        "interval",
        "replications",
        "failures",
        "stop_reason",
        "seed",
        "limits",
    ):
        assert read[key] == stored[key]
    assert read["outputs"] == pytest.approx(stored["outputs"])


def test_its_journal_gives_the_tables_that_it_was_stored_with(folder):
    for table in folder.glob("*.parquet"):
        table.unlink()
    study = read_study(folder)
    made = {
        "replications": study.replications(),
        "jobs": study.jobs(),
        "points": study.result.points,
    }
    for name, table in made.items():
        stored = pq.read_table(STORED / f"{name}.parquet")
        assert table.select(stored.column_names).equals(stored)


@pytest.mark.parametrize("search_has_changed", [False, True])
def test_it_can_be_extended_and_keeps_its_replications(folder, monkeypatch, search_has_changed):
    if search_has_changed:
        monkeypatch.setattr("cglo_dist.driver.state._is_recorded", lambda job, record: False)
    options = {"workers": 0, "progress": False, "accept_changes": True}
    result = cglo.resume(folder, shop, budget=110, **options)
    assert (result.replications, result.stop_reason) == (110, "budget")
    before = pq.read_table(STORED / "replications.parquet", columns=["point", "stream", "value"])
    assert read_study(folder).replications(before.column_names).slice(0, 80).equals(before)
