"""What the default method does on every run. `test_search_quality.py` asks how well it does."""

from collections import Counter

import numpy as np
import pytest
from driving import answer_of, drive, new_search, outcome, replications, trace
from landscapes import SQUARE, bowl, noisy_bowl, ripples, twin_wells

from cglo_dist import Choice, Integer, RandomSearch
from cglo_dist.search.default.exploration import Exploration
from cglo_dist.search.ending.noise import noise_near
from cglo_dist.search.jobs import Fit
from cglo_dist.search.sizing import default_width, idle_workers
from cglo_dist.search.snapshot import SnapshotError, dump, restore


@pytest.fixture(scope="module")
def wells():
    search = new_search(SQUARE, 900, width=4)
    return search, drive(search, twin_wells)


def test_the_estimate_is_fresh_and_the_contest_shares_streams(wells):
    search, jobs = wells[0], replications(wells[1])
    fresh = [job for job in jobs if job.id in search.answer().estimate_jobs]
    others = {stream for job in jobs if job not in fresh for stream in job.streams.tolist()}
    values = np.concatenate([outcome(search, job, twin_wells) for job in fresh])
    assert search.answer().value == pytest.approx(values.mean())
    assert not others & {stream for job in fresh for stream in job.streams.tolist()}
    stages = Counter(job.streams.tobytes() for job in jobs if job.purpose == "select")
    assert fresh and min(stages.values()) >= 2


def test_the_budget_is_spent_exactly_and_no_point_repeats_a_stream(wells):
    jobs = replications(wells[1])
    pairs = [(job.point, stream) for job in jobs for stream in job.streams.tolist()]
    assert len(pairs) == len(set(pairs)) == 900
    assert {job.purpose for job in jobs} >= {"design", "search", "select", "estimate"}


def test_regions_multiply_and_no_model_grows_with_the_data(wells):
    search, fits = wells[0], [job for job in wells[1] if isinstance(job, Fit)]
    local = [job for job in fits if job.model == "local"]
    assert len({job.region for job in local}) >= 2
    assert (
        max(len(job.task.estimation.data.points) for job in local) <= 92 < len(search.samples) / 2
    )


def test_rival_regions_get_ocba_batches_and_are_fitted_at_once():
    search, at_once, purposes = new_search(SQUARE, 2000, width=16), 0, set()
    while search.ledger.asked < 1700 and not (at_once >= 2 and "ocba" in purposes):
        purposes |= {job.purpose for job in replications(drive(search, ripples, 1))}
        fits = {job.region for job in search.pending.values() if isinstance(job, Fit)}
        at_once = max(at_once, len(fits))
    assert at_once >= 2
    assert "ocba" in purposes


@pytest.mark.parametrize("seed", range(2))
def test_no_region_leads_on_an_assessment_that_later_results_have_outdated(seed, monkeypatch):
    choose, seen = Exploration.is_due, []

    def watched(exploration, ranked):
        if len(ranked) > 1:
            seen.append(ranked[0].outdated)
        return choose(exploration, ranked)

    monkeypatch.setattr(Exploration, "is_due", watched)
    drive(new_search(SQUARE, 400, seed=seed, width=8), ripples)
    assert len(seen) > 20
    assert not any(seen)


def test_a_region_proposes_only_points_that_its_model_will_see(wells):
    search = restore(dump(wells[0]), wells[0].space)
    regions = [region for region in search.rules.ranked if np.isfinite(region.window.extent)]
    plans = [(region, region.step(40, [])) for region in regions]
    assert sum(len(plan) for _, plan in plans) >= 40
    assert all(region.window.covers(each.unit) for region, plan in plans for each in plan)


def test_a_region_holds_its_own_well_and_not_the_other(wells):
    leader = wells[0].rules.ranked[0]
    seen = leader.samples.units[leader.window.points]
    near = seen[np.argsort(np.linalg.norm(seen - leader.centre, axis=1))[5]]
    assert leader.holds(near)
    assert not leader.holds(np.full(2, 0.25 if leader.centre[0] > 0.5 else 0.8))


def test_a_search_cut_short_while_it_explores_answers_with_its_best_find():
    search = new_search(SQUARE, 1000)
    while search.ledger.asked < 240:
        drive(search, ripples, 1)
    search.set_budget(search.ledger.asked + 60)
    drive(search, ripples)
    assert np.cos(8 * np.pi * answer_of(search)).max() < -0.8  # in one of the wells
    assert search.answer().interval is not None


