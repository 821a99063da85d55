"""Baselines in wide bounds, rare large costs and failures, as users' simulators have them."""

import numpy as np
import pytest
from driving import answer_of, drive, new_search, own_noise, replications
from scipy import stats

import cglo_dist as cglo
from cglo_dist.problem.space import Space
from cglo_dist.search.default.box import Box
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.search.failures import FailureMap
from cglo_dist.search.samples import Samples
from seeds import assert_median_below

QUIET = {"workers": 0, "progress": False}


def from_baseline(simulator, box, baseline, budget, seeds, **options):
    unit = Space.parse(box).encode(baseline)
    searches = [new_search(box, budget, seed=s, baseline=unit, **options) for s in range(seeds)]
    for search in searches:
        drive(search, simulator)
    return searches


def crews(x, rng):
    """Least at 1, where it is 2 a crew."""
    return x @ rng.exponential(size=len(x)) + (1 / x).sum()


def fined_stock(x, rng):
    return x[0] + rng.normal() + 1000 * (rng.normal(50, 10) > x[0])


def test_a_sound_baseline_in_wide_bounds_is_improved_from_close_by():
    searches = from_baseline(crews, [(0.01, 200)] * 4, [2.0] * 4, 100, seeds=3, width=8)
    found = np.array([answer_of(search) for search in searches])
    costs = (found + 1 / found).sum(axis=1)
    assert np.median(costs) < 9.2 and costs.max() <= 10  # 10 at the baseline, and 8 at best
    assert all(np.mean(search.samples.units.max(axis=1) < 0.05) > 0.8 for search in searches)


def test_a_poor_baseline_does_not_hold_the_search():
    def bowl(x, rng):
        return ((x - 0.7) ** 2).sum() + 0.02 * own_noise(x, rng)

    searches = from_baseline(bowl, [(0, 1)] * 3, [0.02] * 3, 60, seeds=3, width=4)
    assert max(np.abs(answer_of(search) - 0.7).max() for search in searches) < 0.1


def test_a_box_grows_to_an_optimum_far_outside_it():
    def cost(x, rng):
        return (np.log(x / 8) ** 2).sum() + 0.02 * own_noise(x, rng)

    searches = from_baseline(cost, [(0.01, 5000)] * 2, [2.0] * 2, 70, seeds=3)
    assert np.median([answer_of(search) for search in searches]) == pytest.approx(8, rel=0.25)


def test_a_box_has_room_for_whole_numbers_options_and_a_point_on_a_bound():
    space = Space.parse([cglo.Integer(0, 99), (0, 1), cglo.Choice(["a", "b"])])
    box = Box(space, space.encode([1, 0, "a"]), Tuning())
    assert all(box.holds(space.encode(x)) for x in ([0, 0.1, "b"], [2, 0, "a"]))
    assert not any(box.holds(space.encode(x)) for x in ([5, 0, "a"], [1, 0.2, "a"]))


def test_lucky_runs_under_a_fine_are_not_called_better_than_a_good_baseline():
    def truth(stock):
        return stock + 1000 * stats.norm.sf(stock, 50, 10)

    searches = from_baseline(fined_stock, [(0, 100)], [77], 80, seeds=8, width=4)
    truths = np.array([truth(answer_of(search)[0]) for search in searches])
    claimed = np.array([search.answer().gain.interval[0] > 0 for search in searches])
    assert np.median(truths) < 86  # the baseline costs 80.5
    assert np.count_nonzero(claimed & (truths > truth(77))) <= 1


def test_a_rare_breakdown_does_not_make_the_worst_point_the_answer():
    def upkeep(x, rng):
        return 10 * x[0] + 500 * (rng.random() < 0.08 * (1 - x[0]) ** 2)

    def neglect(seed):
        drive(search := new_search([(0, 1)], 100, seed=seed, width=4), upkeep)
        return 1 - answer_of(search)[0]

    assert_median_below(0.5, neglect, seeds=7)  # the best upkeep is 0.875, and the worst 0


def test_a_rival_that_loses_the_fresh_pairs_gives_way_to_the_baseline():
    search = new_search([(0, 1)], 60, baseline=np.array([0.5]))

    def turncoat(x, rng):
        """Any other point is better during the search, and worse from then on."""
        change = abs(x[0] - 0.5) * (1 if search.ending else -1)
        return change + 0.001 * own_noise(x, rng)

    jobs, answer = replications(drive(search, turncoat)), search.answer()
    assert answer.unit == [0.5] and answer.gain.mean == 0
    assert answer.estimate_jobs == tuple(job.id for job in jobs if job.purpose == "baseline")
    assert answer.value == pytest.approx(0, abs=0.01) and answer.runners_up[-1].separated


