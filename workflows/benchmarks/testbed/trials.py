"""Runs of today's search on the testbed, kept on disk until its code changes."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import cglo_dist
from cglo_dist.search.default.tuning import Tuning
from figures import RESULTS
from testbed.cells import Cell
from testbed.records import Regrets, read_regrets, write_regrets
from testbed.solvers import solve

PROBLEM_FILES = ("families.py", "instances.py")


def source_digest(*others: Path) -> str:
    """Changes whenever the search, its model or one of the other files does."""
    package = Path(cglo_dist.__file__).parent
    files = sorted([*package.glob("model/**/*.py"), *package.glob("search/**/*.py")])
    return hashlib.sha256(b"".join(map(Path.read_bytes, [*files, *others]))).hexdigest()[:12]


def ships_digest() -> str:
    """Likewise with the ship simulator and its workflow."""
    root = Path(cglo_dist.__file__).parents[1]
    return source_digest(
        *sorted(root.glob("*/cglo_*/maritime/**/*.py")),
        *sorted(root.glob("*/cglo_*/conflicts/*.py")),
    )


def _regret(half: str, cell: Cell, tuning: Tuning, number: int) -> float:
    with threadpool_limits(1):
        return solve(cell.instance(half, number), cell, number, tuning=tuning)


def results_file(kind: str, tuning: Tuning, name: str, *sources: Path) -> Path:
    """Where runs under this tuning are kept, for as long as the code and these files stand."""
    usual = asdict(Tuning())
    changes = [f"{key}={value}" for key, value in asdict(tuning).items() if value != usual[key]]
    return RESULTS / kind / source_digest(*sources) / f"{'-'.join([name, *changes])}.json"


def run_cells(pool: Executor, half: str, cells: Sequence[Cell], tuning: Tuning) -> Regrets:
    """Only the missing runs are made."""
    path = results_file("testbed", tuning, half, *map(Path(__file__).with_name, PROBLEM_FILES))
    regrets = read_regrets(path)
    for cell in cells:
        runs = regrets.setdefault(cell.name, [])
        for regret in pool.map(partial(_regret, half, cell, tuning), range(len(runs), cell.runs)):
            runs.append(float(f"{regret:.3g}"))
            write_regrets(path, regrets)
    return {cell.name: regrets[cell.name][: cell.runs] for cell in cells}


@dataclass(frozen=True)
class Ratio:
    """Of two geometric mean regrets on the same problems. `error` is that of its logarithm."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.value * self.error:.2f}"


def paired_logs(ours: Regrets, theirs: Regrets) -> Iterator[tuple[str, int, float]]:
    """The cell, the number and the log ratio of each problem that both have run."""
    for cell, runs in ours.items():
        for number, (own, other) in enumerate(zip(runs, theirs.get(cell, ()), strict=False)):
            yield cell, number, float(np.log(own / other))


def ratio_of(logs: Sequence[float]) -> Ratio | None:
    if len(logs) < 2:
        return None
    return Ratio(float(np.exp(np.mean(logs))), float(np.std(logs, ddof=1) / np.sqrt(len(logs))))


def compare(ours: Regrets, theirs: Regrets) -> Ratio | None:
    return ratio_of([log for _, _, log in paired_logs(ours, theirs)])
