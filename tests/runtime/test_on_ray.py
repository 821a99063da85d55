"""Studies on real Ray: the same history as in-process, whatever happens to the actors."""

import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter

import numpy as np
import pytest
import ray
from toys import (
    SPACE,
    Logged,
    bowl,
    history_of,
    is_alive,
    jittery_bowl,
    meet_another_worker,
    stream_of,
    wait_until,
)

import cglo_dist as cglo
from cglo_dist.errors import SimulatorError
from cglo_dist.storage.reader import read_study

STUDY = {"budget": 80, "seed": 3, "width": 4}
POINT = [{"a": 0.5, "b": 0.5}]


def run(session, simulator, out, **options):
    [outcome] = session.run(
        [cglo.Study(simulator, SPACE, out=out, **STUDY | options)], report=False
    )
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    with cglo.open_session(workers=0, progress=False) as session:
        run(session, bowl, folder)
    return history_of(folder)


def number_of(rng):
    """Which of a plain run's replications this is."""
    return stream_of(rng) % 2**32


def test_one_seed_and_width_give_one_history_on_0_1_and_3_workers(
    ray_session, undisturbed, tmp_path
):
    def side_by_side(x, rng):
        meet_another_worker(tmp_path)
        return jittery_bowl(x, rng)

    run(ray_session, side_by_side, tmp_path / "three")
    with cglo.open_session(workers=1, progress=False) as session:
        run(session, jittery_bowl, tmp_path / "one")
    assert history_of(tmp_path / "three") == history_of(tmp_path / "one") == undisturbed
    jobs = read_study(tmp_path / "three").jobs().to_pylist()
    assert len({job["worker"] for job in jobs if job["kind"] == "replicate"}) > 1
    assert "local" not in {job["worker"] for job in jobs if job["kind"] == "fit"}


def test_replications_of_one_point_differ_between_workers_even_from_global_generators(
    ray_session, tmp_path
):
    def draws(x, rng):
        meet_another_worker(tmp_path)
        return {"own": rng.random(), "numpy": np.random.random(), "python": random.random()}  # noqa: NPY002

    first, again = (ray_session.replicate(draws, POINT, 100, seed=1) for _ in range(2))
    for name in ("own", "numpy", "python"):
        assert len(set(first.outputs[name][0])) == 100
        assert np.array_equal(first.outputs[name], again.outputs[name])


def test_studies_share_the_workers_and_each_keeps_its_own_history(
    ray_session, undisturbed, tmp_path
):
    simulator = Logged(tmp_path / "calls", jittery_bowl)
    studies = [cglo.Study(simulator, SPACE, out=tmp_path / str(n), **STUDY) for n in range(3)]
    ray_session.run(studies, report=False)
    assert all(history_of(study.out) == undisturbed for study in studies)
    assert len({pid for pid, *_ in simulator.calls()}) <= 3
    jobs = [read_study(study.out).jobs() for study in studies]
    first_end = min(max(table["end"].to_pylist()) for table in jobs)
    assert all(table["start"][0].as_py() < first_end for table in jobs)


def test_fits_do_not_wait_behind_queued_replications(ray_session, tmp_path):
    def slow(x, rng):
        time.sleep(0.03)
        return bowl(x, rng)

    run(ray_session, slow, tmp_path, budget=240, width=16)
    jobs = read_study(tmp_path).jobs().to_pylist()  # in the order they started
    overtaken = [
        later
        for position, fit in enumerate(jobs)
        if fit["kind"] == "fit"
        for later in jobs[position:]
        if later["kind"] != "fit" and later["job"] < fit["job"]
    ]
    assert len(overtaken) > 3  # more than the workers could have been given already


def test_setup_runs_once_on_each_worker(ray_session, tmp_path):
    class Costly(cglo.Simulator):
        def setup(self):
            self.lock = threading.Lock()  # could not have travelled
            with (tmp_path / "setups").open("a") as file:
                file.write(f"{os.getpid()}\n")

        def __call__(self, x, rng):
            with self.lock:
                time.sleep(0.01)
                return os.getpid()

    samples = ray_session.replicate(Costly(), POINT, 60, seed=1)
    setups = Counter(map(int, (tmp_path / "setups").read_text().split()))
    assert set(setups.values()) == {1}
    assert set(samples.values[0]) <= set(setups)


def test_a_file_that_imports_its_neighbour_reaches_workers_and_so_does_an_edit(
    ray_session, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)  # after Ray has started
    (tmp_path / "my_model.py").write_text(
        "import threading, my_rates\nLOCK = threading.Lock()\n"
        "def simulate(x, rng):\n    with LOCK:\n        return my_rates.RATE\n"
    )
    for rate in ("1.5", "22.5"):
        (tmp_path / "my_rates.py").write_text(f"RATE = {rate}\n")
        model = __import__("my_model")
        assert ray_session.replicate(model.simulate, POINT, 6, seed=1).values.mean() == float(rate)
        del sys.modules["my_model"], sys.modules["my_rates"]


def test_a_simulator_that_cannot_be_pickled_is_refused_with_the_remedy(ray_session, tmp_path):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"simulator cannot be sent.*lock.*setup\(\)"):
        run(ray_session, lambda x, rng: lock.locked(), tmp_path / "study")
    assert list(tmp_path.iterdir()) == []


def test_the_constraint_and_the_callback_work_from_the_callers_process(ray_session, tmp_path):
    seen = []

    def watch(result):
        seen.append(result.replications)
        return result.replications >= 40

    result = run(
        ray_session, bowl, None, budget=5000, constraint=lambda x: x["a"] > 0.5, callback=watch
    )
    assert result.stop_reason == "callback"
    assert 40 <= seen[-1] <= result.replications < 340
    assert min(result.points["a"].to_pylist()) > 0.5


