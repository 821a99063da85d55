"""Other libraries' simulators. They need large packages, so only `make test-recipes` runs them."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import salabim

import cglo_dist as cglo
from cglo_workflows.inputs.targets import load_target

RECIPES = Path(__file__).parents[2] / "simulators/examples/recipes"
QUIET = {"workers": 0, "progress": False}
SPACE = {"speed": (1.2, 8)}


@pytest.mark.parametrize("name", ["salabim_queue", "ciw_queue", "mesa_herd", "numba_queue"])
def test_the_stream_alone_decides_a_replication(name, monkeypatch):
    monkeypatch.syspath_prepend(RECIPES)
    cost = import_module(name).cost
    values = [cost({"speed": 2.0}, np.random.default_rng(seed)) for seed in (1, 2, 1)]
    assert values[0] == values[2] != values[1]
    result = cglo.minimize(cost, SPACE, budget=60, seed=1, **QUIET)
    assert result.interval[0] < result.interval[1] and 1.8 < result.x["speed"] < 6
    assert not any("seed" in note for note in result.notes)


def test_salabim_left_to_itself_is_named_within_the_first_replications():
    def cost(x, rng):
        salabim.Environment()
        return salabim.Exponential(1 / x["speed"]).sample()

    result = cglo.minimize(cost, SPACE, budget=60, callback=lambda r: r.replications > 2, **QUIET)
    assert any("random_seed" in note for note in result.notes)


def test_sumos_main_road_gets_more_green_and_beats_the_even_split():
    target = load_target(str(RECIPES / "crossing/signals.toml"))
    result = cglo.minimize(target.simulator, target.space, **target.options, **QUIET)
    assert result.x["main_green"] > 1.5 * result.x["side_green"]
    assert result.failures == 0 and result.gain_interval[0] > 0