def test_a_wide_ending_goes_on_without_its_stragglers_and_still_counts_them():
    search, slow, told = new_search(SQUARE, 1200, width=24), {}, []
    search.ask()
    while not search.done:
        for job in search.ledger.simulating():
            if job.purpose == "select" or (job.purpose == "search" and search.ledger.asked > 1000):
                slow.setdefault(job.purpose, job)
        job = min(search.pending.values(), key=lambda job: job in slow.values())
        search.tell(job.id, outcome(search, job, twin_wells))
        search.ask()
        told.append(job)
    assert [job.purpose for job in told[-3:]] == ["estimate", "search", "select"]
    assert search.samples.successes == 1200
    contest, late = search.ending.contest, slow["select"]
    values = contest.values[contest.points.index(late.point)]
    assert values[: late.count] == pytest.approx(outcome(search, late, twin_wells))
    assert not np.isnan(values).any()


def test_a_small_space_that_only_fails_is_given_up():
    search = new_search([Integer(1, 2)], 100)
    jobs = drive(search, lambda x, rng: np.nan)
    assert search.answer() is None
    assert sum(job.count for job in jobs) <= 16


@pytest.mark.parametrize(("scale", "offset"), [(1e-80, 0.0), (1e80, 0.0), (1.0, 1e9), (-1.0, 0.0)])
def test_the_scale_and_sign_of_the_output_do_not_matter(scale, offset):
    searches = [new_search(SQUARE, 40, seed=seed, maximize=scale < 0) for seed in range(3)]
    for search in searches:
        drive(search, lambda x, rng: offset + scale * noisy_bowl(x, rng))
    assert np.median([bowl(answer_of(search)) for search in searches]) < 0.015
    values = [(search.answer().value - offset) / scale for search in searches]
    assert values == pytest.approx([bowl(answer_of(search)) for search in searches], abs=0.08)


def test_it_keeps_to_whole_numbers_options_and_the_constraint():
    def cost(x, rng):
        value = ripples(np.array([x["a"], x["b"], x["n"] / 50]), rng) + (x["kind"] != "y")
        return np.nan if x["b"] < 0.1 else value

    space = {"a": (0, 1), "b": (0, 1), "n": Integer(0, 50), "kind": Choice(["x", "y"]), "k": (2, 2)}
    search = new_search(space, 150, width=6, constraint=lambda x: x["a"] < 0.62)
    drive(search, cost)
    units = search.samples.units
    assert np.array_equal(units, search.space.snap(units)) and units[:, 0].max() < 0.62


def test_a_small_noise_free_space_ends_early_and_says_so():
    search = new_search([Integer(0, 9)], 500)
    jobs = replications(drive(search, lambda x, rng: (x[0] - 6.2) ** 2))
    assert answer_of(search) == [6]
    assert sum(job.count for job in jobs) < 40
    assert "not spent" in " ".join(search.answer().notes)


@pytest.mark.parametrize("tells", [3, 25, 55])
def test_a_restored_search_goes_on_exactly_as_the_original(tells):
    search = new_search(SQUARE, 70, width=3)
    drive(search, twin_wells, tells)
    copy = restore(dump(search), search.space)
    assert search.answer() is not None  # looking must not disturb it
    assert trace(drive(copy, twin_wells)) == trace(drive(search, twin_wells)) != []


def test_a_damaged_snapshot_is_declined():
    search = new_search(SQUARE, 100)
    with pytest.raises(SnapshotError):
        restore(dump(search)[:-40], search.space)


def test_adopted_jobs_count_and_the_search_goes_on():
    first = new_search(SQUARE, 80, seed=1)
    second = new_search(SQUARE, 80, seed=2)
    adopted = replications(drive(first, noisy_bowl, 35))
    for job in adopted:
        second.adopt(job)
        second.tell(job.id, outcome(first, job, noisy_bowl))
    later = replications(drive(second, noisy_bowl))
    assert sum(job.count for job in adopted + later) == second.samples.successes == 80
    assert later[0].streams.min() > max(job.streams.max() for job in adopted)


@pytest.mark.parametrize(("batch", "least"), [(4, 4), (500, 9)])
def test_new_points_take_a_free_batch_within_reason(batch, least):
    search = new_search(SQUARE, 600, width=8)
    drive(search, noisy_bowl, tells=20)
    search.set_budget(600, batch)
    later = replications(drive(search, noisy_bowl, tells=40))[8:]  # 8 were under way already
    assert search.ledger.left  # the end of the budget would cut a job short
    counts = [job.count for job in later if job.purpose == "search"]
    assert min(counts) == np.median(counts) == least


