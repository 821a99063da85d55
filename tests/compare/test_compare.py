import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import cglo_dist as cglo
from cglo_dist.errors import SimulatorError, StudyError
from cglo_simulators.functions import sun_mean
from cglo_workflows.cli.app import app
from cglo_workflows.compare import compare

SPACE = {"a": (0, 1), "b": (0, 1)}
TWO = {"few": cglo.RandomSearch(replications=30), "many": cglo.RandomSearch(replications=2)}
CALLS = []


def bowl_mean(x):
    return 10 * ((x["a"] - 0.3) ** 2 + (x["b"] - 0.6) ** 2)


def bowl(x, rng):
    CALLS.append(x)
    return bowl_mean(x) + 0.05 * rng.normal()


def quickly(simulator=bowl, space=SPACE, **options):
    usual = {"methods": TWO, "runs": 2, "budget": 60, "workers": 0, "progress": False}
    return compare(simulator, space, **usual | options)


@pytest.fixture(autouse=True)
def no_pictures(request, monkeypatch):
    """Drawing takes longer than the runs do."""
    CALLS.clear()
    if "command" not in request.fixturenames:
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def call(line):
        with pytest.raises(SystemExit) as ending:
            app(["compare", *line.split(), "--workers", "0", "--quiet"], prog_name="cglo")
        return ending.value.code, *capfd.readouterr()

    return call


def test_the_better_method_is_found_and_separated():
    methods = {"random": TWO["few"], "tsso": cglo.TSSO(candidates=100, min_replications=8)}
    comparison = quickly(methods=methods, runs=12, budget=120, true_value=bowl_mean, best_value=0)
    best, other = comparison.summary.to_pylist()
    assert comparison.best == best["method"] == "tsso"
    assert other["verdict"] == "worse"
    scores = [run["score"] for run in comparison.runs.to_pylist() if run["method"] == "random"]
    assert other["regret"] == pytest.approx(np.mean(scores))
    assert other["score_error"] == pytest.approx(np.std(scores, ddof=1) / np.sqrt(12))
    assert len(CALLS) == 2 * 12 * 120  # a true value makes scoring free
    assert "tsso scored best, and beat" in str(comparison)


def test_answers_are_scored_afresh_so_that_luck_does_not_count():
    comparison = quickly(
        lambda x, rng: rng.normal(), runs=2, budget=200, scoring=400, maximize=True
    )
    runs = comparison.runs.to_pydict()
    assert np.abs(runs["score"]).max() < 0.2
    assert runs["score"][:2] == runs["score"][2:]  # methods share a seed's scoring streams
    assert len(set(runs["score"])) == 2  # and seeds do not
    assert runs["score_error"] == pytest.approx([0.05] * 4, rel=0.2)
    assert np.mean(comparison.curves["estimate"].to_numpy()) > 0.5
    assert set(comparison.curves["score"].to_pylist()) == set(runs["score"])  # no point is better


def test_a_run_is_the_study_that_minimize_gives_for_its_seed():
    run = quickly(methods="mq", runs=1, seed=7).runs.to_pylist()[0]
    alone = cglo.minimize(bowl, SPACE, budget=60, seed=7, method="mq", workers=0, progress=False)
    assert alone.x == {"a": run["x.a"], "b": run["x.b"]}


def test_a_second_call_makes_only_the_runs_that_are_missing(tmp_path):
    first = quickly(out=tmp_path)
    CALLS.clear()
    assert quickly(out=tmp_path).runs == first.runs
    assert not CALLS
    grown = quickly(out=tmp_path, runs=3, methods=TWO | {"third": "random"})
    assert 5 * 60 < len(CALLS) < 5 * 90
    assert pq.read_table(tmp_path / "runs.parquet") == grown.runs
    assert len(grown.runs) == 9


