"""Each baseline's own rules, and what every published method must cope with."""

import json
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stepping import SQUARE, answer_of, bowl, finish, ripples, start, steps, until

from cglo_dist import EQI, ETSSO, MQ, TSSO, Choice, Integer, PaperCGLO, RandomSearch
from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import settings_from_json
from cglo_dist.search.snapshot import dump, restore

QUICK = {"candidates": 60, "min_replications": 6}
MODELLED = [PaperCGLO(**QUICK, global_candidates=100), TSSO(**QUICK), EQI(**QUICK), MQ(**QUICK)]
each_method = pytest.mark.parametrize(
    "settings", [*MODELLED, RandomSearch()], ids=lambda settings: settings.name
)


def history(jobs):
    return [(job.purpose, job.unit.tolist(), job.streams.tolist()) for job in jobs]


def test_all_start_from_the_same_design():
    designs = [
        [job for job in history(finish(start(settings, budget=60), bowl)) if job[0] == "design"]
        for settings in (*MODELLED, RandomSearch())
    ]
    assert all(design[: len(designs[-1])] == designs[-1] for design in designs)


@pytest.mark.parametrize("width", [1, 6])
@pytest.mark.parametrize("settings", MODELLED, ids=lambda settings: settings.name)
def test_the_optimum_of_a_bowl_is_found_on_exactly_the_budget(settings, width):
    search = start(settings, width=width, budget=300)
    assert sum(job.count for job in finish(search, bowl)) == 300
    assert np.linalg.norm(answer_of(search) - [0.7, 0.25]) < 0.13


def test_tsso_moves_each_batch_from_the_new_point_to_ocba():
    jobs = finish(start(TSSO(batch=20, min_replications=5, candidates=60)), ripples)
    letters = "".join(job.purpose[0] for job in jobs)
    iterations = [jobs[slice(*found.span())] for found in re.finditer("so*", letters)][:-1]
    assert {sum(job.count for job in iteration) for iteration in iterations} == {20}
    at_new_points = [iteration[0].count for iteration in iterations]
    assert at_new_points == sorted(at_new_points, reverse=True)
    assert at_new_points[0] == 20
    assert 5 <= at_new_points[-1] <= 7


def test_etsso_grows_its_batch_with_the_noise_up_to_a_bound():
    def batches(noise):
        jobs = finish(
            start(ETSSO(**QUICK), budget=300),
            lambda x, rng: np.sin(40 * x).sum() + noise * rng.normal(),
        )
        letters = "".join(job.purpose[0] for job in jobs)
        iterations = [jobs[slice(*found.span())] for found in re.finditer("so*", letters)][:6]
        return np.array([sum(job.count for job in iteration) for iteration in iterations])

    loud = batches(5.0)
    assert (loud[1:3] > 1.5 * loud[:2]).all()
    assert (loud[1:] <= 2 * loud[:-1]).all()
    assert loud[3:].tolist() == [24] * 3
    assert batches(1e-4).tolist() == [6] * 6


def test_eqi_stays_longer_at_a_point_the_less_it_demands():
    def repeats(persistence, seed):
        settings = EQI(online=True, persistence=persistence, **QUICK)
        jobs = finish(start(settings, seed=seed, budget=300), ripples)
        points = [job.point for job in jobs if job.purpose == "search"]
        return np.mean(np.diff(points) == 0)

    assert np.mean([repeats(0.1, seed) - repeats(0.99, seed) for seed in range(4)]) > 0.1


def test_mq_chooses_the_lowest_quantile():
    search = start(MQ(quantile=0.1, candidates=2000))
    job = until(search, ripples, "search", 3)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 80)] * 2), axis=-1).reshape(-1, 2)
    mean, variance = search.rules.model.posterior()[1].predict(np.vstack([job.unit, grid]))
    quantiles = mean - 1.2816 * np.sqrt(variance)
    assert quantiles[0] < quantiles[1:].min() + 0.02


@pytest.mark.parametrize("settings", MODELLED[2:], ids=["eqi", "mq"])
def test_the_quantile_methods_answer_with_the_lowest_posterior_mean(settings):
    search = start(settings, budget=200)
    job = until(search, ripples, "estimate")
    assert job.point == search.rules.model.posterior()[1].predict(search.samples.units)[0].argmin()


def test_the_exact_model_is_refitted_on_a_geometric_schedule():
    search = start(TSSO(refit_growth=1.5, initial_points=10, candidates=60), budget=400)
    sizes = (len(job.task.data.points) for job in steps(search, bowl) if isinstance(job, Fit))
    assert list(islice(sizes, 5)) == [10, 15, 23, 35, 53]


def test_random_search_spreads_evenly_and_takes_the_best_mean():
    search = start(RandomSearch(replications=2), budget=2000)
    job = until(search, bowl, "estimate")
    assert job.point == search.samples.rows["mean"][:, 0].argmin()
    cells = np.histogram2d(*search.samples.units.T, bins=2, range=SQUARE)[0]
    assert_allclose(cells / cells.sum(), 0.25, atol=0.05)


