"""One setting for many scenarios, and the recipe for calibration."""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.search.grouped.strata import Calls, spread_by_weight
from cglo_dist.storage.reader import read_study

QUIET = {"workers": 0, "progress": False}
DAYS = {
    "calm": {"d": 1, "noise": 3.0},
    "usual": {"d": 2, "noise": 0.1},
    "rush": {"d": 9, "noise": 0.1},
}
SPACE = {"a": (0, 10)}


def cost(x, rng):
    return {"cost": (x["a"] - x["d"]) ** 2 + x.get("noise", 0.3) * rng.normal(), "demand": x["d"]}


def test_partial_groups_meet_the_scenarios_by_their_weights():
    weights = np.array([0.5, 0.0, 0.3, 0.15, 0.05])
    drawn = spread_by_weight(weights, np.arange(100), 2)
    assert np.bincount(drawn.ravel()) / 200 == pytest.approx(weights, abs=0.011)


def test_evened_rows_have_the_stratified_mean_and_error():
    rng, weights, scenarios = (
        np.random.default_rng(0),
        np.array([0.6, 0.3, 0.1]),
        np.arange(600) % 3,
    )
    rows = (100 * scenarios + (1 + scenarios) * rng.normal(size=600))[:, None]
    whole = Calls(0 * scenarios, np.arange(600) // 3, scenarios, rows).evened(weights)
    assert whole[:, 0] == pytest.approx(rows.reshape(-1, 3) @ weights)
    pairs = Calls(0 * scenarios, np.arange(600) // 2, scenarios, rows).evened(weights)
    assert pairs.mean() == pytest.approx(whole.mean())
    error = np.sqrt(weights**2 @ rows.reshape(-1, 3).var(axis=0, ddof=1) / 200)
    assert pairs.std(ddof=1) / np.sqrt(300) == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(("over", "best", "value"), [("mean", 4, 38 / 3), ("worst", 5, 16)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_mean_or_the_worst_of_the_means_is_optimized(over, best, value, sign, tmp_path):
    optimize, covered = cglo.minimize if sign > 0 else cglo.maximize, []
    for seed in range(3):
        result = optimize(
            lambda x, rng: sign * cost(x, rng)["cost"],
            SPACE,
            scenarios=DAYS,
            over=over,
            baseline={"a": 3.0},
            budget=120,
            seed=seed,
            **QUIET,
        )
        a = result.x["a"]
        assert list(result.x) == ["a"] and a == pytest.approx(best, abs=0.15)
        assert [each.name for each in result.scenarios] == list(DAYS)
        assert len({each.count for each in result.scenarios}) == 1
        combine = np.mean if over == "mean" else np.max
        assert sign * result.fun == pytest.approx(combine([sign * e.fun for e in result.scenarios]))
        truths = [(a - day["d"]) ** 2 for day in DAYS.values()]
        gain = combine([4, 1, 36]) - combine(truths)
        figures = [
            (each.interval, sign * t) for each, t in zip(result.scenarios, truths, strict=True)
        ]
        figures += [(result.interval, sign * combine(truths)), (result.gain_interval, gain)]
        covered += [low - 1e-9 <= truth <= high + 1e-9 for (low, high), truth in figures]
        assert result.gain_interval[0] > 0 and sign * result.fun == pytest.approx(value, abs=4)
    assert sum(covered) >= 13


@pytest.mark.parametrize("count", [4, 24])
def test_weights_weigh_the_objective_and_the_outputs(count):
    demands, weights = np.linspace(0, 9, count), np.arange(count) ** 2
    table = {"d": demands, "weight": weights}
    result = cglo.minimize(cost, SPACE, scenarios=table, budget=200, seed=0, **QUIET)
    mean = np.average(demands, weights=weights)
    assert result.x["a"] == pytest.approx(mean, abs=0.2) and result.replications <= 200
    assert result.outputs["demand"] == pytest.approx(mean)
    truth = np.average((result.x["a"] - demands) ** 2, weights=weights)
    assert truth - 0.5 < result.interval[0] < result.fun < result.interval[1] < truth + 0.5
    assert all(each.interval for each in result.scenarios)


def test_stray_failures_waste_no_rounds():
    def flaky(x, rng):
        return None if rng.random() < 0.1 else cost(x, rng)

    days = {"d": np.linspace(0, 9, 30)}  # only one round in 24 has no failure
    for seed in range(3):
        result = cglo.minimize(flaky, SPACE, scenarios=days, budget=900, seed=seed, **QUIET)
        assert result.x["a"] == pytest.approx(4.5, abs=0.3)


def test_a_setting_that_fails_in_one_scenario_is_avoided():
    def fragile(x, rng):
        return None if x["d"] == 9 and x["a"] < 6 else cost(x, rng)

    for seed in range(3):
        result = cglo.minimize(
            fragile, SPACE, scenarios={"d": range(10)}, budget=400, seed=seed, **QUIET
        )
        assert 6 <= result.x["a"] < 6.5 and result.interval


def test_on_ray_it_is_the_same_study_and_a_pause_changes_nothing(ray_session, tmp_path):
    def study(scenarios=DAYS, **more):
        options = {"over": "worst", "budget": 75, "seed": 1, "width": 2}
        return cglo.Study(cost, SPACE, scenarios=scenarios, **options, **more)

    [whole] = ray_session.run([study()])
    pause = study(out=tmp_path, callback=lambda so_far: so_far.replications > 30)
    cglo.run_studies([pause], report=False, **QUIET)
    [rest] = cglo.run_studies([study(out=tmp_path)], resume=True, report=False, **QUIET)
    assert rest.to_json()["scenarios"] == whole.to_json()["scenarios"] and rest.x == whole.x
    rows = read_study(tmp_path).replications().to_pylist()
    assert all(row["demand"] == (1, 2, 9)[row["stream"] % 3] for row in rows)
    with pytest.raises(cglo.CgloError, match="the scenarios differ"):
        cglo.run_studies([study([{"d": 1}], out=tmp_path)], resume=True, **QUIET)


@pytest.mark.parametrize(("over", "best"), [("mean", 4), ("worst", 5)])
def test_alternatives_are_compared_under_scenarios(over, best):
    plans = [{"a": a} for a in range(2, 8)]
    result = cglo.select(cost, plans, scenarios=DAYS, over=over, budget=240, seed=0, **QUIET)
    assert result.x == {"a": best} and result.separated
    assert result.scenarios[2].fun == pytest.approx((9 - best) ** 2, abs=0.1)


def test_an_earlier_study_with_scenarios_gives_only_its_answer():
    first = cglo.minimize(cost, SPACE, scenarios=DAYS, budget=48, **QUIET)
    second = cglo.minimize(
        cost, SPACE | {"d": 8}, initial=first, baseline={"a": 7}, budget=30, **QUIET
    )
    assert sum(second.points["count"].to_pylist()) == 30
    assert first.x["a"] in second.points["a"].to_pylist()


def test_jobs_carry_their_scenario():
    optimizer, seen = cglo.Optimizer(SPACE, scenarios=DAYS, budget=60, seed=0), Counter()
    while job := optimizer.next_job():
        seen[job.x["d"]] += 1
        optimizer.report(job.id, (job.x["a"] - job.x["d"]) ** 2)
    assert len(seen) == 3 and len(set(seen.values())) == 1
    assert optimizer.result().x["a"] == pytest.approx(4, abs=0.05)
    with pytest.raises(ValueError, match="Use next_job and report"):
        optimizer.tell({"a": 1}, 2.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": [1, 2]}, "must be a dict of values"),
        ({"scenarios": [{"a": 1}]}, "'a' is both"),
        ({"scenarios": [{"d": 1, "weight": 1}, {"d": 2}]}, "'2' needs a weight"),
        ({"scenarios": DAYS, "over": "best"}, "'mean' or 'worst'"),
        ({"over": "worst"}, "needs scenarios"),
        ({"scenarios": DAYS, "space": [(0, 1)]}, "variables as a dict"),
        ({"scenarios": DAYS, "statistic": "cvar:0.5"}, "cannot be combined"),
        ({"scenarios": DAYS, "over": "worst", "method": "tsso"}, "Only the method cglo"),
        ({"scenarios": {"d": range(9)}, "over": "worst"}, "or 144 replications"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cglo.minimize(cost, **{"space": SPACE, "budget": 100} | arguments)


def test_the_manuals_calibration_keeps_the_models_noise():
    manual = (Path(__file__).parents[2] / "docs/questions.md").read_text(encoding="utf-8")
    recipe = re.search(r"(?s)## Calibrating.*?```python\n(.*?)result =", manual)[1]
    exec(recipe, names := {})
    for seed in range(3):
        x = cglo.minimize(names["misfit"], names["ranges"], budget=100, seed=seed, **QUIET).x
        assert x["mean"] == pytest.approx(names["observed"].mean(), rel=0.1)
        assert x["spread"] == pytest.approx(names["observed"].std(), rel=0.3)
