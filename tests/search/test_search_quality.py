"""How well the default method does. Paths differ between CPUs, so tests judge several seeds."""

import numpy as np
import pytest
from driving import answer_of, drive, new_search, own_noise, replications
from landscapes import SQUARE, bowl, noisy_bowl, ripples, twin_wells
from scipy import stats

from cglo_dist import CGLO, Choice, Integer, Real
from cglo_dist.search.default.tuning import Tuning


def finished(simulator, space, budget, seeds=5, width=6, **options):
    searches = [new_search(space, budget, seed=s, width=width, **options) for s in range(seeds)]
    for search in searches:
        drive(search, simulator)
    return searches


def answers(*arguments, **options):
    return np.array([answer_of(search) for search in finished(*arguments, **options)])


def typical_error(points, best):
    return np.median(np.abs(points - best).max(axis=1))


@pytest.mark.parametrize(("size", "budget", "width"), [(2, 40, 1), (2, 40, 6), (5, 256, 32)])
def test_few_runs_find_the_floor_of_a_bowl_far_below_the_noise(size, budget, width):
    found = answers(noisy_bowl, [(0, 1)] * size, budget, seeds=7, width=width)
    assert np.median([bowl(x) for x in found]) < 0.05 / 5


def test_a_cost_that_blows_up_at_its_bounds_does_not_stall_the_search():
    def cost(x, rng):
        return x @ rng.exponential(size=8) + (1 / x).sum()

    found = answers(cost, [(0.01, 24)] * 8, 400)
    assert np.median((found + 1 / found).sum(axis=1)) < 25  # 16 at best, and 97 in the middle


def test_the_models_picks_beat_random_ones():
    def valley(x):
        """No quadratic, which the model could fit from any points."""
        return np.sqrt(30 * (x[0] - x[1]) ** 2 + ((x - 0.4) ** 2).sum())

    def regret(random_picks):
        tuning = Tuning(random_picks=random_picks)
        found = answers(noisy, [(0, 1)] * 4, 80, seeds=12, tuning=tuning)
        return stats.gmean([valley(x) for x in found])

    def noisy(x, rng):
        return valley(x) + 0.1 * own_noise(x, rng)

    assert regret(False) < regret(True)


def test_the_deeper_well_wins_and_the_other_is_a_separated_runner_up():
    results = [search.answer() for search in finished(twin_wells, SQUARE, 500)]
    assert typical_error(np.array([result.unit for result in results]), 0.8) < 0.02
    rivals = [r for result in results for r in result.runners_up if bowl(r.unit) < 0.02]
    assert all(r.separated and r.value == pytest.approx(-1.0, abs=0.3) for r in rivals)


def test_a_narrow_well_far_from_a_wide_one_is_found():
    def wells(x, rng):
        wide, narrow = ((x - 0.3) ** 2).sum() / 0.05, ((x - [0.83, 0.68]) ** 2).sum() / 0.003
        return -np.exp(-wide) - 1.4 * np.exp(-narrow) + 0.1 * own_noise(x, rng)

    assert typical_error(answers(wells, SQUARE, 600, seeds=7), [0.83, 0.68]) < 0.02


def test_the_best_of_16_wells_is_found_by_a_wide_search():
    assert typical_error(answers(ripples, SQUARE, 1500, seeds=3, width=32), 0.877) < 0.015


def test_the_best_of_125_basins_is_found_if_each_variable_acts_alone():
    def combs(x, rng):
        effects = 3 * (x - 0.7) ** 2 - np.cos(10 * np.pi * (x - 0.7))
        return effects.sum() + 0.1 * own_noise(x, rng)

    assert typical_error(answers(combs, [(0, 1)] * 3, 600), 0.7) < 0.03


def test_a_noise_free_valley_is_solved_with_almost_no_repeats():
    def valley(x, rng):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    searches = finished(valley, [(-2, 2)] * 2, 250, seeds=3, width=1)
    assert typical_error(np.array([answer_of(search) for search in searches]), 1) < 0.01
    for search in searches:
        assert 250 - len(search.samples) <= 16  # a few checks for noise, and the estimate
        assert search.answer().interval[0] == search.answer().interval[1]


