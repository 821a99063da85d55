"""The published regrets mean something only if the problems are what they claim to be."""

import numpy as np
import pytest

from testbed.cells import CELLS
from testbed.families import FAMILIES
from testbed.instances import INDEPENDENT, NOISES
from testbed.record import runs_of
from testbed.records import RECORDED, read_regrets
from testbed.solvers import solve_with_peer

CELL = CELLS["2/40/1"]


@pytest.mark.parametrize("number", range(len(FAMILIES)))
def test_the_stated_optimum_is_the_lowest_value(number):
    problem = CELL.instance("reporting", number)
    points = np.random.default_rng(0).random((1000, problem.dimensions))
    assert problem.shape(problem.best) == pytest.approx(0, abs=1e-6)
    assert min(map(problem.shape, points)) >= -1e-6


@pytest.mark.parametrize("number", range(len(NOISES)))
def test_regret_is_the_rise_in_the_mean_and_only_some_noises_are_shared(number):
    problem, x = CELL.instance("reporting", number), np.full(2, 0.95)
    best, here, nearby = (
        problem.outputs(point, [np.random.default_rng(0)] * 1000)[:, 0]
        for point in (problem.best, x, x + 1e-9)
    )
    error = np.hypot(here.std(), best.std()) / len(here) ** 0.5
    assert here.mean() - best.mean() == pytest.approx(problem.regret(x), abs=4 * error + 0.003)
    shared = 0.0 if problem.noise in INDEPENDENT else 1.0
    assert np.corrcoef(here, nearby)[0, 1] == pytest.approx(shared, abs=0.11)


@pytest.mark.parametrize("peer", ["tpe", "cma", "bads", "botorch"])
def test_every_peer_has_run_the_problems_that_are_published(peer):
    recorded = read_regrets(RECORDED / f"{peer}-reporting.json")
    assert all(len(recorded.get(name, ())) >= runs_of(peer, CELLS[name]) for name in CELLS)


def test_the_recorded_results_are_of_these_problems():
    pytest.importorskip("cma")
    again = [solve_with_peer("cma", CELL.instance("reporting", n), CELL, n) for n in range(9)]
    recorded = read_regrets(RECORDED / "cma-reporting.json")[CELL.name]
    assert again == pytest.approx(recorded[:9], rel=0.01)
