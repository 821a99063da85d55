"""`cglo ask` and `cglo tell`, and the newer questions in `cglo run`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

START = "ask jobs --var a=0:1 --budget 30 --seed 1 --json"


def test_a_shell_runs_a_study_to_its_end(cglo):
    first = cglo(START).json
    assert "Open jobs: 1" in cglo("status jobs").out
    assert cglo("tell jobs 1 --cancel").status == 0
    number, seed, setting = cglo("ask jobs").out.split()
    assert (number, int(seed), setting) == ("2", first["seed"], f"a={first['x']['a']}")
    assert cglo("tell jobs 2 --failed").status == 0
    while (job := cglo(START).json)["state"] == "job":
        value = (job["x"]["a"] - 0.3) ** 2 - 5 + job["seed"] % 7 / 1000
        assert cglo("tell jobs", job["id"], value).status == 0
    assert cglo("ask jobs").out == "finished\n"
    result = cglo("status jobs --json").json
    assert (result["replications"], result["failures"], result["open_jobs"]) == (30, 1, [])
    assert result["x"]["a"] == pytest.approx(0.3, abs=0.05) and result["interval"]
    assert "Lowest mean" in Path(cglo("report jobs", report=True).out.strip()).read_text()


def test_a_study_file_named_outputs_and_mistakes(cglo):
    Path("rule.py").write_text("def allowed(x):\n    return x['a'] > 0.5\n")
    Path("s.toml").write_text(
        'budget = 30\nwidth = 1\nconstraint = "rule.py:allowed"\nlinear = "a + b = 1"\n'
        "[variables]\na = [0, 1]\nb = [0, 1]\n[limits]\nwait = { high = 2 }\n"
    )
    jobs = [cglo(line).json for line in ("ask jobs s.toml --json", *["ask jobs --json"] * 2)]
    assert [job["state"] for job in jobs] == ["job", "job", "wait"]
    assert jobs[0]["x"]["a"] == pytest.approx(1 - jobs[0]["x"]["b"]) and jobs[0]["x"]["a"] > 0.5
    assert cglo("tell jobs 1 cost=-3 wait=1").status == 0
    for line, message in [
        ("tell jobs 1 cost=1 wait=1", "already"),
        ("tell jobs 2 3.5", "needs the output 'wait'"),
        ("tell jobs 2 1,5", "no result"),
        ("tell jobs 2", "one of"),
        ("tell jobs 9 --failed", "No job"),
        ("ask nowhere", "first `cglo ask`"),
        ("ask jobs --var a=0:2 --budget 30", "another"),
    ]:
        ended = cglo(line)
        assert (ended.status, ended.out) == (2, "") and message in ended.err, line
    assert cglo("tell jobs 2", '{"cost": 1, "wait": 3}').status == 0
    assert not Path("nowhere").exists()


def test_processes_that_race_get_different_jobs_and_import_no_ray(home, cglo):
    script = (
        "import sys\nfrom cglo_workflows.cli.app import app\n"
        "app(sys.argv[1:], standalone_mode=False)\n"
        "assert not {'ray', 'matplotlib'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, *START.split(), "--width", "4"]
    racers = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(4)]
    jobs = [json.loads(racer.communicate()[0]) for racer in racers]
    assert sorted(job["id"] for job in jobs) == [1, 2, 3, 4]
    assert not any(racer.returncode for racer in racers)


def test_run_takes_a_front_a_statistic_and_linear_constraints(cglo):
    Path("two.py").write_text(
        "def f(x, rng):\n    return {'cost': x['a'] + rng.normal() / 50, 'gain': 1 - x['b'] ** 2}\n"
    )
    run = "run two.py:f --var a=0:1:step=0.05 --var b=0:1 --workers 0 --seed 1"
    out = cglo(f"{run} --budget 60 --objectives cost:min,gain:max --linear a+b=1").out
    assert "Balanced point" in out and "gain (95% interval)" in out and "*" in out
    Path("s.toml").write_text(
        'simulator = "two.py:f"\nstatistic = "quantile:0.75"\nbudget = 120\n[variables]\n'
        "a = { low = 0, high = 1, step = 0.25 }\nb = { choices = [0, 1, 3], ordered = true }\n"
    )
    assert "Quantile(0.75) of cost" in cglo("run s.toml --workers 0").out
    assert "Drop statistic" in cglo("compare s.toml --workers 0").err