def test_a_crash_fails_only_at_its_third_death_and_no_sibling_is_run_again(ray_session, tmp_path):
    def crashes(x, rng):
        if number_of(rng) == 150:
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.random()

    simulator = Logged(tmp_path / "calls", crashes)
    values = ray_session.replicate(simulator, POINT, 300, seed=1).values[0]
    assert np.flatnonzero(np.isnan(values)).tolist() == [150]
    calls = Counter(stream % 2**32 for _, stream, _ in simulator.calls())
    assert calls == dict.fromkeys(range(300), 1) | {150: 3}


def test_a_hang_and_an_exit_fail_at_once_and_leave_no_process_behind(ray_session, tmp_path):
    def unruly(x, rng):
        if number_of(rng) in (20, 40):
            child = subprocess.Popen(["sleep", "600"], start_new_session=True)
            (tmp_path / f"pids-{number_of(rng)}").write_text(f"{os.getpid()} {child.pid}")
            if number_of(rng) == 40:
                sys.exit(0)
            sum(range(10**15))  # holds the interpreter's lock, so no signal gets through
        return 1.0

    simulator = Logged(tmp_path / "calls", unruly)
    values = ray_session.replicate(simulator, POINT, 60, seed=1, timeout=2).values[0]
    assert np.flatnonzero(np.isnan(values)).tolist() == [20, 40]
    assert len(simulator.calls()) == 60
    pids = [int(pid) for file in tmp_path.glob("pids-*") for pid in file.read_text().split()]
    assert len(pids) == 4
    wait_until(lambda: not any(map(is_alive, pids)))


def test_killed_workers_and_a_killed_controller_change_nothing(ray_session, undisturbed, tmp_path):
    simulator, killed = Logged(tmp_path / "calls", jittery_bowl), []

    def constraint(x):  # it runs in the controller
        (tmp_path / f"controller-{os.getpid()}").touch()
        return True

    def kill(result):
        if result.replications > 20 and not killed:
            killed.append(simulator.calls()[-1][0])
        elif result.replications > 45 and len(killed) == 1:
            pids = {int(path.name.partition("-")[2]) for path in tmp_path.glob("controller-*")}
            killed.extend(pids - {os.getpid()})
        else:
            return
        os.kill(killed[-1], signal.SIGKILL)

    result = run(ray_session, simulator, tmp_path / "study", constraint=constraint, callback=kill)
    assert len(killed) == 2
    assert (result.replications, result.failures) == (80, 0)
    assert history_of(tmp_path / "study") == undisturbed


def test_a_controller_whose_calls_to_ray_fail_is_replaced(ray_session, undisturbed, tmp_path):
    caller, calls = os.getpid(), []

    def reset(*arguments, **options):
        raise ConnectionResetError("as when its node is dying")

    def constraint(x):  # it runs in the controller
        calls.append(x)
        if os.getpid() != caller and len(calls) > 50 and not (tmp_path / "cut").exists():
            (tmp_path / "cut").touch()
            sys.modules["ray"].wait = reset
        return True

    result = run(ray_session, jittery_bowl, tmp_path / "study", constraint=constraint)
    assert (tmp_path / "cut").exists() and (result.replications, result.failures) == (80, 0)
    assert history_of(tmp_path / "study") == undisturbed


def test_ctrl_c_stops_cleanly_and_the_study_resumes_elsewhere(ray_session, undisturbed, tmp_path):
    def press(result):
        if result.replications > 35:
            signal.raise_signal(signal.SIGINT)

    stopped = run(ray_session, jittery_bowl, tmp_path, callback=press)
    assert stopped.stop_reason == "interrupted" and ray_session.interrupted
    assert stopped.x is not None and stopped.replications < 80
    study = cglo.Study(jittery_bowl, SPACE, out=tmp_path, **STUDY)
    cglo.run_studies([study], workers=0, progress=False, report=False, resume=True)
    assert history_of(tmp_path) == undisturbed


def test_the_time_limit_ends_running_replications(ray_session, tmp_path):
    simulator = Logged(tmp_path / "calls", lambda x, rng: time.sleep(3600))
    with pytest.raises(SimulatorError, match="No replication finished"):
        run(ray_session, simulator, None, budget=None, time_limit=1)
    wait_until(lambda: not any(is_alive(pid) for pid, *_ in simulator.calls()))


def test_a_slow_setup_is_named_in_the_status(ray_session, tmp_path, monkeypatch):
    def update(progress, statuses):
        if any("setting the simulator up" in str(status.waiting) for status in statuses):
            (tmp_path / "noticed").touch()

    def simulator(x, rng):
        return 1.0

    simulator.setup = lambda: wait_until((tmp_path / "noticed").exists)
    monkeypatch.setattr("cglo_dist.report.progress.Progress.update", update)
    assert ray_session.replicate(simulator, POINT, 1, seed=1).values[0, 0] == 1.0


def test_a_cluster_is_left_running_with_its_resources_free(shared_ray):
    def free():
        return ray.available_resources().get("memory", 0)

    class Large(cglo.Simulator):
        resources = {"CPU": 2, "memory": 1e8}  # noqa: RUF012

        def __call__(self, x, rng):
            held = ray.get_runtime_context().get_assigned_resources()
            return {"cpus": held["CPU"], "threads": int(os.environ["OMP_NUM_THREADS"])}

    before = free()
    with cglo.open_session(workers=1, progress=False) as session:
        outputs = session.replicate(Large(), POINT, 2, seed=1).outputs
        assert (outputs["cpus"][0, 0], outputs["threads"][0, 0]) == (2, 2)
        wait_until(lambda: free() < before)
    assert ray.is_initialized()
    wait_until(lambda: free() == before)
