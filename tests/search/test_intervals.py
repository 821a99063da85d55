import numpy as np
import pytest
from scipy import stats

from cglo_dist.search.ending.intervals import Noise, mean_interval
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
