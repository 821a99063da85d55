"""Choosing among given alternatives, and among the options of a small space."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import cglo_dist as cglo
from cglo_dist.errors import StudyError
from cglo_dist.search.selection.pairing import Pairing, Runs
from cglo_dist.storage.reader import read_study

QUIET = {"workers": 0, "progress": False}
PLANS = {name: {"plan": n, "mean": n / 2} for n, name in enumerate("abcdef")}


def own_noise(x, rng):
    return x["mean"] + rng.normal(size=12)[x["plan"]]


def nested_runs(table, counts):
    options = np.repeat(np.arange(len(counts)), counts)
    streams = np.concatenate([np.arange(count) for count in counts])
    return Runs(len(counts), options, streams, table[options, streams])


@pytest.mark.parametrize("shared", [0.0, 0.7, 0.99])
def test_a_gap_is_unbiased_and_its_error_is_its_scatter(shared):
    rng, counts, gaps, errors = np.random.default_rng(0), [60, 60, 25, 12], [], []
    for _ in range(300):
        noise = np.sqrt(shared) * rng.normal(size=60) + np.sqrt(1 - shared) * rng.normal(
            size=(4, 60)
        )
        pairing = Pairing(nested_runs(np.arange(4)[:, None] + noise, counts), 0)
        gaps.append(pairing.gaps[1:])
        errors.append(pairing.doubts()[0][1:])
    assert np.mean(gaps, axis=0) == pytest.approx([1, 2, 3], abs=0.05)
    ratios = np.mean(errors, axis=0) / np.std(gaps, axis=0)
    assert ((ratios > 0.93) & (ratios < 1.45)).all()
    # It is as good as the better of the plain difference and the mean of the pairs.
    assert np.std(gaps, axis=0)[-1] < 1.15 * np.sqrt(min(1 / 12 + 1 / 60, 2 * (1 - shared) / 12))


def test_a_shock_that_only_the_pick_has_met_is_not_taken_to_be_shared():
    table = np.arange(3)[:, None] + np.random.default_rng(0).normal(size=20)
    assert Pairing(nested_runs(table, [20, 4, 4]), 0).doubts()[0][1] < 0.01
    table[0, 15] += 100
    assert Pairing(nested_runs(table, [20, 4, 4]), 0).doubts()[0][1] > 4


def test_the_budget_goes_to_the_close_rivals_on_common_streams(tmp_path):
    study = cglo.Study(
        own_noise, None, alternatives=PLANS, budget=150, seed=0, baseline="e", out=tmp_path
    )
    [result] = cglo.run_studies([study], report=False, **QUIET)
    pick, second, *_, last = result.alternatives
    assert (result.x, pick.name, pick.gap, pick.may_be_best) == (PLANS["a"], "a", 0, True)
    assert (result.fun, result.interval) == (pick.fun, pick.interval)
    assert sum(each.count for each in result.alternatives) == result.replications == 150
    assert second.count > 3 * last.count and not last.may_be_best
    for each in result.alternatives[1:]:
        assert each.gap == pytest.approx(each.fun - pick.fun)
        assert each.gap_interval[0] < each.gap < each.gap_interval[1]
        assert each.may_be_best == (each.gap_interval[0] <= 0)
    assert (
        result.baseline == PLANS["e"] and 0 < result.gain_interval[0] < 2 < result.gain_interval[1]
    )
    rows = read_study(tmp_path).replications().to_pylist()
    assert all(row["stream"] == row["replication"] for row in rows)
    assert cglo.load(tmp_path).to_json() == result.to_json()


def test_a_tolerance_stops_early_with_good_picks():
    plans = [{"plan": n, "mean": 0.0 if n == 2 else 1.01} for n in range(5)]
    results = [
        cglo.select(own_noise, plans, budget=2000, tolerance=1, seed=seed, **QUIET)
        for seed in range(12)
    ]
    assert {result.stop_reason for result in results} == {"settled"}
    assert sum(result.x["plan"] == 2 for result in results) >= 11
    assert np.mean([result.replications for result in results]) < 70
    gaps = [
        (e.gap_interval, e.x["mean"] - r.x["mean"]) for r in results for e in r.alternatives[1:]
    ]
    assert sum(low <= truth <= high for (low, high), truth in gaps) >= 0.9 * len(gaps)


def test_a_budget_that_runs_out_says_so_and_a_resume_settles(tmp_path):
    first = cglo.select(own_noise, PLANS, budget=20, tolerance=0.4, seed=1, out=tmp_path, **QUIET)
    assert first.stop_reason == "budget" and "ran out before the pick was within 0.4" in str(first)
    second = cglo.resume(tmp_path, own_noise, budget=900, **QUIET)
    assert (second.stop_reason, second.notes) == ("settled", ()) and second.replications < 900
    assert cglo.resume(tmp_path, own_noise, **QUIET).replications == second.replications
    assert cglo.resume(tmp_path, own_noise, budget=400, **QUIET).replications == 400


def test_on_ray_it_is_the_same_study_and_a_pause_changes_nothing(ray_session, tmp_path):
    def study(**more):
        return cglo.Study(own_noise, None, alternatives=PLANS, budget=90, seed=2, width=4, **more)

    [whole] = ray_session.run([study()])
    pause = study(out=tmp_path, callback=lambda so_far: so_far.replications > 30)
    [part] = cglo.run_studies([pause], report=False, **QUIET)
    [rest] = cglo.run_studies([study(out=tmp_path)], resume=True, report=False, **QUIET)
    assert part.replications < 90 and len(part.alternatives) == 6
    assert rest.to_json()["alternatives"] == whole.to_json()["alternatives"]
    other = cglo.Study(own_noise, None, alternatives=[*PLANS.values()], budget=90, out=tmp_path)
    with pytest.raises(StudyError, match="the alternatives differ"):
        cglo.run_studies([other], resume=True, **QUIET)


def test_limits_and_failures_rule_out_the_best_means():
    def simulate(x, rng):
        if x["plan"] == 0 or (x["plan"] == 1 and rng.random() < 0.5):
            raise RuntimeError("jam")
        return {
            "gain": -own_noise(x, rng) / 3 - x["mean"],
            "wait": 7 - x["plan"] + rng.normal() / 3,
        }

    limits = {"wait": (None, 4.5)}
    for stated, expected in ((None, "c"), (limits, "d")):
        result = cglo.select(
            simulate, PLANS, budget=200, maximize=True, limits=stated, seed=0, **QUIET
        )
        assert [each.name for each in result.alternatives if each.may_be_best] == [expected]
        assert {e.name for e in result.alternatives if not e.allowed} == set("abc") - {expected}
    assert result.limits["wait"].confidence > 0.99 and result.alternatives[0].gap == 0


def test_one_alternative_is_estimated_and_noise_free_ones_stop_early():
    result = cglo.select(own_noise, [PLANS["c"]], budget=5000, tolerance=0.25, seed=0, **QUIET)
    assert (result.stop_reason, result.separated) == ("settled", None)
    assert result.interval[0] < 1 < result.interval[1] < result.interval[0] + 0.5
    exact = cglo.select(lambda x, rng: abs(x - 2.5), [1, 2, 3, 9], budget=150, **QUIET)
    assert [each.x for each in exact.alternatives if each.may_be_best] == [2, 3]
    assert exact.interval == (0.5, 0.5) and exact.replications < 50


def test_a_rare_bad_day_of_the_leader_is_met_before_it_settles():
    def simulate(x, rng):
        fine = 200 * (x["plan"] == 0 and rng.random(8)[0] < 0.05)
        return 5 * x["mean"] + rng.normal(size=8)[x["plan"]] / 4 + fine

    plans = [{"plan": n, "mean": n} for n in range(8)]
    results = [
        cglo.select(simulate, plans, budget=70, tolerance=1, seed=s, **QUIET) for s in range(30)
    ]
    # Ten runs of the pick would miss it in 18 of these studies.
    assert sum(r.stop_reason == "settled" and r.x["plan"] == 0 for r in results) <= 9


def test_a_search_can_start_from_a_selection():
    def bowl(x, rng):
        return (x["a"] - 1) ** 2 + rng.normal()

    first = cglo.select(bowl, [{"a": 0.0}, {"a": 2.5}], budget=20, **QUIET)
    second = cglo.minimize(bowl, {"a": (0, 3)}, initial=first, budget=30, **QUIET)
    assert sum(second.points["count"].to_pylist()) == 50


def test_equal_results_of_a_rare_event_settle_nothing():
    result = cglo.select(lambda x, rng: 0.0, ["a", "b"], budget=60, tolerance=0.01, **QUIET)
    assert (result.stop_reason, result.separated, result.replications) == ("budget", False, 60)


COLUMNS = {"name": ["low", "high"], "staff": [2, 3], "rate": [0.5, 1.0], "rule": ["fifo", "none"]}
ROWS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]


@pytest.mark.parametrize(
    "given",
    [
        ROWS,
        COLUMNS,
        pa.table(COLUMNS),
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).set_index("name"),
        b"name,staff,rate,rule\nlow,2,0.5,fifo\nhigh,3,1,none\n",
        "Name;staff;rate;rule\r\n low ;2;0,5;fifo\r\nhigh;3;1,0;none\r\n;;;\r\n".encode("utf-16"),
    ],
)
def test_every_form_of_table_gives_the_same_points(given, tmp_path):
    if isinstance(given, bytes):
        (tmp_path / "plans.csv").write_bytes(given)
        given = tmp_path / "plans.csv"
    assert repr(cglo.Study(own_noise, None, alternatives=given, budget=9).space.settings) == repr(
        {row["name"]: {key: row[key] for key in list(row)[1:]} for row in ROWS}
    )


def test_points_reach_the_simulator_as_given_also_after_a_resume(tmp_path):
    x = {"shifts": (1, 2), "by_hour": np.arange(3), "stock": {1: [float("inf")]}, "big": 2**70}
    result = cglo.select(
        lambda x, rng: rng.random(), [x, [1, 2], "fifo"], budget=9, out=tmp_path, **QUIET
    )
    points = {each.name: each.x for each in cglo.load(tmp_path).alternatives}
    assert repr(points["1"]) == repr(x) and points["fifo"] == "fifo"
    assert repr(points["2"]) == "array([1, 2])" and result.points.num_rows == 3


@pytest.mark.parametrize(
    ("alternatives", "more", "message"),
    [
        ([], {}, "no alternatives"),
        (range(10**9), {}, "over 10,000 alternatives"),
        (ROWS * 2, {}, "2 alternatives have the name 'low'"),
        ([{"rule": min}], {}, "cannot be stored"),
        (range(50), {}, "each must run twice"),
        (PLANS, {"baseline": "z"}, "none of the alternatives"),
        (PLANS, {"tolerance": 0}, "tolerance must be above 0"),
        (b"name,staff\na,1\nb,\n", {}, "line 3: column 'staff' has no value"),
        (b"name,staff\na,n/a\nb,2\n", {}, "line 2: column 'staff' has no value"),
        (b"name,staff\n", {}, "no alternatives"),
        (b"staff,rate\n1,2\n2,2\n1O,2\n", {}, "'1O' in column 'staff' is not a number"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(alternatives, more, message, tmp_path):
    if isinstance(alternatives, bytes):
        (tmp_path / "plans.csv").write_bytes(alternatives)
        alternatives = tmp_path / "plans.csv"
    with pytest.raises((ValueError, TypeError), match=message):
        cglo.select(own_noise, alternatives, budget=60, **more)


@pytest.mark.parametrize("baseline", [None, {"plan": 7}])
def test_minimize_names_the_options_that_tie(baseline):
    means = [0, 0, 0, 1, 2, 3, 5, 9]
    results = [
        cglo.minimize(
            lambda x, rng: own_noise(x | {"mean": means[x["plan"]]}, rng),
            {"plan": cglo.Choice(range(8))},
            baseline=baseline,
            budget=120,
            seed=seed,
            **QUIET,
        )
        for seed in range(5)
    ]
    sets = [{e.x["plan"] for e in result.alternatives if e.may_be_best} for result in results]
    assert sum({0, 1, 2} <= each for each in sets) >= 4 and not any({6, 7} & each for each in sets)
    for result, each in zip(results, sets, strict=True):
        rivals = {rival.x["plan"] for rival in result.runners_up if not rival.separated}
        assert rivals == each - {result.x["plan"]} and result.separated is False


def test_a_searched_grid_is_separated_only_from_what_the_model_can_rule_out():
    def two_equal_wells(x, rng):
        return min(abs(x["n"] - 4), abs(x["n"] - 16)) + 0.3 * rng.normal(size=21)[x["n"]]

    for seed in range(3):
        result = cglo.minimize(two_equal_wells, {"n": range(21)}, budget=80, seed=seed, **QUIET)
        open_ = {each.x["n"] for each in result.alternatives if each.may_be_best}
        assert len(result.alternatives) == 21 and result.separated is False
        assert {4, 16} <= open_ and 10 not in open_
