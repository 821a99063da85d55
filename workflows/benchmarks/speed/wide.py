"""How much sooner many workers finish few runs of a slow simulator.

    python -m speed.wide real      # 32 workers and a simulator that sleeps
    python -m speed.wide rounds    # 256 workers on a virtual clock

One worker is taken to need just the simulator's time. On the virtual clock every replication
takes one round, and choosing points takes none.
"""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cglo_dist as cglo
from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.simulation.simulator import generator
from figures import markdown_table, publish
from speed.tools import SleepingProblem, run, start_workers
from testbed.cells import CELLS, HALVES, Cell
from testbed.solvers import solve
from testbed.trials import ratio_of

CELL = next(cell for cell in CELLS if cell.group == "wide")
SECONDS = 5.0
MANY, ROUNDS = 256, 8


def on_real_workers(half: str, runs: int) -> str:
    rows = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        cglo.open_session(CELL.width, progress=False) as session,
    ):
        start_workers(session, CELL.width)
        for seed in range(runs):
            problem, out = CELL.instance(half, seed), Path(scratch, str(seed))
            study = cglo.Study(
                SleepingProblem(problem, SECONDS),
                problem.space,
                budget=CELL.budget,
                seed=seed,
                out=out,
            )
            seconds = run(session, study).seconds
            rows.append([seed, f"{seconds:.1f}", f"{CELL.budget * SECONDS / seconds:.1f}"])
    return markdown_table(["Seed", "Seconds", "Times faster than one worker"], rows)


def log_ratios_by_round(half: str, seed: int) -> list[float]:
    """The leader's regret after each round, then the answer's, over that of one worker's answer."""
    problem = CELL.instance(half, seed)
    space = Space.parse(problem.space)
    search = Search(space, cglo.CGLO(), seed=seed, width=MANY, budget=ROUNDS * MANY)
    regrets, finished = [], 0  # replications that have run, and whose job is yet to be told
    with threadpool_limits(1):
        alone = solve(problem, Cell("", CELL.dimensions, CELL.budget, 1, 1), seed)
        search.ask()
        while not search.done:
            finished = min(finished + MANY, sum(job.count for job in search.ledger.simulating()))
            while job := next(iter(search.pending.values()), None):
                if isinstance(job, Fit):
                    search.tell(job.id, job.run())
                elif job.count <= finished:
                    rngs = [generator(seed, stream) for stream in job.streams.tolist()]
                    search.tell(job.id, problem.outputs(space.decode(job.unit), rngs))
                    finished -= job.count
                else:
                    break
                search.ask()
            leader = search.leader()
            assert leader is not None
            regrets.append(problem.regret(space.decode(leader.unit)))
    return np.log(np.array([*regrets[: ROUNDS - 1], regrets[-1]]) / alone).tolist()


def on_the_virtual_clock(half: str, runs: int) -> str:
    with ProcessPoolExecutor(2) as pool:
        logs = np.array(list(pool.map(partial(log_ratios_by_round, half), range(runs))))
    header = ["After round", *map(str, range(1, ROUNDS)), "The end"]
    return markdown_table(header, [["Regret over one worker's", *map(ratio_of, logs.T.tolist())]])


def main() -> None:
    parts = {"real": (on_real_workers, 3), "rounds": (on_the_virtual_clock, 18)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--runs", type=int)
    given = parser.parse_args()
    measure, runs = parts[given.part]
    publish(f"speed_wide-{given.part}", measure(given.half, given.runs or runs))


if __name__ == "__main__":
    main()
