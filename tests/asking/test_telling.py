"""Results as users really tell them."""

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.storage.journal import Journal
from cglo_dist.storage.locks import hold
from cglo_dist.storage.reader import read_study

SPACE = {"heat": (0, 10)}


def cost(x, rng):
    return (x["heat"] - 3) ** 2 + 0.3 * rng.normal()


@pytest.mark.parametrize(
    "rounding", [lambda v: round(v, 2), lambda v: round(4 * v) / 4, lambda v: float(np.float32(v))]
)
def test_a_rounded_point_counts_once_and_is_the_answer(rounding, tmp_path):
    optimizer, rng = cglo.Optimizer(SPACE, budget=40, seed=1), np.random.default_rng(0)
    told = []
    while not optimizer.done:
        told.append(x := {"heat": rounding(optimizer.ask()["heat"])})
        optimizer.tell(x, cost(x, rng))
    result = optimizer.result()
    assert len(told) == result.replications == 40 and result.interval
    assert result.x["heat"] == pytest.approx(told[-1]["heat"], abs=1e-12)


def test_a_point_of_ones_own_leaves_the_job_open_and_is_stored(tmp_path):
    optimizer = cglo.Optimizer(SPACE, budget=30, seed=1, out=tmp_path)
    job = optimizer.next_job()
    optimizer.tell({"heat": (own := job.x["heat"] * 0.97)}, [1.0, 2.0])
    again = cglo.Optimizer(SPACE, budget=30, out=tmp_path)
    assert [each.id for each in again.open_jobs] == [job.id]
    assert again.result().points["heat"].to_pylist() == [pytest.approx(own)]
    assert read_study(tmp_path).replications()["stream"].to_pylist() == [None, None]


def test_the_first_result_fixes_the_objective():
    optimizer = cglo.Optimizer(SPACE)
    optimizer.tell({"heat": 1}, [{"cost": 10, "wait": 1}, {"wait": 2, "cost": 12}])
    optimizer.tell({"heat": 1}, {"wait": 3, "cost": 14})
    with pytest.raises(TypeError, match="no output 'cost'"):
        optimizer.tell({"heat": 1}, {"wait": 3})
    assert optimizer.result().points["mean"].to_pylist() == [12]


def test_a_mean_with_its_standard_error_is_refused():
    with pytest.raises(TypeError, match="standard error"):
        cglo.Optimizer(SPACE).tell({"heat": 1}, (100.0, 0.3))


def test_an_extension_that_was_cut_short_is_made_at_the_next_call(tmp_path, monkeypatch):
    def finish(budget):
        optimizer = cglo.Optimizer(SPACE, budget=budget, method="random", out=tmp_path)
        while job := optimizer.next_job():
            optimizer.report(job.id, cost(job.x, np.random.default_rng(job.seed)))
        return optimizer.result().replications

    def full(journal, sync=False):
        raise OSError("no room")

    assert finish(30) == 30
    with monkeypatch.context() as patch, pytest.raises(cglo.CgloError, match="no room"):
        patch.setattr(Journal, "flush", full)
        finish(50)
    assert finish(50) == 50


def test_a_running_study_is_refused_without_waiting_for_it(tmp_path):
    study = cglo.Study(cost, SPACE, budget=30, method="random", out=tmp_path)
    cglo.run_studies([study], workers=0, progress=False, report=False)
    with hold(tmp_path), pytest.raises(cglo.CgloError, match="its own simulator"):
        cglo.Optimizer(SPACE, budget=30, out=tmp_path)


def test_after_an_error_in_the_constraint_the_next_call_goes_on():
    errors = []

    def allowed(x):
        if errors:
            raise errors.pop()
        return True

    optimizer = cglo.Optimizer(SPACE, budget=30, constraint=allowed)
    errors.append(OSError("the database is down"))
    with pytest.raises(cglo.CgloError, match="database"):
        optimizer.next_job()
    assert optimizer.next_job() is not None
