import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cglo_dist import Choice, Integer, Real
from cglo_dist.problem.space import Space
from cglo_dist.search.design import initial_design, latin_hypercube

MIXED = {
    "rate": Real(1e-3, 0.7, log=True),
    "size": (-0.1, 0.3),
    "staff": Integer(-2, 5),
    "mode": Choice(["a", None, 3]),
    "fixed": (2, 2),
}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.floats(-0.5, 1.5), min_size=6, max_size=6))
def test_every_point_decodes_within_bounds_and_encodes_back(coordinates):
    space = Space.parse(MIXED)
    unit = space.snap(np.array([coordinates]))[0]
    x = space.decode(unit)
    assert 1e-3 <= x["rate"] <= 0.7
    assert -0.1 <= x["size"] <= 0.3
    assert x["staff"] in range(-2, 6)
    assert x["fixed"] == 2
    assert space.encode(x) == pytest.approx(unit, abs=1e-12)


def test_a_space_survives_json():
    stored = json.loads(json.dumps(Space.parse(MIXED).to_json()))
    assert Space.from_json(stored).variables == Space.parse(MIXED).variables


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"a": (1, 0)}, "'a'.*Swap them"),
        ({"a": (0, np.inf)}, "finite"),
        ({"a": ["x", "y"]}, "use Choice"),
        ({"a": {0, 1}}, "is not \\(low, high\\)"),
        ((0, 1), "nothing to search"),
        ([(0, 1)] * 101, "limit is 100"),
        ("a", "dict or list"),
    ],
)
def test_a_bad_space_names_the_remedy(space, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Space.parse(space)


def test_a_latin_hypercube_has_one_point_in_each_slice():
    slices = np.floor(12 * latin_hypercube(12, 3, np.random.default_rng(0)))
    assert (np.sort(slices, axis=0) == np.arange(12)[:, None]).all()


def test_the_design_spreads_from_a_known_point_when_almost_none_is_allowed():
    space = Space.parse([(0, 1)] * 4, lambda x: np.abs(x - 0.5).max() < 0.03)
    design = initial_design(space, 10, 0, [np.full(4, 0.5)])
    assert len(np.unique(design, axis=0)) == 10
    assert all(map(space.allows, design))
