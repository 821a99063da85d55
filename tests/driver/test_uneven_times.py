"""The controller with uneven run times. The clock is virtual, so nothing here is timed."""

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.storage.reader import read_study
from faults.virtual_soak import is_sound, soak_study
from speed.virtual_pool import lognormal, run_virtually


def bowl(x, rng):
    return (x[0] - 0.3) ** 2 + 0.05 * rng.normal()


def test_the_slow_and_costly_runs_of_an_estimate_are_all_awaited(tmp_path):
    costs = []

    def costly(x, rng):
        costs.append(x[0] + rng.lognormal(0, 1))
        return costs[-1]

    study = cglo.Study(costly, [(0, 1)], budget=128, out=tmp_path)
    result, _ = run_virtually(study, 16, lambda x: 100 * costs.pop(0) ** 2)
    rows = read_study(tmp_path).replications().to_pylist()
    fresh = [row["value"] for row in rows if row["purpose"] == "estimate"]
    assert result.replications == len(rows) == 128 and len(fresh) >= 4
    assert result.fun == pytest.approx(np.mean(fresh))


def test_a_seed_gives_one_history_for_any_workers_and_says_what_that_cost():
    def run(workers, **options):
        study = cglo.Study(bowl, [(0, 1)], budget=96, width=12, seed=1, **options)
        return run_virtually(study, workers, lognormal(600, 1.0, seed=workers))

    (few, _), (many, in_order), (free, as_they_come) = run(2), run(12), run(12, ordered=False)
    assert few.points == many.points and few.interval == many.interval
    assert ["ordered=False" in " ".join(each.notes) for each in (few, many, free)] == [0, 1, 0]
    assert as_they_come.over_bare_queue < 1.25 < in_order.over_bare_queue


@pytest.mark.parametrize(
    ("seconds", "given", "width"), [(6000, None, 8), (30_000, None, 16), (6000, 16, 16)]
)
def test_under_a_time_limit_only_many_rounds_get_a_queue(seconds, given, width):
    study = cglo.Study(bowl, [(0, 1)], time_limit=seconds, width=given)
    result, timing = run_virtually(study, 8, lognormal(600, 0.5, seed=1))
    assert result.width == width and timing.speed_up > 6


def test_kills_lose_nothing_and_the_study_equals_its_replay():
    tally = soak_study(seed=1)
    assert is_sound(tally) and tally["Kills of a worker"] and tally["Kills of the controller"]
