"""Small inputs that break optimizers, each with its right outcome.

The cases of this kind that need workers, timeouts or a resume are in tests/runtime.
"""

import itertools
import math
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

import cglo_dist as cglo
from cglo_dist.api import run_studies
from cglo_dist.study import Study
from cglo_workflows.cli.answer import describe

UNIT = [(0, 1)]


def q(x):
    return (x[0] - 0.3) ** 2


def minimize(simulator, space=UNIT, budget=50, seed=1, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return cglo.minimize(
            simulator, space, budget=budget, seed=seed, workers=0, progress=False, **options
        )


@pytest.mark.parametrize("bad", [math.nan, math.inf, None, ZeroDivisionError()])
def test_one_bad_call_is_counted_and_the_run_ends_normally(bad):
    calls = itertools.count()

    def simulator(x, rng):
        if next(calls) != 20:
            return q(x) + 0.1 * rng.normal()
        if isinstance(bad, Exception):
            raise bad
        return bad

    result = minimize(simulator)
    assert (result.failures, result.replications, result.stop_reason) == (1, next(calls), "budget")
    assert np.isfinite([result.fun, *result.interval]).all()
    assert q(result.x) < 0.05


def test_a_simulator_that_always_raises_stops_early_and_shows_its_traceback_once():
    calls = itertools.count()

    def broken(x, rng):
        next(calls)
        return {}["capacity"]

    with pytest.raises(cglo.CgloError) as caught:
        minimize(broken, budget=5000)
    assert str(caught.value).count('return {}["capacity"]') == 1
    assert next(calls) <= 100


def test_a_constant_is_estimated_exactly():
    result = minimize(lambda x, rng: 2)
    assert result.fun == 2
    assert result.interval[0] <= 2 <= result.interval[1]
    assert set(result.points["mean"].drop_null().to_pylist()) == {2}


def test_a_flat_floor_without_variance_is_found():
    def hinge(x, rng):
        return max(0, x[0] - 0.7 + 0.05 * rng.normal())

    results = [minimize(hinge, seed=seed) for seed in range(3)]
    assert np.median([result.x[0] for result in results]) < 0.6
    assert np.median([result.fun for result in results]) == 0


def test_a_rare_event_never_gets_an_interval_of_zero_width():
    results = [minimize(lambda x, rng: rng.random() < 0.01 + 0.1 * q(x), seed=s) for s in range(3)]
    assert any(result.fun == 0 for result in results)
    assert all(r.interval[0] <= r.fun < r.interval[1] for r in results)


def test_no_noise_and_nearly_equal_earlier_points_waste_no_repeats():
    earlier = [([x], q([x])) for x in (0.5, 0.5, 0.5 + 1e-13)]
    result = minimize(lambda x, rng: q(x), budget=100, initial=earlier)
    assert result.x[0] == pytest.approx(0.3, abs=1e-3)
    assert result.points.num_rows >= 0.75 * result.replications


def test_the_scale_of_the_bounds_does_not_matter():
    def found_share(high):
        return minimize(lambda x, rng: q(x / high) + 0.01 * rng.normal(), [(0, high)]).x[0] / high

    assert [found_share(high) for high in (1, 2e6, 1e-6)] == pytest.approx([0.3] * 3, abs=0.05)


def test_a_fixed_value_arrives_unchanged():
    seen = set()

    def simulator(x, rng):
        seen.add(x[1])
        return q(x) + 0.1 * rng.normal()

    assert minimize(simulator, [(0, 1), (2, 2)], budget=50).x[1] == 2
    assert seen == {2}


@pytest.mark.parametrize(("offset", "scale"), [(-1079, 1e-3), (1e-9, 1e-11)])
def test_printed_numbers_keep_the_digits_that_matter(offset, scale):
    result = minimize(lambda x, rng: offset + scale * (q(x) + 0.1 * rng.normal()), budget=60)
    line = next(line for line in describe(result).splitlines() if line.startswith("Mean"))
    words = line.rstrip(")").split()
    printed = [float(words[at]) for at in (2, -3, -1)]
    width = result.interval[1] - result.interval[0]
    assert printed == pytest.approx([result.fun, *result.interval], abs=0.05 * width, rel=0)


def test_pure_noise_gives_unbiased_estimates_and_honest_intervals():
    results = [minimize(lambda x, rng: rng.normal(), budget=30, seed=s, width=8) for s in range(30)]
    estimates = np.array([result.fun for result in results])
    assert abs(estimates.mean()) < 3 * estimates.std() / np.sqrt(len(estimates))
    assert sum(r.interval[0] <= 0 <= r.interval[1] for r in results) >= 26  # 28.5 are expected


def test_values_told_for_one_point_are_pooled():
    optimizer = cglo.Optimizer(UNIT, budget=100, seed=1)
    for value in (0.58, 0.65, 0.50, 0.44):
        optimizer.tell([0.25], [value])
    (point,) = [p for p in optimizer.result().points.to_pylist() if p["count"]]
    assert (point["count"], point["mean"]) == (4, pytest.approx(0.5425))


def test_a_last_batch_that_is_clearly_the_best_is_the_answer():
    optimizer, rng = cglo.Optimizer(UNIT, budget=1000, seed=1), np.random.default_rng(1)
    for x in np.linspace(0, 1, 21):
        optimizer.tell([x], q([x]) + 0.1 * rng.normal(size=5))
    optimizer.ask()
    optimizer.tell([0.93], -5 + 0.1 * rng.normal(size=5))
    assert optimizer.result().x[0] == pytest.approx(0.93)


def crowded(count):
    """Earlier results in two variables, nine in ten of them in one small corner."""
    rng = np.random.default_rng(1)
    points = rng.random((count, 2))
    points[count // 10 :] = 0.28 + 0.04 * points[count // 10 :]
    return [(x, q(x) + 0.1 * rng.normal(size=2)) for x in points]


def noisy_q(x, rng):
    return q(x) + 0.1 * rng.normal()


@pytest.fixture
def factorized(monkeypatch):
    """The order of each matrix that the models factorize: their cost is its cube."""
    orders, dpotrf = [], lapack.dpotrf

    def recording(matrix, **options):
        orders.append(len(matrix))
        return dpotrf(matrix, **options)

    monkeypatch.setattr(lapack, "dpotrf", recording)
    return orders


def test_memory_and_stored_size_follow_the_data(tmp_path):
    def sizes(points):
        out = tmp_path / str(points)
        tracemalloc.start()
        try:
            study = Study(noisy_q, UNIT * 2, budget=30, seed=1, initial=crowded(points), out=out)
            run_studies([study], workers=0, progress=False, report=False)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        return peak, sum(file.stat().st_size for file in out.iterdir())

    (small_peak, small_folder), (large_peak, large_folder) = sizes(200), sizes(2000)
    assert large_peak < 15 * small_peak and large_folder < 12 * small_folder
    assert large_folder < 2000 * 1000  # a stored model of these points alone would take 32 MB


def test_proposals_stay_cheap_with_3000_points_mostly_in_one_region(factorized):
    result = minimize(noisy_q, UNIT * 2, budget=30, initial=crowded(3000))
    assert result.points.num_rows > 3000
    assert 0 < max(factorized) <= 400


def test_the_maths_uses_one_thread_whatever_the_machine_offers(monkeypatch):
    threads, dpotrf, pools = set(), lapack.dpotrf, ThreadpoolController().select(user_api="blas")

    def recording(matrix, **options):
        threads.update(pool["num_threads"] for pool in pools.info())
        return dpotrf(matrix, **options)

    monkeypatch.setattr(lapack, "dpotrf", recording)
    with pools.limit(limits=4):
        before = pools.info()
        minimize(noisy_q, budget=60)
        assert pools.info() == before
    assert threads == {1}
