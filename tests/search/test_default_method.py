"""What the default method promises, on the search alone."""

from collections import Counter

import numpy as np
import pytest
from driving import answer_of, drive, new_search, outcome, own_noise, replications, trace
from scipy import stats

from cglo_dist import CGLO, Choice, Integer, RandomSearch, Real
from cglo_dist.search.jobs import Fit
from cglo_dist.search.snapshot import SnapshotError, dump, restore

SQUARE = [(0, 1), (0, 1)]


def bowl(x):
    return float(((np.asarray(x) - 0.3) ** 2).sum())


def noisy_bowl(x, rng):
    return bowl(x) + 0.05 * own_noise(x, rng)


def twin_wells(x, rng):
    """A wide well at 0.25, and a narrower one at 0.8 that is deeper by 0.5."""
    wide, narrow = np.exp(-((x - 0.25) ** 2).sum() / 0.06), np.exp(-((x - 0.8) ** 2).sum() / 0.015)
    return -wide - 1.5 * narrow + 0.1 * own_noise(x, rng)


@pytest.fixture(scope="module")
def wells():
    search = new_search(SQUARE, 900, width=4)
    return search, drive(search, twin_wells)


def test_the_deeper_well_wins_and_the_other_is_a_separated_runner_up(wells):
    answer = wells[0].answer()
    assert answer.unit == pytest.approx([0.8, 0.8], abs=0.02)
    (rival,) = [each for each in answer.runners_up if np.abs(each.unit - 0.25).max() < 0.1]
    assert rival.separated
    assert rival.value == pytest.approx(-1.0, abs=0.25)


def test_the_estimate_is_fresh_and_the_contest_shares_streams(wells):
    search, jobs = wells[0], replications(wells[1])
    fresh = [job for job in jobs if job.id in search.answer().estimate_jobs]
    others = {stream for job in jobs if job not in fresh for stream in job.streams.tolist()}
    values = np.concatenate([outcome(search, job, twin_wells) for job in fresh])
    assert search.answer().value == pytest.approx(values.mean())
    assert not others & {stream for job in fresh for stream in job.streams.tolist()}
    stages = Counter(job.streams.tobytes() for job in jobs if job.purpose == "select")
    assert min(stages.values()) >= 2


def test_the_budget_is_spent_exactly_and_no_point_repeats_a_stream(wells):
    jobs = replications(wells[1])
    pairs = [(job.point, stream) for job in jobs for stream in job.streams.tolist()]
    assert len(pairs) == len(set(pairs)) == 900
    assert {job.purpose for job in jobs} == {"design", "search", "ocba", "select", "estimate"}


def test_regions_split_and_no_model_grows_with_the_data(wells):
    search, fits = wells[0], [job for job in wells[1] if isinstance(job, Fit)]
    local = [job for job in fits if job.model not in ("trend", "effects")]
    assert len(search.rules.atlas.regions) > 4
    assert max(len(job.task.data.points) for job in local) <= 120 < len(search.samples) / 2
    # A region's fit is asked for together with its neighbours', so that they run at once.
    regional = [job.id for job in fits if job.model == "local"]
    assert 1 in np.diff(regional)


def test_a_narrow_well_far_from_a_wide_one_is_found():
    def wells(x, rng):
        wide, narrow = ((x - 0.3) ** 2).sum() / 0.05, ((x - [0.83, 0.68]) ** 2).sum() / 0.003
        return -np.exp(-wide) - 1.4 * np.exp(-narrow) + 0.1 * own_noise(x, rng)

    for seed in range(3):
        search = new_search(SQUARE, 600, seed=seed)
        drive(search, wells)
        assert answer_of(search) == pytest.approx([0.83, 0.68], abs=0.02)


def ripples(x, rng):
    """Sixteen wells, of which the deepest is at 0.875 in each variable."""
    return float(np.sum((1 + 4 * x) * np.cos(8 * np.pi * x))) + 2 * own_noise(x, rng)


def test_in_a_space_it_can_cover_the_survey_leads_until_it_hands_over():
    search = new_search(SQUARE, 3000, width=32)
    while search.ledger.asked < 1500:
        drive(search, ripples, 1)
    assert not search.rules.basins.live
    assert np.cos(8 * np.pi * search.leader().unit).max() < -0.8  # in one of the wells
    drive(search, ripples)
    assert search.rules.basins.live
    assert answer_of(search) == pytest.approx([0.875, 0.875], abs=0.01)


