import pytest

from speed.virtual_search import Costs, Recording, Replay, record
from testbed.problems import TUNING

FREE = Costs(send=0, receive=0, job=0, round=0, round_per_worker=0, travel=0, first_fit=0)


@pytest.fixture(scope="module")
def recording():
    return record(TUNING["camel2"], budget=200, width=8, seed=1)


def test_one_worker_takes_all_the_work_and_at_most_the_thinking_more(recording):
    timing = Replay(recording, 1, 60.0, FREE).run()
    work = timing.simulating + sum(recording.fitting)
    assert sum(recording.counts) == 200
    assert timing.simulating == pytest.approx(200 * 60, rel=0.15)
    assert work - 1e-6 <= timing.told[-1] <= work + sum(recording.thinking) + 1e-6


def test_workers_beyond_the_width_gain_nothing(recording):
    four, many, more = (Replay(recording, n, 60.0, FREE).run().told[-1] for n in (4, 500, 1000))
    assert four > many
    assert many == pytest.approx(more, rel=1e-3)


def test_messages_bound_the_rate_of_one_controller():
    jobs = 1000
    wide = Recording(jobs, [1] * jobs, [0.0] * jobs, [0.0] * jobs, [jobs] * jobs)
    costs = Costs(send=0.1, receive=0.1, job=0, round=0, round_per_worker=0, travel=0, first_fit=0)
    timing = Replay(wide, 100, 1.0, costs).run()
    assert timing.controlling == pytest.approx(200)
    assert timing.told[-1] == pytest.approx(200, rel=0.02)
