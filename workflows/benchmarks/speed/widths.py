"""What spare points gain in time and cost in regret, when run times vary. The clock is virtual.

    python -m speed.widths [--runs 216] [--widths 32 46 64 96]

Each of the testbed's wide problems is searched at each width, on the same number of workers.
Run times are lognormal, and choosing points takes no time.
"""

import argparse
import heapq
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import CGLO
from cglo_dist.search.sizing import default_width
from cglo_dist.simulation.simulator import generator
from figures import markdown_table, publish
from speed.virtual_search import replication_seconds
from testbed.cells import CELLS, HALVES
from testbed.trials import ratio_of

CELL = next(cell for cell in CELLS if cell.group == "wide")
WORKERS = CELL.width
DEFAULT = default_width(CELL.budget, WORKERS)


def timed_run(half: str, width: int, seed: int) -> tuple[float, float, float]:
    """The logarithm of the regret, the time in mean run times, and the share of it spent busy."""
    problem, rng = CELL.instance(half, seed), np.random.default_rng(seed)
    space = Space.parse(problem.space)
    search = Search(space, CGLO(), seed=seed, width=width, budget=CELL.budget)
    free, ends, now, busy = [0.0] * WORKERS, {}, 0.0, 0.0
    with threadpool_limits(1):
        while True:
            for job in search.ask():
                ends[job.id] = now
                for seconds in replication_seconds(1, rng, getattr(job, "count", 0)).tolist():
                    heapq.heapreplace(free, end := max(free[0], now) + seconds)
                    ends[job.id], busy = max(ends[job.id], end), busy + seconds
            if search.done:
                break
            job = next(iter(search.pending.values()))
            now = max(now, ends[job.id])
            if isinstance(job, Fit):
                search.tell(job.id, job.run())
            else:
                rngs = [generator(seed, stream) for stream in job.streams.tolist()]
                search.tell(job.id, problem.outputs(space.decode(job.unit), rngs))
        answer = search.answer()
    assert answer is not None
    return float(np.log(problem.regret(space.decode(answer.unit)))), now, busy / (WORKERS * now)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--runs", type=int, default=216)
    parser.add_argument("--widths", type=int, nargs="+", default=[WORKERS, DEFAULT, 64, 96])
    given = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        runs = np.array(
            [
                [*pool.map(partial(timed_run, given.half, width), range(given.runs))]
                for width in given.widths
            ]
        )
    rows = [
        [
            f"{width}" + " (default)" * (width == DEFAULT),
            f"{run[:, 1].mean():.1f}",
            f"{run[:, 2].mean():.0%}",
            ratio_of((run[:, 0] - runs[0, :, 0]).tolist()) if index else 1,
        ]
        for index, (width, run) in enumerate(zip(given.widths, runs, strict=True))
    ]
    header = ["Width", "Time, in runs", "Busy", f"Regret over that of {given.widths[0]}"]
    publish("speed_widths", markdown_table(header, rows))


if __name__ == "__main__":
    main()
