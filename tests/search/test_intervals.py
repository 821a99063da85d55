import numpy as np
import pytest
from scipy import stats

from cglo_dist.search.ending.intervals import Noise, confidence_within, gap_interval, mean_interval
from cglo_dist.search.samples import Samples

OUTPUTS = {
    "normal": (lambda rng, n: rng.normal(size=n), 0.0),
    "skewed": (lambda rng, n: rng.lognormal(size=n), np.exp(0.5)),
    "skewed left": (lambda rng, n: -rng.exponential(size=n), -1.0),
    "counts": (lambda rng, n: rng.poisson(1.2, n), 1.2),
    "three values": (lambda rng, n: rng.choice([0, 1, 4], n, p=[0.45, 0.4, 0.15]), 1.0),
    "rare": (lambda rng, n: rng.random(n) < 0.05, 0.05),
}


def trials(name, count, repeats=400):
    """Fresh samples, each with its interval in the light of 40 earlier replications."""
    rng, draw = np.random.default_rng(count), OUTPUTS[name][0]
    for _ in range(repeats):
        seen = draw(rng, count + 40).astype(float)
        ends = (0.0, 1.0) if name == "rare" else (seen.min(), seen.max())
        noise = Noise(*ends, len(set(seen)) <= 2, seen[count:])
        yield seen[:count], mean_interval(seen[:count], noise)


@pytest.mark.parametrize("count", [4, 7, 35])
@pytest.mark.parametrize("name", OUTPUTS)
def test_intervals_cover_the_mean(name, count):
    assert (
        np.mean([low <= OUTPUTS[name][1] <= high for _, (low, high) in trials(name, count)]) >= 0.9
    )


@pytest.mark.parametrize("count", [4, 7, 35])
def test_under_normal_noise_they_are_little_wider_than_students(count):
    ratios = [
        np.ptp(interval) / np.ptp(stats.ttest_1samp(values, 0).confidence_interval())
        for values, interval in trials("normal", count, 200)
    ]
    assert min(ratios) > 0.999 and np.mean(ratios) < 1.25


def test_two_valued_outputs_get_the_exact_binomial_interval():
    for ones in (0, 3):
        interval = mean_interval((np.arange(20) < ones) * 1.0, Noise(0.0, 1.0, two_valued=True))
        assert interval == pytest.approx(stats.binomtest(ones, 20).proportion_ci())


@pytest.mark.parametrize(
    ("batches", "two_valued"), [([[2], [5, 2], [5]], True), ([[0, 1], [4], [1, 0]], False)]
)
def test_an_output_is_two_valued_only_if_the_whole_study_saw_two(batches, two_valued):
    samples = Samples(1, [], 1.0, logit=False)
    for number, batch in enumerate(batches):
        samples.record(samples.add(np.full(1, number)), samples.signed(np.array(batch)))
    assert samples.two_valued[0] == two_valued


@pytest.mark.parametrize("scale", [1e-200, 1e90])
def test_an_interval_scales_with_its_values(scale):
    values, residuals = np.array([1.0, 2.0, 2.5, 9.0]), np.array([0.0, 0.1, 0.3, 7.0])
    plain = mean_interval(values, Noise(0, 9, False, residuals))
    scaled = mean_interval(scale * values, Noise(0, 9 * scale, False, scale * residuals))
    assert np.array(scaled) / scale == pytest.approx(plain)


QUIET_RUNS = np.linspace(-1, 1, 7)
FINES = Noise(-1, 1000, residuals=np.r_[np.linspace(-1, 1, 97), [1000.0] * 3])


def test_a_shock_seen_nearby_widens_the_side_that_it_lies_on():
    low, high = mean_interval(QUIET_RUNS, FINES)
    assert low > -1 and high == pytest.approx(10 * stats.gamma(4).ppf(0.975), rel=0.01)


def test_equal_gaps_do_not_rule_out_a_shock_at_either_point():
    calm = Noise(-1, 1000, residuals=np.linspace(-1, 1, 100))
    assert gap_interval(QUIET_RUNS + 15, calm, QUIET_RUNS, calm) == pytest.approx((15, 15))
    assert gap_interval(QUIET_RUNS + 15, calm, QUIET_RUNS, FINES)[0] < -15  # its fines cost 30
    assert gap_interval(QUIET_RUNS + 15, FINES, QUIET_RUNS, calm)[1] > 45


@pytest.mark.parametrize("values", [QUIET_RUNS, np.zeros(7), np.exp(3 * QUIET_RUNS)])
def test_the_confidence_in_a_limit_agrees_with_the_interval(values):
    low, high = mean_interval(values, FINES)
    assert confidence_within(values, FINES, -np.inf, high) == pytest.approx(0.975, abs=0.002)
    assert confidence_within(values, FINES, low, np.inf) == pytest.approx(0.975, abs=0.002)
