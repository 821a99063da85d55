"""Stopping, killing and resuming: nothing finished is lost, and nothing is counted twice."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from toys import SPACE, Logged, bowl, history_of, wait_until

import cglo_dist as cglo
from cglo_dist.errors import StudyError
from cglo_dist.runtime.controller import pace
from cglo_dist.search.loop import Search
from cglo_dist.storage.journal import Journal, read_journal
from cglo_dist.storage.reader import read_study

pytestmark = pytest.mark.usefixtures("no_reports")

QUIET = {"workers": 0, "progress": False}
STUDY = {"budget": 40, "seed": 3, "width": 3}


def finished(folder, **options):
    study = cglo.Study(Logged(folder / "calls"), SPACE, out=folder / "study", **STUDY | options)
    cglo.run_studies([study], report=False, **QUIET)
    return folder / "study"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return finished(tmp_path_factory.mktemp("unbroken"))


@pytest.fixture(scope="module")
def contested(tmp_path_factory):
    """Just long enough to end in a contest."""
    folder = finished(tmp_path_factory.mktemp("contested"), budget=160, width=4)
    assert "select" in history_of(folder)["replications"]["purpose"]
    return folder


def stop_halfway(folder, simulator=bowl, **options):
    def enough(result):
        return result.replications >= 20

    return cglo.minimize(simulator, SPACE, out=folder, callback=enough, **STUDY | QUIET | options)


def cut_copy(source, folder, size):
    """The folder as a kill would have left it, `size` bytes into the journal."""
    folder.mkdir()
    for name in ("study.json", "checkpoint.bin"):
        shutil.copy(source / name, folder)
    (folder / "journal.log").write_bytes((source / "journal.log").read_bytes()[:size])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_gives_the_best_so_far_and_the_resume_is_as_if_unbroken(
    tmp_path, unbroken, number
):
    calls = iter(range(1000))

    def signalling(x, rng):
        if next(calls) == 22:
            signal.raise_signal(number)
        return bowl(x, rng)

    simulator, handler = Logged(tmp_path / "calls", signalling), signal.getsignal(number)
    stopped = cglo.minimize(simulator, SPACE, out=tmp_path / "study", **STUDY, **QUIET)
    assert (stopped.stop_reason, stopped.replications) == ("interrupted", 22)
    assert stopped.x is not None and stopped.interval is None
    assert signal.getsignal(number) == handler
    cglo.resume(tmp_path / "study", simulator, **QUIET)
    assert history_of(tmp_path / "study") == history_of(unbroken)
    assert len(simulator.calls()) == 40 + 1  # only the one in flight was repeated


@pytest.mark.parametrize("share", [0.0, 0.004, 0.21, 0.5, 0.83, 0.97, 0.9999])
def test_a_journal_torn_anywhere_resumes_to_the_same_history(tmp_path, contested, share):
    size = int(share * (contested / "journal.log").stat().st_size)
    cut_copy(contested, folder := tmp_path / "study", size)
    before = cglo.load(folder)
    assert before.stop_reason is None
    simulator = Logged(tmp_path / "calls")
    result = cglo.resume(folder, simulator, **QUIET)
    assert history_of(folder) == history_of(contested)
    assert len(simulator.calls()) == 160 - before.replications
    assert result.notes == cglo.load(contested).notes


def test_kill_9_leaves_no_stale_lock_and_a_running_study_can_be_read(tmp_path, unbroken):
    folder = tmp_path / "study"
    script = f"""
