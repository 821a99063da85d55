"""What each departure from the paper gains: the default method with one of them taken out.

    python workflows/benchmarks/ablation.py [--seeds 4] [--rule NAME]...

In the first table each cell is the geometric mean regret. The last columns give the ratio to the
full method over all problems, with its standard error as a factor, and the CPU time. The second
has the rules that serve one kind of problem, each on that kind, with mean regrets. `--rule` runs
only those rows of the second table.
"""

import argparse
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

import cglo_dist as cglo
from cglo_dist.search.adaptive import atlas, crossing, jumps, pace, rules, schedule, starts, window
from cglo_simulators.functions import sun_mean
from figures import markdown_table, plus_minus, publish
from problems import COMBS, SHORTAGES, TUNING, Problem

FIRST_SEED = 5000
LEAST_REGRET = 1e-4  # smaller ones are all alike, and would swamp a mean of logs
PROBLEMS = [
    TUNING["wells3"],
    TUNING["rosenbrock3"],
    replace(TUNING["zakharov6"], budget=1000),
    replace(TUNING["griewank2"], budget=1000).with_common_noise(),
]


def ten_replications() -> AbstractContextManager[Any]:
    take = pace.StreamBlocks.take
    return patch.object(pace.StreamBlocks, "take", lambda self, _, size: take(self, 10, size))


def first_start_only() -> AbstractContextManager[Any]:
    start = starts.isolated_start
    return patch.multiple(
        starts,
        isolated_start=lambda basins, *rest: None if basins.starts else start(basins, *rest),
        surveyed_start=lambda *_: None,
        overlooked_start=lambda *_: None,
    )


VARIANTS: dict[str, tuple[Callable[[], AbstractContextManager[Any]], Any]] = {
    "The default": (nullcontext, "cglo"),
    "No trust regions": (
        lambda: patch.multiple(
            schedule, shares=lambda *_: {schedule.SURVEY: 1.0}, head_start=lambda *_: 0.0
        ),
        "cglo",
    ),
    "No fresh starts": (first_start_only, "cglo"),
    "Ten replications a point": (ten_replications, "cglo"),
    "No common random numbers": (nullcontext, cglo.CGLO(common_random_numbers=False)),
    "No splitting": (lambda: patch.object(atlas, "region_capacity", lambda _: 10**9), "cglo"),
    "No contest": (lambda: patch.object(rules, "SELECTION", 0.0), "cglo"),
    "All of the paper's rules": (nullcontext, "cglo-paper"),
}


PEAKS = Problem("peaks2", "multimodal", 2, 4000, lambda x: 20 - sun_mean(100 * x), 5.0)
# How to take the rule out, its problem, the width, and a multiple of the seeds.
SPECIAL: dict[str, tuple[Callable[[], AbstractContextManager[Any]], Problem, int, int]] = {
    "The survey's head start": (
        lambda: patch.object(schedule, "head_start", lambda *_: 0.0),
        PEAKS,
        32,
        8,
    ),
    "Filling gaps": (lambda: patch.object(schedule, "MOST_GAPS", 0.0), TUNING["needles2"], 1, 5),
    "The control variate for skew": (
        lambda: patch.object(window, "luck_of", lambda *_: None),
        TUNING["skewed5"],
        1,
        2,
    ),
    "Main effects": (lambda: patch.object(crossing, "BARRIER", np.inf), COMBS, 1, 3),
    "Watching for jumps": (lambda: patch.object(jumps, "SHARP", np.inf), SHORTAGES, 1, 6),
}


def regret(problem: Problem, method: Any, seed: int, width: int = 1) -> float:
    options: dict[str, Any] = {"budget": problem.budget, "workers": 0, "progress": False}
    result = cglo.minimize(problem, problem.space, seed=seed, method=method, width=width, **options)
    return problem.regret(result.x)


def log_regret(problem: Problem, method: Any, seed: int) -> float:
    return float(np.log(max(regret(problem, method, seed), LEAST_REGRET)))


def special_rules(seeds: int, names: Iterable[str]) -> str:
    rows = []
    for name in names:
        change, problem, width, multiple = SPECIAL[name]
        numbers = range(FIRST_SEED, FIRST_SEED + multiple * seeds)
        cells = []
        for context in (nullcontext, change):
            with context():
                cells.append(plus_minus([regret(problem, "cglo", seed, width) for seed in numbers]))
        rows.append([name, f"`{problem.name}`", width, len(numbers), *cells])
    return markdown_table(["Rule", "Problem", "Width", "Seeds", "Regret with it", "Without"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--rule", action="append", choices=SPECIAL)
    given = parser.parse_args()
    if given.rule:
        publish("ablation-rules", special_rules(given.seeds, given.rule))
        return
    seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
    rows, full = [], None
    for name, (change, method) in VARIANTS.items():
        started = time.process_time()
        with change():
            logs = np.array([[log_regret(p, method, seed) for seed in seeds] for p in PROBLEMS])
        seconds = (time.process_time() - started) / logs.size
        full = logs if full is None else full
        error = np.sqrt((logs - full).var(axis=1, ddof=1).mean() / logs.size)
        ratio = f"{np.exp((logs - full).mean()):.2g} ×/÷ {np.exp(error):.2g}"  # noqa: RUF001
        cells = [f"{regret:.2g}" for regret in np.exp(logs.mean(axis=1))]
        rows.append([name, *cells, "" if logs is full else ratio, f"{seconds:.1f}"])
    names = [f"`{p.name}`" + ", shared noise" * p.common for p in PROBLEMS]
    table = markdown_table(["Method", *names, "Ratio", "CPU s"], rows)
    publish("ablation", f"{table}\n\n{special_rules(len(seeds), SPECIAL)}")


if __name__ == "__main__":
    main()
