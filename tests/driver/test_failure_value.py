"""A failed replication counts as a stated value, and is still stored as a failure."""

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.errors import SimulatorError
from cglo_dist.storage.reader import read_study
from cglo_workflows.inputs.notation import parse_failure_value

SPACE = {"speed": (0, 1)}


def press(x, rng):
    """Faster is cheaper, but above 0.6 it jams in half of the runs."""
    if x["speed"] > 0.6 and rng.random() < 0.5:
        raise RuntimeError("jam")
    return {"cost": 2 - x["speed"] + 0.02 * rng.normal(), "wear": x["speed"] + 0.02 * rng.normal()}


def solve(simulator=press, **options):
    study = cglo.Study(simulator, SPACE, **{"budget": 60, "seed": 1} | options)
    return cglo.run_studies([study], workers=0, progress=False, report=False, resume=True)[0]


def test_the_stated_value_decides_whether_failures_are_worth_it(tmp_path):
    assert solve(failure_value=10).x["speed"] <= 0.6
    cheap = solve(failure_value=0.5, out=tmp_path)
    assert cheap.x["speed"] > 0.6 and any("count as 0.5" in note for note in cheap.notes)
    rows = read_study(tmp_path).replications().to_pylist()
    assert cheap.failures == sum(row["status"] == "error" and row["value"] is None for row in rows)
    fresh = [row["value"] or 0.5 for row in rows if row["purpose"] == "estimate"]
    assert 0.5 in fresh and cheap.fun == pytest.approx(np.mean(fresh))
    [point] = [row for row in cheap.points.to_pylist() if row["point"] == cheap.point]
    own = [row["value"] or 0.5 for row in rows if row["point"] == cheap.point]
    assert (point["mean"], point["count"] + point["failures"]) == (
        pytest.approx(np.mean(own)),
        len(own),
    )
    assert "as the failure value" in cglo.write_report(tmp_path).read_text()
    with pytest.raises(cglo.CgloError, match=r"failure_value was 0\.5"):
        solve(failure_value=3, out=tmp_path)


def test_a_limit_is_judged_by_the_successes_unless_it_has_a_value_too():
    options = {"objective": "cost", "limits": {"wear": (None, 0.8)}}
    result = solve(failure_value=0.5, **options)
    assert 0.6 < result.x["speed"] < 0.83
    assert result.limits["wear"].mean == pytest.approx(result.x["speed"], abs=0.05)
    assert solve(failure_value={"cost": 0.5, "wear": 5}, **options).x["speed"] <= 0.6


def test_a_front_needs_a_value_for_each_objective():
    aims = {"cost": "min", "wear": "min"}
    front = solve(objectives=aims, failure_value={"cost": 9, "wear": 9}).front
    assert len(front) > 1 and min(member.means["cost"] for member in front) > 1.3
    with pytest.raises(ValueError, match="a number for each objective"):
        solve(objectives=aims, failure_value=9)


def test_failures_enter_a_tail():
    def rare(x, rng):
        return None if rng.random() < 0.4 else x["speed"]

    assert solve(rare, statistic=cglo.CVaR(0.75), failure_value=50, budget=240).fun > 20


def test_jobs_take_it_and_a_simulator_that_only_fails_still_has_no_answer():
    optimizer = cglo.Optimizer(SPACE, budget=40, seed=1, failure_value=-5)
    while job := optimizer.next_job():
        optimizer.report(job.id, None if job.x["speed"] > 0.6 else 1.0)
    assert optimizer.result().fun == -5
    assert isinstance(solve(lambda x, rng: None, failure_value=1), SimulatorError)


@pytest.mark.parametrize("value", [np.inf, "high", {"cost": 1}, True])
def test_a_bad_value_is_refused(value):
    with pytest.raises((TypeError, ValueError), match="failure_value"):
        solve(failure_value=value)


def test_the_commands_notation():
    assert parse_failure_value("1e3") == 1000
    assert parse_failure_value("cost=1e3,service=0") == {"cost": 1000, "service": 0}
    with pytest.raises(ValueError, match="--failure-value high"):
        parse_failure_value("high")
