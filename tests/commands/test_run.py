import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import cglo_dist
from cglo_workflows.cli.output import new_folder, print_json, say
from cglo_workflows.inputs.targets import load_target

RUN = "run model.py:simulate --var a=0:1 --budget 40 --seed 1 --workers 0"
STUDY = 'simulator = "model.py:simulate"\nbudget = 40\nworkers = 0\n[variables]\na = [0, 1]\n'


def test_run_prints_the_answer_and_writes_a_new_folder(cglo):
    ended = cglo(RUN, report=True)
    (folder,) = Path().glob("cglo-simulate-*")
    assert ended.status == 0
    assert ended.out.startswith("Best point  a=0.") and "95% interval" in ended.out
    assert f"{folder}/report.html" in ended.out
    assert "chatter" in ended.err and "chatter" not in ended.out
    assert new_folder("simulate") != folder


def test_json_is_the_result_and_status_repeats_it(cglo):
    result = cglo(f"{RUN} --out study --json").json
    assert result["x"]["a"] == pytest.approx(0.3, abs=0.15)
    assert result["interval"][0] < result["fun"] < result["interval"][1]
    assert (result["replications"], result["stop_reason"], result["seed"]) == (40, "budget", 1)
    assert cglo("status study --json").json == {**result, "running": False}
    assert "finished: 40 replications" in cglo("status study").out
    assert "<html" in Path(cglo("report study --json", report=True).json["report"]).read_text()


def test_inside_a_ray_job_every_command_finds_the_folder_that_run_wrote(cglo, home, monkeypatch):
    (job := home / "runtime_resources/working_dir_files/_ray_pkg_1").mkdir(parents=True)
    monkeypatch.chdir(job)
    monkeypatch.setenv("HOME", str(home))
    folder = cglo("run wave --budget 30 --method random --workers 0 --out study --json").json["out"]
    assert folder == str(home / "study")
    assert cglo("status study --json").json["out"] == folder
    assert cglo("resume study --json").json["out"] == folder
    monkeypatch.setattr("cglo_dist.report.page.render_report", lambda stored: "")
    assert cglo("report study --json", report=True).json["report"] == f"{folder}/report.html"


def test_every_kind_of_variable_with_limit_constraint_and_initial(cglo):
    Path("shop.py").write_text(
        "def run(x, rng):\n"
        "    assert x['days'] == 30 and type(x['staff']) is int and allowed(x)\n"
        "    return {'wait': 12 / x['staff'], 'gain': -x['staff'] - (x['mode'] == 'b')}\n"
        "def allowed(x): return x['staff'] != 4\n"
    )
    Path("start.csv").write_text("staff;mode;rate\n9;B;0,5\n")
    result = cglo(
        "run shop.py:run --var staff=1:9:int --var mode=a,b --var rate=0.1:10:log --var days=30 "
        "--maximize --objective gain --limit wait<=3.5 --constraint shop.py:allowed "
        "--initial start.csv --budget 150 --seed 1 --workers 0 --out study --json"
    ).json
    assert (result["x"]["staff"], result["x"]["mode"], result["failures"]) == (5, "a", 0)
    assert result["limits"]["wait"]["mean"] == pytest.approx(2.4)
    points = pq.read_table("study/points.parquet").to_pylist()
    assert any(p["staff"] == 9 and p["rate"] == pytest.approx(0.5) for p in points)
    assert "at most 3.5 with confidence" in cglo("status study").out
    assert cglo("resume study --budget 180 --workers 0 --json").json["failures"] == 0


def test_built_ins_know_their_direction(cglo):
    assert cglo("run sun --budget 30 --workers 0 --json").json["maximize"]
    assert not cglo("run sun --minimize --budget 30 --workers 0 --json").json["maximize"]


def test_flags_override_a_study_file_also_on_resume(cglo):
    Path("one.toml").write_text(STUDY)
    result = cglo("run one.toml --budget 30 --var a=0.6:1 --out study --json").json
    assert result["replications"] == 30 and result["x"]["a"] >= 0.6
    assert cglo("resume study --budget 50 --json").json["replications"] == 50


def test_a_limit_given_as_a_flag_replaces_that_of_the_file_and_leaves_its_others(cglo):
    Path("model.py").write_text("def simulate(x, rng): return {'y': 0, 'wait': 0, 'load': 0}")
    Path("one.toml").write_text(STUDY + "[limits]\nwait = { high = 5 }\nload = { high = 1 }")
    limits = cglo("run one.toml --limit wait<=2 --method random --json").json["limits"]
    assert {name: limit["high"] for name, limit in limits.items()} == {"wait": 2, "load": 1}


def test_several_study_files_run_together_and_one_failure_spares_the_rest(cglo):
    for name, body in (("good", "x['a']"), ("bad", "1 / 0")):
        Path(name).mkdir()
        Path(name, "model.py").write_text(f"def simulate(x, rng): return {body}")
        Path(name, "study.toml").write_text(STUDY)
    ended = cglo("run bad/study.toml good/study.toml --out all --json")
    bad, good = json.loads(ended.out)["studies"]
    assert ended.status == 1 and "ZeroDivisionError" in bad["error"]
    assert good["error"] is None and good["x"]["a"] < 0.1
    assert cglo_dist.load("all/study.2").fun == good["fun"]