def test_loud_noise_earns_the_baseline_and_its_rival_more_pairs():
    def pairs(noise):
        def cost(x, rng):
            return ((x - 0.4) ** 2).sum() + noise * own_noise(x, rng)

        searches = from_baseline(cost, [(0, 1)] * 2, [0.5] * 2, 100, seeds=3, width=4)
        return np.median([len(search.ending.fresh_baseline.values) for search in searches])

    assert (pairs(0.001), pairs(1.0)) == (7, 12)


@pytest.mark.parametrize("argument", ["baseline", "initial"])
def test_a_given_point_is_simulated_exactly_and_stored_so(argument, tmp_path, no_reports):
    today, seen = {"hours": 1.0, "rate": 0.001, "size": np.pi}, []
    space = {"hours": (0.1, 20), "rate": (-5, 5), "size": cglo.Real(0.01, 700, log=True)}

    def cost(x, rng):
        seen.append(x)
        return rng.normal()

    cglo.minimize(cost, space, budget=30, seed=1, out=tmp_path, **{argument: today}, **QUIET)
    first = cglo.load(tmp_path).points.to_pylist()[0]
    assert seen[0] == today == {name: first[name] for name in today}


@pytest.mark.parametrize(
    ("variable", "today", "constraint"),
    [
        (cglo.Integer(7, 12), 5, None),
        ((7, 12), 5.5, None),
        (cglo.Integer(2, 12, step=5), 5, None),
        (cglo.Integer(2, 12), 5, lambda x: x["staff"] >= 7),
    ],
)
def test_a_baseline_outside_the_space_is_compared_and_never_wins(
    variable, today, constraint, tmp_path, no_reports
):
    def cost(x, rng):
        return x["staff"] + 30 / x["staff"] + 0.01 * rng.normal()

    options = {"baseline": {"staff": today}, "constraint": constraint, "seed": 1} | QUIET
    cglo.minimize(cost, {"staff": variable}, budget=30, out=tmp_path, **options)
    result = cglo.resume(tmp_path, cost, budget=50, constraint=constraint, **QUIET)
    assert result.x["staff"] == pytest.approx(7, abs=0.05) and result.baseline == {"staff": today}
    assert result.gain == pytest.approx(today + 30 / today - 7 - 30 / 7, abs=0.03)
    assert "outside the space" in " ".join(result.notes)


@pytest.mark.parametrize("today", [0, 5])
def test_the_report_names_the_baseline_and_bears_one_off_a_log_scale(today, tmp_path):
    def cost(x, rng):
        return abs(x["upkeep"] - 2) + 0.01 * rng.normal()

    space, options = {"upkeep": cglo.Real(0.1, 9, log=True)}, {"seed": 1, "out": tmp_path} | QUIET
    cglo.minimize(cost, space, budget=30, baseline={"upkeep": today}, **options)
    page = (tmp_path / "report.html").read_text()
    assert "Gain over the baseline" in page and "<b>baseline</b>" in page


def test_a_setting_that_mostly_fails_is_not_the_answer():
    def fragile(x, rng):
        return np.nan if x[0] > 0.6 and rng.random() < 0.8 else -0.2 * x[0] + 0.05 * rng.normal()

    searches = [new_search([(0, 1)], 60, seed=seed) for seed in range(8)]
    for search in searches:
        drive(search, fragile)
    loads = np.array([answer_of(search)[0] for search in searches])
    assert np.count_nonzero(loads > 0.62) <= 1 and np.median(loads) > 0.5


@pytest.mark.parametrize(("inside", "outside"), [(0.25, 0.25), (0.8, 0.0), (1.0, 0.2)])
def test_only_failures_that_depend_on_the_place_close_any(inside, outside):
    shares = []
    for seed in range(7):
        rng, samples = np.random.default_rng(seed), Samples(2, [], 1.0, logit=False)
        for unit in rng.random((150, 2)):
            failed = rng.random() < (inside if unit[0] > 0.6 else outside)
            samples.record(samples.add(unit), np.array([[np.nan if failed else 1.0]]))
        (failures := FailureMap(samples)).update()
        places = rng.random((200, 2)) * [0.3, 1]
        shares.append([failures.sound(places + np.array([left, 0])).mean() for left in (0, 0.7)])
    sound_side, other_side = np.median(shares, axis=0)
    assert sound_side > (0.99 if inside == outside or not outside else 0.7)
    assert other_side == 1 if inside == outside else other_side < 0.1
