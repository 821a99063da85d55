"""Jobs with an id, in memory and in a folder."""

from itertools import islice

import numpy as np
import pytest

import cglo_dist as cglo

SPACE = {"a": (0, 1), "n": cglo.Integer(1, 9)}


def run(job):
    rng = np.random.default_rng(job.seed)
    return (job.x["a"] - 0.3) ** 2 + (job.x["n"] - 6) ** 2 / 50 + 0.05 * rng.normal()


def take(optimizer, count):
    return list(islice(iter(optimizer.next_job, None), count))


def test_asking_far_ahead_waits_and_keeps_the_interval():
    optimizer, rounds = cglo.Optimizer(SPACE, budget=160, seed=1), []
    while not optimizer.finished:
        rounds.append(jobs := take(optimizer, 264))
        for job in reversed(jobs):
            optimizer.report(job.id, run(job))
    result, jobs = optimizer.result(), [job for each in rounds for job in each]
    assert len(rounds) >= 6 and len(rounds[0]) >= 20 and optimizer.done
    assert (
        [job.id for job in jobs] == list(range(1, 161)) == list(range(1, result.replications + 1))
    )
    assert all(0 < job.seed < 2**31 - 1 for job in jobs)
    assert len({(job.seed, *job.x.values()) for job in jobs}) == 160
    assert result.interval and result.x == {"a": pytest.approx(0.3, abs=0.1), "n": 6}


def test_told_in_order_it_is_the_study_that_minimize_runs():
    optimizer = cglo.Optimizer(SPACE, budget=40, seed=3, width=1)
    while job := optimizer.next_job():
        optimizer.report(job.id, run(job))

    def simulate(x, rng):
        return run(type("Job", (), {"x": x, "seed": rng.integers(1, 2**31 - 1)}))

    alone = cglo.minimize(simulate, SPACE, budget=40, seed=3, workers=0, progress=False)
    assert (optimizer.result().x, optimizer.result().interval) == (alone.x, alone.interval)


def test_a_cancelled_job_comes_again_and_counts_once():
    optimizer = cglo.Optimizer(SPACE, budget=40, seed=1, width=1)
    lost = optimizer.next_job()
    optimizer.cancel(lost.id)
    again = optimizer.next_job()
    assert (again.x, again.seed) == (lost.x, lost.seed) and again.id != lost.id
    optimizer.report(lost.id, 1.0)  # it turned up after all
    assert optimizer.open_jobs == []
    for number, value, message in [
        (again.id, 2.0, "already"),
        (99, 1.0, "No job"),
        (1, [1, 2], "one"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimizer.report(number, value)
    assert optimizer.result().replications == 1


@pytest.mark.parametrize("checkpoints", [True, False])
def test_a_new_optimizer_for_every_step_changes_nothing(checkpoints, tmp_path):
    def finish(optimizer):
        jobs = []
        while not optimizer().finished:
            jobs += take(optimizer(), 3 - len(jobs))
            optimizer().report(jobs[-1].id, run(jobs.pop()))
        return optimizer().result()

    def reopened():
        if not checkpoints:
            (tmp_path / "checkpoint.bin").unlink(missing_ok=True)
        return cglo.Optimizer(SPACE, budget=30, seed=1, out=tmp_path)

    kept, two = cglo.Optimizer(SPACE, budget=30, seed=1), [reopened(), reopened()]
    turns = iter(range(10**6))
    expected = finish(lambda: kept)
    result = finish(lambda: reopened() if (turn := next(turns)) % 9 == 0 else two[turn % 2])
    assert (result.x, result.interval) == (expected.x, expected.interval)
    assert cglo.load(tmp_path).to_json() == result.to_json()
    longer = cglo.Optimizer(SPACE, budget=60, out=tmp_path)
    assert finish(lambda: longer).replications == 60


def test_a_torn_journal_and_other_arguments(tmp_path):
    first = cglo.Optimizer(SPACE, budget=30, out=tmp_path)
    job = first.next_job()
    with (tmp_path / "journal.log").open("ab") as journal:
        journal.write(b'0000 {"event":"do')
    second = cglo.Optimizer(SPACE, budget=30, out=tmp_path)
    assert [each.id for each in second.open_jobs] == [job.id]
    second.tell(job.x, run(job))
    assert first.result().replications == 1 and "Damaged" not in str(cglo.load(tmp_path).notes)
    for space, options in [
        (SPACE, {"maximize": True}),
        ({"a": (0, 2)}, {}),
        (SPACE, {"constraint": bool}),
    ]:
        with pytest.raises(cglo.CgloError, match="another folder"):
            cglo.Optimizer(space, budget=30, out=tmp_path, **options)


def test_without_a_budget_it_goes_on_and_failures_count():
    optimizer = cglo.Optimizer(SPACE, seed=1)
    for _ in range(130):
        job = optimizer.next_job()
        optimizer.report(job.id, None if job.id % 20 == 0 else run(job))
    result = optimizer.result()
    assert (result.replications, result.failures, result.interval) == (130, 6, None)


def test_asking_by_value_far_ahead_says_so():
    optimizer = cglo.Optimizer(SPACE, budget=300, seed=1)
    for x in [optimizer.ask() for _ in range(264)]:
        optimizer.tell(x, x["a"])
    assert any("next_job" in note for note in optimizer.result().notes)
    while job := optimizer.next_job():  # the late results were not charged again
        optimizer.report(job.id, job.x["a"] + 0.01 * (job.id % 3))
    assert optimizer.result().replications == 300 and optimizer.result().interval
