"""Time to a fixed regret on 1 to 1,024 workers, simulated with a virtual clock.

    python workflows/benchmarks/virtual_clock.py           # the tables of workers
    python workflows/benchmarks/virtual_clock.py widths    # what a wide search loses and gains
    python workflows/benchmarks/virtual_clock.py check     # against real runs, on a quiet machine

Recordings and measured costs are kept in benchmark-results/ until the code behind them changes.
"""

import argparse
import hashlib
import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import cglo_dist
from cglo_dist.api import open_session
from cglo_dist.arrays import Array
from cglo_dist.report.activity import read_timeline
from cglo_dist.report.numbers import format_duration, format_share
from cglo_dist.search.jobs import Replicate
from cglo_dist.search.sizing import default_width
from cglo_dist.simulator import generator
from cglo_dist.storage.reader import read_study
from cglo_dist.study import Study
from cglo_simulators.functions import sun_mean
from figures import RESULTS, markdown_table, publish
from problems import REPORT, TUNING
from virtual_costs import measure_costs
from virtual_search import Costs, Landscape, Recording, Replay, record, replication_seconds

FIRST_SEED = 5000
WORKERS = (1, 2, 8, 32, 128, 1024)
SECONDS = (0.006, 1.0, 60.0)
WIDTHS = (1, 8, 32, 128)
CHECKS = {2: ((0.006, 2000), (0.05, 600)), 32: ((0.006, 5000), (0.2, 3000), (1.0, 1000))}


class Sun:
    """The paper's two-dimensional function, as a shortfall from its highest peak."""

    dimensions = 2

    def regret(self, x: Array) -> float:
        return 20.0 - sun_mean(100 * x)

    def sample(self, x: Array, rng: np.random.Generator, count: int) -> Array:
        return self.regret(x) + math.sqrt(3) * np.prod(1 + x) * rng.normal(size=count)


@dataclass(frozen=True)
class Case:
    name: str
    landscape: Landscape
    budget: int
    target: float


CASES = (Case("sun", Sun(), 20_000, 0.5), Case("ellipsoid8", REPORT["ellipsoid8"], 20_000, 0.5))
# The default width is chosen on these, which no published figure of quality uses.
TUNING_CASES = (
    Case("wells3", TUNING["wells3"], 2000, 1.0),
    Case("zakharov6", TUNING["zakharov6"], 3000, 1.0),
    Case("rastrigin3", TUNING["rastrigin3"], 8000, 2.0),
)


