import numpy as np
import pytest
from scipy import stats

from cglo_simulators.functions import sun, sun_mean, wave, wave_mean
from cglo_workflows.inputs.targets import load_target


def sample(simulator, x, count=3000):
    return np.array([simulator(x, np.random.default_rng(stream)) for stream in range(count)])


def test_the_optima_are_the_papers():
    assert wave_mean([0.9865]) == pytest.approx(-10.1316, abs=1e-4)
    assert wave_mean([0.4826]) == pytest.approx(-9.5799, abs=1e-4)
    assert sun_mean({"x1": 90, "x2": 90}) == pytest.approx(20)
    assert sun_mean([70, 90]) == pytest.approx(18.95, abs=0.005)


def test_no_point_beats_the_stated_best():
    best = load_target("wave").best_value
    assert 0 <= min(wave_mean([x]) for x in np.linspace(0, 1, 20001)) - best < 1e-4
    assert max(sun_mean([x, x]) for x in np.linspace(0, 100, 2001)) == load_target("sun").best_value


@pytest.mark.parametrize(
    ("simulator", "mean", "x", "variance"),
    [(wave, wave_mean, [0.45], 0.2 + 0.1 * np.sin(4.5)), (sun, sun_mean, [90, 20], 3 * 2.28**2)],
)
def test_noise_is_normal_with_the_papers_variance(simulator, mean, x, variance):
    assert stats.kstest((sample(simulator, x) - mean(x)) / variance**0.5, "norm").pvalue > 0.01


def test_noise_is_independent_between_points_on_common_streams():
    here, next_door = sample(sun, [90, 90]), sample(sun, [90, 90 + 1e-12])
    assert abs(np.corrcoef(here, next_door)[0, 1]) < 0.06
    assert np.array_equal(here[:50], sample(sun, {"x1": 90.0, "x2": 90.0}, 50))


def test_other_bounds_forget_the_known_optimum():
    assert load_target("sun", {"x1": (0, 50)}).best_value is None
    assert load_target("sun", {"x1": (0, 100)}).best_value == 20
    with pytest.raises(ValueError, match="no variable 'a'"):
        load_target("sun", {"a": (0, 1)})