def test_a_search_cut_short_during_the_survey_answers_with_its_best_find():
    search = new_search(SQUARE, 3000)
    while search.ledger.asked < 1200:
        drive(search, ripples, 1)
    search.set_budget(search.ledger.asked + 60)
    drive(search, ripples)
    assert np.cos(8 * np.pi * answer_of(search)).max() < -0.8
    assert search.answer().interval is not None


def test_the_finds_are_complete_though_renewing_them_splits_regions():
    search = new_search(SQUARE, 3000)
    drive(search, ripples, 120)
    rng, survey = np.random.default_rng(0), search.rules.survey
    for unit in 0.875 + 0.01 * rng.normal(size=(150, 2)):
        search.observe(unit, [[ripples(unit, rng)] for _ in range(4)])
    before = len(survey.atlas.states)
    survey.renew_finds()
    assert len(survey.finds) == len(survey.atlas.states) > before
    best = min(survey.finds.values(), key=lambda find: find.fear)
    assert search.samples.units[best.point] == pytest.approx([0.875, 0.875], abs=0.02)


def test_a_wide_ending_goes_on_without_its_stragglers_and_still_counts_them():
    search, slow, told = new_search(SQUARE, 1200, width=32), {}, []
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


def test_a_noise_free_valley_is_solved_with_almost_no_repeats():
    search = new_search([(-2, 2)] * 2, 250)
    drive(search, lambda x, rng: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    assert answer_of(search) == pytest.approx([1, 1], abs=1e-2)
    assert 250 - len(search.samples) <= 12  # four pilots, six checks and the estimate
    assert search.answer().interval[0] == search.answer().interval[1]


def test_a_rare_shock_is_not_taken_for_no_noise():
    search = new_search([(0, 1)], 200)
    drive(search, lambda x, rng: bowl(x) + 5 * (rng.random() < 0.05))
    low, high = search.answer().interval
    assert low < bowl(answer_of(search)) + 0.25 < high


def test_a_point_that_has_escaped_the_shocks_by_luck_does_not_win():
    def stock(x, rng):
        shortage = stats.norm.cdf(own_noise(x, rng)) < 0.25 * np.exp(-6 * x[0])
        return 3 * x[0] + 10 * (x[1] - 0.4) ** 2 + 30 * shortage + 0.2 * own_noise(x + 1, rng)

    for seed in range(2):
        search = new_search(SQUARE, 2500, seed=seed)
        drive(search, stock)
        assert 0.25 < answer_of(search)[0] < 0.75  # the best is 0.45; without shocks it is 0


def test_a_small_space_that_only_fails_is_given_up():
    search = new_search([Integer(1, 2)], 100)
    jobs = drive(search, lambda x, rng: np.nan)
    assert search.answer() is None
    assert sum(job.count for job in jobs) <= 16


def test_common_random_numbers_cancel_noise_that_a_stream_adds_everywhere():
    regrets = []
    for shared in (True, False):
        search = new_search(SQUARE, 150, settings=CGLO(common_random_numbers=shared))
        drive(search, lambda x, rng: bowl(x) + rng.normal())
        regrets.append(bowl(answer_of(search)))
    assert regrets[0] < 1e-4 < regrets[1]


def test_common_random_numbers_do_not_optimize_one_sample():
    errors = []
    for seed in range(3):
        search = new_search([(-2, 2)], 600, seed=seed)
        drive(search, lambda x, rng: (x[0] - rng.normal()) ** 2)
        errors.append(abs(answer_of(search)[0]))
    assert np.median(errors) < 0.2  # the optimum of five streams is off by 0.45


def test_after_a_dense_survey_a_trust_region_is_wide_enough_to_see_a_faint_bowl():
    search = new_search([(0, 1)], 500)
    while not search.rules.basins.live:
        assert drive(search, lambda x, rng: 8 * bowl(x) + own_noise(x, rng), tells=1)
    # The survey's length scale gives 0.01, which one that opens on a lucky point may keep.
    assert max(basin.ball.radius for basin in search.rules.basins.live) > 0.08


@pytest.mark.parametrize(("scale", "offset"), [(1e-80, 0.0), (1e80, 0.0), (1.0, 1e9), (-1.0, 0.0)])
def test_the_scale_and_sign_of_the_output_do_not_matter(scale, offset):
    search = new_search(SQUARE, 100, maximize=scale < 0)
    drive(search, lambda x, rng: offset + scale * noisy_bowl(x, rng))
    assert bowl(answer_of(search)) < 0.02
    assert (search.answer().value - offset) / scale == pytest.approx(0, abs=0.08)


def test_mixed_variables_under_a_constraint():
    def cost(x, rng):
        penalty = {"slow": 1.0, "fast": 0.0, "odd": 2.0}[x["mode"]]
        error = 0.05 * own_noise([x["rate"], x["staff"], penalty], rng)
        return np.log(x["rate"] / 0.1) ** 2 + abs(x["staff"] - 7) + penalty + error

    space = {"rate": Real(1e-3, 10, log=True), "staff": Integer(1, 20)}
    space["mode"] = Choice(["slow", "fast", "odd"])
    search = new_search(space, 300, constraint=lambda x: x["staff"] <= 5)
    jobs = replications(drive(search, cost))
    assert all(search.space.decode(job.unit)["staff"] <= 5 for job in jobs)
    assert answer_of(search) == {"rate": pytest.approx(0.1, rel=0.3), "staff": 5, "mode": "fast"}


def test_a_limit_is_met_from_close_inside():
    search = new_search(SQUARE, 400, limits=[(1.0, None)])
    drive(search, lambda x, rng: [noisy_bowl(x, rng), x.sum() + 0.1 * own_noise(x + 1, rng)])
    assert 1.0 <= answer_of(search).sum() <= 1.1
    assert search.answer().limits[0].confidence > 0.5


def test_the_answer_stays_out_of_a_zone_that_fails():
    search = new_search(SQUARE, 300)
    drive(search, lambda x, rng: np.nan if x[0] < 0.5 else noisy_bowl(x, rng))
    assert 0.5 <= answer_of(search)[0] < 0.6
    assert search.answer().interval is not None


def test_a_small_noise_free_space_ends_early_and_says_so():
    search = new_search([Integer(0, 9)], 500)
    jobs = replications(drive(search, lambda x, rng: (x[0] - 6.2) ** 2))
    assert answer_of(search) == [6]
    assert sum(job.count for job in jobs) < 40
    assert "not spent" in " ".join(search.answer().notes)


@pytest.mark.parametrize("tells", [3, 45, 100])
def test_a_restored_search_goes_on_exactly_as_the_original(tells):
    search = new_search(SQUARE, 130, width=3)
    drive(search, twin_wells, tells)
    copy = restore(dump(search), search.space)
    assert search.answer() is not None  # looking must not disturb it
    assert trace(drive(copy, twin_wells)) == trace(drive(search, twin_wells)) != []


def test_a_damaged_snapshot_is_declined():
    search = new_search(SQUARE, 100)
    with pytest.raises(SnapshotError):
        restore(dump(search)[:-40], search.space)


def test_adopted_jobs_count_and_the_search_goes_on():
    first = new_search(SQUARE, 200, seed=1)
    second = new_search(SQUARE, 200, seed=2)
    adopted = replications(drive(first, noisy_bowl, 90))
    for job in adopted:
        second.adopt(job)
        second.tell(job.id, outcome(first, job, noisy_bowl))
    later = replications(drive(second, noisy_bowl))
    assert sum(job.count for job in adopted + later) == second.samples.successes == 200
    assert later[0].streams.min() > max(job.streams.max() for job in adopted)


@pytest.mark.parametrize(("batch", "least"), [(4, 4), (500, 6)])
def test_new_points_take_a_free_batch_within_reason(batch, least):
    search = new_search(SQUARE, 600, width=8)
    drive(search, noisy_bowl, tells=20)
    search.set_budget(600, batch)
    later = replications(drive(search, noisy_bowl, tells=60))[20:]
    assert min(job.count for job in later if job.purpose == "search") == least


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


def test_a_limit_on_a_probability_holds_though_the_cost_has_no_noise():
    def stock(x, rng):
        return [x.sum(), float((rng.normal(100, 45, 2) > x).any())]

    search = new_search([(0, 500)] * 2, 700, limits=[(None, 0.1)])
    drive(search, stock)
    assert 1 - stats.norm.cdf(answer_of(search), 100, 45).prod() <= 0.1
    assert answer_of(search).sum() < 1.25 * 347  # the least stock that meets the limit
