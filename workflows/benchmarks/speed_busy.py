"""How busy 32 workers are with a simulator that sleeps 200 ms on average.

    python workflows/benchmarks/speed_busy.py [--budget 10000] [--sigma 0.5] [--seeds 3]

Busy means inside the simulator, from a study's first job to its last, after the workers have
started. No study ends before its slowest replication, so "at best" is the share if the same
replications had run in the same order with no wait at all.
"""

import argparse
import heapq
import tempfile
from pathlib import Path

import cglo_dist as cglo
from figures import markdown_table, publish
from speed_tools import Sleeping, Timeline, run, start_workers, sun_study

WORKERS = 32
ORDERED = {0.5: True, 1.5: False}


def least_seconds(jobs: Timeline) -> float:
    free = [0.0] * WORKERS
    for start, end, kind in sorted(zip(jobs.start, jobs.end, jobs.kind, strict=True)):
        heapq.heapreplace(free, free[0] + (end - start) * (kind != "fit"))
    return max(free)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=10_000)
    parser.add_argument("--sigma", type=float, choices=ORDERED, help="run only this one")
    parser.add_argument("--seeds", type=int, default=3, help="for the unordered runs")
    arguments = parser.parse_args()
    rows = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        cglo.open_session(WORKERS, progress=False) as session,
    ):
        start_workers(session, WORKERS)
        for sigma in [arguments.sigma] if arguments.sigma else ORDERED:
            options = {"budget": arguments.budget, "ordered": ORDERED[sigma]}
            for seed in range(1, 2 if ORDERED[sigma] else 1 + arguments.seeds):
                out = Path(scratch, f"{sigma}-{seed}")
                jobs = run(session, sun_study(Sleeping(0.2, sigma), out, seed, **options))
                spans = (jobs.seconds, least_seconds(jobs))
                shares = [f"{jobs.simulating() / (WORKERS * span):.1%}" for span in spans]
                rows.append((sigma, ORDERED[sigma], seed, f"{jobs.seconds:.1f}", *shares))
    header = ("Sigma", "Ordered", "Seed", "Seconds", "Busy", "At best")
    publish("speed_busy", markdown_table(header, rows))


if __name__ == "__main__":
    main()
