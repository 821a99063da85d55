"""Common random numbers, where a cost jumps at rare events."""

import numpy as np
import pytest
from driving import drive, new_search, replications

from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.search.adaptive.jumps import JumpWatch
from cglo_dist.search.adaptive.scatter import UNUSED, Scatter

NOISE = np.array([0.3, 1.1, 25.0])


def watched(levels, last, block=0):
    watch = JumpWatch()
    assert not any(watch.jump(0, level * NOISE, 1.0) for level in levels)
    return watch.jump(block, last, 1.0)


CREEPING = 1 + 0.001 * np.arange(7)


def test_an_event_on_one_stream_is_a_jump():
    assert watched(CREEPING, 1.007 * NOISE + [0, 40, 0]) == pytest.approx(40, abs=0.01)


@pytest.mark.parametrize(
    ("last", "block"),
    [
        pytest.param(1.007 * NOISE + 40, 0, id="a cliff in the mean"),
        pytest.param(3 * NOISE, 0, id="multiplied noise"),
        pytest.param(1.007 * NOISE + [0, 1, 0], 0, id="within the noise"),
        pytest.param(1.007 * NOISE + [0, 40, 0], 3, id="other streams"),
        pytest.param(1.007 * NOISE + [np.nan, 40, 0], 0, id="a failure"),
    ],
)
def test_other_sudden_changes_are_not(last, block):
    assert watched(CREEPING, last, block) == 0


def test_noise_that_was_common_at_the_last_fit_counts_once_it_is_not():
    shared = Hyperparameters(1.0, np.ones(2), np.array([0.1, 0.001, 0.9, 5.0]))
    independent = Hyperparameters(1.0, np.ones(2), np.array([0.1, 0.8, UNUSED.typical, 5.0]))
    apart, together = (Scatter(1.0, np.ones(3), np.zeros(3), part, 9) for part in (1.0, 0.01))
    assert apart.suited(shared).weights[1] == pytest.approx(0.901)
    assert together.suited(shared) is shared and apart.suited(independent) is independent


def shortage(x, rng):
    """Stock costs little, and the rare shortages that it prevents cost much."""
    short = rng.random() < 0.5 * np.exp(-7 * x[0])
    return 8 * x[0] + 5 * ((x[1:] - 0.4) ** 2).sum() + 60 * short + 0.5 * rng.normal()


def test_streams_are_not_shared_after_a_jump():
    search = new_search([(0, 1)] * 3, 2500, seed=1)
    while not search.samples.jump:
        assert drive(search, shortage, tells=1)
    assert search.samples.jump == pytest.approx(60, rel=0.1)
    later = [job for job in replications(drive(search, shortage, tells=80)) if job.first == 0]
    streams = np.concatenate([job.streams for job in later[1:]])
    assert len(streams) > 50 and len(set(streams)) == len(streams)