@each_method
@pytest.mark.parametrize("width", [1, 4])
def test_a_snapshot_continues_the_same_history(settings, width):
    search = start(settings, budget=140, width=width)
    until(search, ripples, "search", 4)
    copy = restore(dump(search), search.space)
    assert history(finish(copy, ripples)) == history(finish(search, ripples))


@each_method
def test_a_new_search_can_take_over_the_jobs_of_another(settings):
    stored = finish(start(settings, budget=150, width=3), ripples)[:30]
    search = Search(Space.parse(SQUARE), settings, seed=5, width=1, budget=200)
    for job in stored:
        search.adopt(replace(job, region=job.region + 9))
        search.tell(job.id, np.random.default_rng(job.id).normal(size=job.count))
    search.ask()
    assert sum(job.count for job in stored + finish(search, ripples)) == 200


@each_method
def test_results_may_come_in_any_order_while_the_budget_moves(settings):
    search, rng = start(settings, budget=None, width=5), np.random.default_rng(0)
    while search.pending:
        job = search.pending[rng.choice(list(search.pending))]
        if isinstance(job, Fit):
            search.tell(job.id, job.run())
        else:
            search.tell(job.id, np.array([bowl(job.unit, rng) for _ in job.streams]))
        search.set_budget(int(rng.integers(230, 250)))
        search.ask()
    assert 230 <= search.ledger.asked < 250
    assert np.linalg.norm(answer_of(search) - [0.7, 0.25]) < 0.2


@each_method
def test_the_scale_and_sign_of_the_output_do_not_matter(settings):
    plain, flipped = start(settings, budget=100), start(settings, budget=100, maximize=True)
    finish(plain, ripples)
    finish(flipped, lambda x, rng: -(2.0**-40) * ripples(x, rng))
    assert_array_equal(flipped.samples.units, plain.samples.units)


@each_method
@pytest.mark.parametrize(
    "simulator",
    [
        lambda x, rng: 7.0,
        lambda x, rng: float(x[0]),
        lambda x, rng: bowl(x, rng) if x[0] > 0.5 and rng.random() < 0.8 else np.nan,
    ],
    ids=["constant", "noise-free", "failing"],
)
def test_awkward_outputs_end_in_an_answer_within_the_budget(settings, simulator):
    search = start(settings, budget=80, width=3)
    assert sum(job.count for job in finish(search, simulator)) <= 80
    assert np.isfinite(search.answer().value)


@each_method
def test_a_small_finite_space_is_searched_to_the_end_of_the_budget(settings):
    search = start(settings, {"n": Integer(1, 4), "kind": Choice(["a", "b", "c"])}, budget=300)
    jobs = finish(search, lambda x, rng: abs(x["n"] - 3) + (x["kind"] != "b") + 0.2 * rng.normal())
    assert answer_of(search) == {"n": 3, "kind": "b"}
    assert sum(job.count for job in jobs if job.purpose != "estimate") > 270


@each_method
def test_a_narrow_constraint_is_kept(settings):
    def band(x):
        return abs(x[0] - x[1]) < 0.004

    jobs = finish(start(settings, budget=150, constraint=band), bowl)
    assert all(band(job.unit) for job in jobs)
    assert sum(job.purpose == "search" for job in jobs) >= 5


@each_method
def test_the_answer_keeps_a_limit(settings):
    search = start(settings, budget=150, limits=[(None, 0.4)])
    finish(search, lambda x, rng: [bowl(x, rng), x[0]])
    assert answer_of(search)[0] <= 0.4


@each_method
def test_a_fit_that_could_not_run_does_not_stop_the_search(settings, monkeypatch):
    monkeypatch.setattr(Fit, "run", lambda job: None)
    jobs = finish(start(settings, budget=150), bowl)
    assert sum(job.count for job in jobs if job.purpose != "estimate") >= 135


def test_settings_survive_json():
    settings = PaperCGLO(global_candidates=np.eye(2), mean_bounds=(0, None), regions=np.int64(2))
    assert settings_from_json(json.loads(json.dumps(settings.to_json()))) == settings


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PaperCGLO(min_replications=1), "min_replications must be a whole number from 2"),
        (lambda: PaperCGLO(steepness=0), "steepness must be"),
        (lambda: PaperCGLO(mean_bounds=(1, 0)), r"mean_bounds must be \(low, high\)"),
        (lambda: PaperCGLO(mean_bounds=(0, 5), logit=True), "between 0 and 1"),
        (lambda: PaperCGLO(global_candidates=[[0.5]]), "global_candidates: A point needs"),
        (lambda: PaperCGLO(regions=50), "more than the 40 initial points"),
        (lambda: TSSO(initial_points=100, initial_replications=10), "leave nothing of budget=1000"),
        (lambda: TSSO(batch=5, min_replications=10), "batch must be a whole number from 10"),
        (lambda: MQ(quantile=0.9), "below 0.5"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make().check(Space.parse(SQUARE), 1000)