def test_an_interrupted_comparison_goes_on_to_the_same_scores(tmp_path):
    def impatient(x, rng):
        if len(CALLS) == 150 and not (tmp_path / "stopped").exists():
            (tmp_path / "stopped").touch()
            raise KeyboardInterrupt
        return bowl(x, rng)

    with pytest.raises(KeyboardInterrupt):
        quickly(impatient, out=tmp_path / "out", true_value=bowl_mean)
    resumed = quickly(impatient, out=tmp_path / "out", true_value=bowl_mean)
    assert len(CALLS) < 4 * 60 + 30
    assert resumed.runs["score"] == quickly(true_value=bowl_mean).runs["score"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 80}, "budget was 60, not 80"),
        ({"space": {"a": (0, 2), "b": (0, 1)}}, "the variables differ"),
        ({"methods": {"few": "mq"}}, "few had other settings"),
        ({"simulator": lambda x, rng: 1.0}, "the simulator has changed"),
        ({"constraint": lambda x: True}, "there was no constraint"),
        ({"initial": [{"a": 0.5, "b": 0.5}]}, "initial differs"),
    ],
)
def test_runs_under_other_conditions_are_never_mixed(tmp_path, change, message):
    quickly(out=tmp_path, runs=1, methods={"few": "random"})
    with pytest.raises(StudyError, match=message):
        quickly(out=tmp_path, **{"runs": 1, "methods": {"few": "random"}} | change)


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "runs.parquet").write_text("mine")
    with pytest.raises(StudyError, match="holds no comparison"):
        quickly(out=tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["runs.parquet"]


def test_limits_are_checked_on_the_fresh_replications():
    def shop(x, rng):
        return {"wait": x["a"] + 0.01 * rng.normal(), "cost": bowl(x, rng)}

    met = quickly(shop, objective="cost", limits={"wait": (0.5, None)}, runs=1)
    missed = quickly(shop, objective="cost", limits={"wait": (2, None)}, runs=1)
    assert met.summary["within_limits"].to_pylist() == [1, 1]
    assert missed.summary["within_limits"].to_pylist() == [0, 0]


def test_a_simulator_that_only_fails_is_reported():
    with pytest.raises(SimulatorError, match=r"(?s)Every run failed.*ZeroDivisionError"):
        quickly(lambda x, rng: 1 / 0, runs=1)


def test_a_failed_run_is_counted_and_left_out():
    def truth(x):
        return np.nan if x == spoilt else bowl_mean(x)

    run = quickly(methods="random", runs=1).runs.to_pylist()[0]
    spoilt = {"a": run["x.a"], "b": run["x.b"]}
    [row] = quickly(methods="random", runs=3, true_value=truth).summary.to_pylist()
    assert (row["runs"], row["failed"]) == (2, 1)
    assert np.isfinite(row["score"])


def test_a_time_limit_ends_each_run():
    comparison = quickly(budget=None, time_limit=0.3, runs=1, true_value=bowl_mean)
    assert comparison.summary["runs"].to_pylist() == [1, 1]
    assert len(comparison.plot("time").axes[0].lines) == 2


def test_workers_change_no_score(shared_ray):
    def simulate(x, rng):
        return (x[0] - 0.3) ** 2 + 0.1 * rng.normal()

    here, on_ray = (quickly(simulate, [(0, 1)], workers=workers) for workers in (0, 2))
    assert on_ray.runs.drop_columns("seconds") == here.runs.drop_columns("seconds")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "cglo,tso"}, "Did you mean 'tsso'"),
        ({"methods": ["mq", cglo.MQ(batch=5)]}, "mq is given twice"),
        ({"methods": {"../up": "mq"}}, "cannot label a method"),
        ({"methods": []}, "at least one method"),
        ({"methods": [cglo.TSSO(initial_points=50)]}, "leave nothing of budget=60"),
        ({"runs": 0}, "runs must be"),
        ({"budget": None}, "needs a budget"),
        ({"bugdet": 100}, "no argument 'bugdet'"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        quickly(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command_prints_a_table_and_writes_tables_and_plots(command):
    line = "sun --methods random,mq --runs 2 --budget 60 --out sun"
    status, out, _ = command(line)
    assert status == 0
    assert "Regret" in out
    assert "Higher is better" in " ".join(out.split())
    for name in ("summary", "runs", "tests", "curves"):
        assert len(pq.read_table(f"sun/{name}.parquet"))
    for name in ("replications", "time"):
        assert Path(f"sun/against_{name}.png").read_bytes().startswith(b"\x89PNG")
    for run in json.loads(command(f"{line} --json")[1])["runs"]:
        assert run["regret"] == pytest.approx(20 - sun_mean([run["x.x1"], run["x.x2"]]))


def test_the_command_asks_for_a_budget(command):
    status, out, err = command("sun")
    assert (status, out) == (2, "")
    assert "give --budget" in err
