"""The streams that the ledger hands out, and the contest's risk, with no model in between."""

import numpy as np

from cglo_dist.problem.space import Space
from cglo_dist.search.ending.contest import RISK, Contest
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Finalist
from cglo_dist.search.samples import Samples

LINE = Space.parse([(0, 1)])


def new_ledger(budget):
    return Ledger(LINE, Samples(1, [], 1.0, logit=False), seed=0, width=1, budget=budget)


def test_new_points_may_share_streams_but_a_repeat_never_gets_the_same_again():
    ledger = new_ledger(10)
    shared = ledger.new_streams(2)
    jobs = [ledger.simulate(np.array([x]), 2, "search", 0, shared) for x in (0.1, 0.9, 0.1)]
    assert [job.streams.tolist() for job in jobs] == [[0, 1], [0, 1], [2, 3]]


def test_after_a_job_from_elsewhere_new_streams_begin_beyond_its_last():
    job, adopter = new_ledger(10).simulate(np.array([0.5]), 3, "search", 0), new_ledger(10)
    adopter.samples.add(job.unit)
    adopter.enter(job)
    assert adopter.new_streams(1).tolist() == [3]


def test_of_equal_finalists_one_is_called_beaten_no_more_often_than_the_stated_risk():
    rng = np.random.default_rng(0)

    def is_any_beaten():
        ledger = new_ledger(96)
        contest = Contest(ledger, [Finalist(np.array([x]), 0.0, 1.0, 0) for x in (0.0, 0.5, 1.0)])
        while contest.next_slice():
            for job in ledger.send():
                contest.record(ledger.close(job.id), rng.normal(size=(job.count, 1)))
        winner = contest.winner()
        return any(contest.beaten(index, winner) for index in {0, 1, 2} - {winner})

    assert np.mean([is_any_beaten() for _ in range(200)]) < 1.5 * RISK
