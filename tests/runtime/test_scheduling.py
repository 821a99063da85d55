"""How work is cut up and handed out, on made-up replies and a made-up clock."""

import pickle

import pytest

from cglo_dist.runtime.controller.backlog import Backlog
from cglo_dist.runtime.controller.pace import Batch, BudgetForecast
from cglo_dist.runtime.tasks import Piece, Recipe, Reply, SimulatorSpec
from cglo_dist.runtime.worker.worker import run_fit
from cglo_dist.storage.records import Failure, Replication
from cglo_dist.usercode.packed import PackedObject

DEATH = Failure("crashed", "died")


def backlog_of(jobs, count, cost, batched=False):
    """A backlog that has seen one replication of this cost."""
    backlog = Backlog(SimulatorSpec(PackedObject(None), Recipe("key", 1), (), batched))
    backlog.add(Piece(-1, 0, None, [0]))
    finish(backlog, backlog.take(1), cost)
    for job in range(jobs):
        backlog.add(Piece(job, 0, None, list(range(count))))
    return backlog


def finish(backlog, chunk, seconds, count=None, **ending):
    done = [Replication(1.0, 0.0)] * (chunk.size if count is None else count)
    return backlog.settle(chunk, Reply("worker", 0.0, seconds, done, **ending))


def identities(chunk):
    return [(p.job, p.offset + index) for p in chunk.pieces for index in range(len(p.streams))]


def test_short_jobs_of_several_points_share_a_call_and_need_one_worker():
    backlog = backlog_of(jobs=10, count=5, cost=1e-4)
    assert backlog.demand() == 1
    assert [piece.job for piece in backlog.take(workers=8).pieces] == list(range(10))


def test_long_replications_of_one_point_are_spread_over_workers():
    backlog = backlog_of(jobs=1, count=20, cost=1.0)
    assert backlog.demand() == 20
    assert [identities(backlog.take(workers=8)) for _ in range(2)] == [[(0, 0)], [(0, 1)]]


def test_a_chunk_stays_short_however_long_the_queue():
    assert backlog_of(jobs=100, count=100, cost=0.01).take(workers=1).size == 25


def test_a_thousand_workers_get_chunks_that_one_controller_has_time_to_send():
    backlog = backlog_of(jobs=500, count=10, cost=1.0)
    few, many = backlog.take(workers=100), backlog.take(workers=1000)
    assert few.size == 1 and many.size == 2 < many.seconds
    assert backlog_of(jobs=5000, count=10, cost=1.0).take(workers=1000).size == 8
    assert backlog_of(jobs=100, count=10, cost=1.0).take(workers=1000).size == 1  # at the end


def test_what_a_worker_hands_back_goes_first():
    backlog = backlog_of(jobs=3, count=4, cost=1e-4)
    outcomes = finish(backlog, backlog.take(1), 1e-3, count=6)
    assert [(each.job, len(each.replications)) for each in outcomes] == [(0, 4), (1, 2)]
    assert identities(backlog.take(1))[:3] == [(1, 2), (1, 3), (2, 0)]


def test_a_batch_whose_time_is_all_overhead_grows():
    backlog, sizes = backlog_of(jobs=1, count=5000, cost=1.0, batched=True), []
    for _ in range(20):
        sizes.append((chunk := backlog.take(workers=1)).size)
        finish(backlog, chunk, 1.0)
    assert sizes == sorted(sizes) and sizes[-1] > 30


def test_after_a_batch_dies_each_of_its_replications_runs_alone_and_only_the_culprit_fails():
    backlog, failed, deaths = backlog_of(jobs=1, count=6, cost=1e-4, batched=True), [], 0
    while backlog.size:
        chunk = backlog.take(1)
        if (0, 4) in identities(chunk):
            failed += finish(backlog, chunk, 0.1, count=0, cut="died", failure=DEATH)
            deaths += 1
        else:
            assert chunk.size == 1
            finish(backlog, chunk, 1e-4)
    assert [(each.offset, each.replications[0].failure) for each in failed] == [(4, DEATH)]
    assert deaths == 3


def test_the_expected_total_follows_a_pace_that_halves():
    pace, finished = BudgetForecast(limit=100.0), 0
    for second in range(1, 81):
        finished += 100 if second <= 30 else 50
        expected = pace.expect(second, finished, left=100 - second, workers=1, cost=0.01)
    assert expected == pytest.approx(6500, abs=150)
    assert expected < 6500  # the last replications need time to end


def test_one_slow_replication_hardly_moves_the_expected_total():
    pace, totals = BudgetForecast(limit=100.0), []
    for second in range(1, 51):
        cost = 16.0 if second == 50 else 8.0
        totals.append(pace.expect(second, second, left=100 - second, workers=8, cost=cost))
    assert totals[-1] == pytest.approx(totals[-2], rel=0.05)


def settled_batch(results_a_second, workers=16, cost=0.05):
    """With a search that takes results no faster than that, nor than the workers bring them."""
    batch, now, finished = Batch(), 0.0, 0
    for _ in range(500):
        size = round(batch.size)
        now, finished = now + max(1 / results_a_second, size * cost / workers), finished + size
        batch.follow(now, finished, 1, workers, cost)
    return round(batch.size)


def test_points_get_the_replications_that_a_slow_search_leaves_idle():
    assert settled_batch(results_a_second=40) in (7, 8)  # the workers can make 320 a second
    assert settled_batch(results_a_second=1000) == 1
    assert settled_batch(results_a_second=4, workers=1) == 5  # it can make 20 a second
    assert settled_batch(results_a_second=1000, workers=1, cost=60) == 1


def test_a_batch_travels_in_one_chunk():
    backlog = backlog_of(jobs=3, count=4, cost=0.05)
    assert backlog.take(workers=16).size == 2
    backlog.batch = 4
    assert backlog.take(workers=16).size == 4


def test_a_fit_that_raises_gives_its_traceback_and_no_error():
    assert "AttributeError" in run_fit(pickle.dumps("no task")).traceback
