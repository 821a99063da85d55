"""`minimize` and its kin with workers=0: the same jobs as on Ray, without its start-up."""

import json
import math
import random
import sys
import time

import numpy as np
import pyarrow.parquet as pq
import pytest
from toys import SPACE, Logged, bowl, history_of

import cglo_dist as cglo
from cglo_dist.errors import SimulatorError, StudyError
from cglo_dist.storage.reader import read_study

QUIET = {"workers": 0, "progress": False}


def run(simulator=bowl, space=SPACE, **options):
    """Through a session, so as to leave the report out."""
    study = cglo.Study(simulator, space, **{"budget": 40, "seed": 1} | options)
    [outcome] = cglo.run_studies([study], report=False, **QUIET)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def test_minimize_finds_the_bowl_within_its_budget_and_stores_nothing(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.chdir(scratch)
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    simulator = Logged(tmp_path / "calls")
    result = cglo.minimize(simulator, SPACE, budget=60, seed=1, **QUIET)
    assert math.dist(result.x.values(), (0.3, 0.6)) < 0.2
    assert result.interval[0] < result.fun < result.interval[1]
    assert result.replications == len(simulator.calls()) == 60
    assert (result.stop_reason, result.out, result.failures) == ("budget", None, 0)
    assert list(scratch.iterdir()) == []


def test_maximize_gives_a_list_space_an_array_that_the_simulator_may_change():
    def hill(x, rng):
        x -= 0.3
        return -(x[0] ** 2) + 0.01 * rng.normal()

    result = cglo.maximize(hill, [(0, 1)], budget=30, seed=1, **QUIET)
    assert abs(result.x[0] - 0.3) < 0.15
    assert result.fun > -0.05


def test_the_folder_holds_the_documented_files_and_load_agrees(tmp_path):
    result = cglo.minimize(bowl, SPACE, budget=40, seed=1, out=tmp_path, **QUIET)
    names = {path.name for path in tmp_path.iterdir()}
    assert names >= {"study.json", "journal.log", "result.json", "report.html", "points.parquet"}
    assert json.loads((tmp_path / "study.json").read_text())["format"] == 2
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_json()
    assert cglo.load(tmp_path).to_json() == result.to_json()

    rows = pq.read_table(tmp_path / "replications.parquet").to_pylist()
    assert len({(row["point"], row["replication"]) for row in rows}) == len(rows) == 40
    for point in result.points.to_pylist():
        values = [row["value"] for row in rows if row["point"] == point["point"]]
        assert (point["count"], point["mean"]) == (len(values), pytest.approx(np.mean(values)))
    fresh = [row["value"] for row in rows if row["purpose"] == "estimate"]
    assert result.fun == pytest.approx(np.mean(fresh))

    jobs = pq.read_table(tmp_path / "jobs.parquet").to_pylist()
    assert {"replicate", "fit"} <= {job["kind"] for job in jobs} <= {"replicate", "ocba", "fit"}
    assert sum(job["replications"] for job in jobs) == 40
    assert all(job["start"] <= job["end"] for job in jobs)


def test_every_stored_replication_can_be_repeated_from_its_seed_and_stream(tmp_path):
    result = run(out=tmp_path)
    stored, points = read_study(tmp_path), {x["point"]: x for x in result.points.to_pylist()}
    pieces = stored.jobs()["job"].to_pylist()
    assert len(set(pieces)) < len(pieces)  # some job was run in several pieces
    for row in stored.replications().to_pylist():
        rng = np.random.default_rng([result.seed, row["stream"]])
        assert bowl(points[row["point"]], rng) == row["value"]


def test_the_callers_global_generators_are_left_as_they_were():
    random.seed(5)
    np.random.seed(5)  # noqa: NPY002
    run(budget=40)
    assert random.random() == random.Random(5).random()
    assert np.random.random() == np.random.RandomState(5).random()  # noqa: NPY002


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        (lambda: math.nan, "invalid"),
        (lambda: math.inf, "invalid"),
        (lambda: None, "invalid"),
        (lambda: "1.5", "malformed"),
        (lambda: [1, 2], "malformed"),
        (lambda: 1 / 0, "error"),
        (sys.exit, "crashed"),
    ],
)
def test_one_bad_call_is_counted_and_enters_no_mean(tmp_path, fault, status):
    calls = iter(range(1000))
    result = run(lambda x, rng: fault() if next(calls) == 7 else 2.0, out=tmp_path)
    assert (result.failures, result.fun, result.stop_reason) == (1, 2.0, "budget")
    assert set(result.points["mean"].drop_null().to_pylist()) == {2.0}
    statuses = read_study(tmp_path).replications()["status"].to_pylist()
    assert [each for each in statuses if each != "ok"] == [status]
    assert any("1 of" in note for note in result.notes)


