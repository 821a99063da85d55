"""Each simulator's box, baseline and best setting, and the half that it belongs to.

python -m real.models    # finds the best settings again, from the truth
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from cglo_dist import Integer
from cglo_dist.arrays import Array
from real import simulators

Simulator = Callable[[Array, Generator, int], Array]


@dataclass(frozen=True, eq=False)
class Model:
    """`whole` lists the variables that are whole numbers, and `limit` bounds the second output."""

    name: str
    simulate: Simulator
    box: Sequence[tuple[float, float]]
    baseline: Sequence[float]
    best: Sequence[float]
    whole: Sequence[int] = ()
    maximize: bool = False
    limit: float | None = None
    truth_runs: int = 20_000

    @property
    def space(self) -> list[Any]:
        return [
            Integer(int(low), int(high)) if index in self.whole else (low, high)
            for index, (low, high) in enumerate(self.box)
        ]

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def outputs(self, x: Any, rng: Generator, runs: int = 1) -> Array:
        """A row for each run: the objective, then any limited output."""
        x = np.array(x, dtype=float)
        x[list(self.whole)] = x[list(self.whole)].round()
        return np.atleast_2d(self.simulate(x, rng, runs)).T.astype(float)

    def truth(self, x: Any) -> Array:
        """The mean of each output. All points share the draws, so their gaps are precise."""
        return self.outputs(x, np.random.default_rng(2**40), self.truth_runs).mean(axis=0)

    @cached_property
    def today(self) -> float:
        return float(self.truth(self.baseline)[0])

    @cached_property
    def possible_gain(self) -> float:
        return self.sign * (self.today - float(self.truth(self.best)[0]))

    def missed(self, truth: Array) -> float:
        """The share of the possible gain. Missing a limit by over a fifth forfeits all of it."""
        share = 1.0 - self.sign * (self.today - truth[0]) / self.possible_gain
        broken = self.limit is not None and truth[1] > 1.2 * self.limit
        return float(max(share, broken))


@cache
def _simopt_problem(name: str) -> Any:
    from cglo_simulators.simopt import SimOptProblem

    return SimOptProblem(name)


@dataclass(frozen=True)
class _SimOpt:
    name: str

    def __call__(self, x: Array, rng: Generator, runs: int) -> Array:
        return np.array([_simopt_problem(self.name)(x, rng) for _ in range(runs)])


def _own(simulate: Simulator, *settings: Any, **options: Any) -> Model:
    return Model(simulate.__name__, simulate, *settings, **options)


def _simopt(name: str, *settings: Any, **options: Any) -> Model:
    """The baseline is the problem's own start."""
    return Model(name, _SimOpt(name), *settings, **options)


NETWORK_BEST = [1.04, 1.91, 1.73, 1.14, 2.08, 1.55, 1.31, 1.51, 1.59, 1.56, 1.21, 1.49, 1.28]
TUNING = [
    _own(simulators.perishables, [(0, 400)] * 3, [70, 28, 135], [55.5, 20.8, 114]),
    _own(
        simulators.tandem_line,
        [(0.2, 30)] * 4,
        [2.0] * 4,
        [2.99, 2.39, 3.77, 2.12],
        truth_runs=4000,
    ),
    _own(simulators.replacement, [(0.5, 200)] * 2, [10, 20], [5.89, 12.2]),
    _own(
        simulators.project,
        [(0.3, 40)] * 8,
        [4.0] * 8,
        [3.36, 4.21, 3.33, 2.86, 3.29, 3.85, 4.97, 2.59],
    ),
    _own(simulators.outbreak, [(0, 1), (0, 200)], [0.5, 12], [0.207, 10.5]),
    _own(simulators.reordering, [(0, 1000), (5, 1000)], [80, 100], [41.7, 73.6], truth_runs=4000),
    _own(simulators.dykes, [(0, 30)] * 2, [7, 10], [4.62, 7.44]),
    _own(simulators.depot, [(0, 500)] * 2, [75, 65], [68.4, 50.1], limit=0.5),
    _simopt("SAN-1", [(0.01, 50)] * 13, [8.0] * 13, NETWORK_BEST, truth_runs=600),
    _simopt("CNTNEWS-1", [(0, 5)], [0.0], [0.181], maximize=True, truth_runs=2000),
    _simopt("SSCONT-1", [(0, 5000)] * 2, [600, 600], [576, 126], truth_runs=300),
]
REPORTING = [
    _own(simulators.spares, [(0, 80)] * 5, [6, 10, 4, 18, 10], [4, 13, 2, 27, 8], whole=range(5)),
    _own(
        simulators.shifts,
        [(1, 100)] * 6,
        [6, 10, 13, 13, 13, 8],
        [4.36, 9.83, 17.3, 13.0, 14.9, 6.84],
    ),
    _own(
        simulators.inspection,
        [(0.2, 50), (1, 20), (0, 50)],
        [2, 10, 2],
        [6.63, 12.3, 2.79],
        truth_runs=8000,
    ),
    _own(
        simulators.appointments,
        [(1, 180)] * 10,
        [20.0] * 10,
        [9.58, 30.9, 12.7, 18.6, 40.1, 14.0, 19.3, 26.9, 12.7, 30.4],
    ),
    _own(
        simulators.calibration, [(0.05, 3), (20, 2000), (0, 2)], [0.5, 160, 0.2], [0.6, 162, 0.184]
    ),
    _own(simulators.microgrid, [(0, 1500)] * 3, [120, 100, 100], [134, 171, 0], truth_runs=8000),
    _own(
        simulators.overbooking,
        [(10, 2000)] * 2 + [(0, 400)] * 2,
        [130, 300, 110, 45],
        [123, 440, 123, 61],
        whole=(2, 3),
        maximize=True,
    ),
    _own(simulators.wards, [(0, 200)] * 3, [25, 38, 8], [18.9, 33.7, 6.34], limit=0.3),
    _simopt("FIXEDSAN-1", [(0.01, 50)] * 13, [10.0] * 13, NETWORK_BEST, truth_runs=600),
    _simopt("MM1-1", [(0.1, 50)], [5.0], [2.84], truth_runs=300),
    _simopt("PARAMESTI-1", [(0.1, 10)] * 2, [1.0, 1.0], [2, 5], maximize=True, truth_runs=2000),
]
HALVES = {"tuning": TUNING, "reporting": REPORTING}
MODELS = {model.name: model for model in (*TUNING, *REPORTING)}


def find_best(model: Model) -> Array:
    """By Nelder and Mead's method on the truth, with a steep price on a missed limit."""
    from scipy.optimize import minimize

    sizes = np.maximum(np.abs(model.best), 0.1)

    def cost(scaled: Array) -> float:
        truth = model.truth(np.clip(scaled * sizes, *np.transpose(model.box)))
        excess = 0.0 if model.limit is None else max(truth[1] / model.limit - 1, 0.0)
        return float(model.sign * truth[0] + excess * abs(model.today))

    start = np.array(model.best) / sizes
    simplex = start + 0.25 * np.vstack([0 * start, np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 3e-3, "fatol": np.inf, "adaptive": True}
    found = minimize(cost, start, method="Nelder-Mead", options=options)
    return np.clip(found.x * sizes, *np.transpose(model.box))


if __name__ == "__main__":
    for each in MODELS.values():
        best = find_best(each)
        print(each.name, [float(f"{value:.3g}") for value in best], each.truth(best), flush=True)
