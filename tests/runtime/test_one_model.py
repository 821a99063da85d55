"""A study never pools the results of two models, wherever the change lies."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cglo_dist as cglo
from cglo_dist.errors import StudyError

pytestmark = pytest.mark.usefixtures("no_reports")

SPACE, QUIET = {"a": (0, 1)}, {"workers": 0, "progress": False}


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


@pytest.fixture
def too_dear_to_rerun(monkeypatch):
    monkeypatch.setattr("cglo_dist.runtime.caller.same_model.CHEAP_SECONDS", 0)


def start(simulator, **options):
    options = {"budget": 30, "seed": 1, "method": "random", "out": "study"} | options
    return cglo.minimize(simulator, SPACE, **options, **QUIET)


def resume(simulator, budget=40, **options):
    return cglo.resume("study", simulator, budget=budget, **options, **QUIET)


def around(optimum):
    return lambda x, rng: (x["a"] - float(optimum())) ** 2 + 0.01 * rng.normal()


def write_optimum(value):
    Path("data").mkdir(exist_ok=True)
    Path("data/demand.txt").write_text(str(value))
    Path("data", f"site-{value}").touch()
    pq.write_table(pa.table({"best": [value]}), "data/demand.parquet")
    Path("helper.sh").write_text(f"BEST={value}\n")
    Path("model.sh").write_text('. "$(dirname "$0")/helper.sh"; echo "$BEST"\n')


def from_parquet():
    return pq.ParquetFile(os.path.join("data", "demand.parquet")).read()["best"][0].as_py()


@pytest.mark.parametrize(
    ("optimum", "named"),
    [
        (lambda: Path("data/DEMAND.TXT".lower()).read_text(), "demand.txt"),
        (from_parquet, "demand.parquet"),
        (lambda: len(os.listdir("data")) / 10, "the list of files in data"),
        (lambda: subprocess.check_output("sh ./model.sh", shell=True), "helper.sh"),
        (lambda: os.getenv("best".upper() + "_RATE", 0.2), "variable BEST_RATE"),
        (lambda: subprocess.check_output("echo ${BEST_RATE:-0.2}", shell=True), "BEST_RATE"),
    ],
)
def test_a_changed_input_is_named(optimum, named, monkeypatch, too_dear_to_rerun):
    write_optimum(0.2)
    start(around(optimum))
    assert resume(around(optimum)).replications == 40
    write_optimum(0.8)
    monkeypatch.setenv("BEST_RATE", "0.8125")
    with pytest.raises(StudyError, match=f"{named}.*accept_changes"):
        resume(around(optimum), 50)
    assert any(named in note for note in resume(around(optimum), 50, accept_changes=True).notes)
    assert resume(around(optimum), 60).replications == 60
    assert "0.8125" not in Path("study/study.json").read_text()
    lines = Path("study/journal.log").read_text().splitlines()
    assert not any("0.8125" in line for line in lines if '"inputs"' in line)


def test_a_package_counts_with_its_version(tmp_path, monkeypatch, too_dear_to_rerun):
    (site := tmp_path / "site-packages/plant_model-1.dist-info").mkdir(parents=True)
    (site.parent / "plant_model.py").write_text("def optimum(): return 0.2")
    (site / "METADATA").write_text("Name: plant-model\nVersion: 1.0\n")
    monkeypatch.syspath_prepend(site.parent)
    monkeypatch.delitem(sys.modules, "plant_model", raising=False)
    simulator = around(importlib.import_module("plant_model").optimum)
    start(simulator)
    (site / "METADATA").write_text("Name: plant-model\nVersion: 1.1\n")
    with pytest.raises(StudyError, match="the package plant_model"):
        resume(simulator)


def test_a_change_that_only_a_rerun_shows_is_refused_and_nothing_is_lost():
    simulator = around(lambda: 0.8 if os.path.exists("winter") else 0.2)
    start(simulator)
    Path("winter").touch()
    with pytest.raises(StudyError, match="run again"):
        resume(simulator)
    assert json.loads(Path("study/result.json").read_text())["replications"] == 30
    assert resume(simulator, accept_changes=True).replications == 40


def test_what_is_no_part_of_the_model_blocks_no_resume(monkeypatch):
    def simulate(x, rng):
        with open("calls.log", "a") as log:
            log.write(os.environ["API_TOKEN"][0] + os.environ["SLURM_JOB_ID"])
        Path("deck.txt").write_text(Path("calls.log").read_text())
        subprocess.run("cp deck.txt out.txt", shell=True, env={**os.environ})
        return x["a"] + bool(Path("out.txt").read_text()) + np.random.default_rng().normal()

    for name in ("calls.log", "deck.txt", "out.txt"):
        Path(name).write_text("from a run by hand")
    for value, run in (("first", start), ("second", resume)):
        for name in ("API_TOKEN", "SLURM_JOB_ID", "UNRELATED"):
            monkeypatch.setenv(name, value)
        result = run(simulate)
    assert result.replications == 40 and not any("changed" in note for note in result.notes)


def test_a_file_that_changes_under_a_running_study_stops_it():
    def edit(result):
        Path("best.txt").write_text("0.8")

    Path("best.txt").write_text("0.2")
    simulator = around(lambda: Path("best.txt").read_text())
    with pytest.raises(StudyError, match=r"best\.txt changed while the study ran"):
        start(simulator, callback=edit, budget=200, method="cglo")
    points = cglo.load("study").points.to_pydict()
    assert points["mean"] == pytest.approx([(a - 0.2) ** 2 for a in points["a"]], abs=0.05)


@pytest.mark.parametrize("out", ["old", None])
def test_earlier_results_of_another_model_are_refused_as_initial(out):
    Path("best.txt").write_text("0.2")
    simulator = around(lambda: Path("best.txt").read_text())
    old = start(simulator, out=out)
    assert start(simulator, initial=old, out=None).replications == 30
    Path("best.txt").write_text("0.8")
    with pytest.raises(StudyError, match=r"best\.txt.*`initial`"):
        start(simulator, initial=old)
    assert not Path("study").exists()
    notes = start(simulator, initial=old, accept_changes=True).notes
    assert any("changed since the earlier results" in note for note in notes)


def test_a_script_may_be_edited_to_resume_and_its_project_may_move(tmp_path):
    script = """
