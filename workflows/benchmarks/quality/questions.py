"""Fronts, tails, linear constraints and many variables, each beside a rival.

    python -m quality.questions [fronts] [tails] [linear] [many] [jobs] [--seeds 5]

Each part gives geometric means over seeds. Runs are kept on disk until the search's code changes.
"""

import argparse
import itertools
import json
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from figures import RESULTS, markdown_table, publish
from quality.question_runs.fronts import FRONTS, run_front
from quality.question_runs.jobs import run_jobs
from quality.question_runs.linear import run_linear
from quality.question_runs.many import run_many
from quality.question_runs.tails import TAILS, run_tail
from testbed.trials import source_digest

RUN_FILES = sorted(Path(__file__).with_name("question_runs").glob("*.py"))


@dataclass(frozen=True)
class Part:
    run: Callable[[str, int, str, int], dict[str, float]]
    cases: Sequence[tuple[str, int]]
    rivals: Sequence[str]
    seeds: int


PARTS = {
    "fronts": Part(run_front, list(itertools.product(FRONTS, (200, 2000))), ("tpe", "nsga"), 3),
    "tails": Part(run_tail, list(itertools.product(TAILS, (1000,))), ("tpe",), 25),
    "linear": Part(
        run_linear,
        list(itertools.product(("eight shares", "six thresholds"), (200,))),
        ("by hand",),
        10,
    ),
    "many": Part(
        run_many,
        [(f"{d}/{a or d}", n * d) for n in (20, 100) for d in (50, 100) for a in (10, 0)],
        ("cma", "tpe"),
        2,
    ),
    "jobs": Part(run_jobs, [("testbed, 5 variables", 256)], ("minimize",), 36),
}


def _kept_run(part: str, name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    """Optuna's and CMA-ES's runs do not depend on our code."""
    version = "peers" if solver in ("tpe", "nsga", "cma") else source_digest(*RUN_FILES)
    key = zlib.crc32(repr((name, budget, solver, seed)).encode())
    path = RESULTS / "questions" / version / f"{part}-{key}.json"
    if not path.exists():
        with threadpool_limits(1):
            found = PARTS[part].run(name, budget, solver, seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({name: float(value) for name, value in found.items()}))
    return json.loads(path.read_text())


def rows_of(name: str, seeds: range, only: str, pool: ProcessPoolExecutor) -> Iterator[list[Any]]:
    part = PARTS[name]
    for case in (case for case in part.cases if only in f"{case[0]} {case[1]}."):
        asked = [
            [pool.submit(_kept_run, name, *case, solver, seed) for seed in seeds]
            for solver in ("cglo", *part.rivals)
        ]
        runs = [[future.result() for future in futures] for futures in asked]
        ours, *theirs = (stats.gmean([max(run["regret"], 1e-6) for run in each]) for each in runs)
        others = [f"{k} {np.mean([run[k] for run in runs[0]]):.3g}" for k in list(runs[0][0])[1:]]
        figures = [f"{regret:.2g}" for regret in (ours, *theirs)]
        print(*case, *figures, *others, flush=True)
        yield [*case, *figures, f"{ours / min(theirs):.2f}", ", ".join(others)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seeds", type=int, help="instead of each part's own number")
    parser.add_argument("--first-seed", type=int, default=5000, help="tuning uses lower ones")
    parser.add_argument("--only", default="", help="the cases whose name or budget holds this")
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.processes) as pool:
        for name in given.parts:
            seeds = range(given.first_seed, given.first_seed + (given.seeds or PARTS[name].seeds))
            header = ["Problem", "Budget", "cglo", *PARTS[name].rivals, "Ratio", "Also"]
            rows = list(rows_of(name, seeds, given.only, pool))
            publish(f"questions-{name}", markdown_table(header, rows))


if __name__ == "__main__":
    main()
