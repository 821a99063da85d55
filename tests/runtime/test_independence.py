"""Replications share no random numbers and no scratch files, and leak no secrets."""

import functools
import os
import random
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from toys import SPACE, bowl, meet_another_worker

import cglo_dist as cglo
from cglo_dist.runtime.controller.result_checks import CounterSeeds
from cglo_dist.runtime.ray.program_files import ProgramFiles
from cglo_dist.runtime.worker.launches import Launch
from cglo_dist.simulation.masking import mask
from cglo_dist.storage.reader import read_study

GENERATOR = np.random.default_rng(0)
SOURCES = {"legacy": np.random.RandomState(0), "plain": SimpleNamespace(own=random.Random(0))}
SEEDS = np.random.SeedSequence(0)


@functools.cache
def made_when_first_needed():
    return np.random.default_rng(0)


class Plant:
    def setup(self):
        self.noise = np.random.Generator(np.random.Philox(0))

    def __call__(self, x, rng):
        time.sleep(0.02)
        return {
            "module": GENERATOR.random(),
            "spawned": GENERATOR.spawn(1)[0].random(),
            "legacy": SOURCES["legacy"].rand(),
            "plain": SOURCES["plain"].own.random(),
            "sequence": np.random.default_rng(SEEDS.spawn(1)[0]).random(),
            "attribute": self.noise.random(),
            "late": made_when_first_needed().random(),
        }


def test_kept_generators_follow_the_stream_on_any_worker(ray_session):
    there = ray_session.replicate(Plant(), [{}], 24, seed=1).outputs
    assert len({draw for draws in there.values() for draw in draws[0]}) == 7 * 24
    state = GENERATOR.bit_generator.state
    with cglo.open_session(workers=0, progress=False) as session:
        here = session.replicate(Plant(), [{}], 24, seed=1).outputs
    assert all(np.array_equal(here[name], there[name]) for name in there)
    assert GENERATOR.bit_generator.state == state


@pytest.mark.parametrize(
    "script",
    [
        'echo "$1" > work/deck.txt; sleep 0.05; cat work/deck.txt',
        'cd work; echo "$1" > deck; sleep 0.05; cat deck; rm -f deck',
        'name=$(echo work/deck | tr e a); echo "$1" > $name; sleep 0.05; cat $name',
    ],
)
def test_no_value_from_a_shared_scratch_file_is_kept(script, ray_session, tmp_path, monkeypatch):
    def simulate(x, rng):
        meet_another_worker(".")
        token = repr(x["a"] + rng.random())
        got = subprocess.run(["sh", "model.sh", token], capture_output=True, text=True).stdout
        return {"cost": bowl(x, rng), "foreign": got.strip() != token}

    monkeypatch.chdir(tmp_path)
    os.mkdir("work")
    Path("model.sh").write_text(script)
    study = cglo.Study(simulate, SPACE, budget=30, seed=1, method="random", width=3, out="study")
    [result] = ray_session.run([study], report=False)
    assert set(read_study("study").replications()["foreign"].to_pylist()) == {0}
    assert any("one at a time" in note and "work/d" in note for note in result.notes)


def test_a_worker_that_ends_late_doubts_a_file_that_another_has_just_found(tmp_path):
    (work := tmp_path / "work").mkdir()
    early, late = (ProgramFiles(tmp_path / "claims") for _ in range(2))
    late._file = late._file.with_name(str(os.getppid()))  # as if in a process of its own
    launch, private = Launch("", (), str(work)), ("/nowhere",)
    for worker in (early, late):
        worker.launching(launch, [], private)
    (work / "scratch").write_text("1")
    assert early.end(set(), set()).kind == "doubt"
    early.launching(launch, [], private)  # its second run claims the file
    assert late.end(set(), set()).kind == "doubt"
    early.end(set(), set())


def test_secrets_are_masked_wherever_text_is_stored(ray_session, tmp_path, monkeypatch):
    def simulate(x, rng):
        token, url = os.environ["API_TOKEN"], os.environ["STORE_URL"]
        print("x" * (2**15 - 10), token, "y" * 2**17, url, flush=True)
        if x["a"] > 0.5:
            raise RuntimeError(f"{'z' * 980} {token} {token!r} {url} {'z' * 3000}")
        return {"cost": bowl(x, rng), "asked": f"key={token}"}

    monkeypatch.setenv("API_TOKEN", "qq7" + "made-up\\0123456789")
    monkeypatch.setenv("STORE_URL", "postgres://ann:" + "qq7" + "word@db/runs")
    study = cglo.Study(simulate, SPACE, budget=30, seed=1, method="random", out=tmp_path)
    [result] = ray_session.run([study], report=False)
    assert result.failures and "ann:***@db" in (tmp_path / "printed.log").read_text()
    assert [file.name for file in tmp_path.iterdir() if b"qq7" + b"m" in file.read_bytes()] == []
    assert "qq7" not in (tmp_path / "journal.log").read_text().replace('"qq7"', "")


@pytest.mark.parametrize(
    ("name", "is_secret"),
    [("PGPASSWORD", True), ("aws_secret_access_key", True), ("MONKEY", False), ("PWD", False)],
)
def test_a_secret_is_told_by_its_variables_name(name, is_secret, monkeypatch):
    monkeypatch.setenv(name, "two words")
    assert (mask("two words, two%20words") == "***, ***") == is_secret


def test_a_commands_own_secrets_are_masked():
    script = 'echo "refused $LICENCE_KEY" >&2; exit 1'
    command = cglo.Command(["sh", "-c", script], env={"LICENCE_KEY": "made-up-licence"})
    with pytest.raises(RuntimeError, match=r"refused \*\*\*$"):
        command({}, np.random.default_rng(0))


def test_a_study_stores_a_bounded_number_of_output_names(monkeypatch):
    def simulate(x, rng):
        return {f"order {rng.integers(10**9)}": 1.0, "cost": x["a"]}

    monkeypatch.setattr("cglo_dist.runtime.controller.result_checks.MOST_OUTPUTS", 5)
    options = {"budget": 30, "method": "random", "workers": 0, "progress": False}
    result = cglo.minimize(simulate, SPACE, objective="cost", **options)
    assert sum(name.startswith("order") for name in result.points.column_names) == 4
    assert result.failures == 0 and any("named outputs at most" in n for n in result.notes)


@pytest.mark.parametrize("seeding", [np.random.default_rng, lambda n: random.seed(n) or random])
def test_seeds_from_a_counter_stop_the_study(seeding, ray_session, tmp_path, monkeypatch):
    calls = []

    def simulate(x, rng):
        calls.append(x)
        meet_another_worker(".")
        time.sleep(0.05)
        return seeding(len(calls)).random()

    monkeypatch.chdir(tmp_path)
    with pytest.raises(cglo.errors.SimulatorError, match="repeat each other's random numbers"):
        ray_session.replicate(simulate, [{}], 40, seed=1)


@pytest.mark.parametrize("chance_of_noise", [0.0, 0.05, 0.5, 0.9, 1.0])
def test_results_that_tie_by_chance_are_not_taken_for_a_counters(chance_of_noise):
    rng = np.random.default_rng(1)
    for _ in range(200):
        check = CounterSeeds().check
        for run in range(60):  # four workers in step, with three runs at each point
            check(run // 3, run // 4, run // 3 + rng.random() * (rng.random() < chance_of_noise))
    with pytest.raises(cglo.errors.SimulatorError):
        check = CounterSeeds().check
        for run in range(60):
            check(run // 3, run // 4, run // 3 + np.random.default_rng(run // 4).random())
