"""Paid-for results are never destroyed or mixed."""

import errno
import fcntl
import multiprocessing
import os
import shutil
import socket
import time
from contextlib import closing
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import cglo_dist as cglo
from cglo_dist.errors import SimulatorError, StudyError
from cglo_dist.report.page import write_report
from cglo_dist.storage import locks
from cglo_dist.storage.journal import Journal

QUIET = {"workers": 0, "progress": False}
SPACE = {"a": (0, 1)}


def bowl(x, rng):
    return (x["a"] - 0.3) ** 2 + 0.1 * rng.normal()


def run(simulator, out, **options):
    options = {"budget": 30, "seed": 1, "method": "random"} | QUIET | options
    return cglo.minimize(simulator, SPACE, out=out, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(autouse=True)
def short_reports(monkeypatch):
    page = "cglo_dist.report.page.render_report"
    monkeypatch.setattr(page, lambda stored: f"{stored.result.replications} replications")


@pytest.mark.parametrize("lose", [Path.unlink, lambda journal: journal.write_bytes(b"")])
def test_without_its_journal_a_study_is_left_as_it_is(lose, tmp_path):
    run(bowl, tmp_path)
    lose(tmp_path / "journal.log")
    before = contents(tmp_path)
    for command in (cglo.load, write_report, lambda out: cglo.resume(out, bowl, **QUIET)):
        with pytest.raises(StudyError, match=r"journal\.log is missing.*untouched"):
            command(tmp_path)
    with pytest.raises(StudyError, match="already holds a study"):
        run(bowl, tmp_path)
    assert contents(tmp_path) == before


def test_tables_that_hold_more_than_the_journal_are_set_aside(tmp_path):
    run(bowl, tmp_path)
    before = contents(tmp_path)
    (tmp_path / "journal.log").write_bytes(before["journal.log"][:3000])
    assert write_report(tmp_path).name == "report-from-journal.html"
    result = cglo.resume(tmp_path, bowl, **QUIET)
    assert any("earlier-tables-1" in note for note in result.notes)
    kept = contents(tmp_path / "earlier-tables-1")
    assert len(kept) == 5 and kept.items() <= before.items()


def test_a_report_of_half_the_run_is_replaced_at_its_end(tmp_path):
    def look(so_far):
        if so_far.replications < 15:
            write_report(tmp_path)

    run(bowl, tmp_path, callback=look)
    assert "30 replications" in (tmp_path / "report.html").read_text().splitlines()


def test_a_corrected_model_runs_where_every_call_had_failed(tmp_path):
    with pytest.raises(SimulatorError, match="nromal"):
        run(lambda x, rng: print("about to draw") or rng.nromal(), tmp_path)
    assert run(bowl, tmp_path).failures == 0
    assert cglo.load(tmp_path / "failed-attempt-1").failures > 0
    assert "about to draw" in (tmp_path / "failed-attempt-1/printed.log").read_text()


@pytest.fixture(params=["refused", "of one machine"])
def poor_locks(request, monkeypatch):
    def flock(*arguments):
        if request.param == "refused":
            raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.05)
    if request.param == "of one machine":
        monkeypatch.setattr(locks, "socket", type("Other", (), {"gethostname": lambda: "other"}))


def test_a_second_writer_is_refused_without_the_systems_help(poor_locks, tmp_path):
    def intrude(so_far):
        assert locks.is_running(tmp_path)
        with pytest.raises(StudyError, match=rf"being run by another process \({os.getpid()} on"):
            cglo.resume(tmp_path, bowl, **QUIET)
        return True

    assert run(bowl, tmp_path, callback=intrude).stop_reason == "callback"
    assert not locks.is_running(tmp_path)
    assert cglo.resume(tmp_path, bowl, **QUIET).replications == 30


def test_a_copy_of_a_running_study_is_free(tmp_path):
    (tmp_path / "study").mkdir()
    with locks.hold(tmp_path / "study"):
        copy = shutil.copytree(tmp_path / "study", tmp_path / "copy")
        assert not locks.is_running(copy)
        locks.hold(copy).close()


