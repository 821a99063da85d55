"""How long the commands that a shell script calls in a loop take, beside importing scipy.stats.

python -m speed.commands [--results 500] [--repeats 5]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from statistics import median

import numpy as np

import cglo_dist as cglo
from figures import markdown_table, publish

CGLO = ("-m", "cglo_workflows")


def fill(folder: str, results: int) -> None:
    optimizer = cglo.Optimizer(dict.fromkeys("abcd", (0.0, 1.0)), budget=2 * results, out=folder)
    for _ in range(results):
        job = optimizer.next_job()
        assert job is not None
        noise = np.random.default_rng(job.seed).normal(0, 0.1)
        optimizer.report(job.id, sum((value - 0.3) ** 2 for value in job.x.values()) + noise)


def seconds(*arguments: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=int, default=500)
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        fill(folder, given.results)
        commands = {
            "`import scipy.stats`": ("-c", "import scipy.stats"),
            "`cglo --help`": (*CGLO, "--help"),
            "`cglo status`": (*CGLO, "status", folder),
            f"`cglo ask`, after {given.results} results": (*CGLO, "ask", folder),
        }
        turns = [[seconds(*each) for each in commands.values()] for _ in range(given.repeats)]
    medians = [median(times) for times in zip(*turns, strict=True)]
    rows = [
        (name, f"{taken:.2f}", f"{taken / medians[0]:.1f}")
        for name, taken in zip(commands, medians, strict=True)
    ]
    publish("speed_commands", markdown_table(("Command", "Seconds", "Ratio"), rows))


if __name__ == "__main__":
    main()