from pathlib import Path
import sys, types, cglo_dist as cglo
sys.modules["cglo_dist.report.page"] = types.SimpleNamespace(write_report=lambda stored: None)
DATA, NAMES, calls = Path(__file__).parent / "best.txt", {"north", "south", "east"}, []
def simulate(x, rng):
    calls.append(x)
    return (x["a"] - float(DATA.read_text())) ** 2 + len(NAMES) + rng.normal()
quiet = {"workers": 0, "progress": False}
"""
    first = "cglo.minimize(simulate, {'a': (0, 1)}, budget=30, method='random', out='s', **quiet)"
    Path("best.txt").write_text("0.2")
    Path("run.py").write_text(script + first)
    subprocess.run([sys.executable, "run.py"], check=True)
    copy = shutil.copytree(".", tmp_path / "copy")
    (copy / "run.py").write_text(f"""# Go on.{script}
cglo.resume("s", simulate, budget=40, **quiet)
DATA.write_text("0.8")
cglo.resume("s", simulate, budget=50, **quiet)
""")
    done = subprocess.run([sys.executable, "run.py"], cwd=copy, capture_output=True, text=True)
    assert cglo.load(copy / "s").replications == 40
    assert f"the file {copy}/best.txt" in done.stderr


def test_workers_report_what_they_read(ray_session, tmp_path):
    Path("best.txt").write_text("0.2")
    simulator = around(lambda: Path("BEST.TXT".lower()).read_text())

    def run(budget):
        study = cglo.Study(simulator, SPACE, budget=budget, seed=1, method="random", out="study")
        return ray_session.run([study], report=False, resume=True)[0].replications

    assert [run(30), run(40)] == [30, 40]
    Path("best.txt").write_text("0.8")
    with pytest.raises(StudyError, match=r"the file best\.txt"):
        run(50)
