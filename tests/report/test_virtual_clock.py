"""The benchmarks' virtual clock, on which the real controller runs."""

import pytest

import cglo_dist as cglo
from speed.virtual_pool import bare_queue_seconds, lognormal, run_virtually


def study(**options):
    return cglo.Study(lambda x, rng: x[0] + rng.normal(), [(0, 1)], method="random", **options)


def test_a_bare_queue_gives_each_call_to_the_first_free_worker():
    assert bare_queue_seconds([5, 1, 1, 1, 4], workers=2) == 7


def test_one_worker_takes_all_the_work():
    result, timing = run_virtually(study(budget=60), 1, lognormal(600, 0.5, seed=1))
    assert len(timing.calls) == result.replications == 60
    assert timing.seconds == pytest.approx(sum(timing.calls), rel=1e-3)
    assert result.seconds == pytest.approx(timing.seconds, rel=1e-3)