def test_a_simulator_that_always_raises_stops_early_with_its_own_traceback(tmp_path):
    def broken(x, rng):
        return x["c"]

    simulator = Logged(tmp_path / "calls", broken)
    with pytest.raises(SimulatorError) as caught:
        run(simulator, budget=5000, out=tmp_path / "study")
    assert str(caught.value).count("Traceback") == 1
    assert 'return x["c"]' in str(caught.value)
    assert "cglo_dist" not in str(caught.value)
    assert len(simulator.calls()) < 200
    tracebacks = read_study(tmp_path / "study").replications()["traceback"]
    assert len(tracebacks.drop_null()) == 1


def test_a_result_of_the_wrong_form_stops_the_study_within_a_few_calls(tmp_path):
    simulator = Logged(tmp_path / "calls", lambda x, rng: time.sleep(0.03) or (1.0, 2.0))
    with pytest.raises(SimulatorError, match=r"returned \(1.0, 2.0\). It must return a number"):
        run(simulator, budget=5000)
    assert len(simulator.calls()) == 4


def test_a_simulator_that_fails_in_half_its_space_is_not_given_up():
    result = run(lambda x, rng: bowl(x, rng) if x["a"] < 0.5 else None, budget=80)
    assert result.failures > 0
    assert result.x["a"] < 0.5


def test_named_outputs_are_all_stored_even_texts_and_clashing_names(tmp_path):
    def shop(x, rng):
        wait = 10 * (1 - x["count"]) + 0.1 * rng.normal()
        return {"wait": wait, "value": x["count"] + 0.01 * rng.normal(), "mode": "007"}

    limits = {"wait": (None, 5)}
    options = {"budget": 60, "objective": "value", "limits": limits}
    result = run(shop, {"count": (0, 1)}, out=tmp_path, **options)
    others = [run(shop, {"count": (0, 1)}, seed=seed, **options) for seed in (2, 3)]
    for each in (result, *others):
        assert 0.5 <= each.x["count"] < 0.55  # less breaks the limit, and without one it would be 0
    assert result.outputs["value"] == pytest.approx(result.fun)
    assert result.limits["wait"].mean == pytest.approx(result.outputs["wait"])
    assert {"x.count", "count", "wait", "output.value"} <= set(result.points.column_names)
    table = read_study(tmp_path).replications()
    assert table["output.value"].equals(table["value"])
    assert set(table["mode"].to_pylist()) == {"007"}


def test_the_first_output_is_the_default_objective_and_a_misspelt_one_is_named():
    def two(x, rng):
        return {"cost": bowl(x, rng), "wait": 50.0}

    assert run(two, budget=40).objective == "cost"
    with pytest.raises(SimulatorError, match=r"no output 'cots'. Did you mean 'cost'"):
        run(two, objective="cots")


class Bulk(cglo.Simulator):
    def __init__(self, refuse=lambda value: False):
        self.refuse, self.sizes, self.setups = refuse, [], 0

    def setup(self):
        self.setups += 1

    def batch(self, x, rngs):
        self.sizes.append(len(rngs))
        values = np.array([bowl(x, rng) for rng in rngs])
        if any(map(self.refuse, values)):
            raise RuntimeError("refused")
        return values


def test_batches_give_the_history_of_single_calls_and_a_fault_fails_only_its_own(tmp_path):
    def unlucky(value):
        return int(value * 1e6) % 8 == 0

    def single(x, rng):
        if unlucky(value := bowl(x, rng)):
            raise RuntimeError("refused")
        return value

    bulk = Bulk(unlucky)
    assert run(bulk, out=tmp_path / "bulk").failures > 0
    run(single, out=tmp_path / "single")
    assert history_of(tmp_path / "bulk") == history_of(tmp_path / "single")
    assert max(bulk.sizes) > 1
    assert bulk.setups == 1


def test_a_failed_setup_shows_its_traceback_and_leaves_no_folder(tmp_path):
    class Unlicensed(Bulk):
        def setup(self):
            raise OSError("no licence left")

    with pytest.raises(SimulatorError, match=r"(?s)could not be set up.*no licence left"):
        run(Unlicensed(), out=tmp_path / "study")
    assert list(tmp_path.iterdir()) == []


def test_earlier_results_are_pooled_and_cost_no_budget(tmp_path):
    first = run(out=tmp_path / "first", budget=60)
    second = run(out=tmp_path / "second", budget=60, seed=2, initial=tmp_path / "first")
    assert second.replications == 60
    assert sum(second.points["count"].to_pylist()) == first.replications + 60
    purposes = read_study(tmp_path / "second").replications()["purpose"].to_pylist()
    assert purposes.count("earlier") == first.replications


def test_a_callback_sees_the_running_study_and_can_stop_it():
    seen = []
    result = run(budget=2000, callback=lambda so_far: seen.append(so_far) or len(seen) == 10)
    assert result.stop_reason == "callback"
    assert 0 < seen[-1].replications <= result.replications < 2000
    assert all(each.stop_reason is None and each.interval is None for each in seen)
    assert result.x is not None


def test_a_callbacks_error_is_raised_after_a_clean_stop(tmp_path):
    with pytest.raises(ZeroDivisionError):
        run(callback=lambda so_far: so_far.replications > 30 and 1 / 0, out=tmp_path)
    assert cglo.load(tmp_path).stop_reason == "interrupted"


