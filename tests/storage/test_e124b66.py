"""Studies that the release e124b66 stored, with each kind of record that it added.

Every later release must open them whole: never regenerate them.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from released_simulators import parabola, shop

import cglo_dist as cglo
from cglo_dist.errors import StudyError
from cglo_dist.report.page import render_report
from cglo_dist.storage.reader import read_study
from cglo_workflows.conflicts import find_scenarios, solve_scenarios

pytestmark = pytest.mark.usefixtures("no_reports")

STORED = Path(__file__).parent / "e124b66"
QUIET = {"workers": 0, "progress": False}
COLUMNS = ["point", "replication", "stream", "value", "status", "purpose"]
SIMULATORS = {
    "baseline": shop,  # with a limit, a linear constraint, a step and ordered options
    "front": shop,
    "tail": parabola,  # a CVaR, with a baseline
    "early": parabola,  # it began from earlier results and a starting point, and met `stop_at`
}
WITH_RESULT = sorted(str(path.parent.relative_to(STORED)) for path in STORED.rglob("result.json"))


@pytest.fixture
def copy(tmp_path):
    return lambda name: Path(shutil.copytree(STORED / name, tmp_path / name))


def rows_of(folder):
    return {tuple(row.values()) for row in read_study(folder).replications(COLUMNS).to_pylist()}


def holds(read, stored):
    """Whether all that was stored is there. A later release may add keys."""
    if isinstance(stored, dict):
        return all(holds(read[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(read) == len(stored) and all(map(holds, read, stored))
    return read == (pytest.approx(stored) if isinstance(stored, float) else stored)


@pytest.mark.parametrize("name", WITH_RESULT)
def test_its_journal_gives_the_result_and_the_tables_that_it_was_stored_with(name, copy):
    folder = copy(name)
    for derived in (*folder.glob("*.parquet"), folder / "result.json"):
        derived.unlink()
    study, stored = read_study(folder), json.loads((STORED / name / "result.json").read_text())
    read = study.result.to_json()
    changed = {key for key in stored if not holds(read[key], stored[key])}
    assert changed <= {"out", "notes"}  # the folder has moved, and notes may be reworded
    tables = {"replications": study.replications(), "jobs": study.jobs()}
    for title, table in (tables | {"points": study.result.points}).items():
        expected = pq.read_table(STORED / name / f"{title}.parquet")
        assert table.select(expected.column_names).equals(expected), title


def assert_goes_on(folder, simulator, streams_run, **options):
    """To its budget, with no replication lost or run again."""
    before, made = rows_of(folder), cglo.load(folder).replications
    result = cglo.resume(folder, simulator, **options, **QUIET)
    after = rows_of(folder)
    assert (result.stop_reason, result.replications) == ("budget", result.budget)
    assert before <= after and len({row[:2] for row in after}) == len(after)
    assert len(streams_run) == 1 + result.replications - made  # one more checks the model
    assert result.interval[0] <= result.fun <= result.interval[1]
    return result


def assert_answers_its_question(name, result):
    if name == "baseline":
        x = result.x
        assert result.baseline == {"staff": 9, "queue": "many", "price": 3}
        assert result.gain == pytest.approx(10 - x["staff"] - (x["price"] - 2) ** 2)
        assert result.limits["wait"].high == 3 and result.gain > 2
    elif name == "front":
        assert result.objectives == {"cost": "min", "wait": "min"} and len(result.front) > 1
        assert all(all(member.intervals.values()) for member in result.front)
    else:
        assert result.x["x"] == pytest.approx(0.3, abs=0.1)
        assert result.statistic == ("cvar:0.75" if name == "tail" else None)


@pytest.mark.parametrize("name", ["baseline", "front", "tail"])
def test_a_stopped_study_is_finished(name, copy, streams_run):
    result = assert_goes_on(copy(f"stopped/{name}"), SIMULATORS[name], streams_run)
    assert_answers_its_question(name, result)


@pytest.mark.parametrize("name", ["baseline", "front", "tail"])
def test_a_study_that_was_killed_in_its_final_estimate_is_finished(name, copy, streams_run):
    folder = copy(f"finished/{name}")
    journal = (folder / "journal.log").read_bytes()
    for derived in (*folder.glob("*.parquet"), folder / "result.json"):
        derived.unlink()
    (folder / "journal.log").write_bytes(journal[: journal.rindex(b'"event":"done"')])
    assert_answers_its_question(name, assert_goes_on(folder, SIMULATORS[name], streams_run))


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_finished_study_is_left_as_it_is_or_extended(name, copy, streams_run):
    folder, simulator = copy(f"finished/{name}"), SIMULATORS[name]
    stored = cglo.load(folder)
    assert cglo.resume(folder, simulator, **QUIET).to_json() == stored.to_json() and not streams_run
    result = assert_goes_on(folder, simulator, streams_run, budget=stored.replications + 40)
    assert_answers_its_question(name, result)


def test_another_simulator_is_still_noticed(copy):
    with pytest.raises(StudyError, match=r"simulator .* changed"):
        cglo.resume(copy("stopped/front"), parabola, **QUIET)


def test_open_jobs_keep_their_ids_points_and_seeds_and_the_study_is_finished(copy):
    folder = copy("stopped/jobs")
    before = rows_of(folder)
    optimizer = cglo.Optimizer({"x": (0, 1)}, budget=30, out=folder)
    jobs = optimizer.open_jobs
    assert [(job.id, job.x["x"], job.seed) for job in jobs] == [
        (15, 0.2485147480693129, 1579477806),
        (17, 0.1962304302312006, 152675979),
    ]
    while job := jobs.pop() if jobs else optimizer.next_job():
        optimizer.report(job.id, parabola(job.x, np.random.default_rng(job.seed)))
    result = optimizer.result()
    assert (result.replications, result.failures) == (30, 1) and result.interval
    assert len(before) == 14 and before < rows_of(folder)


def test_a_finished_study_of_jobs_hands_out_no_more(copy):
    optimizer = cglo.Optimizer({"x": (0, 1)}, budget=30, out=(folder := copy("finished/jobs")))
    assert optimizer.finished and optimizer.next_job() is None
    assert optimizer.result().interval == cglo.load(folder).interval is not None


@pytest.mark.parametrize(
    ("name", "title"), [("finished/baseline", "baseline"), ("finished/front", "trade-off")]
)
def test_it_gets_a_report(name, title, copy):
    assert title in render_report(read_study(copy(name)))


def test_a_run_of_conflicts_is_shown_as_it_was_stored(copy):
    folder = copy("conflicts")
    before = {path: path.read_bytes() for path in (folder / "scenarios").rglob("*.*")}
    outcomes = solve_scenarios(find_scenarios((), 2), budget=120, out=folder, **QUIET)
    stored = json.loads((folder / "conflicts.json").read_text())["scenarios"]
    assert len(stored) == 2
    for outcome, record in zip(outcomes, stored, strict=True):
        assert (outcome.id, outcome.verdict) == (record["id"], record["verdict"])
        assert outcome.risk == pytest.approx(record["risk"])
    assert before == {path: path.read_bytes() for path in before}
