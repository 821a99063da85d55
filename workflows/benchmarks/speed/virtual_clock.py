"""How many workers one controller can feed, on a virtual clock that is checked against real runs.

    python -m speed.virtual_clock [--rounds 32] [--scale 1]

It needs a quiet machine: the costs of messages are measured first, on Ray.
"""

import argparse
import math
import tempfile
import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cglo_dist.api import open_session
from cglo_dist.arrays import Array
from cglo_dist.report.numbers import format_duration, format_share
from cglo_dist.search.jobs import Replicate
from cglo_dist.search.sizing import default_width
from cglo_dist.simulation.simulator import generator
from cglo_dist.study import Study
from cglo_simulators.functions import sun_mean
from figures import markdown_table, publish
from speed.tools import run, start_workers
from speed.virtual_costs import measure_costs
from speed.virtual_search import Costs, Replay, record, replication_seconds
from testbed.problems import REPORT

SEED = 5000
WORKERS = (32, 256, 1024)
SECONDS = (1.0, 60.0)
CHECKS = ((0.2, 2000), (1.0, 640))  # a simulator's seconds, and the budget
CHECKED_WORKERS = 32


class Sun:
    """The paper's two-dimensional function, as a shortfall from its highest peak."""

    dimensions = 2

    def sample(self, x: Array, rng: np.random.Generator, count: int) -> Array:
        shortfall = 20.0 - sun_mean(100 * x)
        return shortfall + math.sqrt(3) * np.prod(1 + x) * rng.normal(size=count)


@dataclass(frozen=True)
class Sleeper:
    """`Sun` as a simulator that waits, so that two cores can stand in for many."""

    seconds: float

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        value = float(Sun().sample(x, rng, 1)[0])
        if self.seconds:  # a stream is shared between points, but their times should not be
            time.sleep(replication_seconds(self.seconds, np.random.default_rng(), 1)[0])
        return value


def imagined(costs: Costs, rounds: int, scale: float) -> str:
    rows = []
    for workers in (round(scale * count) for count in WORKERS):
        budget = max(rounds * workers, 80)
        recording = record(REPORT["ellipsoid8"], budget, default_width(budget, workers), SEED)
        timings = [Replay(recording, workers, seconds, costs).run() for seconds in SECONDS]
        busy = [format_share(each.simulating / (workers * each.told[-1])) for each in timings]
        ceiling = timings[0].simulating / (timings[0].controlling - timings[0].polling)
        rows.append([f"{workers:,}", f"{budget:,}", *busy, f"{ceiling:,.0f}"])
    header = ["Workers", "Budget", *(f"Busy, {seconds:g} s simulator" for seconds in SECONDS)]
    return markdown_table([*header, "Most workers fed, at 1 s"], rows)


def checked(costs: Costs, scale: float) -> str:
    """The same search on real and on virtual workers, from its first job to its last."""

    def replicate(job: Replicate) -> Array:
        return np.array([Sleeper(0)(job.unit, generator(SEED, s)) for s in job.streams.tolist()])

    rows, workers = [], max(round(scale * CHECKED_WORKERS), 1)
    with open_session(workers, progress=False) as session:
        start_workers(session, workers)
        for seconds, budget in CHECKS:
            seconds, budget = scale * seconds, max(round(scale * budget), 30)
            width = default_width(budget, workers)
            with tempfile.TemporaryDirectory() as out:
                options: dict[str, Any] = {"budget": budget, "seed": SEED, "width": width}
                real = run(session, Study(Sleeper(seconds), [(0, 1)] * 2, out=out, **options))
            recording = record(Sun(), budget, width, SEED, replicate)
            virtual = Replay(recording, workers, seconds, costs).run().told[-1]
            times = (f"{real.seconds:.1f} s", f"{virtual:.1f} s", f"{virtual / real.seconds:.2f}")
            rows.append([workers, format_duration(seconds), f"{budget:,}", *times])
    header = ["Workers", "Simulator", "Budget", "Real", "Simulated", "Simulated / real"]
    return markdown_table(header, rows)


def describe(costs: Costs) -> str:
    micro = {name: f"{seconds * 1e6:,.0f} µs" for name, seconds in asdict(costs).items()}
    return (
        "Measured costs: {send} to send a task, {receive} to take a reply, {job} of bookkeeping a "
        "job, {round} plus {round_per_worker} a worker for each round of the loop, and {travel} of "
        "travel a task."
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
