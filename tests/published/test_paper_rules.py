"""`cglo-paper` against section 4 of the paper."""

import math
import re
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from scipy.stats import norm
from stepping import answer_of, bowl, finish, ripples, start, steps, until

from cglo_dist import PaperCGLO
from cglo_dist.search.allocation import apportion, ocba_shares
from cglo_dist.search.jobs import NO_REGION, Fit
from cglo_dist.search.published.paper import PaperRules
from cglo_dist.search.published.two_stage import TwoStageModel

SMALL = {"initial_points": 32, "initial_replications": 4, "min_replications": 3, "candidates": 100}


def small(**changes):
    return PaperCGLO(**SMALL | {"cross_validation": False} | changes)


def improvement(target, mean, deviation):
    u = (target - mean) / deviation
    return (target - mean) * norm.cdf(u) + deviation * norm.pdf(u)


def midway(settings, **options):
    """The rules, as they have just chosen their twentieth point."""
    search = start(settings, **options)
    until(search, ripples, "search", 20)
    return search.rules


def test_the_defaults_are_those_of_section_6_2():
    search = start(PaperCGLO(), budget=5000)
    job = until(search, bowl, "search")
    assert search.samples.rows["count"].tolist() == [20] * 40 + [0]
    assert (len(search.rules.model.regions), job.count) == (5, 10)
    slices = np.floor(40 * search.samples.units[:40])
    assert_array_equal(np.sort(slices, axis=0).T, [np.arange(40)] * 2)


def test_width_1_takes_the_steps_of_algorithm_1_in_order():
    search = start(small(ocba_batch=7, max_local_steps=4), budget=350)
    jobs = finish(search, ripples)
    letters = "".join(job.purpose[0] for job in jobs)
    assert re.fullmatch(r"d{32}(s{1,4}f*o+)+s*f*e", letters)
    for iteration in list(re.finditer(r"(s+)f*(o+)", letters))[:-1]:
        local, ocba = jobs[slice(*iteration.span(1))], jobs[slice(*iteration.span(2))]
        assert len({job.region for job in local + ocba}) == 1
        assert {job.count for job in local} == {3}
        assert sum(job.count for job in ocba) == 7
    assert sum(job.count for job in jobs) == 350
    rows = search.samples.rows
    assert_array_equal(search.rules.model.regions.locate(rows["unit"]), rows["region"])


def test_the_floor_is_met_before_ocba_divides_its_batch():
    search, checked = start(small(ocba_batch=9), budget=400), 0
    previous = None
    for job in steps(search, ripples):
        if getattr(job, "purpose", "") == "ocba" and previous != "ocba" and search.ledger.left:
            rows = search.samples.rows
            assert rows["count"].min() >= math.ceil(len(rows) / 10)
            own = rows[rows["region"] == job.region]
            variances = rows["squares"][:, 0] / (rows["count"] - 1)
            variances = np.maximum(variances, 0.05 * np.median(variances))
            deviations = np.sqrt(variances[rows["region"] == job.region])
            expected = apportion(ocba_shares(own["mean"][:, 0], deviations), 9)
            assert_array_equal(own["asked"] - own["count"], expected)
            checked += 1
        previous = getattr(job, "purpose", previous)
    assert checked > 5


def test_the_answer_is_the_best_sample_mean_with_a_fresh_estimate():
    search = start(small(), budget=250)
    job = until(search, bowl, "estimate")
    assert job.point == search.samples.rows["mean"][:, 0].argmin()
    finish(search, bowl)
    assert search.answer().point == job.point
    assert search.answer().interval is not None


def test_gei_uses_the_inducing_points_the_neighbours_and_the_bounds():
    rules = midway(small(steepness=0.2, mean_bounds=(-0.2, 0.3)))
    trend, scale, rows = rules.model.trend, rules.model.scale, rules.samples.rows
    mean, variance = trend.predict(rules.candidates)
    bounded = np.clip(mean, *(np.array([-0.2, 0.3]) - scale.offset) / scale.spread)
    near = cdist(rules.candidates, rows["unit"]) < pdist(trend.inducing).min()
    crowd = (near & (rules.candidate_regions[:, None] == rows["region"])).sum(axis=1)
    gain = improvement(trend.predict(trend.inducing)[0].min(), bounded, np.sqrt(variance))
    assert crowd.any()
    assert (bounded != mean).any()
    assert_allclose(np.exp(rules.global_gains()), gain / (1 + np.exp(crowd / 0.2 - 5)), atol=1e-12)


def test_bounds_on_the_mean_follow_the_sense_of_the_search():
    rules = midway(small(mean_bounds=(None, 2.0)), maximize=True)
    low, high = rules.mean_bounds()
    assert rules.model.scale.offset + rules.model.scale.spread * low == pytest.approx(-2.0)
    assert high > rules.model.seen.values.max()