import time, toys, cglo_dist as cglo
calls = iter(range(1000))
act = lambda x, rng: time.sleep(600) if next(calls) == 25 else toys.bowl(x, rng)
simulator = toys.Logged({str(tmp_path / "calls")!r}, act)
cglo.minimize(simulator, toys.SPACE, out={str(folder)!r}, **{STUDY | QUIET})
"""
    simulator = Logged(tmp_path / "calls")
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parent) as process:
        try:
            wait_until(lambda: len(simulator.calls()) > 25)
            running = read_study(folder)
            assert running.running and running.result.stop_reason is None
            assert running.result.x is not None
            with pytest.raises(StudyError, match="another process"):
                cglo.resume(folder, simulator, **QUIET)
        finally:
            process.kill()
    assert not read_study(folder).running
    cglo.resume(folder, simulator, **QUIET)
    assert history_of(folder) == history_of(unbroken)


def test_a_full_disk_stops_the_study_and_loses_nothing_recorded(tmp_path, unbroken, monkeypatch):
    flush = Journal.flush

    def flush_until_full(journal, sync=False):
        flush(journal, sync)
        if journal.size > 6000:
            os.truncate(tmp_path / "study/journal.log", 6000)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    simulator = Logged(tmp_path / "calls")
    with monkeypatch.context() as patch, pytest.raises(StudyError, match=r"No space.*resume"):
        patch.setattr(Journal, "flush", flush_until_full)
        cglo.minimize(simulator, SPACE, out=tmp_path / "study", **STUDY, **QUIET)
    cglo.resume(tmp_path / "study", simulator, **QUIET)
    assert history_of(tmp_path / "study") == history_of(unbroken)


def test_a_resume_starts_from_the_last_checkpoint(tmp_path, unbroken, monkeypatch):
    stop_halfway(tmp_path)
    steps, ask = [], Search.ask
    monkeypatch.setattr(Search, "ask", lambda *given: steps.append(given[0].asked) or ask(*given))
    cglo.resume(tmp_path, bowl, **QUIET)
    assert history_of(tmp_path) == history_of(unbroken) and min(steps) >= 20


def test_a_damaged_checkpoint_only_costs_a_replay(tmp_path, unbroken):
    stop_halfway(tmp_path)
    checkpoint = tmp_path / "checkpoint.bin"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    cglo.resume(tmp_path, bowl, **QUIET)
    assert history_of(tmp_path) == history_of(unbroken)


def test_a_search_that_cannot_be_replayed_keeps_every_result(tmp_path):
    simulator, folder = Logged(tmp_path / "calls"), tmp_path / "study"
    stop_halfway(folder, simulator)
    before = read_study(folder).replications(["point", "replication", "value"]).to_pylist()
    (folder / "checkpoint.bin").unlink()
    plan = folder / "study.json"  # another width asks for other jobs, as another machine may
    plan.write_text(plan.read_text().replace('"width": 3', '"width": 2'))
    result = cglo.resume(folder, simulator, **QUIET)
    after = read_study(folder).replications(["point", "replication", "value"]).to_pylist()
    assert all(row in after for row in before)
    assert len({(row["point"], row["replication"]) for row in after}) == 40
    assert result.replications == len(simulator.calls()) == 40
    assert result.interval is not None
    assert any("could not be replayed" in note for note in result.notes)


def test_finalists_that_never_ran_do_not_stop_a_journal_from_being_adopted(tmp_path):
    stop_halfway(tmp_path)
    (tmp_path / "checkpoint.bin").unlink()
    records = [record for record, _ in read_journal(tmp_path) if record["event"] != "end"]
    asks = [record for record in records if record["event"] == "ask"]
    job, point = (max(ask[key] for ask in asks) + 1 for key in ("job", "point"))
    ask = asks[0] | {"purpose": "search", "streams": [[10_000, 2]]}
    # Three numbers are passed over, and only the second of them comes up later.
    records += [ask | {"job": job + 50, "point": point + 3, "unit": [0.25, 0.5]}]
    records += [ask | {"job": job + 51, "point": point + 1, "unit": [0.75, 0.5]}]
    with closing(Journal(tmp_path)) as journal:
        journal.cut(0)
        for record in records:
            journal.append(record)
        journal.flush()
    result = cglo.resume(tmp_path, bowl, **QUIET)
    assert (result.replications, result.stop_reason) == (40, "budget")
    places = {row["point"]: row["a"] for row in result.points.to_pylist()}
    assert (places[point + 3], places[point + 1]) == (0.25, 0.75)


def test_a_damaged_line_is_left_out_and_reported(tmp_path):
    stop_halfway(tmp_path)
    journal = tmp_path / "journal.log"
    journal.write_bytes(journal.read_bytes().replace(b'"values":[', b'"values":[9', 1))
    assert sum(record is None for record, _ in read_journal(tmp_path)) == 1
    result = cglo.resume(tmp_path, bowl, **QUIET)
    assert result.stop_reason == "budget"
    assert max(result.points["mean"].drop_null().to_pylist()) < 2
    assert any("Damaged" in note for note in result.notes)


def test_a_larger_budget_extends_a_finished_study_and_no_change_runs_nothing(tmp_path, unbroken):
    shutil.copytree(unbroken, folder := tmp_path / "study")
    simulator = Logged(tmp_path / "calls")
    assert cglo.resume(folder, simulator, **QUIET).fun == cglo.load(unbroken).fun
    assert simulator.calls() == []
    with pytest.raises(ValueError, match="budget is the total"):
        cglo.resume(folder, simulator, budget=35, **QUIET)
    result = cglo.resume(folder, simulator, budget=70, **QUIET)
    assert (result.replications, len(simulator.calls()), result.budget) == (70, 30, 70)
    assert result.interval is not None
    assert result.points.num_rows > cglo.load(unbroken).points.num_rows
    assert read_study(folder).replications().num_rows == 70
    more = cglo.resume(folder, simulator, time_limit=1, **QUIET)
    assert more.stop_reason == "time_limit" and more.replications > 70


def test_a_time_limited_study_is_replayed_exactly(tmp_path):
    stopped = stop_halfway(tmp_path, budget=None, time_limit=3600, ordered=False)
    (tmp_path / "checkpoint.bin").unlink()
    result = cglo.resume(tmp_path, bowl, callback=lambda so_far: True, **QUIET)
    assert result.replications >= stopped.replications
    assert result.notes == stopped.notes


@pytest.mark.parametrize("budget", [None, 40])
def test_a_batch_is_replayed_too_and_is_not_taken_from_a_binding_budget(
    tmp_path, monkeypatch, budget
):
    monkeypatch.setattr(pace.Batch, "follow", lambda self, *_: setattr(self, "size", 3.0))
    stopped = stop_halfway(tmp_path, budget=budget, time_limit=4 if budget is None else 3600)
    batches = {record.get("batch") for record, _ in read_journal(tmp_path)}
    assert batches == ({None, 3} if budget is None else {None})
    (tmp_path / "checkpoint.bin").unlink()
    assert cglo.resume(tmp_path, bowl, callback=lambda so_far: True, **QUIET).notes == stopped.notes


def test_run_studies_can_continue_some_studies_and_start_others(tmp_path, unbroken):
    simulator = Logged(tmp_path / "calls")
    stop_halfway(tmp_path / "half", simulator)
    shutil.copytree(unbroken, tmp_path / "whole")
    names = ("half", "whole", "new")
    studies = [cglo.Study(simulator, SPACE, out=tmp_path / name, **STUDY) for name in names]
    results = cglo.run_studies(studies, resume=True, **QUIET)
    assert [result.fun for result in results] == [cglo.load(unbroken).fun] * 3
    assert len(simulator.calls()) == 2 * 40


@pytest.mark.parametrize(
    "change",
    [{"maximize": True}, {"method": "random"}, {"objective": "b"}, {"limits": {"b": (0, 1)}}],
    ids=lambda change: next(iter(change)),
)
def test_run_studies_does_not_answer_another_question_from_a_folder(tmp_path, unbroken, change):
    study = cglo.Study(Logged(tmp_path / "calls"), SPACE, out=unbroken, **STUDY | change)
    with pytest.raises(StudyError, match=f"{next(iter(change))} was .* and is now"):
        cglo.run_studies([study], resume=True, **QUIET)


def test_a_changed_space_simulator_or_constraint_is_named(tmp_path):
    def allowed(x):
        return x["a"] < 0.9

    def other(x, rng):
        return 2 * bowl(x, rng)

    stop_halfway(tmp_path, constraint=allowed)
    with pytest.raises(StudyError, match=r"'b' was .*high=1.0.* now .*high=2.0"):
        cglo.resume(tmp_path, bowl, SPACE | {"b": (0, 2)}, constraint=allowed, **QUIET)
    with pytest.raises(StudyError, match=r"constraint \(none was given\)"):
        cglo.resume(tmp_path, bowl, **QUIET)
    with pytest.raises(StudyError, match=r"simulator \(its name\) changed.*accept_changes"):
        cglo.resume(tmp_path, other, constraint=allowed, **QUIET)
    result = cglo.resume(tmp_path, other, constraint=allowed, accept_changes=True, **QUIET)
    assert any("simulator (its name) changed after" in note for note in result.notes)
    assert max(result.points["a"].to_pylist()) < 0.9


def test_a_folder_without_a_study_or_of_a_later_format_is_refused(tmp_path, unbroken):
    with pytest.raises(StudyError, match="no study"):
        cglo.resume(tmp_path, bowl, **QUIET)
    assert list(tmp_path.iterdir()) == []
    plan = (unbroken / "study.json").read_text()
    (tmp_path / "study.json").write_text(plan.replace('"format": 2', '"format": 3'))
    with pytest.raises(StudyError, match=r"format 3.*Upgrade"):
        cglo.load(tmp_path)
