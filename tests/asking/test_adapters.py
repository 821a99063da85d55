"""The Optuna sampler and the SimOpt solver, against the real libraries."""

import pickle
from types import SimpleNamespace

import numpy as np
import optuna
import pytest

import cglo_dist as cglo
from cglo_dist.integrations.optuna import CGLOSampler

SPACE = {
    "rate": cglo.Real(1e-3, 10, log=True),
    "staff": optuna.distributions.IntDistribution(2, 20, step=2),
    "mode": cglo.Choice(["fifo", "lifo"]),
}


def objective(trial):
    rate = trial.suggest_float("rate", 1e-3, 10, log=True)
    staff = trial.suggest_int("staff", 2, 20, step=2)
    penalty = trial.suggest_categorical("mode", ["fifo", "lifo"]) == "lifo"
    noise = 0.05 * np.random.default_rng(trial.number).normal()
    return np.log10(rate / 0.1) ** 2 + (staff - 8) ** 2 / 20 + penalty + noise


@pytest.mark.parametrize(("space", "threads"), [(SPACE, 1), (SPACE, 4), (None, 1)])
def test_an_objective_runs_unchanged(space, threads):
    study = optuna.create_study(sampler=CGLOSampler(space, budget=60, seed=1))
    study.optimize(objective, n_trials=60, n_jobs=threads)
    result = study.sampler.result()
    assert result.replications == 60 and result.interval
    assert result.x == {
        "rate": pytest.approx(0.1, rel=0.8),
        "staff": pytest.approx(8, abs=2),
        "mode": "fifo",
    }


def test_earlier_enqueued_and_failed_trials_count_and_the_direction_is_the_studys():
    def profit(trial):
        value = -objective(trial)
        if trial.number == 12:
            raise optuna.TrialPruned
        return value

    study = optuna.create_study(direction="maximize")
    study.optimize(profit, n_trials=5)
    study.sampler = CGLOSampler(SPACE, seed=1)
    study.enqueue_trial({"rate": 0.1, "staff": 8, "mode": "fifo"})
    study.optimize(profit, n_trials=20)
    result = pickle.loads(pickle.dumps(study)).sampler.result()
    assert (result.replications, result.failures, result.maximize) == (25, 1, True)
    assert result.fun > -0.5 and 0.1 in np.round(result.points["rate"], 9)


def test_two_directions_give_a_front_and_a_stray_parameter_a_warning():
    def pair(trial):
        share = trial.suggest_float("share", 0, 1)
        trial.suggest_int("other", 0, 1)
        return share, share**0.5

    sampler = CGLOSampler({"share": (0, 1)}, budget=60, seed=1)
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
    with pytest.warns(UserWarning, match="other is not in the sampler's space"):
        study.optimize(pair, n_trials=60)
    assert len(sampler.result().front) == 3


@pytest.mark.parametrize(
    ("name", "budget"), [("EXAMPLE-1", 60), ("CONTAM-2", 60), ("NETWORK-1", 30)]
)
def test_the_solver_runs_in_simopts_harness(name, budget):
    problem_directory = pytest.importorskip("simopt.directory").problem_directory
    from simopt.experiment.run_solver import run_solver

    from cglo_dist.integrations.simopt import CGLOSolver, box_of

    problem = problem_directory[name](fixed_factors={"budget": budget})
    steps, _ = run_solver(CGLOSolver(), problem, 1, n_jobs=1)
    assert steps["budget"].is_monotonic_increasing and [*steps["budget"].iloc[[0, -1]]] == [
        0,
        budget,
    ]
    assert steps["solution"].nunique() > 1
    assert all(map(problem.check_deterministic_constraints, steps["solution"]))
    if name == "EXAMPLE-1":
        assert box_of(problem, 2.0) == [(-2, 6)] * 2
        assert np.abs(steps["solution"].iloc[-1]).max() < 0.05


def test_the_simopt_solver_hashes_with_a_box_and_may_fill_the_whole_park():
    problem_directory = pytest.importorskip("simopt.directory").problem_directory
    from mrg32k3a.mrg32k3a import MRG32k3a

    from cglo_dist.integrations.simopt import CGLOSolver

    assert len({CGLOSolver(fixed_factors={"box": [(-1, 1)] * 2}) for _ in range(2)}) == 1
    solver = CGLOSolver()
    solver.rng_list, solver.budget = [MRG32k3a(), MRG32k3a()], SimpleNamespace(total=100)
    park = problem_directory["AMUSEMENTPARK-1"](model_fixed_factors={"park_capacity": 700})
    (rule,) = solver._optimizer(park).result().space.linear
    assert (rule.low, rule.high) == (None, 700)
