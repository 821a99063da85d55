"""Formatting that the benchmark scripts share."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

# Runs that can be reused, finished tables, and the manual's pictures. `bench.py` moves them.
ROOT = Path(__file__).resolve().parents[2]
RESULTS = Path(os.environ.get("BENCH_RESULTS", ROOT / "benchmark-results"))
TABLES = Path(os.environ.get("BENCH_TABLES", RESULTS))
PICTURES = Path(os.environ.get("BENCH_PICTURES", ROOT / "docs"))

# A study that got over an error of ours still finishes, but its figures must not be published.
warnings.filterwarnings("error", "cglo-dist recovered")


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """The mean and its standard error."""
    array = np.asarray(values, dtype=float)
    return float(array.mean()), float(array.std(ddof=1) / np.sqrt(len(array)))


def plus_minus(values: ArrayLike) -> str:
    mean, error = mean_and_error(values)
    return f"{mean:.3g} ± {error:.2g}"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    lines.insert(1, "|" + "---|" * len(header))
    return "\n".join(lines)


def publish(name: str, text: str) -> None:
    """Print a finished table, and keep it in the results folder."""
    print(text, end="\n\n", flush=True)
    TABLES.mkdir(exist_ok=True)
    (TABLES / f"{name}.md").write_text(text + "\n", encoding="utf-8")
