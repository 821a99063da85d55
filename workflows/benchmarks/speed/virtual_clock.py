"""How many workers one controller can feed, on a virtual clock that is checked against real runs.

    python -m speed.virtual_clock [--rounds 32] [--scale 1]

It needs a quiet machine: the costs of messages are measured first, on Ray.
"""

import argparse
import tempfile
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from cglo_dist.api import open_session
from cglo_dist.arrays import Array
from cglo_dist.report.numbers import format_duration, format_share
from cglo_dist.study import Study
from cglo_simulators.functions import sun
from figures import markdown_table, publish
from speed.tools import Sleeping, run, start_workers, sun_study
from speed.virtual_costs import measure_costs
from speed.virtual_pool import Costs, lognormal, run_virtually
from testbed.problems import REPORT

SEED, SIGMA = 5000, 0.5
UNORDERED: dict[str, Any] = {"seed": SEED, "ordered": False}
PROBLEM = REPORT["ellipsoid8"]
WORKERS = (32, 256, 1024)
SECONDS = (1.0, 60.0)
CHECKS = ((0.2, 2000), (1.0, 640))  # a simulator's seconds, and the budget
CHECKED_WORKERS = 32


def simulate(x: Array, rng: np.random.Generator) -> float:
    return float(PROBLEM.sample(x, rng, 1)[0])


def imagined(costs: Costs, rounds: int, scale: float) -> str:
    """Busy means inside the simulator. No study beats a bare queue, which idles at its end."""
    rows = []
    for workers, seconds in product(WORKERS, SECONDS):
        workers = round(scale * workers)
        budget = max(rounds * workers, 80)
        study = Study(simulate, [(0, 1)] * PROBLEM.dimensions, budget=budget, **UNORDERED)
        timing = run_virtually(study, workers, lognormal(seconds, SIGMA, SEED), costs)[1]
        shares = [timing.busy, timing.busy * timing.over_bare_queue]
        shares.append(max(1 - timing.waited / timing.seconds, 0.0))
        rows.append([f"{workers:,}", format_duration(seconds), f"{budget:,}"])
        rows[-1] += map(format_share, shares)
    header = ["Workers", "Simulator", "Budget", "Busy", "A bare queue", "Controller busy"]
    return markdown_table(header, rows)


def checked(costs: Costs, scale: float) -> str:
    """The same study on real and on virtual workers, from its first job to its last."""
    rows, workers = [], max(round(scale * CHECKED_WORKERS), 1)
    with open_session(workers, progress=False) as session, tempfile.TemporaryDirectory() as out:
        start_workers(session, workers)
        run(session, sun_study(Sleeping(0.0), Path(out, "imports"), budget=200))
        for seconds, budget in CHECKS:
            seconds, budget = scale * seconds, max(round(scale * budget), 30)
            options: dict[str, Any] = {"budget": budget, **UNORDERED}
            real = run(
                session, sun_study(Sleeping(seconds, SIGMA), Path(out, f"{seconds}"), **options)
            )
            study = sun_study(sun, Path(out, f"virtual-{seconds}"), **options)
            virtual = run_virtually(study, workers, lognormal(seconds, SIGMA, SEED), costs)[
                1
            ].seconds
            times = (f"{real.seconds:.1f} s", f"{virtual:.1f} s", f"{virtual / real.seconds:.2f}")
            rows.append([workers, format_duration(seconds), f"{budget:,}", *times])
    header = ["Workers", "Simulator", "Budget", "Real", "Simulated", "Simulated / real"]
    return markdown_table(header, rows)


def describe(costs: Costs) -> str:
    micro = {name: f"{seconds * 1e6:,.0f} µs" for name, seconds in asdict(costs).items()}
    return (
        "Measured costs: {send} to send a task, {receive} to take a reply, {poll} plus "
        "{poll_per_worker} a worker to look for replies, and {travel} of travel a task."
    ).format_map(micro)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=32, help="replications for each worker")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies all sizes")
    given = parser.parse_args()
    costs = measure_costs()
    tables = (imagined(costs, given.rounds, given.scale), checked(costs, given.scale))
    publish("virtual_clock", "\n\n".join([*tables, describe(costs)]))


if __name__ == "__main__":
    main()
