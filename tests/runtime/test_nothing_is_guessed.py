"""What a simulator or a constraint takes and returns is handled, or refused with the remedy."""

import functools
import math
import random
import re

import numpy as np
import pyarrow.parquet as pq
import pytest

import cglo_dist as cglo
from cglo_dist.errors import SimulatorError

pytestmark = pytest.mark.usefixtures("no_reports")

SPACE = {"a": (0, 1), "b": (0, 1)}


def run(simulator, space=SPACE, **options):
    return cglo.minimize(simulator, space, budget=30, seed=1, workers=0, progress=False, **options)


def once(simulator):
    with cglo.open_session(workers=0, progress=False) as session:
        return session.replicate(simulator, [{"a": 0.5}], 1, seed=1).values[0, 0]


def is_generator(thing):
    return float(isinstance(thing, np.random.Generator))


@pytest.mark.parametrize(
    "simulator",
    [
        lambda x, overtime=False: 0.0 if overtime else 1.0,
        lambda x, days=365: days / 365,
        lambda x, days=365, rng=None: is_generator(rng) * days / 365,
        lambda x, scale=None: 1.0 if scale is None else 0.0,
        lambda x, r=0.05: r * 20,
        lambda x, *, rng: is_generator(rng),
        functools.partial(lambda x, days, rng: is_generator(rng) * days, days=1),
        lambda x, rng=None: is_generator(rng),
        lambda x, source: is_generator(source),
        lambda x, state="NY": float(state == "NY"),
        lambda x, backup_generator=None: float(backup_generator is None),
        lambda x, seed=3, random_state=None: is_generator(random_state) * seed / 3,
        lambda *arguments: is_generator(arguments[1]),
    ],
)
def test_the_generator_goes_only_where_it_is_meant_to(simulator):
    assert once(simulator) == 1.0


def test_a_second_parameter_that_is_needed_for_something_else_is_refused():
    def cost(x, days: int):
        return x["a"] * days

    with pytest.raises(TypeError, match=r"days: int.*functools\.partial"):
        run(cost)


def test_a_fixed_seed_in_place_of_a_generator_is_refused():
    with pytest.raises(TypeError, match="every replication would use seed=42"):
        run(lambda x, seed=42: np.random.default_rng(seed).random())


@pytest.mark.parametrize("default", [None, "fast"])
def test_an_option_in_second_place_keeps_its_default_and_is_named(default):
    result = run(lambda x, options=default: is_generator(options))
    assert result.fun == 0 and any("'options'" in note for note in result.notes)


@pytest.mark.parametrize(
    "value", [(1.0, 2.0), [1.0], np.ones(3), "1.5", 1 + 2j, np.timedelta64(1, "m"), {1.0}]
)
def test_a_result_that_is_not_plainly_one_number_is_refused(value):
    with pytest.raises(SimulatorError, match="must return a number"):
        run(lambda x, rng: value)


def test_a_series_is_stored_whole_and_what_is_cut_is_named(tmp_path):
    def simulate(x, rng):
        return {"cost": rng.random(), "waits": np.arange(2000.0), "grid": np.ones((50, 50))}

    result = run(simulate, out=tmp_path)
    stored = pq.read_table(tmp_path / "replications.parquet")["waits"][0].as_py()
    assert stored == list(range(2000))
    assert [("'grid'" in note, "waits" in note) for note in result.notes if "output" in note] == [
        (True, False)
    ]


def test_the_objective_stays_the_same_if_the_outputs_change_their_order():
    def simulate(x, rng):
        outputs = [("cost", x["a"]), ("wait", 100.0)]
        simulate.calls += 1
        return dict(outputs if simulate.calls % 2 else outputs[::-1])

    simulate.calls = 0
    result = run(simulate)
    assert max(result.points["mean"].to_pylist()) <= 1
    assert any("first output" in note for note in result.notes)


@pytest.mark.parametrize(
    ("simulator", "repeats"),
    [
        (lambda x, rng: random.SystemRandom().random(), False),
        (lambda x, rng: rng.random() + np.random.default_rng().random(), False),
        (lambda x, rng: np.random.default_rng(rng).random(), True),
        (lambda x, rng: random.random(), True),
        (lambda x, rng: x["a"], True),
    ],
)
def test_a_study_that_cannot_repeat_says_so(simulator, repeats):
    assert any("will not repeat" in note for note in run(simulator).notes) != repeats


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: x["a"] + x["b"] - 1,
        lambda x: [x["a"] < 0.5, x["b"] < 0.5],
        lambda x: np.array([x["a"], x["b"]]) < 0.5,
        lambda x: "no",
        lambda x: math.nan,
    ],
)
def test_a_constraint_that_gives_no_truth_value_is_refused(constraint):
    with pytest.raises(TypeError, match="constraint must return True or False, but it returned"):
        run(lambda x, rng: pytest.fail("it ran"), constraint=constraint)


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: np.array([x["a"]]) < 0.5,
        lambda x: int(x["a"] < 0.5),
        lambda x: True if x["a"] < 0.5 else None,
        lambda x: re.match(r"0\.[0-4]", f"{x['a']:.20f}"),
    ],
)
def test_other_ways_to_say_yes_and_no_keep_working(constraint):
    assert max(run(lambda x, rng: -x["a"], constraint=constraint).points["a"].to_pylist()) < 0.5


def test_an_equality_that_would_pin_the_search_to_its_start_is_refused():
    shares, start = dict.fromkeys("abc", (0, 1)), {"a": 0.25, "b": 0.25, "c": 0.5}
    with pytest.raises(ValueError, match=r"as an equality does.*State it with Linear"):
        run(lambda x, rng: 0, shares, initial=start, constraint=lambda x: sum(x.values()) == 1)


@pytest.mark.parametrize("own_seed", [lambda rng: 1234567, lambda rng: int(rng.integers(2**31))])
def test_a_simulator_that_always_seeds_itself_alike_is_named_at_once(own_seed):
    def queue(x, rng):
        random.seed(own_seed(rng))
        return x[0] + sum(random.random() for _ in range(int(20 * x[0])))

    options = {"budget": 100, "workers": 0, "progress": False}
    result = cglo.minimize(queue, [(0, 1)], callback=lambda r: r.replications > 3, **options)
    is_constant = own_seed(np.random.default_rng(0)) == 1234567
    assert any("seeds random itself" in note for note in result.notes) == is_constant
