"""An answer says how it compares with today's setting, and what to beware of."""

import numpy as np
import pytest
from driving import answer_of, drive, new_search, own_noise

import cglo_dist as cglo
from cglo_dist.search.design import search_generator
from cglo_dist.simulation.simulator import generator
from cglo_dist.storage.reader import read_study

pytestmark = pytest.mark.usefixtures("no_reports")

QUIET = {"workers": 0, "progress": False}
LINE, SQUARE = {"a": (0, 1)}, [(0, 1)] * 2


def height(x):
    return 4 * float(np.sum((np.asarray(x) - 0.3) ** 2))


def bowl(x, rng):
    return height(x) + 0.1 * own_noise(x, rng)


def notes_of(simulator, space=LINE, budget=40):
    return " ".join(cglo.minimize(simulator, space, budget=budget, seed=1, **QUIET).notes)


def test_the_gain_over_a_baseline_is_positive_and_its_interval_covers():
    today, covered = [0.8, 0.6], 0
    for seed in range(10):
        optimize, sign = (cglo.minimize, 1) if seed % 2 else (cglo.maximize, -1)
        options = {"budget": 50, "seed": seed, "width": 4, "baseline": today} | QUIET
        result = optimize(lambda x, rng, sign=sign: sign * bowl(x, rng), SQUARE, **options)
        assert any(np.allclose(rival.x, today) and rival.separated for rival in result.runners_up)
        assert result.replications == 50 and 0 < result.gain_interval[0] < result.gain
        covered += (
            result.gain_interval[0] < height(today) - height(result.x) < result.gain_interval[1]
        )
    assert covered >= 8


@pytest.mark.parametrize("method", ["cglo", "cglo-paper", "random"])
def test_pairing_takes_shared_noise_out_of_the_gain(method):
    options = {"budget": 100, "seed": 1, "method": method, "baseline": [1, 1]} | QUIET
    result = cglo.minimize(lambda x, rng: height(x) + rng.normal(), SQUARE, **options)
    low, high = result.gain_interval
    assert result.gain == pytest.approx(height([1, 1]) - height(result.x))
    assert low <= result.gain <= high < low + 0.25  # unpaired, it would be about 2.5 wide


def test_a_failed_replication_costs_only_its_own_pair():
    def flaky_today(x, rng):
        value = height(x) + rng.normal()
        return None if min(x) == 1 and rng.random() < 0.3 else value

    options = {"budget": 200, "seed": 1, "method": "random", "baseline": [1, 1]} | QUIET
    result = cglo.minimize(flaky_today, SQUARE, **options)
    assert result.failures > 2
    assert result.gain == pytest.approx(height([1, 1]) - height(result.x))


def test_a_baseline_that_is_best_is_the_answer():
    options = {"budget": 40, "seed": 1, "baseline": {"n": 3}} | QUIET
    space = {"n": cglo.Integer(0, 9)}
    result = cglo.minimize(lambda x, rng: abs(x["n"] - 3) + 0.01 * rng.normal(), space, **options)
    assert (result.x, result.gain, result.gain_interval) == ({"n": 3}, 0, (0, 0))


