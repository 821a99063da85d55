"""Studies that the release fd0b813 left unfinished. Never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest
from released_simulators import parabola, ripples, shop

import cglo_dist as cglo
from cglo_dist.storage.journal import read_journal
from cglo_dist.storage.reader import read_study
from cglo_simulators.maritime import Rules
from cglo_workflows.conflicts import find_scenarios, solve_scenarios

pytestmark = pytest.mark.usefixtures("no_reports")

STORED = Path(__file__).parent / "fd0b813/stopped"
COLUMNS = ["point", "replication", "stream", "value", "status", "purpose"]
STUDIES = {
    "search": (shop, 67),
    "contest": (ripples, 271),
    "estimate": (ripples, 293),
    "crashed": (parabola, 179),
    "paper": (ripples, 119),
}


def rows_of(folder):
    return [tuple(row.values()) for row in read_study(folder).replications(COLUMNS).to_pylist()]


@pytest.mark.parametrize("name", STUDIES)
def test_it_resumes_with_no_replication_lost_or_run_again(name, tmp_path, streams_run):
    simulator, made = STUDIES[name]
    folder = shutil.copytree(STORED / name, tmp_path / name)
    before = rows_of(folder)
    assert cglo.load(folder).replications == len(before) == made

    result = cglo.resume(folder, simulator, workers=0, progress=False)
    after = rows_of(folder)
    assert (result.stop_reason, result.replications) == ("budget", result.budget)
    assert result.interval is not None
    assert set(before) <= set(after)
    assert len({row[:2] for row in after}) == len(after) == made + len(streams_run[1:])
    assert streams_run[0] in {row[2] for row in before}  # one stored replication checks the model


@pytest.mark.parametrize("name", ["contest", "estimate"])
def test_an_ending_keeps_its_finalists(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    asked = [record for record, _ in read_journal(folder) if record["event"] == "ask"]
    contested = {record["point"] for record in asked if record["purpose"] == "select"}
    result = cglo.resume(folder, ripples, workers=0, progress=False)
    assert {result.point, *(rival.point for rival in result.runners_up)} == contested
    assert len(contested) > 1 and result.separated is not None
    assert len({row[0] for row in rows_of(folder) if row[-1] == "estimate"}) == 1


def test_a_run_of_conflicts_is_finished_from_where_it_stopped(tmp_path):
    folder = shutil.copytree(STORED / "conflicts", tmp_path / "conflicts")
    finished, begun = "strait1-ship79-07m00s", "strait1-ship44-02m00s"
    before = {name: rows_of(folder / "scenarios" / name) for name in (finished, begun)}
    stored = json.loads((folder / "scenarios" / f"{finished}.json").read_text())["outcome"]

    outcomes = solve_scenarios(
        find_scenarios((), 3, rules=Rules(paper=True)),
        budget=120,
        workers=0,
        out=folder,
        progress=False,
    )
    by_id = {outcome.id: outcome for outcome in outcomes}
    assert by_id.keys() == {finished, begun, "strait1-ship56-05m00s"}
    assert not {outcome.verdict for outcome in outcomes} & {"unfinished", "failed"}
    assert by_id[finished].verdict == stored["verdict"]
    assert rows_of(folder / "scenarios" / finished) == before[finished]
    after = rows_of(folder / "scenarios" / begun)
    assert len(after) == 120 and set(before[begun]) < set(after)


def test_a_run_of_conflicts_under_replaced_rules_is_shown_as_it_was_stored(tmp_path):
    folder = shutil.copytree(STORED / "conflicts", tmp_path / "conflicts")
    before = {path: path.read_bytes() for path in (folder / "scenarios").rglob("*.*")}
    stored = json.loads((folder / "scenarios" / "strait1-ship79-07m00s.json").read_text())[
        "outcome"
    ]
    (outcome,) = solve_scenarios(find_scenarios((), 3), budget=120, workers=0, out=folder)
    assert (outcome.verdict, outcome.risk) == (stored["verdict"], stored["risk"])
    assert "not continued: strait1-ship44-02m00s, strait1-ship56-05m00s" in outcome.notes[-1]
    assert before == {path: path.read_bytes() for path in (folder / "scenarios").rglob("*.*")}
    with pytest.raises(cglo.CgloError, match="starboard_only=False"):
        solve_scenarios(find_scenarios((), 1, rules=Rules(starboard_only=True)), out=folder)
