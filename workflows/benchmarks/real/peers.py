"""TPE, CMA-ES and PyBADS on the real models, each told the baseline and a scale around it.

    python -m real.peers tpe cma bads

Peers need the `peers` extra. They spend the whole budget on the search, and know no limits. Only
missing runs are made, so it can be stopped and started again.
"""

import argparse
import logging
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Array
from real.models import REPORTING, Model
from real.runs import size_of
from testbed.peers import Simulation, run_tpe
from testbed.records import read_regrets, write_regrets

RECORDED = Path(__file__).with_name("recorded")
RUNS = 16


class OnUnitCube:
    """A model as the peers see it. `reach` is the small box that our own search starts in."""

    def __init__(self, model: Model) -> None:
        self.model, self.dimensions = model, len(model.box)
        self.lows, highs = np.array(model.box, dtype=float).T
        self.spans = highs - self.lows
        self.start = (np.array(model.baseline) - self.lows) / self.spans
        nearer = np.minimum(self.start, 1 - self.start)
        self.reach = np.where(nearer > 0, 0.6 * nearer, 0.1)

    def decode(self, unit: Array) -> Array:
        return self.lows + self.spans * np.clip(unit, 0, 1)

    def sample(self, x: Array, rng: np.random.Generator, count: int) -> Array:
        return self.model.sign * self.model.outputs(self.decode(x), rng, count)[:, 0]


def run_cma(simulation: Simulation, seed: int, problem: OnUnitCube) -> Array:
    import cma

    size = problem.dimensions
    padded = np.arange(max(size, 2)) % size  # it cannot search one variable, so it gets a spare
    population = max(4 + int(3 * np.log(size)), simulation.width)
    options = {"bounds": [0, 1], "popsize": population, "seed": seed + 1, "verbose": -9}
    options["CMA_stds"] = problem.reach[padded] / 2
    strategy = cma.CMAEvolutionStrategy(problem.start[padded], 1.0, options)
    while simulation.left >= population:
        points = strategy.ask()
        strategy.tell(points, [simulation.mean(x[:size], 1) for x in points])
    return strategy.result.xfavorite[:size]


def run_bads(simulation: Simulation, seed: int, problem: OnUnitCube) -> Array:
    from pybads import BADS

    logging.disable(logging.WARNING)
    start, ones = problem.start.clip(0.002, 0.998), np.ones(problem.dimensions)
    plausible = [(start + side * problem.reach).clip(0.0015, 0.9985) for side in (-1, 1)]
    options = {"uncertainty_handling": True, "noise_final_samples": 0, "display": "off"}
    options |= {"max_fun_evals": simulation.budget - 2, "random_seed": seed}  # it may overshoot

    def trial(x: Array) -> float:
        return simulation.mean(np.ravel(x), 1)

    return np.ravel(BADS(trial, start, 0 * ones, ones, *plausible, options=options).optimize()["x"])


def missed_by(peer: str, model: Model, number: int) -> float:
    problem, (budget, width) = OnUnitCube(model), size_of(model, number)
    simulation = Simulation(problem, budget, number, width)
    if peer == "tpe":
        unit = run_tpe(simulation, number, start=problem.start)
    else:
        unit = {"cma": run_cma, "bads": run_bads}[peer](simulation, number, problem)
    return model.missed(model.truth(problem.decode(unit)))


def numbers_of(peer: str) -> range:
    """PyBADS is slow and has no batches, so it makes one run of each budget at width 1."""
    return range(0, 8, 2) if peer == "bads" else range(RUNS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", nargs="+", choices=["tpe", "cma", "bads"])
    warnings.simplefilter("ignore")
    for peer in parser.parse_args().peers:
        recorded = read_regrets(path := RECORDED / f"{peer}.json")
        for model in (model for model in REPORTING if model.limit is None):
            runs = recorded.setdefault(model.name, [])
            for number in numbers_of(peer)[len(runs) :]:
                with threadpool_limits(1):
                    runs.append(float(f"{missed_by(peer, model, number):.3g}"))
                write_regrets(path, recorded)


if __name__ == "__main__":
    main()
