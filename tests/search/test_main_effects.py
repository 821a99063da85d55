"""The default method where the variables act on their own."""

import numpy as np
import pytest
from driving import answer_of, drive, new_search, own_noise, trace

from cglo_dist import Choice, Integer
from cglo_dist.search.snapshot import dump, restore

CUBE = [(0, 1)] * 3


def ripples(x, rng):
    """Five wells along each variable. The deepest of all is at 0.7 in each."""
    x = np.asarray(x, dtype=float)
    return float((3 * (x - 0.7) ** 2 - np.cos(10 * np.pi * (x - 0.7))).sum()) + 0.1 * own_noise(
        x, rng
    )


@pytest.mark.parametrize("width", [1, 12])
def test_the_best_of_125_basins_is_found_with_300_replications(width):
    search = new_search(CUBE, 300, width=width)
    drive(search, ripples)
    assert answer_of(search) == pytest.approx([0.7] * 3, abs=0.03)


def test_one_basin_is_left_to_the_trust_regions_though_it_is_additive():
    search = new_search(CUBE, 250)
    drive(search, lambda x, rng: float(((x - 0.3) ** 2).sum()) + 0.02 * own_noise(x, rng))
    assert search.rules.crossing.effects is not None and not search.rules.crossing.best


def test_it_keeps_to_whole_numbers_options_the_constraint_and_what_works():
    def cost(x, rng):
        value = ripples([x["a"], x["b"], x["n"] / 50], rng) + (x["kind"] != "y")
        return np.nan if x["b"] < 0.1 else value

    space = {"a": (0, 1), "b": (0, 1), "n": Integer(0, 50), "kind": Choice(["x", "y"]), "k": (2, 2)}
    search = new_search(space, 500, constraint=lambda x: x["a"] < 0.62)
    drive(search, cost)
    units = search.samples.units
    assert search.rules.crossing.best
    assert np.array_equal(units, search.space.snap(units)) and units[:, 0].max() < 0.62
    best = {"a": 0.5, "b": 0.7, "n": 35, "kind": "y", "k": 2}
    assert answer_of(search) == pytest.approx(best, abs=0.03)


def test_a_search_restored_while_it_crosses_goes_on_exactly():
    search = new_search(CUBE, 300, width=4)
    while not search.rules.crossing.best:
        assert drive(search, ripples, tells=1)
    copy = restore(dump(search), search.space)
    assert trace(drive(copy, ripples, tells=60)) == trace(drive(search, ripples, tells=60))