def test_resume_finds_the_simulator_from_anywhere_and_notices_a_change(cglo, home, monkeypatch):
    cglo(f"{RUN} --out study")
    monkeypatch.chdir("study")
    assert cglo("resume . --budget 60 --workers 0 --json").json["replications"] == 60
    monkeypatch.chdir(home)
    Path("model.py").write_text(Path("model.py").read_text().replace("0.3", "0.35"))
    refused = cglo("resume study --budget 80 --workers 0")
    assert refused.status == 2 and "--accept-changes" in refused.err
    Path("model.py").rename("moved.py")
    assert "--target" in cglo("resume study --budget 80 --workers 0").err
    line = "resume study --budget 80 --workers 0 --target moved.py:simulate --accept-changes --json"
    assert cglo(line).json["replications"] == 80


def test_an_interrupt_prints_the_best_so_far_and_how_to_go_on(cglo):
    Path("stops.py").write_text(
        "import itertools, os, signal\n"
        "calls = itertools.count()\n"
        "def simulate(x, rng):\n"
        "    if next(calls) == 20 and not os.path.exists('stopped'):\n"
        "        os.mkdir('stopped')\n"
        "        os.kill(os.getpid(), signal.SIGINT)\n"
        "    return x['a'] + rng.normal()\n"
    )
    ended = cglo("run stops.py:simulate --var a=0:1 --budget 40 --workers 0 --out study")
    assert ended.status == 130
    assert "Best point  a=" in ended.out and "cglo resume study" in ended.err
    assert cglo("resume study --workers 0 --json").json["replications"] == 40


def test_user_code_may_be_a_module_a_class_or_named_like_the_standard_library(home):
    Path("plant").mkdir()
    Path("plant/line.py").write_text("class Line:\n    def __call__(self, x, rng): return 1")
    Path("neighbour.py").write_text("TWO = 2")
    Path("heapq.py").write_text("from neighbour import TWO\ndef f(x, rng): return TWO")
    found = [load_target(text, {"a": (0, 1)}) for text in ("plant.line:Line", "heapq.py:f")]
    assert [target.simulator(None, None) for target in found] == [1, 2]
    assert hasattr(sys.modules["heapq"], "heappush")


def test_output_is_strict_json_and_cannot_steer_the_terminal(capfd):
    print_json({"values": (math.nan, math.inf, 1.5)})
    say("a\x1b[2Jb")
    out, err = capfd.readouterr()
    assert (json.loads(out), err) == ({"values": [None, None, 1.5]}, "a?[2Jb\n")


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "cglo_workflows", "run", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "--budget" in ended.stdout and "typer" in imported
    assert not imported & {"ray", "scipy", "pyarrow", "sklearn", "matplotlib"}


def test_study_files_of_every_kind_share_ray_workers(shared_ray, cglo):
    for number in (1, 2):
        Path(str(number)).mkdir()
        Path(f"{number}/model.py").write_text(f"def simulate(x, rng): return {number}")
        Path(f"{number}/study.toml").write_text(STUDY)
    Path("echo.toml").write_text(
        'command = ["sh", "-c", "echo 3", "{a}"]\nbudget = 30\nvariables.a = [0, 1]'
    )
    line = "run 1/study.toml 2/study.toml echo.toml --method random --workers 2 --json"
    assert [study["fun"] for study in cglo(line).json["studies"]] == [1, 2, 3]


def test_a_baseline_and_the_rules_to_stop_work_as_flags_and_in_a_study_file(cglo):
    flags = "--var a=0:1 --var mode=x,y --budget 400 --seed 1 --workers 0"
    printed = cglo(f"run model.py:simulate {flags} --stop-at 0.1 --baseline", "a=1, mode=y").out
    assert re.search(r"Baseline +a=1, mode=y\nGain over it +0\.[345].* is better", printed)
    assert "reached the value to stop at" in printed
    Path("today.toml").write_text(
        'simulator = "model.py:simulate"\npatience = 20\nbaseline = { a = 0.9, mode = "x" }\n'
    )
    result = cglo(f"run today.toml {flags} --baseline a=0.8 --json").json
    assert (result["stop_reason"], result["baseline"]) == ("patience", {"a": 0.8, "mode": "x"})
    assert result["gain"] == pytest.approx(0.25, abs=0.03)


def test_explain_finds_the_simulator_and_keeps_what_it_has_paid_for(cglo):
    cglo("run model.py:simulate --var a=0:1 --budget 30 --seed 1 --workers 0 --out study --quiet")
    found = cglo("explain study --within 0.01 --budget 10 --workers 0 --json").json
    low, high = found["variables"]["a"]["safe"]
    assert 0.19 < low < 0.25 and 0.35 < high < 0.41 and found["replications"] == 10
    assert "matters" in cglo("explain study").out
    assert cglo("explain study --within much").status == 2
