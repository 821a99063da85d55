"""A quantile or CVaR in place of the mean."""

import numpy as np
import pytest
from scipy import stats

import cglo_dist as cglo
from cglo_dist import CVaR, Quantile
from cglo_dist.report.page import render_report
from cglo_dist.search.ending.tails import tail_interval
from cglo_dist.storage.reader import read_study

QUIET = {"workers": 0, "progress": False}


def loss(x, rng):
    """The best mean is at 0, and the best of a tail that lies k deviations out at k / (2 + k)."""
    return 2 * x[0] ** 2 + (0.05 + (1 - x[0]) ** 2) * rng.normal()


def test_cvar_is_the_least_value_of_rockafellar_and_uryasev():
    losses = np.random.default_rng(0).lognormal(size=37)
    least = min(t + np.maximum(losses - t, 0).mean() / 0.1 for t in losses)
    assert CVaR(0.9).of(losses) == pytest.approx(least)


@pytest.mark.parametrize("statistic", [CVaR(0.9), Quantile(0.9)])
@pytest.mark.parametrize("noise", [stats.norm(), stats.lognorm(1.0), stats.poisson(2)])
def test_the_interval_covers_from_the_fewest_replications(statistic, noise):
    truth, rng = statistic.of(noise.ppf((np.arange(10**5) + 0.5) / 10**5)), np.random.default_rng(1)
    samples = noise.rvs((100, 160), rng).astype(float)
    intervals = np.array([tail_interval(statistic, each[:40], each.max()) for each in samples])
    assert np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1])) >= 0.92
    assert np.median(intervals[:, 0]) > noise.median()


@pytest.mark.parametrize(("statistic", "k"), [(CVaR(0.9), 1.755), ("quantile:0.9", 1.282)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_bad_tail_is_optimized_in_either_direction(statistic, k, sign):
    optimize = cglo.minimize if sign > 0 else cglo.maximize
    results = [
        optimize(
            lambda x, rng: sign * loss(x, rng),
            [(0, 1)],
            statistic=statistic,
            budget=400,
            seed=seed,
            **QUIET,
        )
        for seed in range(5)
    ]
    found = np.array([result.x[0] for result in results])
    assert np.median(found) == pytest.approx(k / (2 + k), abs=0.08)
    truths = sign * (2 * found**2 + k * (0.05 + (1 - found) ** 2))
    assert (
        sum(r.interval[0] <= t <= r.interval[1] for r, t in zip(results, truths, strict=True)) >= 4
    )


@pytest.mark.parametrize("replay", [True, False])
def test_it_is_stored_and_resumed_and_its_value_is_of_the_fresh_replications(
    replay, tmp_path, no_reports
):
    study = {
        "statistic": CVaR(0.8),
        "budget": 300,
        "seed": 2,
        "width": 3,
        "baseline": [0.0],
    } | QUIET
    whole = cglo.minimize(loss, [(0, 1)], **study)
    cglo.minimize(loss, [(0, 1)], out=tmp_path, callback=lambda r: r.replications > 140, **study)
    if replay:
        (tmp_path / "checkpoint.bin").unlink()
    result = cglo.resume(tmp_path, loss, **QUIET)
    assert (result.fun, result.interval, result.statistic) == (
        whole.fun,
        whole.interval,
        "cvar:0.8",
    )
    rows = read_study(tmp_path).replications().to_pylist()
    fresh = np.array([row["value"] for row in rows if row["purpose"] == "estimate"])
    assert result.fun == pytest.approx(CVaR(0.8).of(fresh))
    assert result.gain_interval[0] < result.gain < result.gain_interval[1]
    if replay:
        assert "Lowest CVaR(0.8) of" in render_report(read_study(tmp_path))


def test_a_time_limit_and_both_kinds_of_asking_give_an_interval():
    assert cglo.minimize(loss, [(0, 1)], statistic=CVaR(0.8), time_limit=1, **QUIET).x is not None
    rng = np.random.default_rng(0)
    by_value, by_id = (cglo.Optimizer([(0, 1)], statistic=CVaR(0.8), budget=150) for _ in range(2))
    while not by_value.done:
        by_value.tell(x := by_value.ask(), loss(x, rng))
    while job := by_id.next_job():
        by_id.report(job.id, loss(job.x, rng))
    assert by_value.result().interval and by_id.result().interval


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "cvar:0.99"}, "at least 3000"),
        ({"statistic": "cvar:0.1"}, "also when maximizing"),
        ({"statistic": "p90"}, "no statistic"),
        ({"statistic": "cvar:0.9", "initial": [([0.5], [1.0])]}, "only their points"),
        ({"statistic": "cvar:0.9", "method": cglo.CGLO(logit=True)}, "logit"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cglo.minimize(loss, [(0, 1)], budget=500, **options, **QUIET)
