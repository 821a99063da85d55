"""Linear constraints, equalities among them."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy import optimize, stats

import cglo_dist as cglo
from cglo_dist import Choice, Integer, Linear, Real
from cglo_dist.problem.space import Space
from cglo_dist.search.settings import METHODS
from cglo_workflows.inputs.notation import parse_linear

pytestmark = pytest.mark.usefixtures("no_reports")

QUIET = {"workers": 0, "progress": False}
SHARES = dict.fromkeys("abcd", (0, 1))
TOTAL = Linear(dict.fromkeys("abcd", 1), low=1, high=1)


def meets(rows, x):
    totals = [sum(c * x[name] for name, c in row.coefficients.items()) for row in rows]
    return all(
        (row.low is None or total >= row.low - 1e-8)
        and (row.high is None or total <= row.high + 1e-8)
        for row, total in zip(rows, totals, strict=True)
    )


def test_shares_are_drawn_uniformly():
    units = Space.parse(SHARES, TOTAL).draw(2000, np.random.default_rng(0))
    assert units.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert stats.kstest(units[:, 0], stats.beta(1, 3).cdf).statistic < 0.05


def test_the_projection_of_thresholds_is_the_isotonic_regression():
    rows = [Linear({a: 1, b: -1}, high=0) for a, b in pairwise("abcdef")]
    units = np.random.default_rng(0).random((100, 6))
    expected = [optimize.isotonic_regression(unit).x for unit in units]
    snapped = Space.parse(dict.fromkeys("abcdef", (0, 1)), rows).snap(units)
    assert snapped == pytest.approx(np.array(expected), abs=1e-8)


@pytest.mark.parametrize("seed", range(45))
def test_random_systems_give_many_points_that_meet_them(seed):
    rng = np.random.default_rng(seed)
    kinds = [
        Real(-3, 8),
        Real(1e3, 2e3),
        Integer(0, 12),
        Integer(-20, 40, step=5),
        Real(0, 2, step=0.25),
        *(
            [Choice([False, True]), Choice([50, 5, 8, 30]), Choice([9, 4, 2, 1], True)]
            * (seed > 19)
        ),
    ]
    variables = {f"v{n}": kinds[rng.integers(len(kinds))] for n in range(rng.integers(4, 8))}
    plain = Space.parse(variables)
    inside, rows = plain.decode(plain.snap(rng.uniform(0.3, 0.7, (1, plain.dimensions)))[0]), []
    for number in range(rng.integers(1, 4)):
        names = rng.permutation(list(variables))[: rng.integers(2, 5)].tolist()
        coefficients = {name: int(rng.choice([-2, -1, 1, 1, 3])) for name in names}
        total = sum(c * inside[name] for name, c in coefficients.items())
        rows.append(Linear(coefficients, total if number == 0 else None, total + number))
    space = Space.parse(variables, rows)
    units = np.vstack(
        [space.draw(100, rng), space.snap(rng.uniform(-0.2, 1.2, (100, plain.dimensions)))]
    )
    allowed = np.array([unit for unit in units if space.allows(unit)])
    assert len(allowed) > 40 and all(meets(rows, space.decode(unit)) for unit in allowed)
    assert np.array_equal(space.snap(allowed), allowed)


@pytest.mark.parametrize("ordered", [False, True])
def test_choices_reach_every_point_that_meets_the_rows_and_no_other(ordered):
    sizes = [50, 80, 100, 150, 200, 300]
    variables = dict.fromkeys("abc", Choice(sizes, ordered)) | dict.fromkeys(
        "de", Choice([False, True])
    )
    rows = [Linear(dict.fromkeys("abc", 1) | {"d": 20}, 400, 400), Linear({"d": 1, "e": 1}, high=1)]
    space = Space.parse(variables, rows)
    drawn = filter(space.allows, space.draw(3000, np.random.default_rng(0)))
    every = product(*(each.options for each in variables.values()))
    expected = {x for x in every if meets(rows, dict(zip("abcde", x, strict=True)))}
    assert {tuple(space.decode(unit).values()) for unit in drawn} == expected


def test_a_hidden_equality_is_found():
    rows = [Linear({"a": 1, "b": -1}, high=0), Linear({"a": 1, "b": -1}, low=0)]
    units = Space.parse(SHARES, rows).draw(50, np.random.default_rng(0))
    assert units[:, 0] == pytest.approx(units[:, 1]) and np.ptp(units[:, 0]) > 0.8


@pytest.mark.parametrize("method", METHODS)
def test_every_method_simulates_only_what_is_allowed(method):
    rows, seen = [Linear(dict.fromkeys("abc", 1), 20, 20), Linear({"a": 1, "d": -9}, high=0)], []

    def cost(x, rng):
        seen.append(x)
        return (x["a"] - 4) ** 2 + (x["b"] - 11) ** 2 + x["d"] + rng.normal()

    space = dict.fromkeys("abc", Integer(0, 20)) | {"d": (0, 1)}
    constraint = [*rows, lambda x: x["c"] != 7]
    cglo.minimize(cost, space, constraint=constraint, method=method, budget=50, seed=1, **QUIET)
    assert len(seen) == 50 and all(meets(rows, x) and x["c"] != 7 for x in seen)


def test_the_best_mix_is_found_on_a_face_and_the_rows_are_stored(tmp_path):
    def cost(x, rng):
        return float(np.sum((x - [0.6, 0.5, -0.3, 0.2]) ** 2)) + 0.02 * rng.normal()

    total = optimize.LinearConstraint(np.ones(4), 1, 1)
    first = cglo.minimize(
        cost, [(0, 1)] * 4, constraint=total, budget=60, seed=1, out=tmp_path, **QUIET
    )
    result = cglo.resume(tmp_path, cost, budget=90, **QUIET)
    for found in (first, result):
        assert found.x == pytest.approx([0.5, 0.4, 0, 0.1], abs=0.05)
    points = np.column_stack([result.points[f"x{number}"] for number in range(1, 5)])
    assert points.sum(axis=1) == pytest.approx(1, abs=1e-9)
    with pytest.raises(cglo.CgloError, match="cannot change"):
        cglo.resume(tmp_path, cost, constraint=Linear({"x1": 1}, high=0.3), budget=200, **QUIET)


@pytest.mark.parametrize(
    ("space", "texts", "message"),
    [
        (SHARES, ["a + b >= 1.5", "c <= d", "a + b + c = 1"], r"a \+ b >= 1.5; a \+ b \+ c = 1\."),
        (dict.fromkeys("ab", Integer(0, 9)), ["2a + 2b = 7"], "No point"),
        (SHARES | {"e": 3}, ["e <= 2"], "No point"),
        (SHARES, ["a + z <= 1"], "'z' is no variable"),
        (SHARES | {"e": Real(1, 9, log=True)}, ["e <= 2"], "log scale"),
        (SHARES | {"e": Choice(["on", "off"])}, ["e <= 2"], "not numbers"),
        (dict.fromkeys("ab", Choice([50, 80, 100])), ["a + b = 140"], "No point"),
        (SHARES, ["a * b <= 1"], "not linear"),
        (SHARES, ["a <= b <= c"], "Write each apart"),
        (SHARES, ["a < b"], "write <="),
    ],
)
def test_mistakes_are_refused_with_the_rows_at_fault(space, texts, message):
    with pytest.raises(ValueError, match=message):
        Space.parse(space, [parse_linear(text) for text in texts])


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("a + b = 1", Linear({"a": 1, "b": 1}, 1, 1)),
        ("a + 2 <= 3*b", Linear({"a": 1, "b": -3}, high=-2)),
        ("-a + .5 b >= 1e-2", Linear({"a": -1, "b": 0.5}, low=0.01)),
        ("5 >= a - b + 1 >= 0", Linear({"a": 1, "b": -1}, -1, 4)),
    ],
)
def test_texts(text, row):
    assert parse_linear(text) == row == parse_linear(str(row))
