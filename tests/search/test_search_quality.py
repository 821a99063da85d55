"""How well the default method does. Paths differ between CPUs, so tests judge several seeds."""

import numpy as np
import pytest
from driving import answer_of, drive, new_search, own_noise, replications
from landscapes import SQUARE, bowl, noisy_bowl, ripples, twin_wells
from scipy import stats

from cglo_dist import CGLO, Choice, Integer, Real
from cglo_dist.search.default.tuning import Tuning
from seeds import assert_median_below


def finished(simulator, space, budget, seed, width=6, **options):
    search = new_search(space, budget, seed=seed, width=width, **options)
    drive(search, simulator)
    return search


def found(*arguments, **options):
    return answer_of(finished(*arguments, **options))


def assert_finds(best, within, simulator, space, budget, seeds=5, **options):
    def error(seed):
        return np.abs(found(simulator, space, budget, seed, **options) - best).max()

    assert_median_below(within, error, seeds)


@pytest.mark.parametrize(("size", "budget", "width"), [(2, 40, 1), (2, 40, 6), (5, 256, 32)])
def test_few_runs_find_the_floor_of_a_bowl_far_below_the_noise(size, budget, width):
    def regret(seed):
        return bowl(found(noisy_bowl, [(0, 1)] * size, budget, seed, width))

    assert_median_below(0.05 / 5, regret)


def test_a_cost_that_blows_up_at_its_bounds_does_not_stall_the_search():
    def cost(x, rng):
        return x @ rng.exponential(size=8) + (1 / x).sum()

    def true_cost(seed):
        x = found(cost, [(0.01, 24)] * 8, 400, seed, width=16)
        return (x + 1 / x).sum()

    assert_median_below(25, true_cost, seeds=3)  # 16 at best, and 97 in the middle


def test_the_models_picks_beat_random_ones():
    def valley(x):
        """No quadratic, which the model could fit from any points."""
        return np.sqrt(30 * (x[0] - x[1]) ** 2 + ((x - 0.4) ** 2).sum())

    def regret(random_picks):
        options = {"width": 16, "tuning": Tuning(random_picks=random_picks)}
        return stats.gmean([valley(found(noisy, [(0, 1)] * 4, 80, s, **options)) for s in range(8)])

    def noisy(x, rng):
        return valley(x) + 0.1 * own_noise(x, rng)

    assert regret(False) < regret(True)


def test_the_deeper_well_wins():
    assert_finds(0.8, 0.02, twin_wells, SQUARE, 200, seeds=3)


def test_a_well_that_loses_the_contest_is_a_separated_runner_up():
    def contested(seed):
        search = new_search([(0, 1)], 400, seed=seed, width=4)

        def wells(x, rng):
            """They are equally deep until the ending, so that the search cannot drop either."""
            left, right = np.exp(-((x[0] - np.array([0.25, 0.8])) ** 2) / 0.01)
            return -left - (1.5 if search.ending else 1) * right + 0.1 * own_noise(x, rng)

        drive(search, wells)
        answer = search.answer()
        rivals = [rival for rival in answer.runners_up if abs(rival.unit[0] - 0.25) < 0.05]
        if not rivals or abs(answer.unit[0] - 0.8) > 0.05:
            return False
        assert all(rival.value == pytest.approx(-1.0, abs=0.3) for rival in rivals)
        return all(rival.separated for rival in rivals)  # a backup may drop out before it is

    assert_median_below(1, lambda seed: not contested(seed))


def test_a_narrow_well_far_from_a_wide_one_is_found():
    def wells(x, rng):
        wide, narrow = ((x - 0.3) ** 2).sum() / 0.05, ((x - [0.83, 0.68]) ** 2).sum() / 0.003
        return -np.exp(-wide) - 1.4 * np.exp(-narrow) + 0.1 * own_noise(x, rng)

    assert_finds([0.83, 0.68], 0.02, wells, SQUARE, 600, width=24)


def test_the_best_of_16_wells_is_found_by_a_wide_search():
    assert_finds(0.877, 0.015, ripples, SQUARE, 1500, seeds=3, width=32)


def test_the_best_of_125_basins_is_found_if_each_variable_acts_alone():
    def combs(x, rng):
        effects = 3 * (x - 0.7) ** 2 - np.cos(10 * np.pi * (x - 0.7))
        return effects.sum() + 0.1 * own_noise(x, rng)

    assert_finds(0.7, 0.03, combs, [(0, 1)] * 3, 600, seeds=3, width=24)


