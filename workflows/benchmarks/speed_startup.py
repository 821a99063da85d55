"""From `cglo run` to the first replication, against a bare Ray start with one actor.

    python workflows/benchmarks/speed_startup.py [--repeats 5]

Both are timed from the launch of Python, on two CPUs, in turns. The bare Ray is started as ours
is, on loopback and without its API server, so it is quicker than Ray's default start.
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import pyarrow.parquet as pq

import cglo_dist
import cglo_simulators
import cglo_workflows
from figures import markdown_table, publish

BARE = """
import time, ray
from cglo_dist.runtime.ray.embedded import private_ray

class Clock:
    def read(self):
        return time.time()

with private_ray(2):
    print(ray.get(ray.remote(Clock).remote().read.remote()))
"""


def bare_seconds() -> float:
    launched = time.time()
    return float(subprocess.check_output([sys.executable, "-c", BARE])) - launched


def cglo_seconds() -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "cglo_workflows", "run", "sun", "--budget", "40"]
        launched = time.time()
        subprocess.run([*command, "--workers", "2", "--out", out], check=True, capture_output=True)
        return (
            float(pq.read_table(Path(out, "jobs.parquet"))["start"][0].as_py().timestamp())
            - launched
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    for package in (cglo_dist, cglo_simulators, cglo_workflows):  # as installing them would
        compileall.compile_dir(package.__path__[0], quiet=1)
    pairs = [(bare_seconds(), cglo_seconds()) for _ in range(parser.parse_args().repeats)]
    bare, ours = (median(times) for times in zip(*pairs, strict=True))
    header = ("Bare Ray, one actor", "`cglo run`, first replication", "Ratio of medians")
    row = (f"{bare:.2f} s", f"{ours:.2f} s", f"{ours / bare:.2f}")
    publish("speed_startup", markdown_table(header, [row]))


if __name__ == "__main__":
    main()