def test_a_hung_replication_is_ended_by_the_timeout(tmp_path):
    calls = iter(range(1000))

    def hangs_once(x, rng):
        if next(calls) == 5:
            while True:
                time.sleep(0.01)
        return bowl(x, rng)

    result = run(hangs_once, budget=40, timeout=1, out=tmp_path)
    assert (result.replications, result.failures) == (40, 1)
    assert "timeout" in read_study(tmp_path).replications()["status"].to_pylist()


def test_a_simulator_longer_than_the_time_limit_gives_an_error_that_says_so():
    with pytest.raises(SimulatorError, match="No replication finished within the time limit"):
        run(lambda x, rng: time.sleep(3600), budget=None, time_limit=0.3)


def test_a_time_limit_alone_ends_a_study_and_a_budget_still_caps_it():
    timed = run(budget=None, time_limit=1)
    assert (timed.stop_reason, timed.budget) == ("time_limit", None)
    assert timed.x is not None
    capped = run(budget=60, time_limit=3600)
    assert (capped.stop_reason, capped.replications) == ("budget", 60)


def test_a_huge_budget_does_not_size_the_search_that_a_time_limit_will_end(tmp_path):
    run(lambda x, rng: time.sleep(0.02) or bowl(x, rng), budget=10**6, time_limit=1, out=tmp_path)
    first_job = read_study(tmp_path).replications()["job"].to_pylist().count(0)
    assert first_job < 10


def test_one_studys_failure_leaves_the_others_alone():
    studies = [cglo.Study(s, SPACE, budget=40, seed=1) for s in (bowl, lambda x, rng: None, bowl)]
    finished = {}
    outcomes = cglo.run_studies(studies, at_once=3, on_finish=finished.__setitem__, **QUIET)
    assert isinstance(outcomes[1], SimulatorError)
    assert outcomes[0].x == outcomes[2].x == run().x
    assert [finished[index] for index in range(3)] == outcomes


def test_plain_replications_share_streams_that_no_study_uses(tmp_path):
    simulator = Logged(tmp_path / "calls", lambda x, rng: {"y": x["a"] + rng.random(), "z": 1})
    with cglo.open_session(**QUIET) as session:
        samples = session.replicate(simulator, [{"a": 0.0}, {"a": 1.0}], 30, seed=1)
    assert samples.values[1] - samples.values[0] == pytest.approx(np.ones(30))
    assert samples.outputs["z"].shape == (2, 30)
    assert min(stream for _, stream, _ in simulator.calls()) > 10**9


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"budget": None}, ValueError, "budget .* or a time_limit"),
        ({"budget": 5}, ValueError, "too small"),
        ({"budget": 100.5}, ValueError, "whole number"),
        ({"budget": "100"}, TypeError, "whole number"),
        ({"time_limit": "5m"}, TypeError, "number of seconds"),
        ({"timeout": 0}, ValueError, "positive"),
        ({"seed": -1}, ValueError, "seed"),
        ({"width": 0}, ValueError, "width"),
        ({"workers": -1}, ValueError, "workers"),
        ({"address": "head:6379"}, ValueError, "workers=0"),
        ({"limits": {"wait": 5}}, TypeError, r"\(None, 5\)"),
        ({"limits": {"wait": (5, 1)}}, ValueError, "low below its high"),
        ({"callback": 3}, TypeError, "callback"),
        ({"constraint": lambda x: False}, ValueError, "constraint allowed none"),
        ({"simulator": lambda x: 0}, TypeError, "two arguments"),
        ({"simulator": Bulk}, TypeError, "Pass an instance"),
        ({"simulator": "model.py"}, TypeError, "must be a function"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, options, error, message):
    defaults = {"simulator": bowl, "space": SPACE, "budget": 100, "out": tmp_path / "study"}
    with pytest.raises(error, match=message):
        cglo.minimize(**defaults | QUIET | options)
    assert list(tmp_path.iterdir()) == []


def test_a_run_overwrites_neither_a_study_nor_a_users_file(tmp_path):
    run(budget=40, out=tmp_path / "study")
    journal = (tmp_path / "study/journal.log").read_bytes()
    with pytest.raises(StudyError, match="never overwritten"):
        run(out=tmp_path / "study")
    assert (tmp_path / "study/journal.log").read_bytes() == journal
    (tmp_path / "result.json").write_text("mine")
    with pytest.raises(StudyError, match="would overwrite"):
        run(out=tmp_path)
    with pytest.raises(StudyError, match="no folder"):
        run(out=tmp_path / "result.json" / "study")


def test_inside_a_ray_job_the_folder_goes_to_the_home_directory(tmp_path, monkeypatch):
    (job := tmp_path / "runtime_resources/working_dir_files/_ray_pkg_1").mkdir(parents=True)
    monkeypatch.chdir(job)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert run(budget=40, out="studies/one").out == tmp_path / "home/studies/one"
    assert cglo.load("studies/one").replications == 40
