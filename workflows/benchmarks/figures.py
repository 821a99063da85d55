"""What a benchmark script calls: `run_all` to measure, `publish` and `headline` to report."""

import json
import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# `bench.py` gives each set a folder. A script that is run by hand gets a new one each time.
ALL_RESULTS = Path(__file__).resolve().parents[2] / "benchmark-results"
RESULTS = Path(os.environ.get("BENCH_RESULTS", ALL_RESULTS / time.strftime("%Y%m%d-%H%M%S")))
OUTPUT = RESULTS / "output"  # the tables, headlines and pictures that go into the manual
SAVED_RUNS, HEADLINES = "runs.jsonl", "headlines.txt"
PROCESSES = int(os.environ.get("BENCH_PROCESSES", 2))

# A study that got over an error of ours still finishes, but its figures must not be published.
warnings.filterwarnings("error", "cglo-dist recovered")


def run_all(
    function: Callable[..., Any],
    tasks: Iterable[Sequence[Any]],
    processes: int = PROCESSES,
    file: Path = RESULTS / SAVED_RUNS,
) -> list[Any]:
    """`function(*task)` for each task, in other processes with one thread each.

    Arguments and results must be what JSON can hold. Each result is added to `file` as it comes,
    and a task that is there already is not run again.
    """
    keyed = [(json.dumps([function.__name__, *task]), task) for task in tasks]
    saved = _read_runs(file)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    file.parent.mkdir(parents=True, exist_ok=True)
    pool = ProcessPoolExecutor(processes, get_context("spawn"))
    try:
        missing = {pool.submit(function, *task): key for key, task in keyed if key not in saved}
        for future in as_completed(missing):
            line = f"[{missing[future]}, {json.dumps(future.result())}]\n"
            with file.open("a") as runs:
                runs.write(line)
    finally:
        pool.shutdown(cancel_futures=True)
    saved = _read_runs(file)
    return [saved[key] for key, _ in keyed]


def _read_runs(file: Path) -> dict[str, Any]:
    lines = file.read_text().splitlines() if file.exists() else []
    return {json.dumps(task): result for task, result in map(json.loads, lines)}


def output_file(name: str) -> Path:
    """Where to save a picture, which `bench.py` then copies into docs/."""
    OUTPUT.mkdir(parents=True, exist_ok=True)
    return OUTPUT / name


def publish(slot: str, text: str) -> None:
    """Give the text for the place in the manual between `<!-- slot -->` and `<!-- end -->`."""
    print(text, end="\n\n", flush=True)
    output_file(f"{slot}.md").write_text(text + "\n", encoding="utf-8")


def headline(conditions: str, result: str) -> None:
    """Give a row of the README's table. Name the rivals and the sample's size, and any loss."""
    print(f"{conditions}: {result}", end="\n\n", flush=True)
    with output_file(HEADLINES).open("a", encoding="utf-8") as rows:
        rows.write(f"| {conditions} | {result} |\n")


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    lines.insert(1, "|" + "---|" * len(header))
    return "\n".join(lines)


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """The mean and its standard error."""
    array = np.asarray(values, dtype=float)
    return float(array.mean()), float(array.std(ddof=1) / np.sqrt(len(array)))


def plus_minus(values: ArrayLike, decimals: int | None = None) -> str:
    mean, error = mean_and_error(values)
    if decimals is None:
        return f"{mean:.3g} ± {error:.2g}"
    return f"{mean:.{decimals}f} ± {error:.{decimals}f}"


def share(flags: Iterable[bool | None]) -> str:
    """How many are true, such as "91% of 352". None counts for nothing."""
    known = [flag for flag in flags if flag is not None]
    return f"{np.mean(known):.0%} of {len(known):,}" if known else ""


@dataclass(frozen=True)
class GeometricMean:
    """`error` is the standard error of the logarithm of `value`."""

    value: float
    error: float

    @classmethod
    def of(cls, values: ArrayLike) -> "GeometricMean":
        mean, error = mean_and_error(np.log(np.asarray(values, dtype=float)))
        return cls(float(np.exp(mean)), error)

    def __str__(self) -> str:
        decimals = max(1 - int(np.floor(np.log10(self.value))), 1)
        return f"{self.value:.{decimals}f} ± {self.value * self.error:.{decimals}f}"