@cache
def code_version(packages: tuple[str, ...]) -> str:
    root = Path(cglo_dist.__file__).parent
    files = sorted(file for package in packages for file in (root / package).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def cached(name: str, packages: tuple[str, ...], compute: Callable[[], Any]) -> dict[str, Any]:
    """The fields of `compute()`, computed again only when the code of `packages` has changed."""
    path = RESULTS / "virtual-clock" / code_version(packages) / f"{name}.json"
    if not path.exists():
        text = json.dumps(asdict(compute()))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return json.loads(path.read_text())


def recordings(case: Case, width: int, seeds: int) -> list[Recording]:
    def one(seed: int) -> Recording:
        name = f"{case.name}-{case.budget}-{width}-{seed}"
        return Recording(
            **cached(
                name, ("model", "search"), lambda: record(case.landscape, case.budget, width, seed)
            )
        )

    return [one(seed) for seed in range(FIRST_SEED, FIRST_SEED + seeds)]


@dataclass(frozen=True)
class Outcome:
    """Medians over the seeds. A search that ends above the target takes for ever to reach it."""

    to_target: float
    to_end: float
    busy: float
    controller: float  # the share of the time in which it works
    saturation: float  # the workers that it could keep busy if it never waited


def outcome(
    runs: list[Recording], case: Case, workers: int, seconds: float, costs: Costs
) -> Outcome:
    rows = []
    for run in runs:
        timing, jobs = Replay(run, workers, seconds, costs).run(), run.reached(case.target)
        end = timing.told[-1]
        rows.append(
            (
                math.inf if jobs is None else timing.told[jobs - 1],
                end,
                timing.simulating / (workers * end),
                timing.controlling / end,
                timing.simulating / (timing.controlling - timing.polling),
            )
        )
    return Outcome(*np.median(rows, axis=0).tolist())


def quality(runs: list[Recording], case: Case) -> list[str]:
    """Runs that reached the target, the replications that it took, and the final regret."""
    reached = [run.reached(case.target) for run in runs]
    spent = [sum(run.counts[:n]) if n else math.inf for run, n in zip(runs, reached, strict=True)]
    return [
        f"{sum(jobs is not None for jobs in reached)}/{len(runs)}",
        f"{np.median(spent):,.0f}".replace("inf", "never"),
        f"{np.median([run.regrets[-1] for run in runs]):.2g}",
    ]


QUALITY = ("Reached", "Replications to reach", "Final regret")


def duration(seconds: float) -> str:
    return format_duration(seconds) if math.isfinite(seconds) else "never"


def worker_tables(costs: Costs, seeds: int) -> Iterator[str]:
    labels = [f"{seconds:g} s" if seconds >= 1 else f"{seconds * 1e3:g} ms" for seconds in SECONDS]
    for case in CASES:
        times, loads, ceilings = [], [], []
        for workers in WORKERS:
            width = default_width(case.budget, workers)
            runs = recordings(case, width, seeds)
            found = [outcome(runs, case, workers, seconds, costs) for seconds in SECONDS]
            to_target = [duration(each.to_target) for each in found]
            ceilings.append([each.saturation for each in found])
            times.append([f"{workers:,}", width, *quality(runs, case), *to_target])
            loads.append([f"{workers:,}", *map(_load, found)])
        yield f"`{case.name}`, budget {case.budget:,}: simulated time to regret {case.target:g}"
        yield markdown_table(["Workers", "Width", *QUALITY, *labels], times)
        yield f"`{case.name}`: simulated whole run (workers busy, controller busy)"
        loads.append(["Controller's ceiling", *map("{:,.0f}".format, np.max(ceilings, axis=0))])
        yield markdown_table(["Workers", *labels], loads)


def _load(found: Outcome) -> str:
    shares = f"{format_share(found.busy)}, {format_share(found.controller)}"
    return f"{duration(found.to_end)} ({shares})"


def width_tables(costs: Costs, seeds: int) -> Iterator[str]:
    pools = (8, 32, 128)
    rows = []
    for case in TUNING_CASES:
        for width in WIDTHS:
            runs = recordings(case, width, seeds)
            found = [outcome(runs, case, workers, 1.0, costs) for workers in pools]
            times = [f"{duration(each.to_target)} ({format_share(each.busy)})" for each in found]
            title = f"`{case.name}`, {case.budget:,}, {case.target:g}" if width == WIDTHS[0] else ""
            rows.append([title, width, *quality(runs, case), *times])
    yield "Simulated time to the target by width, with a 1 s simulator (workers busy)"
    header = ["Problem, budget, target", "Width", *QUALITY, *(f"{n} workers" for n in pools)]
    yield markdown_table(header, rows)


@dataclass(frozen=True)
class Sleeper:
    """`Sun` as a simulator that waits, so that two cores can stand in for many."""

    seconds: float

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        value = float(Sun().sample(x, rng, 1)[0])
        if self.seconds:  # a stream is shared between points, but their times should not be
            time.sleep(replication_seconds(self.seconds, np.random.default_rng(), 1)[0])
        return value


def check_tables(costs: Costs, seed: int = 1) -> Iterator[str]:
    """The same search on real and on virtual workers, from its first job to its last."""

    def replicate(job: Replicate) -> Array:
        return np.array([Sleeper(0)(job.unit, generator(seed, s)) for s in job.streams.tolist()])

    rows = []
    for workers, checks in CHECKS.items():
        with open_session(workers, None, progress=False) as session:
            for seconds, budget in ((0.2, 40 * workers), *checks):  # the first starts the workers
                width = default_width(budget, workers)
                with tempfile.TemporaryDirectory() as out:
                    options: dict[str, Any] = {"budget": budget, "seed": seed, "width": width}
                    study = Study(Sleeper(seconds), [(0, 1)] * 2, out=out, **options)
                    session.run([study], report=False)
                    real = read_timeline(read_study(out).jobs())
                if real is None or (seconds, budget) not in checks:
                    continue
                run = record(Sun(), budget, width, seed, replicate)
                virtual = Replay(run, workers, seconds, costs).run().told[-1]
                times = (
                    f"{real.seconds:.1f} s",
                    f"{virtual:.1f} s",
                    f"{virtual / real.seconds:.2f}",
                )
                rows.append([workers, format_duration(seconds), f"{budget:,}", width, *times])
    yield "The virtual clock against real runs of a simulator that sleeps"
    header = ["Workers", "Simulator", "Budget", "Width", "Real", "Simulated", "Simulated / real"]
    yield markdown_table(header, rows)


def describe(costs: Costs) -> str:
    micro = {name: f"{seconds * 1e6:,.0f} µs" for name, seconds in asdict(costs).items()}
    return (
        "Measured costs: {send} to send a task, {receive} to take a reply, {job} of bookkeeping a "
        "job, {round} plus {round_per_worker} a worker for each round of the loop, and {travel} of "
        "travel a task."
    ).format_map(micro)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "part", nargs="?", choices=("workers", "widths", "check"), default="workers"
    )
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.part == "check":
        costs = measure_costs()  # afresh, under the same load as the real runs
        tables = check_tables(costs)
    else:
        costs = Costs(**cached("costs", ("runtime", "storage"), measure_costs))
        tables = (worker_tables if arguments.part == "workers" else width_tables)(
            costs, arguments.seeds
        )
    publish(f"virtual-clock-{arguments.part}", "\n\n".join([describe(costs), *tables]))


if __name__ == "__main__":
    main()