def test_a_noise_free_valley_is_solved_with_almost_no_repeats():
    def valley(x, rng):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    def error(seed):
        search = finished(valley, [(-2, 2)] * 2, 250, seed, width=1)
        assert 250 - len(search.samples) <= 16  # a few checks for noise, and the estimate
        assert search.answer().interval[0] == search.answer().interval[1]
        return np.abs(answer_of(search) - 1).max()

    assert_median_below(0.01, error, seeds=3)


def test_a_rare_shock_is_not_taken_for_no_noise():
    def shocked(x, rng):
        return bowl(x) + 5 * (rng.random() < 0.05)

    searches = [finished(shocked, [(0, 1)], 100, seed) for seed in range(9)]
    intervals = [(search.answer().interval, bowl(answer_of(search)) + 0.25) for search in searches]
    assert sum(low < truth < high for (low, high), truth in intervals) >= 8


@pytest.mark.parametrize("shared", [True, False])
def test_a_point_that_has_escaped_the_shocks_by_luck_does_not_win(shared):
    def stock(x, rng):
        luck = rng.random() if shared else stats.norm.cdf(own_noise(x, rng))
        shortage = luck < 0.25 * np.exp(-6 * x[0])
        return 3 * x[0] + 10 * (x[1] - 0.4) ** 2 + 30 * shortage + 0.2 * own_noise(x + 1, rng)

    def error(seed):
        return abs(found(stock, SQUARE, 600, seed)[0] - 0.5)

    assert_median_below(0.25, error, seeds=3)  # without the shocks, 0 would be best


def test_common_random_numbers_cancel_noise_that_a_stream_adds_everywhere():
    def regret(seed, shared):
        options = {"settings": CGLO(common_random_numbers=shared)}
        return bowl(found(lambda x, rng: bowl(x) + rng.normal(), SQUARE, 100, seed, **options))

    assert_median_below(1e-4, lambda seed: regret(seed, shared=True))
    assert_median_below(-1e-3, lambda seed: -regret(seed, shared=False))


def test_common_random_numbers_do_not_optimize_one_sample():
    def miss(x, rng):
        return (x[0] - rng.normal()) ** 2

    assert_finds(0, 0.25, miss, [(-2, 2)], 250, seeds=9)  # the best of five streams is off by 0.45


def test_mixed_variables_under_a_constraint():
    def cost(x, rng):
        penalty = {"slow": 1.0, "fast": 0.0, "odd": 2.0}[x["mode"]]
        error = 0.05 * own_noise([x["rate"], x["staff"], penalty], rng)
        return np.log(x["rate"] / 0.1) ** 2 + abs(x["staff"] - 7) + penalty + error

    space = {"rate": Real(1e-3, 10, log=True), "staff": Integer(1, 20)}
    space["mode"] = Choice(["slow", "fast", "odd"])
    points = [found(cost, space, 80, s, constraint=lambda x: x["staff"] <= 5) for s in range(5)]
    best = {"rate": pytest.approx(0.1, rel=0.3), "staff": 5, "mode": "fast"}
    assert sum(x == best for x in points) >= 4


def test_a_limit_is_met_from_close_inside():
    def outputs(x, rng):
        return [noisy_bowl(x, rng), x.sum() + 0.1 * own_noise(x + 1, rng)]

    totals = np.array([found(outputs, SQUARE, 100, s, limits=[(1, None)]).sum() for s in range(3)])
    assert np.median(totals) <= 1.1
    assert totals.min() >= 1.0


def test_a_limit_on_a_probability_holds_though_the_cost_has_no_noise():
    def stock(x, rng):
        return [x.sum(), float((rng.normal(100, 45, 2) > x).any())]

    def cost(seed):
        x = found(stock, [(0, 500)] * 2, 300, seed, limits=[(None, 0.1)])
        is_met = 1 - stats.norm.cdf(x, 100, 45).prod() <= 0.1
        return x.sum() if is_met else np.inf

    assert_median_below(1.25 * 347, cost, seeds=3)  # 347 is the least stock that meets the limit


def test_a_zone_that_fails_is_left_quickly_and_the_answer_stays_out():
    def cost(x, rng):
        return np.nan if x[0] < 0.5 else noisy_bowl(x, rng)  # so the optimum is on the edge

    searches = [new_search(SQUARE, 300, seed=seed, width=6) for seed in range(3)]
    jobs = [job for search in searches for job in replications(drive(search, cost))]
    assert sum(job.count for job in jobs if job.unit[0] < 0.5) < 0.2 * 3 * 300
    edges = [answer_of(search)[0] for search in searches]
    assert min(edges) >= 0.5 and np.median(edges) < 0.6
