"""Stepped numbers, ordered options and whole numbers on a log scale."""

import numpy as np
import pytest

import cglo_dist as cglo
from cglo_dist import Choice, Integer, Real
from cglo_dist.problem.space import Space
from cglo_workflows.inputs.notation import parse_variables

SIZES = ["xs", "s", "m", "l", "xl", "xxl"]
SPACE = {
    "gap": Real(0.1, 2.1, step=0.1),
    "stock": Integer(-10, 100, step=5),
    "lot": Integer(1, 1000, log=True),
    "size": Choice(SIZES, ordered=True),
}


def test_every_point_has_exact_values_and_returns_to_its_coordinates():
    space = Space.parse(SPACE)
    units = space.draw(3000, np.random.default_rng(0))
    points = [space.decode(unit) for unit in units]
    assert {x["gap"] for x in points} == {number / 10 for number in range(1, 22)}
    assert {x["stock"] for x in points} == set(range(-10, 101, 5))
    assert {x["size"] for x in points} == set(SIZES)
    lots = [x["lot"] for x in points]
    assert min(lots) == 1 and 15 < np.median(lots) < 30 and all(type(lot) is int for lot in lots)
    assert np.array_equal([space.encode(x) for x in points], units)
    assert np.array_equal(space.snap(units), units)
    assert (space.dimensions, space.size) == (4, 21 * 23 * 1000 * 6)


def test_the_search_finds_the_best_level_and_the_study_keeps_its_variables(tmp_path):
    def cost(x, rng):
        gaps = [x["gap"] - 0.7, (x["stock"] - 35) / 50, np.log(x["lot"] / 12) / 3]
        return np.sum(np.square([*gaps, (SIZES.index(x["size"]) - 3) / 3])) + 0.01 * rng.normal()

    options = {"budget": 80, "workers": 0, "progress": False}
    found = [cglo.minimize(cost, SPACE, seed=seed, **options).x for seed in range(3)]
    assert sum((x["gap"], x["stock"], x["size"]) == (0.7, 35, "l") for x in found) >= 2
    cglo.minimize(cost, SPACE, out=tmp_path, method="random", **options)
    assert cglo.load(tmp_path).space.variables == SPACE
    assert "in steps of 0.1" in (tmp_path / "report.html").read_text()


def test_the_command_line_and_a_range_state_the_same():
    texts = ["gap=0.1:2.1:step=0.1", "stock=-10:100:int:step=5", "lot=1:1000:int:log"]
    assert parse_variables([*texts, f"size={','.join(SIZES)}:ordered"]) == SPACE
    assert Space.parse([range(-10, 103, 5)]).variables["x1"] == SPACE["stock"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(0, 1, step=0.3), "Make the high bound 0.9 or 1.2"),
        (lambda: Real(0, 1, step=0), "positive"),
        (lambda: Real(1, 2, log=True, step=0.5), "Drop one"),
        (lambda: Integer(0, 10, step=2.5), "whole"),
        (lambda: Integer(0, 10, log=True), "positive low bound"),
        (lambda: Space.parse([Real(0, 1, step=0.25)]).encode([0.3]), "steps of 0.25"),
        (lambda: parse_variables(["a=0:1:0.5"]), ":step=N"),
    ],
)
def test_mistakes_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
