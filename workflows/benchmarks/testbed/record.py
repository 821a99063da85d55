"""Record a peer's regrets on the testbed, or those of whichever release is installed.

    python -m testbed.record tpe cma bads botorch
    python -m testbed.record fd0b813 --half tuning

Peers need the `peers` extra. Only missing runs are made, so it can be stopped and started again.
"""

import argparse
import time
import warnings

from threadpoolctl import threadpool_limits

from testbed.cells import CELLS, HALVES, Cell
from testbed.peers import PEERS
from testbed.records import RECORDED, read_regrets, write_regrets
from testbed.solvers import solve, solve_with_peer

BOTORCH_RUNS = {"1/30/1": 24, "2/40/1": 36, "2/40/6": 36, "5/100/6": 24, "5/256/32": 12}


def runs_of(solver: str, cell: Cell) -> int:
    """Peers know no limits or failures, and those with a Gaussian process are slow."""
    if solver == "botorch":
        return BOTORCH_RUNS.get(cell.name, 0)
    if solver == "bads":
        return cell.runs * (cell.group == "few" and cell.width == 1)  # it has no batches
    if solver == "tpe":
        return cell.runs * (cell.group in ("few", "wide"))
    return cell.runs * (solver not in PEERS or cell.group != "twists")


def regret_of(solver: str, half: str, cell: Cell, number: int) -> float:
    problem = cell.instance(half, number)
    if solver in PEERS:
        return solve_with_peer(solver, problem, cell, number)
    return solve(problem, cell, number)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="+")
    parser.add_argument("--half", choices=HALVES, default="reporting")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for solver in arguments.solvers:
        path = RECORDED / f"{solver}-{arguments.half}.json"
        regrets = read_regrets(path)
        for cell in CELLS:
            started = time.process_time()
            for number in range(len(regrets.get(cell.name, ())), runs_of(solver, cell)):
                with threadpool_limits(1):
                    regret = regret_of(solver, arguments.half, cell, number)
                regrets.setdefault(cell.name, []).append(float(f"{regret:.3g}"))
                write_regrets(path, regrets)
            print(f"{solver} {cell.name}: {time.process_time() - started:.0f} CPU s", flush=True)


if __name__ == "__main__":
    main()
