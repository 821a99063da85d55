"""How busy many workers are with a slow simulator whose run times vary, at default settings.

    python -m speed.busy [--budget 256] [--seconds 5] [--sigma 0.5] [--workers 32]

The simulator sleeps for lognormal times. Busy means inside it, from a study's first job to its
last, after the workers have started. No study ends before its slowest replication, so "at best" is
the share if the same replications had run in the same order with no wait at all.
"""

import argparse
import heapq
import tempfile
from itertools import product
from pathlib import Path

import cglo_dist as cglo
from figures import markdown_table, publish
from speed.tools import Sleeping, Timeline, run, start_workers, sun_study


def least_seconds(jobs: Timeline, workers: int) -> float:
    free = [0.0] * workers
    for start, end, kind in sorted(zip(jobs.start, jobs.end, jobs.kind, strict=True)):
        heapq.heapreplace(free, free[0] + (end - start) * (kind != "fit"))
    return max(free)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=256)
    parser.add_argument("--seconds", type=float, default=5.0)
    parser.add_argument("--sigma", type=float, default=0.5)
    parser.add_argument("--workers", type=int, default=32)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--unordered", action="store_true", help="leave out the runs in order")
    given = parser.parse_args()
    orders = [False] if given.unordered else [False, True]
    rows, simulator = [], Sleeping(given.seconds, given.sigma)
    with (
        tempfile.TemporaryDirectory() as scratch,
        cglo.open_session(given.workers, progress=False) as session,
    ):
        start_workers(session, given.workers)
        for ordered, seed in product(orders, range(1, 1 + given.seeds)):
            out = Path(scratch, f"{ordered}-{seed}")
            jobs = run(
                session, sun_study(simulator, out, seed, budget=given.budget, ordered=ordered)
            )
            spans = (jobs.seconds, least_seconds(jobs, given.workers))
            shares = [f"{jobs.simulating() / (given.workers * span):.0%}" for span in spans]
            over = f"{spans[0] / spans[1]:.2f}"
            rows.append((f"`ordered={ordered}`", seed, f"{jobs.seconds:.0f}", *shares, over))
    header = ("Setting", "Seed", "Seconds", "Busy", "At best", "Time over a bare queue's")
    publish("speed_busy", markdown_table(header, rows))


if __name__ == "__main__":
    main()
