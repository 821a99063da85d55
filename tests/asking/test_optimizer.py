import doctest

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist.asking import optimizer as module

SPACE = {"a": (0, 1), "b": cglo.Real(0.01, 10, log=True)}


def cost(x):
    return (x["a"] - 0.3) ** 2 + 0.1 * np.log(x["b"]) ** 2


def test_the_example_in_the_docstring():
    assert doctest.testmod(module) == (0, 3)


@pytest.mark.parametrize("method", ["cglo", "cglo-paper", "random"])
def test_one_result_per_ask_spends_the_budget_and_gives_an_interval(method):
    optimizer, rng = (
        cglo.Optimizer(SPACE, budget=60, seed=1, method=method),
        np.random.default_rng(0),
    )
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(x, cost(x) + 0.02 * rng.normal())
    result = optimizer.result()
    assert (result.replications, result.stop_reason) == (60, "budget")
    assert result.fun == pytest.approx(cost(result.x), abs=0.03)
    assert result.interval[0] < result.fun < result.interval[1]
    assert len(result.points) < 60


def test_results_may_come_late_out_of_order_or_never():
    optimizer, rng = cglo.Optimizer(SPACE, budget=100, seed=2), np.random.default_rng(0)
    running, told = [], 0
    while not optimizer.done or running:
        while len(running) < 12 and not optimizer.done:
            running.append(optimizer.ask())
        x = running.pop(rng.integers(len(running)))
        if rng.random() < 0.8:
            optimizer.tell(x, cost(x) + 0.02 * rng.normal())
            told += 1
    result = optimizer.result()
    assert result.replications == told == sum(result.points["count"].to_pylist())
    assert cost(result.x) < 0.01
    assert result.interval is not None


def test_asking_goes_on_when_nothing_comes_back():
    optimizer = cglo.Optimizer(SPACE, seed=3)
    points = [tuple(optimizer.ask().values()) for _ in range(150)]
    assert len(set(points)) > 100
    assert optimizer.result().x is None


def test_without_a_budget_it_never_ends_and_looking_changes_nothing():
    def asked(look):
        optimizer, points = cglo.Optimizer(SPACE, seed=4, maximize=True), []
        for _ in range(60):
            points.append(x := optimizer.ask())
            optimizer.tell(x, -cost(x))
            if look:
                assert optimizer.result().interval is None
        assert not optimizer.done
        assert cost(optimizer.result().x) < 1e-3
        return points

    assert asked(look=True) == asked(look=False)


def test_batches_named_outputs_and_failures():
    optimizer = cglo.Optimizer(
        SPACE, budget=60, seed=5, objective="cost", limits={"a": (0.5, None)}
    )
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(x, [{"a": x["a"], "cost": cost(x)}, None])
    result = optimizer.result()
    assert result.failures == result.replications / 2
    assert result.outputs["a"] == pytest.approx(0.5, abs=0.05)
    assert result.limits["a"].mean >= 0.5


@pytest.mark.parametrize(
    ("x", "values", "message"),
    [
        ({"a": 2, "b": 1}, 1.0, "from 0.0 to 1.0"),
        ({"a": 0.5}, 1.0, "no value for 'b'"),
        ({"a": 0.5, "b": 1}, [1.0, "fast"], "must return a number"),
        ({"a": 0.5, "b": 1}, [], "At least one value"),
    ],
)
def test_a_bad_tell_is_refused_whole(x, values, message):
    optimizer = cglo.Optimizer(SPACE)
    with pytest.raises((ValueError, TypeError), match=message):
        optimizer.tell(x, values)
    assert optimizer.result().replications == 0


def test_ask_gives_a_point_even_if_unasked_failures_have_used_up_the_budget():
    optimizer = cglo.Optimizer(SPACE, budget=30, seed=1)
    optimizer.tell({"a": 0.5, "b": 1.0}, [None] * 30)
    assert optimizer.done
    assert optimizer.ask() == pytest.approx({"a": 0.5, "b": 1.0})
