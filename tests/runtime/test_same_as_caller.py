"""A replication on a worker equals the same call in the user's own process."""

import importlib
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from toys import SPACE, bowl, meet_another_worker

import cglo_dist as cglo
from cglo_dist.report.progress import Progress
from cglo_dist.storage.reader import read_study
from cglo_dist.usercode import sources

POINT = [{"a": 0.5, "b": 0.5}]
SETTINGS = """
import dataclasses, threading
import numpy as np

RATE = 1.0
PRICES = {"staff": 1.0}
DEFAULTS = ACTIVE = {"shift": 1.0}
DEMAND = np.ones(3)

@dataclasses.dataclass(frozen=True)
class Site:
    size: float = 1.0

class Store:
    margin = 1.0
    def __init__(self):
        self.lock, self.stock = threading.Lock(), 1.0

SITE, STORE, POLICY = Site(), Store(), None
"""
MODEL = """
import os, sys
import settings
from settings import PRICES

_ready = False

def tax(rate=1.0):
    return rate

def prepare():
    global _ready
    if not _ready:
        os.environ["PREPARED"], _ready = str(os.getpid()), True
    return float(os.environ["PREPARED"] == str(os.getpid()))

def simulate(x, rng):
    import later
    return {
        "rate": settings.RATE, "price": PRICES["staff"], "demand": settings.DEMAND.sum(),
        "default": settings.DEFAULTS["shift"], "active": settings.ACTIVE["shift"],
        "size": settings.SITE.size, "margin": settings.Store.margin, "stock": settings.STORE.stock,
        "policy": settings.POLICY() if settings.POLICY else 0.0, "tax": tax(), "late": later.VALUE,
        "shared": PRICES is settings.PRICES, "ready": prepare(), "arguments": len(sys.argv),
        "variable": float(os.environ.get("SHOP_SIZE", 0)),
    }
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a user's modules in the working directory, and imports the last."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write_and_import(**texts):
        for name, source in texts.items():
            Path(f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield write_and_import
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


@pytest.fixture
def said(monkeypatch):
    texts = []
    monkeypatch.setattr(Progress, "say", lambda _, text: texts.append(text))
    return texts


def on_workers(session, simulator, count=1):
    return session.replicate(simulator, POINT, count, seed=1)


def study(session, simulator, **options):
    options = {"budget": 30, "seed": 1, "width": 3, "method": "random"} | options
    [result] = session.run([cglo.Study(simulator, SPACE, **options)], report=False)
    assert isinstance(result, cglo.Result), result
    return result


def test_workers_see_every_change_that_the_caller_made(ray_session, write, monkeypatch, said):
    model = write(settings=SETTINGS, later="VALUE = 1.0", model=MODEL)
    settings, untouched = model.settings, model.simulate(None, None)
    settings.RATE = settings.PRICES["staff"] = settings.DEMAND[0] = 2.0
    settings.Store.margin = settings.STORE.stock = sys.modules["later"].VALUE = 3.0
    settings.ACTIVE, settings.SITE = {"shift": 4.0}, settings.Site(5.0)
    settings.POLICY, model.tax.__defaults__ = lambda: 6.0, (7.0,)
    monkeypatch.setattr(sys, "argv", ["study.py", *"x" * 40])
    monkeypatch.setenv("SHOP_SIZE", "8")
    here = model.simulate(None, None)
    assert {name for name in here if here[name] == untouched[name]} == {
        "default",
        "shared",
        "ready",
    }
    there = on_workers(ray_session, model.simulate).outputs
    assert {name: values[0, 0] for name, values in there.items()} == here
    assert said == []

    settings.RATE, model.tax = 9.0, lambda: 10.0  # the workers have the modules already
    there = on_workers(ray_session, model.simulate, 6).outputs
    assert (set(there["rate"][0]), set(there["tax"][0])) == ({9.0}, {10.0})


def test_a_wrapper_shares_the_objects_of_the_module_that_it_drives(ray_session, write):
    model = write(model="INPUTS = {'a': 0.0}\ndef run():\n    return INPUTS['a']")
    inputs, run = model.INPUTS, model.run

    def simulate(x, rng):
        inputs.update(x)
        return run()

    assert on_workers(ray_session, simulate).values[0, 0] == 0.5


def test_what_each_process_makes_for_itself_stays_its_own(ray_session, write, tmp_path):
    model = write(
        model=f"""
