import pickle

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_simulators.simopt import SimOptProblem
from cglo_workflows.inputs.targets import load_target

pytest.importorskip("simopt")


def sample(problem, x, count):
    return [problem(x, np.random.default_rng(stream)) for stream in range(count)]


def test_the_mean_agrees_with_simopts_own_streams():
    problem = SimOptProblem("sscont-1")
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution
    from simopt.directory import problem_directory

    theirs = problem_directory["SSCONT-1"]()
    solution = Solution((600, 600), theirs)
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=[0, n, 0]) for n in range(theirs.model.n_rngs)])
    theirs.simulate(solution, 200)
    error = np.sqrt(2) * solution.objectives_stderr[0]
    ours = sample(problem, problem.start, 200)
    assert np.mean(ours) == pytest.approx(solution.objectives_mean[0], abs=3 * error)
    assert len(set(ours)) == 200


def test_one_stream_gives_common_random_numbers_also_in_a_copy():
    problem = SimOptProblem("SSCONT-1")
    here, nearby = sample(problem, [600, 150], 40), sample(problem, [610, 150], 40)
    assert np.corrcoef(here, nearby)[0, 1] > 0.95
    assert sample(pickle.loads(pickle.dumps(problem)), [600, 150], 40) == here


def test_every_problem_replicates_or_says_why_not():
    SimOptProblem("EXAMPLE-1")
    from simopt.directory import problem_directory

    for name in problem_directory.keys() - {"ERM-EXAMPLE-1"}:
        problem = SimOptProblem(name)
        (result,) = sample(problem, problem.start, 1)
        outputs = list(result.values()) if problem.limits else [result]
        assert len(outputs) == 1 + len(problem.limits) and np.isfinite(outputs).all(), name
    with pytest.raises(ValueError, match="does not install its data"):
        load_target("simopt:ERM-EXAMPLE-1")


def test_shares_that_must_add_up_to_one_are_searched():
    target = load_target("simopt:NETWORK-1")
    options = target.arguments({"budget": 100, "seed": 1})
    optimizer = cglo.Optimizer(target.space, **options)
    jobs = [optimizer.next_job() for _ in range(10)]
    assert len({job.x["x1"] for job in jobs}) > 5
    assert [sum(job.x.values()) for job in jobs] == pytest.approx([1] * 10)
    assert target.simulator(jobs[0].x, np.random.default_rng(1)) > 0


def test_discrete_variables_and_deterministic_constraints_are_kept():
    bounds = {"x1": (0, 40), "x2": (0, 20), "x3": (0, 13), "x4": (0, 10)}
    target = load_target("simopt:TABLEALLOCATION-1", bounds)
    assert target.maximize and target.space["x1"] == cglo.Integer(0, 40)
    result = cglo.maximize(
        target.simulator, target.space, constraint=target.constraint, budget=60, seed=1, workers=0
    )
    assert all(
        2 * p["x1"] + 4 * p["x2"] + 6 * p["x3"] + 8 * p["x4"] <= 80
        for p in result.points.to_pylist()
    )
    assert result.failures == 0


def test_stochastic_constraints_become_limits():
    target = load_target("simopt:CONTAM-2")
    assert target.limits == {f"constraint{n}": (None, 0) for n in range(1, 6)}
    careless, careful = (sample(target.simulator, [share] * 5, 50) for share in (0.0, 1.0))
    assert np.mean([r["constraint5"] for r in careless]) > 0
    assert np.mean([r["constraint5"] for r in careful]) < 0


@pytest.mark.parametrize(
    ("name", "bounds", "message"),
    [
        ("SSCONT", {}, "Did you mean SSCONT-1"),
        ("SSCONT-1", {"x1": (0, 1)}, "no finite bounds for x2.*--var x2=0:1200"),
        ("SSCONT-1", {"s": (0, 1)}, "variables are x1, x2"),
        ("PARAMESTI-1", {"x1": (0, 5)}, "from 0.1 to 10"),
        ("EXAMPLE-2", {"x1": (0.5, 2)}, "whole x1"),
    ],
)
def test_mistakes_are_named(name, bounds, message):
    with pytest.raises(ValueError, match=message):
        load_target(f"simopt:{name}", bounds)