def test_a_rare_shock_is_not_taken_for_no_noise():
    searches = finished(lambda x, rng: bowl(x) + 5 * (rng.random() < 0.05), [(0, 1)], 200, 9)
    intervals = [(search.answer().interval, bowl(answer_of(search)) + 0.25) for search in searches]
    assert sum(low < truth < high for (low, high), truth in intervals) >= 6


@pytest.mark.parametrize("shared", [True, False])
def test_a_point_that_has_escaped_the_shocks_by_luck_does_not_win(shared):
    def stock(x, rng):
        luck = rng.random() if shared else stats.norm.cdf(own_noise(x, rng))
        shortage = luck < 0.25 * np.exp(-6 * x[0])
        return 3 * x[0] + 10 * (x[1] - 0.4) ** 2 + 30 * shortage + 0.2 * own_noise(x + 1, rng)

    assert 0.25 < np.median(answers(stock, SQUARE, 1500)[:, 0]) < 0.75  # 0 without the shocks


def test_common_random_numbers_cancel_noise_that_a_stream_adds_everywhere():
    def regret(shared):
        settings = CGLO(common_random_numbers=shared)
        found = answers(lambda x, rng: bowl(x) + rng.normal(), SQUARE, 100, settings=settings)
        return np.median([bowl(x) for x in found])

    assert regret(True) < 1e-4 < 1e-3 < regret(False)


def test_common_random_numbers_do_not_optimize_one_sample():
    found = answers(lambda x, rng: (x[0] - rng.normal()) ** 2, [(-2, 2)], 600, seeds=13)
    assert typical_error(found, 0) < 0.25  # the optimum of five streams is off by 0.45


def test_mixed_variables_under_a_constraint():
    def cost(x, rng):
        penalty = {"slow": 1.0, "fast": 0.0, "odd": 2.0}[x["mode"]]
        error = 0.05 * own_noise([x["rate"], x["staff"], penalty], rng)
        return np.log(x["rate"] / 0.1) ** 2 + abs(x["staff"] - 7) + penalty + error

    space = {"rate": Real(1e-3, 10, log=True), "staff": Integer(1, 20)}
    space["mode"] = Choice(["slow", "fast", "odd"])
    found = answers(cost, space, 150, constraint=lambda x: x["staff"] <= 5)
    best = {"rate": pytest.approx(0.1, rel=0.3), "staff": 5, "mode": "fast"}
    assert sum(x == best for x in found) >= 4


def test_a_limit_is_met_from_close_inside():
    def outputs(x, rng):
        return [noisy_bowl(x, rng), x.sum() + 0.1 * own_noise(x + 1, rng)]

    totals = answers(outputs, SQUARE, 200, limits=[(1.0, None)]).sum(axis=1)
    assert 1.0 <= np.median(totals) <= 1.1
    assert totals.min() > 0.98


def test_a_limit_on_a_probability_holds_though_the_cost_has_no_noise():
    def stock(x, rng):
        return [x.sum(), float((rng.normal(100, 45, 2) > x).any())]

    found = answers(stock, [(0, 500)] * 2, 700, limits=[(None, 0.1)])
    assert np.median(1 - stats.norm.cdf(found, 100, 45).prod(axis=1)) <= 0.1
    assert np.median(found.sum(axis=1)) < 1.25 * 347  # the least stock that meets the limit


def test_a_zone_that_fails_is_left_quickly_and_the_answer_stays_out():
    def cost(x, rng):
        return np.nan if x[0] < 0.5 else noisy_bowl(x, rng)  # so the optimum is on the edge

    searches = [new_search(SQUARE, 300, seed=seed, width=6) for seed in range(5)]
    jobs = [job for search in searches for job in replications(drive(search, cost))]
    assert sum(job.count for job in jobs if job.unit[0] < 0.5) < 0.2 * 5 * 300
    edges = [answer_of(search)[0] for search in searches]
    assert min(edges) >= 0.5 and np.median(edges) < 0.6