def test_equal_pairs_of_a_zero_or_one_output_do_not_prove_an_equal_mean():
    search = new_search([(0, 1)], 50, baseline=np.array([1.0]))

    def coin(x, rng):
        """The baseline is clearly the worst in the search, and then every pair is equal."""
        return float(rng.random() < (0.3 if search.ending else 0.1 + 0.8 * x[0]))

    drive(search, coin)
    gain = search.answer().gain
    assert answer_of(search)[0] < 1 and gain.mean == 0 and np.ptp(gain.interval) > 0.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"baseline": {"a": "two"}}, "baseline must be a setting.*'a'"),
        ({"baseline": {"b": 0.5}}, "'b' is not a variable"),
        ({"stop_at": float("nan")}, "stop_at must be a finite"),
        ({"patience": 0}, "patience must be a whole number"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        cglo.Study(bowl, LINE, budget=50, **options)


def test_a_good_starting_point_is_a_finalist_and_a_bad_one_is_not():
    good, bad = [0.3] * 6, [1.0] * 6
    for seed in range(3):
        options = {"budget": 60, "seed": seed, "width": 6, "initial": [bad, good]} | QUIET
        result = cglo.minimize(
            lambda x, rng: height(x) + own_noise(x, rng), [(0, 1)] * 6, **options
        )
        finalists = [result.x, *(rival.x for rival in result.runners_up)]
        assert any(np.allclose(x, good) for x in finalists)
        assert not any(np.allclose(x, bad) for x in finalists)


def test_every_runner_up_has_run():
    rivals = 0
    for seed in range(5):  # the starting points are finalists, and the budget has no contest
        options = {"budget": 30, "seed": seed, "width": 4, "initial": [[0.3, 0.35], [0.35, 0.3]]}
        result = cglo.minimize(bowl, SQUARE, **options, **QUIET)
        assert {r.point for r in result.runners_up} <= set(result.points["point"].to_pylist())
        rivals += len(result.runners_up)
    assert rivals


@pytest.mark.parametrize("method", ["cglo", "tsso"])
def test_stop_at_ends_early_with_an_interval_and_is_seldom_wrong(method):
    options = {"budget": 600, "stop_at": -0.25, "method": method, "width": 4} | QUIET
    results = [cglo.maximize(lambda x, r: -bowl(x, r), SQUARE, seed=s, **options) for s in range(5)]
    assert all(r.stop_reason == "stop_at" and r.replications < 400 and r.interval for r in results)
    assert sum(height(result.x) <= 0.25 for result in results) >= 4


def test_a_value_out_of_reach_does_not_stop_the_search():
    for seed in range(3):
        result = cglo.minimize(bowl, SQUARE, budget=60, seed=seed, stop_at=-0.1, **QUIET)
        assert (result.stop_reason, result.replications) == ("budget", 60)


def test_patience_ends_a_search_that_has_stalled_and_gives_way_to_a_new_budget(tmp_path):
    result = cglo.minimize(bowl, SQUARE, budget=900, seed=1, patience=40, out=tmp_path, **QUIET)
    assert result.stop_reason == "patience" and 40 < result.replications < 500
    assert result.interval and height(result.x) < 0.3
    assert cglo.resume(tmp_path, bowl, **QUIET).replications == result.replications
    more = cglo.resume(tmp_path, bowl, budget=result.replications + 60, **QUIET)
    assert (more.stop_reason, more.replications) == ("budget", more.budget)


def test_ask_and_tell_takes_a_baseline_and_stops_without_a_budget():
    optimizer = cglo.Optimizer(SQUARE, seed=1, baseline=[1, 1], stop_at=0.3)
    rng = np.random.default_rng(1)
    for _ in range(500):
        if optimizer.done:
            break
        optimizer.tell(x := optimizer.ask(), bowl(x, rng))
    result = optimizer.result()
    assert result.stop_reason == "stop_at" and result.interval and result.gain_interval[0] > 3


@pytest.mark.parametrize("replayed", [True, False])
def test_a_small_extension_adds_to_the_estimate(replayed, tmp_path, monkeypatch):
    first = cglo.minimize(bowl, SQUARE, budget=60, seed=1, out=tmp_path, **QUIET)
    if not replayed:
        (tmp_path / "checkpoint.bin").unlink()
        monkeypatch.setattr("cglo_dist.driver.state._is_recorded", lambda job, record: False)
    second = cglo.resume(tmp_path, bowl, budget=61, **QUIET)
    rows = read_study(tmp_path).replications().to_pylist()
    assert second.point == first.point and second.interval
    assert second.fun == pytest.approx(
        np.mean([r["value"] for r in rows if r["purpose"] == "estimate"])
    )


def test_the_notes_name_a_bound():
    assert "bound of the space: a=1." in notes_of(lambda x, rng: -x["a"] + 0.001 * rng.normal())
    assert "bound" not in notes_of(lambda x, rng: height(x["a"]) + 0.01 * rng.normal())


def test_the_notes_count_the_failures_at_the_answer():
    def flaky(x, rng):
        return None if rng.random() < 0.5 else height(x["a"]) + 0.1 * rng.normal()

    assert "replications at the answer failed" in notes_of(flaky, budget=150)


@pytest.mark.parametrize("slope", [0, 1])
def test_the_notes_blame_a_fixed_seed_for_a_lack_of_noise(slope):
    assert "fixed seed" in notes_of(
        lambda x, rng: slope * x["a"] + np.random.default_rng(1).normal()
    )


def test_the_notes_say_when_the_interval_allows_for_shocks_that_its_sample_missed():
    def shocks(x, rng):
        return bowl([x["a"]], rng) + 50 * (rng.random() < 0.05)

    results = (cglo.minimize(shocks, LINE, budget=60, seed=seed, **QUIET) for seed in range(4))
    assert any("interval was widened" in " ".join(result.notes) for result in results)


def test_the_search_draws_from_no_replications_stream():
    own = {search_generator(7, number).random() for number in range(2)}
    assert not own & {generator(7, stream).random() for stream in range(100)}
