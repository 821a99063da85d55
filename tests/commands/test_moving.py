"""A study follows its simulator, and runs on a Python that lacks the calls of POSIX."""

import shutil
import subprocess
import sys
from pathlib import Path

RUN = "run model.py:simulate --var a=0:1 --budget 30 --method random --workers 0"
WITHOUT_POSIX = """
import os, signal, subprocess, sys
sys.modules["fcntl"] = None
for name in "SIGALRM SIGKILL SIGSTOP ITIMER_REAL setitimer getitimer alarm".split():
    delattr(signal, name)
del os.O_DIRECTORY, os.O_NOFOLLOW, os.getuid
import cglo_dist as cglo, cglo_workflows.cli.app, cglo_workflows.inputs.targets

def simulate(x, rng):
    if not os.path.exists("hung"):
        os.mkdir("hung")
        while True:
            pass
    return x[0] + rng.normal()

cglo.minimize(simulate, [(0, 1)], budget=30, timeout=1, workers=0, progress=False, out="study")
print(cglo.load("study").failures, os.path.exists("study/report.html"))
print(cglo.Optimizer([(0, 1)]).ask().shape)
try:
    cglo.minimize(simulate, [(0, 1)], budget=30)
except ValueError as error:
    print(error)
"""


def test_a_new_target_is_remembered(cglo):
    assert cglo(f"{RUN} --out study").status == 0
    Path("src").mkdir()
    Path("model.py").rename("src/model.py")
    assert cglo("resume study --target src/model.py:simulate --workers 0").status == 0
    assert cglo("resume study --budget 60 --workers 0 --json").json["replications"] == 60


def test_a_target_that_was_refused_is_not(cglo):
    cglo(f"{RUN} --out study")
    Path("other.py").write_text("def simulate(x, rng):\n    return 1.0")
    assert "changed" in cglo("resume study --target other.py:simulate --workers 0").err
    assert cglo("resume study --budget 60 --workers 0").status == 0


def test_a_resumed_job_runs_its_own_upload(cglo, home, monkeypatch):
    monkeypatch.setenv("HOME", str(home))

    def job(name, line, edit=("", "")):
        copy = home / name / "runtime_resources/working_dir_files/_ray_pkg_0123"
        copy.mkdir(parents=True)
        (copy / "model.py").write_text((home / "model.py").read_text().replace(*edit))
        monkeypatch.chdir(copy)
        return cglo(line)

    assert job("first", f"{RUN} --out studies/stock").status == 0
    resume = "resume studies/stock --budget 60 --workers 0 --json"
    assert "the code of simulate" in job("edited", resume, ("0.3", "0.4")).err
    shutil.rmtree(home / "first")
    assert job("second", resume).json["replications"] == 60


def test_a_project_that_has_moved_is_found_in_the_working_directory(cglo, home, monkeypatch):
    (home / "old").mkdir()
    Path("model.py").rename("old/model.py")
    monkeypatch.chdir("old")
    cglo(f"{RUN} --out study")
    monkeypatch.chdir((home / "old").rename(home / "new"))
    assert cglo("resume study --budget 60 --workers 0 --json").json["replications"] == 60


def test_what_the_simulator_printed_is_shown(cglo):
    cglo(f"{RUN} --out study")
    assert cglo("status study --printed").out.count("chatter") == 30


def test_a_study_file_keeps_run_folders(cglo):
    Path("study.toml").write_text(
        'keep = "all"\nbudget = 30\ncommand = ["echo", "{a}"]\n[variables]\na = [0, 1]'
    )
    assert cglo("run study.toml --workers 0 --out study").status == 0
    assert len([*Path("study/run-folders").iterdir()]) == 30


def test_a_study_file_that_is_nested_too_deeply_is_a_short_error(cglo):
    Path("study.toml").write_text(f"simulator = 'wave'\ninitial = {'[' * 2000}{']' * 2000}")
    ended = cglo("run study.toml --workers 0")
    assert ended.status == 2 and "study.toml: its lists or tables are nested" in ended.err


def test_one_process_needs_nothing_of_posix(tmp_path):
    command = [sys.executable, "-c", WITHOUT_POSIX]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.startswith("1 True\n(1,)\n") and "WSL" in done.stdout, done.stderr
