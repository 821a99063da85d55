import json
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.errors import StudyError

HERE = {"workers": 0, "progress": False}
PENALTY = {"fifo": 0, "short": 0.2, "late": 6}
SPACE = {"policy": cglo.Choice(list(PENALTY)), "rate": (0, 10), "idle": (0, 1)}


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("cglo_dist.report.page.render_report", lambda stored: "")


def mean(x):
    return 20 + PENALTY[x["policy"]] + 0.5 * (x["rate"] - 6) ** 2


class Shop:
    """It counts its calls, and is interrupted at the one that is given."""

    def __init__(self, interrupted_at=None):
        self.calls, self.interrupted_at = 0, interrupted_at

    def fingerprint(self):
        return "shop"

    def __call__(self, x, rng):
        if self.calls == self.interrupted_at:
            raise KeyboardInterrupt
        self.calls += 1
        return (
            mean(x) + 0.3 * np.random.default_rng([rng.integers(2**32), hash(x["rate"])]).normal()
        )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = cglo.Study(Shop(), SPACE, budget=60, seed=1, out=tmp_path_factory.mktemp("shop"))
    return cglo.run_studies([study], report=False, **HERE)[0]


@pytest.fixture
def folder(study, tmp_path):
    return shutil.copytree(study.out, tmp_path / "study")


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def width(interval):
    return interval[1] - interval[0]


def test_effects_safe_ranges_and_predictions_hold_the_truth(study):
    found, x = cglo.explain(study, within=1.0), study.x
    policy, rate, idle = found.variables.values()
    assert found.ranked() == ["rate", "policy", "idle"]
    assert holds(rate.effect_interval, mean(x | {"rate": 0}) - mean(x))
    assert holds(policy.effect_interval, 6 - PENALTY[x["policy"]])
    assert idle.effect_interval[0] == 0 and idle.effect < 1
    assert "late" not in policy.safe and x["policy"] in policy.safe
    assert all(mean(x | {"rate": end}) - mean(x) < 1 for end in rate.safe)
    assert width(rate.safe) > math.sqrt(2)  # half of the true range
    assert holds(found.predict({"rate": 4}).interval, mean(x | {"rate": 4}))
    assert width(found.predict({"rate": 0}).interval) > 3 * width(found.predict(x).interval)
    assert json.loads(json.dumps(found.to_json(), allow_nan=False))["within"] == 1


def test_a_budget_narrows_the_figures_and_is_paid_for_once(folder):
    before, journal = cglo.explain(folder), (folder / "journal.log").read_bytes()
    broken, second, third = Shop(interrupted_at=13), Shop(), Shop()
    with pytest.raises(KeyboardInterrupt):
        cglo.explain(folder, None, broken, 30, **HERE)
    after = cglo.explain(folder, None, second, 30, **HERE)
    assert broken.calls + second.calls == after.replications == 30
    assert cglo.explain(folder, None, third, 30, **HERE).variables == after.variables
    assert third.calls == 0 and cglo.explain(folder).variables == after.variables
    widths = [width(each.variables["rate"].effect_interval) for each in (before, after)]
    assert widths[1] < widths[0] / 2
    assert (folder / "journal.log").read_bytes() == journal


def test_workers_give_the_figures_of_this_process(study, folder, tmp_path, shared_ray):
    def simulator(x, rng):
        return 20 + 0.5 * (x["rate"] - 6) ** 2 + rng.normal()

    options = {"simulator": simulator, "budget": 8, "accept_changes": True, "progress": False}
    here = cglo.explain(shutil.copytree(folder, tmp_path / "other"), workers=0, **options)
    assert cglo.explain(folder, workers=1, **options).variables == here.variables
    assert here.replications == 8 and "changed after 60 replications" in str(here.notes)


def test_mistakes_are_refused_before_anything_runs(folder):
    for within in (0, -1, "much", "nan%"):
        with pytest.raises(ValueError, match="such as '2%'"):
            cglo.explain(folder, within)
    with pytest.raises(ValueError, match="needs a simulator"):
        cglo.explain(folder, budget=10)
    with pytest.raises(StudyError, match="changed"):
        cglo.explain(folder, None, lambda x, rng: 0.0, 10, **HERE)
    assert not (folder / "explain-runs").exists()


def test_a_result_without_a_folder_is_explained_even_after_pickling():
    def profit(x, rng):
        return 50 - math.log(x[0]) ** 2 - abs(x[1] - 3)

    space = [cglo.Real(0.01, 100, log=True), cglo.Integer(0, 5)]
    result = cglo.maximize(profit, space, budget=30, seed=1, **HERE)
    found = cglo.explain(result, "3%", profit, 12, **HERE)
    assert found.within == pytest.approx(1.5, abs=0.01)
    assert cglo.explain(result).replications == found.replications > 0
    assert found.variables["x2"].safe == (2, 4)
    assert found.variables["x1"].effect == pytest.approx(math.log(100) ** 2, rel=0.1)
    copy = cglo.explain(pickle.loads(pickle.dumps(result)))
    assert holds(copy.variables["x2"].effect_interval, 3) and copy.predict(result.x).mean > 49


def test_a_safe_range_keeps_limits_and_constraints_and_stays_clear_of_failures():
    def line(x, rng):
        cost = (x["a"] - 0.3) ** 2 + (x["b"] - 0.3) ** 2 + (x["c"] - 0.5) ** 2
        return None if x["b"] > 0.6 else {"cost": cost + 0.01 * rng.normal(), "load": x["a"]}

    pinned, limits = cglo.Linear({"c": 1, "d": 1}, 1, 1), {"load": (None, 0.6)}
    space = dict.fromkeys("abcd", (0, 1))
    result = cglo.minimize(line, space, constraint=pinned, limits=limits, budget=60, seed=1, **HERE)
    found = cglo.explain(result, within=100)
    a, b, c, _ = found.variables.values()
    assert a.safe[0] == 0 and 0.45 < a.safe[1] <= 0.6
    assert b.safe[0] == 0 and b.safe[1] < 0.7 and "expected to fail" in str(found.notes)
    assert math.isnan(c.effect) and "move alone: c, d" in str(found.notes)


@pytest.mark.parametrize(("over", "at_zero"), [("mean", 26), ("worst", 36)])
def test_scenarios_are_explained_and_shown_by_their_own_figure(over, at_zero):
    def cost(x, rng):
        return (x["stock"] - x["demand"]) ** 2 + 0.1 * rng.normal()

    scenarios = {"calm": {"demand": 4}, "busy": {"demand": 6}}
    options = {"scenarios": scenarios, "over": over, "budget": 60, "seed": 1}
    result = cglo.minimize(cost, {"stock": (0, 8)}, **options, **HERE)
    prediction = cglo.explain(result, 1, cost, 16, **HERE).predict({"stock": 0})
    assert prediction.mean == pytest.approx(at_zero, abs=1) and holds(prediction.interval, at_zero)
    assert all(name in result._repr_html_() for name in scenarios)


def test_a_study_of_the_first_release_is_explained():
    found = cglo.explain(Path(__file__).parents[1] / "storage/fd0b813/finished")
    assert all(holds(each.effect_interval, each.effect) for each in found.variables.values())


def test_a_wider_range_is_advised_only_for_a_variable_that_matters():
    def slope(x, rng):
        return x["a"] + 0.05 * rng.normal()

    space, corner = dict.fromkeys("ab", (0, 1)), {"a": 0, "b": 0}
    result = cglo.minimize(slope, space, baseline=corner, budget=40, seed=1, **HERE)
    assert result.x == corner
    assert "on a bound of the space: a=0. A wider" in str(result.notes)
