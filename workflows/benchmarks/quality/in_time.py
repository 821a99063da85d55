"""Regret against time for a slow simulator on 32 workers, beside the peers that work in batches.

    python -m quality.in_time [--runs 24] [--rounds 4 8 16 32]

Each point is a whole run of that many rounds of 32 replications, on problems of five variables
from the testbed. A round takes one run of the simulator, and no optimizer's own time counts.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Array
from figures import PICTURES, markdown_table, publish
from testbed.cells import CELLS, Cell
from testbed.instances import Instance
from testbed.peers import Simulation, run_tpe
from testbed.solvers import solve, solve_with_peer

CELL = next(cell for cell in CELLS if cell.group == "wide")


def solve_with_tpe(problem: Instance, cell: Cell, seed: int) -> float:
    """One replication a trial, since averaging would cost it rounds."""
    simulation = Simulation(problem, cell.budget, seed, cell.width)
    return problem.regret(run_tpe(simulation, seed, most_trials=cell.budget))


SOLVERS: dict[str, Callable[[Instance, Cell, int], float]] = {
    "cglo-dist": solve,
    "Optuna TPE": solve_with_tpe,
    "CMA-ES": partial(solve_with_peer, "cma"),
}


def log_regrets(solver: str, rounds: list[int], number: int) -> Array:
    problem = CELL.instance("reporting", number)
    with threadpool_limits(1):
        cells = [replace(CELL, budget=count * CELL.width) for count in rounds]
        return np.log([SOLVERS[solver](problem, cell, number) for cell in cells])


def draw(rounds: list[int], logs: dict[str, Array]) -> None:
    figure = Figure(figsize=(6.4, 3.3), layout="constrained")
    axes = figure.subplots()
    for name, runs in logs.items():
        mean, error = runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
        axes.loglog(rounds, np.exp(mean), "o-", label=name)
        axes.fill_between(rounds, np.exp(mean - error), np.exp(mean + error), alpha=0.15)
    axes.set_xticks(rounds, [f"{count}\n{count * CELL.width:,} runs" for count in rounds])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(f"Hours, with a one-hour simulator on {CELL.width} workers")
    axes.set_ylabel("Regret (lower is better)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside upper center", ncols=len(logs))
    figure.savefig(PICTURES / "regret.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=24)
    parser.add_argument("--rounds", type=int, nargs="+", default=[4, 8, 16, 32])
    given = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        logs = {
            name: np.array([*pool.map(partial(log_regrets, name, given.rounds), range(given.runs))])
            for name in SOLVERS
        }
    draw(given.rounds, logs)
    rows = [[name, *map("{:.2g}".format, np.exp(runs.mean(axis=0)))] for name, runs in logs.items()]
    publish("regret_in_time", markdown_table(["Rounds", *map(str, given.rounds)], rows))


if __name__ == "__main__":
    main()