@pytest.mark.parametrize(("lease", "age"), [(0.3, 0), (60.0, 3600)])
def test_the_lease_of_a_dead_machine_runs_out(lease, age, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", lease)
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.05)
    with locks.hold(tmp_path):
        marker = (tmp_path / ".lease").read_text()
    (tmp_path / ".lease").write_text(marker.replace(socket.gethostname(), "node7"))
    os.utime(tmp_path / ".lease", (time.time() - age,) * 2)
    with locks.hold(tmp_path):
        assert "node7" not in (tmp_path / ".lease").read_text()


def test_a_writer_that_was_taken_for_dead_writes_no_more(poor_locks, tmp_path):
    first, second = Journal(tmp_path), Journal(tmp_path)
    for journal in (first, second):
        journal.append({"event": "resume"})
    second.flush()
    with pytest.raises(StudyError, match="taken over"):
        first.flush()
    first.close()
    second.close()
    assert (tmp_path / "journal.log").read_text().count("\n") == 1


def test_records_are_forced_to_the_disk_on_request_and_else_once_in_a_while(tmp_path, monkeypatch):
    forced = []
    monkeypatch.setattr(os, "fsync", lambda file: forced.append(os.fstat(file).st_size))
    with closing(Journal(tmp_path)) as journal:
        for seconds, sync, is_forced in [(0, False, True), (1e9, False, False), (1e9, True, True)]:
            monkeypatch.setattr("cglo_dist.storage.journal.SYNC_SECONDS", seconds)
            journal.append({"event": "resume"})
            journal.flush(sync)
            assert (journal.size in forced) == is_forced


PROGRAM = """echo $1 $2 > deck; echo solving >&2
[ $(($2 % 5)) = 0 ] || echo '{"cost": '$1', "folder": 7}'"""


@pytest.mark.parametrize("keep", ["none", "failed", "answer", "all"])
def test_run_folders_are_kept_and_each_row_names_its_own(keep, tmp_path):
    result = run(cglo.Command(["sh", "-c", PROGRAM, "sh", "{a}", "{seed}"], keep=keep), tmp_path)
    rows = pq.read_table(tmp_path / "replications.parquet").to_pylist()
    settings = dict(zip(*result.points.select(["point", "a"]).to_pydict().values(), strict=True))
    for row in rows:
        wanted = {"failed": row["status"] != "ok", "answer": row["point"] == result.point}
        assert bool(row.get("run.folder")) == wanted.get(keep, keep == "all")
        if row.get("run.folder"):
            deck = (tmp_path / row["run.folder"] / "deck").read_text()
            assert float(deck.split()[0]) == settings[row["point"]]
    assert len([*tmp_path.rglob("deck")]) == sum(bool(row.get("run.folder")) for row in rows)
    assert {row["folder"] for row in rows} == {7.0, None}
    assert (tmp_path / "printed.log").read_text().count("solving") == 30


def test_keep_needs_a_folder_and_a_known_word():
    with pytest.raises(ValueError, match="Give `out`"):
        run(cglo.Command(["echo", "{a}"], keep="all"), None)
    with pytest.raises(ValueError, match="'failed', 'answer' or 'all', not True"):
        cglo.Command(["echo", "1"], keep=True)


def test_a_forked_child_does_not_keep_a_folder_locked(tmp_path):
    with locks.hold(tmp_path), closing(Journal(tmp_path)):
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[60])
        child.start()
    try:
        assert not locks.is_running(tmp_path)
        with locks.hold(tmp_path), closing(Journal(tmp_path)):
            assert locks.is_running(tmp_path)
    finally:
        child.kill()


def test_a_killed_holder_in_a_container_is_not_waited_for(tmp_path):
    with locks.hold(tmp_path):
        marker = (tmp_path / ".lease").read_text()
    host = socket.gethostname()
    (tmp_path / ".lease").write_text(marker.replace(host, f"{host}?pidns-f0000123"))
    assert not locks.is_running(tmp_path)
    locks.hold(tmp_path).close()
