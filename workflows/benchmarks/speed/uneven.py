"""How well a study keeps 32 workers busy when run times vary, on a virtual clock.

    python -m speed.uneven [--runs 12] [--half tuning]

The yardstick is a bare queue, which makes the same calls with no worker ever waiting.
"""

import argparse
import heapq
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import cglo_dist as cglo
from figures import GeometricMean, headline, markdown_table, plus_minus, publish, run_all
from speed.virtual_pool import Durations, Timing, lognormal, run_virtually
from testbed.cells import HALVES, WIDE
from testbed.instances import Instance

WORKERS, SECONDS = WIDE.width, 60.0
AS_THEY_COME, IN_ORDER, ASK_AND_TELL = WAYS = ("As they come", "In order", "Ask and tell")


def growing(seed: int) -> Durations:
    """Thirty times as long at one end of the first variable as at the other."""
    scatter = lognormal(SECONDS / 8, 0.1, seed)
    return lambda x: scatter(x) * 30.0 ** float(x[0])


TIMES: dict[str, Callable[[int], Durations]] = {
    "equal": partial(lognormal, SECONDS, 0.0),
    "sigma 0.5": partial(lognormal, SECONDS, 0.5),
    "sigma 1": partial(lognormal, SECONDS, 1.0),
    "thirtyfold": growing,
}


def simulate(problem: Instance, x: Any, rng: np.random.Generator) -> float:
    return float(problem.outputs(x, [rng])[0, 0])


def ask_and_tell(
    problem: Instance, budget: int, seed: int, durations: Durations
) -> tuple[cglo.Result, Timing]:
    """Each free worker takes a job. Choosing points takes no time here."""
    optimizer = cglo.Optimizer(problem.space, budget=budget, seed=seed)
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


def one_study(half: str, budget: int, way: str, times: str, seed: int) -> list[float]:
    """Its speed-up over one worker, its time over a bare queue's, and its regret."""
    problem, durations = WIDE.instance(half, seed), TIMES[times](seed)
    if way == ASK_AND_TELL:
        result, timing = ask_and_tell(problem, budget, seed, durations)
    else:
        options: dict[str, Any] = {"budget": budget, "seed": seed, "ordered": way == IN_ORDER}
        study = cglo.Study(partial(simulate, problem), problem.space, **options)
        result, timing = run_virtually(study, WORKERS, durations)
    assert result.interval is not None
    return [timing.speed_up, timing.over_bare_queue, problem.regret(result.x)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--budget", type=int, default=WIDE.budget)
    given = parser.parse_args()
    cases = list(product(WAYS, TIMES))
    tasks = [(given.half, given.budget, *case, n) for case in cases for n in range(given.runs)]
    studies = np.reshape(run_all(one_study, tasks), (len(cases), given.runs, 3))
    rows, speed = [], {}
    for case, (speed_ups, ratios, regrets) in zip(cases, studies.transpose(0, 2, 1), strict=True):
        speed[case] = plus_minus(speed_ups, decimals=1)
        rows.append([*case, speed[case], plus_minus(ratios, decimals=2), GeometricMean.of(regrets)])
    header = ["Results", "Run times", "Speed-up", "Time over a bare queue's", "Regret"]
    publish("uneven", markdown_table(header, rows))
    headline(
        f"[{given.budget} one-minute runs on {WORKERS} simulated workers]"
        f"(docs/benchmarks.md#uneven-run-times), {given.runs} problems, start-up left out",
        f"Times faster than the same runs one after another: {speed[AS_THEY_COME, 'equal']} if "
        f"all take equally long, and {speed[AS_THEY_COME, 'sigma 1']} if their times vary widely "
        f"(log-normal, sigma 1). With a seed, that falls to {speed[IN_ORDER, 'sigma 1']}.",
    )


if __name__ == "__main__":
    main()
