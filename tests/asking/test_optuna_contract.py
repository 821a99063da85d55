"""The sampler under Optuna's real contract: shared storages, define-by-run, pruners."""

import numpy as np
import optuna
import pytest

import cglo_dist as cglo
from cglo_dist.integrations.optuna import CGLOSampler, entries

optuna.logging.set_verbosity(optuna.logging.ERROR)
SPACE = {"r": (0, 10)}


def noise(trial):
    return 0.1 * np.random.default_rng(trial.number).normal()


def bowl(trial, best=3):
    return (trial.suggest_float("r", 0, 10) - best) ** 2 + noise(trial)


def opened(storage, space=SPACE, **options):
    sampler = CGLOSampler(space, **{"budget": 32, "seed": 1} | options)
    return optuna.create_study(
        storage=storage, study_name="s", sampler=sampler, load_if_exists=True
    )


def test_a_study_that_is_loaded_again_is_the_unbroken_one_and_anyone_can_read_it(monkeypatch):
    monkeypatch.setattr(entries, "LONGEST_ATTRIBUTE", 300)
    whole, storage = opened(None), optuna.storages.InMemoryStorage()
    whole.optimize(bowl, n_trials=32)
    for count in (1, 1, 10, 18, 1, 1):
        (study := opened(storage)).optimize(bowl, n_trials=count)
    assert [t.params for t in study.trials] == [t.params for t in whole.trials]
    expected, loaded = whole.sampler.result(), CGLOSampler().result(study)
    assert (loaded.x, loaded.interval) == (expected.x, expected.interval) and loaded.interval
    with pytest.raises(cglo.CgloError, match=r"result\(study\)"):
        CGLOSampler().result()

    (longer := opened(storage, budget=50)).optimize(bowl, n_trials=18)
    result = longer.sampler.result()
    assert (result.replications, result.budget) == (50, 50) and result.interval
    assert len(result.points) > len(expected.points)


@pytest.mark.parametrize("space", [SPACE, None])
def test_samplers_that_share_a_storage_give_one_answer(space):
    storage = optuna.storages.InMemoryStorage()
    studies = [opened(storage, space, seed=seed) for seed in range(4)]
    for _ in range(8):
        for study, trial in [(study, study.ask()) for study in studies]:
            study.tell(trial, bowl(trial))
    results = [study.sampler.result() for study in studies]
    assert len({(result.x["r"], result.interval) for result in results}) == 1
    assert results[0].interval and results[0].replications == 32
    assert not any("replayed" in note for note in results[0].notes)


def test_a_fork_and_a_trial_that_never_got_its_entry_lose_nothing(monkeypatch):
    monkeypatch.setattr(entries, "PATIENCE_SECONDS", 0.05)
    storage = optuna.storages.InMemoryStorage()
    one, other = opened(storage), opened(storage)
    one.optimize(bowl, n_trials=6)
    storage.create_new_trial(one._study_id)  # its process died at once
    before, first = one.get_trials(), one.ask()
    with monkeypatch.context() as patch:  # the other has not seen that trial begin
        patch.setattr(other, "get_trials", lambda deepcopy: before)
        second = other.ask()
    one.tell(first, bowl(first))
    other.tell(second, bowl(second))
    for study in (other, one):
        study.optimize(bowl, n_trials=12)
    results = [study.sampler.result() for study in (one, other)]
    assert [result.replications for result in results] == [32, 32]
    assert results[0].interval == results[1].interval is not None


def test_one_sampler_serves_several_studies():
    sampler = CGLOSampler(SPACE, budget=30, seed=1)
    studies = {best: optuna.create_study(sampler=sampler) for best in (2, 8)}
    for best, study in studies.items():
        study.optimize(lambda trial, best=best: bowl(trial, best), n_trials=30)
    assert sampler.result().x["r"] == pytest.approx(8, abs=0.5)
    assert sampler.result(studies[2]).x["r"] == pytest.approx(2, abs=0.5)


def test_a_parameter_that_appears_later_joins_the_search():
    def policies(trial):
        if trial.suggest_categorical("policy", ["periodic", "threshold"]) == "periodic":
            return 3 + trial.suggest_float("period", 0, 10) / 10 + noise(trial)
        return (trial.suggest_float("level", 0, 10) - 7) ** 2 / 10 + noise(trial)

    study = opened(None, None, budget=60)
    study.enqueue_trial({"policy": "periodic", "period": 5})
    study.optimize(policies, n_trials=60)
    result = study.sampler.result()
    assert result.x == {"policy": "threshold", "level": pytest.approx(7, abs=1.2)}
    assert result.replications == 60 and result.interval


@pytest.mark.parametrize("space", [None, {"high": (1, 10), "low": cglo.Integer(0, 10)}])
def test_a_range_may_depend_on_another_parameter(space):
    def thresholds(trial):
        high = trial.suggest_float("high", 1, 10)
        low = trial.suggest_int("low", 0, int(high))
        return ((high - 7.5) ** 2 + (low - 4) ** 2) / 4 + noise(trial)

    (study := opened(None, space, budget=60)).optimize(thresholds, n_trials=60)
    result = study.sampler.result()
    assert result.x == {"high": pytest.approx(7.5, abs=1.2), "low": pytest.approx(4, abs=1)}
    assert result.x == study.trials[-1].params and result.replications == 60
    assert all(row["low"] <= row["high"] for row in result.points.to_pylist())


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_a_trials_constraints_are_limits():
    def servers(trial):
        count = trial.suggest_float("r", 0, 10)
        trial.set_constraint("wait", 5 - count + noise(trial))
        return count - noise(trial)

    (study := opened(None, budget=40)).optimize(servers, n_trials=40)
    result = study.sampler.result()
    assert 4.8 < result.x["r"] < 6 and result.limits["wait"].high == 0


@pytest.mark.parametrize("pruner", [None, optuna.pruners.HyperbandPruner(1, 3)])
def test_no_trial_is_pruned(pruner):
    def reporting(trial):
        for step in range(3):
            trial.report(bowl(trial), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return bowl(trial)

    study = optuna.create_study(sampler=CGLOSampler(SPACE, seed=1), pruner=pruner)
    with pytest.warns(UserWarning, match="prunes no trial"):
        study.optimize(reporting, n_trials=15)
    assert {trial.state.name for trial in study.trials} == {"COMPLETE"}
    study.sampler = optuna.samplers.RandomSampler(1)  # the pruner is then the user's again
    study.optimize(reporting, n_trials=15)
    assert "PRUNED" in {trial.state.name for trial in study.trials}
    result = CGLOSampler().result(study)
    assert (result.replications, result.failures) == (30, 0) and "pruned" in str(result.notes)