import os, tempfile
import numpy as np
FOLDER = tempfile.mkdtemp(dir={str(tmp_path)!r})
OPTIONS = {{"deck": f"deck.{{os.getpid()}}", "rate": 1.0, "noise": np.random.default_rng()}}
def simulate(x, rng):
    return {{"noise": OPTIONS["noise"].random(), "rate": OPTIONS["rate"],
            "own": FOLDER != x["folder"] and OPTIONS["deck"] == f"deck.{{os.getpid()}}"}}
"""
    )
    model.OPTIONS["rate"] = 2.0
    there = ray_session.replicate(model.simulate, [{"folder": model.FOLDER}], 1, seed=1).outputs
    assert (there["own"][0, 0], there["rate"][0, 0]) == (1.0, 2.0)
    assert there["noise"][0, 0] != model.OPTIONS["noise"].random()


def test_libraries_installed_beside_the_model_are_not_taken_for_it(write, tmp_path):
    for name in ("numpy", "solver"):  # as `pip install --target .` leaves them
        (tmp_path / f"{name}-1.0.dist-info").mkdir()
        (tmp_path / f"{name}-1.0.dist-info/RECORD").write_text(f"{name}.py,sha256=0,1\n")
    model = write(solver="", beside="import solver")
    sources._installed_elsewhere.cache_clear()
    try:
        assert sources.users_file(model) == str(tmp_path / "beside.py")
        assert sources.users_file(model.solver) is None
    finally:
        sources._installed_elsewhere.cache_clear()


def test_a_value_that_cannot_travel_is_named(ray_session, write):
    model = write(model="ENGINE = None\ndef simulate(x, rng):\n    return rng.random()")
    model.ENGINE = (line for line in "ab")
    assert any("model.ENGINE" in note for note in study(ray_session, model.simulate).notes)


def test_workers_run_the_code_that_was_loaded_whatever_becomes_of_the_files(ray_session, write):
    source = """
import contextlib, os
SCALE = 1.0
def simulate(x, rng):
    with contextlib.suppress(FileExistsError):  # only the first of all workers gets past mkdir
        os.mkdir("edited")
        os.remove("model.py")
        open("later.py", "w").write("VALUE = 50.0")
        os._exit(1)
    import later
    return SCALE * later.VALUE * 2.0
"""
    model = write(later="VALUE = 3.0", model=source)
    Path("model.py").write_text(source.replace("1.0", "10.0").replace("2.0", "20.0"))
    assert set(on_workers(ray_session, model.simulate, 12).values[0]) == {6.0}


def test_child_processes_take_signals_as_usual(ray_session):
    def simulate(x, rng):
        ended = {}
        for number in (signal.SIGTERM, signal.SIGINT):
            child = subprocess.Popen(["sleep", "600"])
            child.send_signal(number)
            ended[number.name] = child.wait(20)
        fork = multiprocessing.get_context("fork").Process(target=sum, args=[range(10**15)])
        fork.start()
        fork.terminate()
        fork.join(20)
        return ended | {"fork": fork.exitcode}

    outputs = on_workers(ray_session, simulate).outputs
    assert [values[0, 0] for values in outputs.values()] == [-15, -2, -15]


@pytest.mark.parametrize(
    "start", ["run()", 'multiprocessing.get_context("spawn").Process(target=run).start()']
)
def test_a_scripts_own_helper_reaches_a_process_pool(shared_ray, tmp_path, start):
    (tmp_path / "study.py").write_text(f"""
import multiprocessing
import cglo_dist as cglo

def double(value):
    return 2 * value

def simulate(x, rng):
    with multiprocessing.get_context(x).Pool(1) as pool:
        return pool.apply(double, [4])

def run():
    with cglo.open_session(workers=1, progress=False) as session:
        print(session.replicate(simulate, ["fork", "spawn"], 1, seed=1).values.tolist())

if __name__ == "__main__":
    {start}
