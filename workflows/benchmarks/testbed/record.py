"""Record the peers' regrets on the testbed. They do not depend on our search, so this is done once.

    python -m testbed.record tpe cma bads botorch [--half tuning]

Peers need the `peers` extra. Only missing runs are made, so it can be stopped and started again.
"""

import argparse
import time
import warnings

from threadpoolctl import threadpool_limits

from testbed.cells import CELLS, HALVES, Cell
from testbed.peers import PEERS
from testbed.records import RECORDED, read_regrets, write_regrets
from testbed.solvers import solve_with_peer

BOTORCH_RUNS = {"1/30/1": 24, "2/40/1": 36, "2/40/6": 36, "5/100/6": 10}


def runs_of(solver: str, cell: Cell) -> int:
    """Peers know no limits or failures, and those with a Gaussian process are slow."""
    if solver == "botorch":
        return BOTORCH_RUNS.get(cell.name, 0)
    if solver == "bads":
        return cell.runs * (cell.group == "few" and cell.width == 1)  # it has no batches
    if solver == "tpe":
        return cell.runs * (cell.group in ("few", "wide"))
    return cell.runs * (cell.group != "twists")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="+", choices=PEERS)
    parser.add_argument("--half", choices=HALVES, default="reporting")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for solver in arguments.solvers:
        path = RECORDED / f"{solver}-{arguments.half}.json"
        regrets = read_regrets(path)
        for cell in CELLS.values():
            started = time.process_time()
            for number in range(len(regrets.get(cell.name, ())), runs_of(solver, cell)):
                problem = cell.instance(arguments.half, number)
                with threadpool_limits(1):
                    regret = solve_with_peer(solver, problem, cell, number)
                regrets.setdefault(cell.name, []).append(float(f"{regret:.3g}"))
                write_regrets(path, regrets)
            print(f"{solver} {cell.name}: {time.process_time() - started:.0f} CPU s", flush=True)


if __name__ == "__main__":
    main()
