"""A study's time over a bare queue's when run times vary, and its regret. The clock is virtual.

    python -m speed.uneven [--runs 48] [--ways default seeded jobs] [--width N]

Each of the testbed's wide problems gets 256 runs on 32 workers. The bare queue makes the same
calls with no worker ever waiting. "default" takes results as they come, "seeded" takes them in
order, and "jobs" goes through `Optimizer`. Regrets are geometric means.
"""

import argparse
import heapq
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import gmean

import cglo_dist as cglo
from figures import markdown_table, publish
from speed.virtual_pool import Durations, Timing, lognormal, run_virtually
from testbed.cells import CELLS, HALVES
from testbed.instances import Instance

CELL = next(cell for cell in CELLS if cell.group == "wide")
WORKERS, SECONDS = CELL.width, 60.0
WAYS = ("default", "seeded", "jobs")


def growing(seed: int) -> Durations:
    """Thirty times as long at one end of the first variable as at the other."""
    scatter = lognormal(SECONDS / 8, 0.1, seed)
    return lambda x: scatter(x) * 30.0 ** float(x[0])


TIMES: dict[str, Any] = {
    "sigma 0.5": partial(lognormal, SECONDS, 0.5),
    "sigma 1": partial(lognormal, SECONDS, 1.0),
    "thirtyfold": growing,
}


def simulate(problem: Instance, x: Any, rng: np.random.Generator) -> float:
    return float(problem.outputs(x, [rng])[0, 0])


def through_jobs(problem: Instance, seed: int, durations: Durations) -> tuple[cglo.Result, Timing]:
    """Each free worker takes a job. Choosing points takes no time here."""
    optimizer = cglo.Optimizer(problem.space, budget=CELL.budget, seed=seed)
    timing = Timing(WORKERS, first=0.0)
    running: list[tuple[float, int, float]] = []
    while not optimizer.finished:
        while len(running) < WORKERS and (job := optimizer.next_job()):
            timing.calls.append(durations(job.x))
            value = simulate(problem, job.x, np.random.default_rng(job.seed))
            heapq.heappush(running, (timing.last + timing.calls[-1], job.id, value))
        if running:
            timing.last, number, value = heapq.heappop(running)
            optimizer.report(number, value)
    return optimizer.result(), timing


def measured(half: str, way: str, times: str, width: int | None, seed: int) -> tuple[float, ...]:
    problem, durations = CELL.instance(half, seed), TIMES[times](seed)
    if way == "jobs":
        result, timing = through_jobs(problem, seed, durations)
    else:
        options: dict[str, Any] = {"budget": CELL.budget, "seed": seed, "width": width}
        simulator = partial(simulate, problem)
        study = cglo.Study(simulator, problem.space, ordered=way == "seeded", **options)
        result, timing = run_virtually(study, WORKERS, durations)
    assert result.interval is not None
    return timing.over_bare_queue, timing.busy, problem.regret(result.x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--runs", type=int, default=48)
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--times", nargs="+", choices=TIMES, default=list(TIMES))
    parser.add_argument("--width", type=int)
    given = parser.parse_args()
    rows = []
    for way, times in product(given.ways, given.times):
        runs = [measured(given.half, way, times, given.width, seed) for seed in range(given.runs)]
        ratios, busy, regrets = np.transpose(runs)
        rows.append(
            [way, times, f"{ratios.mean():.2f}", f"{busy.mean():.0%}", f"{gmean(regrets):.2g}"]
        )
        print(*rows[-1], flush=True)
    header = ["Way", "Run times", "Time over a bare queue's", "Busy", "Regret"]
    publish("speed_uneven", markdown_table(header, rows))


if __name__ == "__main__":
    main()