""")
    variables = os.environ | {"RAY_ADDRESS": shared_ray.address}
    command = [sys.executable, "study.py"]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.stdout == "[[8.0], [8.0]]\n", done.stderr


def test_all_workers_order_a_set_alike(ray_session):
    samples = on_workers(ray_session, lambda x, rng: time.sleep(0.05) or hash("saw") % 10**9, 12)
    command = [sys.executable, "-c", "print(hash('saw') % 10**9)"]
    fixed = os.environ | {"PYTHONHASHSEED": os.environ.get("PYTHONHASHSEED", "0")}
    assert set(samples.values[0]) == {int(subprocess.check_output(command, env=fixed))}


def test_replications_never_read_each_others_scratch_file(ray_session, tmp_path, monkeypatch):
    def simulate(x, rng):
        meet_another_worker(tmp_path)
        try:
            Path("deck.txt").write_text(token := repr(rng.random() + x["a"]))
        except BaseException:
            token = "swallowed"
        time.sleep(0.05)
        with open("runs.log", "a") as log:
            log.write(Path("input.txt").read_text())
        return {"cost": bowl(x, rng), "foreign": Path("deck.txt").read_text() != token}

    monkeypatch.chdir(tmp_path)
    Path("input.txt").write_text(".")
    result = study(ray_session, simulate)
    assert (result.failures, set(result.points["foreign"].to_pylist())) == (0, {0.0})
    assert any("deck.txt" in note for note in result.notes)
    assert len(Path("runs.log").read_text()) >= 30


def test_files_of_their_own_and_a_shared_log_hold_nobody_up(ray_session, tmp_path, monkeypatch):
    def simulate(x, rng):
        Path(name := f"deck-{os.getpid()}").write_text("1")
        meet_another_worker(tmp_path)
        subprocess.run(f"cp {name} out-{name}; echo . >> programs.log", shell=True)
        return float(Path(f"out-{name}").read_text()) * bowl(x, rng)

    monkeypatch.chdir(tmp_path)
    assert [note for note in study(ray_session, simulate).notes if "file" in note] == []


def test_programs_that_write_one_file_are_noticed(ray_session, tmp_path, monkeypatch):
    def simulate(x, rng):
        meet_another_worker(tmp_path)
        subprocess.run(f"echo {x['a']} > out.txt; sleep 0.02", shell=True)
        return {"cost": bowl(x, rng), "foreign": Path("out.txt").read_text() != f"{x['a']}\n"}

    monkeypatch.chdir(tmp_path)
    result = study(ray_session, simulate, out="study")
    assert any("out.txt" in note for note in result.notes)
    assert sum(read_study("study").replications()["foreign"].to_pylist()) == 0


def test_what_is_printed_is_kept_even_from_children_and_before_a_crash(ray_session, tmp_path):
    def simulate(x, rng):
        if not (tmp_path / "crashed").exists():
            (tmp_path / "crashed").touch()
            os.write(2, b"last words\n")
            os._exit(1)
        print("from Python")
        os.system("echo from a child; yes 2>&- | head -c 200000; echo the end")
        return bowl(x, rng)

    log = (study(ray_session, simulate, out=tmp_path / "study").out / "printed.log").read_text()
    assert "last words" in log and ":task_name:" not in log
    assert "from Python\nfrom a child\n" in log and "y\nthe end\n" in log
    assert len(log) < 30 * 70_000 and "bytes left out" in log


def test_the_log_is_capped_and_keeps_both_its_ends(tmp_path, monkeypatch, capsys):
    calls = iter(range(100))
    monkeypatch.setattr("cglo_dist.runtime.controller.output_store.MOST_PRINTED", 8000)
    with cglo.open_session(workers=0, progress=False) as session:
        study(session, lambda x, rng: print("." * 500, next(calls)) or 1.0, out=tmp_path)
    log = (tmp_path / "printed.log").read_text()
    assert len(log) <= 8000 and ". 0\n" in log and log.endswith(". 29\n")
    assert capsys.readouterr().out.count("\n") == 30


def test_without_a_folder_the_first_lines_are_shown(ray_session, said):
    on_workers(ray_session, lambda x, rng: print("no convergence") or np.pi, 100)
    assert 0 < "\n".join(said).count("no convergence") <= 20
