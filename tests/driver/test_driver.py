"""Results in any order: nothing is lost, and the journal alone gives the same search again."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.driver.driver import Driver
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import Outcome, Replication

QUESTIONS = [
    {},
    {"baseline": [0.9, 0.9], "limits": {"load": (None, 0.6)}, "objective": "cost"},
    {"method": "cglo-paper", "budget": 150},
    {"objectives": {"cost": "min", "load": "max"}},
    {"statistic": cglo.CVaR(0.75), "budget": 200, "failure_value": 3.0},
    {"patience": 10},
]


def simulate(x, rng):
    if rng.random() < 0.05:
        return None
    return {"cost": float(((x - 0.3) ** 2).sum() + 0.1 * rng.normal()), "load": float(x[0])}


def plan_of(**options):
    study = cglo.Study(simulate, [(0, 1)] * 2, **{"budget": 60, "seed": 1, "width": 6} | options)
    return Plan.of(study)


def run(driver, seed):
    """Single replications and fits come back in a random order, several between two steps."""
    rng, running = np.random.default_rng(seed), []
    driver.begin(driver.plan.budget)
    while not driver.search.done:
        while driver.can_think:
            driver.tell_arrived()
            driver.step(0.0)
        running += [(job, n) for job in driver.new_jobs for n in range(getattr(job, "count", 1))]
        driver.new_jobs = []
        for _ in range(min(rng.integers(1, 4), len(running))):
            job, offset = running.pop(rng.integers(len(running)))
            if isinstance(job, Fit):
                driver.fitted(job.id, job.run())
                continue
            outputs = simulate(job.unit, np.random.default_rng([1, job.streams[offset]]))
            replication = Replication(outputs and outputs["cost"], 0.0, outputs)
            driver.record(Outcome(job.id, offset, "", 0.0, [replication]))
    return json.loads(json.dumps(driver.unsaved))


def replayed(plan, records):
    driver = Driver(plan, lambda start: [(each, n + 1) for n, each in enumerate(records)][start:])
    return driver, driver.catch_up()


def asks(records):
    return [record for record in records if record["event"] == "ask"]


@pytest.mark.parametrize(("seed", "question"), list(enumerate(QUESTIONS)))
def test_shuffled_arrivals_are_counted_once_and_replay_exactly(seed, question, monkeypatch):
    plan = plan_of(ordered=False, **question)
    records = run(live := Driver(plan), seed)
    accounts, end = live.accounts, live.end_record("budget", 0.0)
    assert accounts.replications == accounts.told == accounts.asked <= plan.budget
    assert not accounts.faults and end["answer"]["interval"]
    estimates = [ask["job"] for ask in asks(records) if ask["purpose"] == "estimate"]
    assert end["answer"]["estimate_jobs"] == estimates

    monkeypatch.setattr(Fit, "run", lambda fit: pytest.fail("a journalled fit was run again"))
    again, is_exact = replayed(plan, records)
    assert is_exact and not again.unsaved and again.end_record("budget", 0.0) == end


def test_in_order_the_arrivals_change_nothing_and_out_of_order_they_do():
    def history(ordered, seed):
        return asks(run(Driver(plan_of(ordered=ordered)), seed))

    assert history(True, 1) == history(True, 2)
    assert history(False, 1) != history(False, 2)


def test_in_order_a_step_follows_every_result_even_across_a_crash():
    plan = plan_of(method="random", budget=30)
    records = run(Driver(plan), 1)
    events = [record["event"] for record in records]
    told = events.index("tell")
    later = [record for record in records[told:] if record["event"] == "done"]
    asked = {ask["job"] for ask in asks(records[:told])}
    crashed, _ = replayed(plan, records[: told + 1] + [r for r in later if r["job"] in asked])
    assert crashed.arrived and crashed.tell_arrived() == 0
    crashed.step(0.0)
    assert crashed.tell_arrived() == 1


def test_a_wide_round_is_handed_out_in_short_steps_which_replay(monkeypatch):
    monkeypatch.setattr("cglo_dist.driver.state.STEP_JOBS", 3)
    plan = plan_of(width=12, method="random")
    records = run(Driver(plan), 1)
    events = [record["event"] for record in records]
    assert events[:6] == ["begin", "step", "ask", "ask", "ask", "step"]
    assert asks(records) == asks(run(Driver(plan), 2))
    torn, is_exact = replayed(plan, records[:5])
    assert is_exact and torn.can_think


def test_the_ending_begins_while_the_search_still_has_runs_under_way():
    under_way = set()
    for record in run(Driver(plan_of(ordered=False)), 1):
        if record["event"] == "ask" and record["purpose"] in ("select", "estimate"):
            break
        if record["event"] in ("ask", "tell"):
            (under_way.add if record["event"] == "ask" else under_way.discard)(record["job"])
    assert len(under_way) >= 3


def test_a_run_that_recovered_from_an_error_replays_exactly(monkeypatch):
    ask, calls = Search.ask, iter(range(1000))
    with monkeypatch.context() as patch:
        patch.setattr(Search, "ask", lambda *given: 1 / (next(calls) - 12) and ask(*given))
        records = run(live := Driver(plan := plan_of(ordered=False)), 1)
    assert [record["event"] for record in records].count("adopt") == 1
    again, is_exact = replayed(plan, records)
    assert is_exact and again.end_record("budget", 0.0) == live.end_record("budget", 0.0)


def test_an_adoption_is_journalled_so_that_the_next_replay_is_exact():
    records = run(Driver(plan := plan_of(ordered=False)), 1)[:150]
    other = replace(plan, seed=2)  # it asks for other jobs, as another machine may
    adopter, is_exact = replayed(other, records)
    adopter.step(0.0)
    assert not is_exact and adopter.accounts.replications > 10
    again, is_exact = replayed(other, records + adopter.unsaved)
    assert is_exact and again.end_record(None, 0.0) == adopter.end_record(None, 0.0)


@pytest.mark.parametrize(
    ("options", "ordered"),
    [
        ({}, False),
        ({"seed": 0}, True),
        ({"ordered": True}, True),
        ({"seed": 1, "ordered": False}, False),
    ],
)
def test_order_is_kept_for_a_seed_or_on_request(options, ordered):
    assert cglo.Study(simulate, [(0, 1)], budget=30, **options).ordered is ordered
