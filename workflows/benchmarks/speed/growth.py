"""CPU time and memory as the budget grows, with a simulator that takes no time.

    python -m speed.growth [--budgets 10000 100000 1000000]

Each budget runs in a new process without Ray, and writes its folder. Imports are left out of
both measures, since a fixed cost would flatter the ratios.
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import cglo_dist as cglo
from cglo_dist.api import run_studies
from cglo_dist.study import Study
from cglo_simulators.functions import SUN_SPACE, sun, sun_mean
from figures import markdown_table, publish, run_all

MEGABYTE = 10**6


class Cost(NamedTuple):
    """What one study took, in seconds of CPU and in bytes.

    `peak` is its peak memory, `growth` the part of that above the imports, and `stored` the size
    of its folder. `report_seconds` is for drawing its report.
    """

    budget: int
    points: int
    regret: float
    seconds: float
    peak: int
    growth: int
    stored: int
    report_seconds: float


def peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def run(budget: int, out: Path) -> cglo.Result:
    study = Study(sun, SUN_SPACE, maximize=True, budget=budget, seed=1, out=out)
    (result,) = run_studies([study], workers=0, progress=False, report=False)
    if isinstance(result, Exception):
        raise result
    return result


def measure(budget: int) -> Cost:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "study")
        run(200, Path(scratch, "imports"))
        before, start = peak_memory(), time.process_time()
        result = run(budget, out)
        seconds, peak = time.process_time() - start, peak_memory()
        stored = sum(file.stat().st_size for file in out.iterdir())
        write_report = cglo.write_report
        start = time.process_time()
        write_report(out)
        return Cost(
            budget=budget,
            points=len(result.points),
            regret=20.0 - sun_mean(result.x),
            seconds=seconds,
            peak=peak,
            growth=max(peak - before, MEGABYTE),
            stored=stored,
            report_seconds=time.process_time() - start,
        )


def row(cost: Cost, previous: Cost | None) -> list[str]:
    def grown(name: str, text: str) -> str:
        if previous is None:
            return text
        return f"{text} ({getattr(cost, name) / getattr(previous, name):.1f} times)"

    return [
        f"{cost.budget:,}",
        f"{cost.points:,}",
        grown("seconds", f"{cost.seconds:.1f} s"),
        f"{cost.seconds / cost.budget * 1e6:.0f} µs",
        grown("peak", f"{cost.peak / MEGABYTE:.0f} MB"),
        grown("growth", f"{cost.growth / MEGABYTE:.0f} MB"),
        f"{cost.stored / MEGABYTE:.1f} MB",
        f"{cost.report_seconds:.1f} s",
        f"{cost.regret:.2g}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--budgets", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    budgets = parser.parse_args().budgets
    costs = [Cost(*run_all(measure, [(budget,)], processes=1)[0]) for budget in budgets]
    header = ["Replications", "Points", "CPU", "CPU each", "Peak memory", "Above imports"]
    header += ["Folder", "Report's CPU", "Regret"]
    publish("growth", markdown_table(header, map(row, costs, [None, *costs])))


if __name__ == "__main__":
    main()