def test_a_larger_budget_reopens_a_finished_search():
    search = new_search(SQUARE, 60)
    drive(search, noisy_bowl)
    earlier = search.answer().estimate_jobs
    search.set_budget(150)
    jobs = replications(drive(search, noisy_bowl))
    assert sum(job.count for job in jobs) == 90
    assert jobs[0].purpose == "search"
    assert min(search.answer().estimate_jobs) > max(earlier)


def test_a_wide_search_keeps_its_width_busy_in_several_regions():
    search, widths, regions = new_search(SQUARE, 600, width=16), [], []
    while search.ledger.asked < 450:
        drive(search, twin_wells, 1)
        under_way = [job for job in search.ledger.simulating() if job.purpose == "search"]
        new = [job.point for job in under_way if job.first == 0]
        assert len(new) == len(set(new))
        widths.append(search.ledger.under_way)
        regions.append(len({job.region for job in under_way}))
    assert np.mean(widths) > 15
    assert np.median(regions) >= 2


def test_a_width_beyond_the_budget_still_leaves_an_estimate():
    search = new_search(SQUARE, 40, width=100, settings=RandomSearch(initial_points=5))
    drive(search, noisy_bowl)
    assert search.answer().interval is not None


def test_fits_that_cannot_run_do_not_end_the_search():
    search = new_search(SQUARE, 100)
    search.ask()
    while not search.done:
        job = next(iter(search.pending.values()))
        search.tell(job.id, None if isinstance(job, Fit) else outcome(search, job, noisy_bowl))
        search.ask()
    assert bowl(answer_of(search)) < 0.05


def test_a_limited_zero_or_one_output_is_never_taken_as_noise_free():
    search = new_search(SQUARE, 10_000, limits=[(None, 0.1)])
    drive(search, lambda x, rng: [x.sum(), float(x[0] + 1e-4 * rng.normal() < 0.5)], 30)
    assert not search.samples.noisy
    assert not search.samples.deterministic


@pytest.mark.parametrize(
    ("budget", "workers", "width"),
    [(256, 32, 53), (256, 64, 53), (40, 32, 5), (40, 4, 4), (500, 1, 1), (1024, 32, 64)],
)
def test_the_default_width_fills_the_workers_if_enough_rounds_remain(budget, workers, width):
    assert default_width(budget, workers) == width
    assert (idle_workers(budget, width, workers) is None) == (width >= workers)


def test_results_that_are_taken_as_they_come_need_no_spare_points():
    assert default_width(256, 32, ordered=False) == 32
    assert "A budget of 512 fills them" in idle_workers(256, 32, 64)


def test_more_workers_or_runs_never_narrow_the_default_width():
    widths = np.array([[default_width(b, w) for w in range(1, 130)] for b in range(30, 3000, 7)])
    assert np.diff(widths, axis=0).min() == np.diff(widths, axis=1).min() == 0


@pytest.mark.parametrize(("width", "contested"), [(6, True), (32, False)])
def test_one_basin_has_no_contest_that_would_idle_most_workers(width, contested):
    search = new_search([(0, 1)] * 5, 256, width=width)
    purposes = {job.purpose for job in replications(drive(search, noisy_bowl))}
    assert ("select" in purposes) == contested and search.ledger.asked == 256


def test_idle_workers_come_with_the_remedy():
    assert "A budget of 256 fills them" in idle_workers(40, 5, 32)
    assert "Raise width to 32" in idle_workers(4000, 5, 32)


def test_a_wide_search_takes_few_rounds():
    search, rounds = new_search([(0, 1)] * 5, 256, width=32), 0
    search.ask()
    while not search.done:
        jobs = list(search.pending.values())
        rounds += max((job.count for job in replications(jobs)), default=0) > 0
        drive(search, noisy_bowl, len(jobs))
    assert rounds <= 10


def test_the_interval_learns_of_the_noise_from_points_that_ran_once():
    search = new_search(SQUARE, 60)
    drive(search, lambda x, rng: ((x - 0.4) ** 2).sum() + 0.3 * rng.normal())
    residuals = noise_near(search.rules, search.answer().unit, 0).residuals
    assert len(residuals) > 35 and 0.1 < residuals.std() < 0.6