def test_mei_is_equation_12_and_vanishes_at_sampled_points():
    rules = midway(small())
    region = rules.samples.rows["region"][-1]
    sampled = rules.samples.units[rules.samples.rows["region"] == region]
    local, units = rules.model.local(region), rules.candidates[rules.candidate_regions == region]

    def mean(points):
        return rules.model.trend.predict(points)[0] + local.predict(points)[0]

    cross, among = local.prior_covariance(sampled, units), local.prior_covariance(sampled, sampled)
    spatial = local.hyper.variance - np.diag(cross.T @ np.linalg.solve(among, cross))
    expected = improvement(mean(sampled).min(), mean(units), np.sqrt(np.maximum(spatial, 1e-30)))
    criterion = rules.local_criterion(region)
    assert expected.max() > 0.005
    assert_allclose(np.exp(criterion(units)), expected, atol=1e-3 * expected.max())
    assert np.exp(criterion(sampled)).max() < 1e-4
    assert (local.hyper.theta >= rules.model.trend.hyper.theta).all()


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        # Region 2 stays ahead, so only the cap on effort ends its visits.
        (lambda new: [0, 0, 1, 0], [[2, 2, 2], [2, 2, 2]]),
        # Each new point costs its region 1, until equation (13) finds another region better.
        (lambda new: np.array([0, 3.5, 5.2, 2.4]) - new, [[2, 2], [1], [2], [1], [3]]),
    ],
    ids=["effort", "quality"],
)
def test_the_best_region_is_searched_until_a_switching_criterion_holds(
    monkeypatch, scores, expected
):
    def made_up_gains(rules):
        new = np.bincount(rules.samples.rows["region"][32:], minlength=4)
        return np.array(scores(new), float)[rules.candidate_regions]

    monkeypatch.setattr(PaperRules, "global_gains", made_up_gains)
    jobs = finish(start(small(max_local_steps=3), budget=350), ripples)
    marks = "".join(str(job.region) if job.purpose == "search" else " " for job in jobs)
    visits = [[int(mark) for mark in visit] for visit in marks.split()]
    assert visits[: len(expected)] == expected


def test_one_region_switches_by_effort():
    jobs = finish(start(small(regions=1, max_local_steps=2), budget=300), bowl)
    assert re.match(r"d+(ssf*o+){5}", "".join(job.purpose[0] for job in jobs))


def test_the_local_fits_are_asked_for_together_after_the_global_one():
    search = start(small())
    fits = (job for job in steps(search, ripples) if isinstance(job, Fit))
    assert next(fits).region == NO_REGION
    assert len(search.pending) == 1
    next(fits)
    assert [job.region for job in search.pending.values()] == [0, 1, 2, 3]


@pytest.mark.parametrize(("failures", "r_min"), [(0, 4), (2, 8), (99, 12)])
def test_failed_cross_validation_raises_r_min_within_a_share_of_the_budget(
    monkeypatch, failures, r_min
):
    verdicts = iter([9.0] * failures + [0.0])
    monkeypatch.setattr(TwoStageModel, "standardized_errors", lambda _: np.full(32, next(verdicts)))
    search = start(small(cross_validation=True, min_replications=4), budget=2000)
    assert until(search, bowl, "search").count == r_min
    assert set(search.samples.rows["count"][:32]) == {r_min}


def test_cross_validation_fails_on_spikes_that_the_model_cannot_foresee():
    def spikes(x, rng):
        return x[0] + 1e-3 * rng.normal() + 30 * (x[1] % 0.1 < 0.003)

    search = start(PaperCGLO(initial_points=60, regions=1), budget=6000, seed=2)
    until(search, spikes, "search")
    honest = start(PaperCGLO(initial_points=60, regions=1), budget=6000, seed=2)
    until(honest, bowl, "search")
    assert honest.rules.raised == 0 < search.rules.raised


def test_given_global_candidates_are_used_and_completed_to_reach_every_region():
    search = start(small(global_candidates=[[1.0, 15.0], [2.0, 12.0]]), [(0, 10), (10, 20)])
    until(search, bowl, "search")
    assert_allclose(search.rules.candidates[:2], [[0.1, 0.5], [0.2, 0.2]])
    assert set(search.rules.candidate_regions) == {0, 1, 2, 3}


@pytest.mark.parametrize("boundaries", ["centres", "svm"])
def test_a_wide_search_works_in_several_regions_on_distinct_points(boundaries):
    search = start(small(regions=6, boundaries=boundaries), width=8, budget=400)
    most_regions, gaps = 0, []
    for _ in steps(search, ripples):
        new = [job for job in search.ledger.simulating() if job.purpose == "search"]
        most_regions = max(most_regions, len(Counter(job.region for job in new)))
        if len(new) > 1:
            gaps.append(pdist([job.unit for job in new]).min())
    assert most_regions >= 3
    assert min(gaps) > 0
    assert np.median(gaps) > 0.01


def test_the_logit_finds_a_small_probability():
    def mishap(x, rng):
        return float(rng.random() < 0.9 - 0.89 * np.exp(-8 * ((x - 0.3) ** 2).sum()))

    settings = PaperCGLO(logit=True, mean_bounds=(0, 1), candidates=100, min_replications=20)
    searches = [start(settings, budget=1200, seed=seed) for seed in range(5)]
    for search in searches:
        finish(search, mishap)
    assert np.median([np.linalg.norm(answer_of(search) - 0.3) for search in searches]) < 0.15
    assert 0 <= np.median([search.answer().value for search in searches]) < 0.2
