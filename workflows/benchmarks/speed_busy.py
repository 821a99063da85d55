"""How busy 32 workers are with a simulator that sleeps 200 ms on average.

    python workflows/benchmarks/speed_busy.py [--budget 10000] [--sigma 0.5]

Busy means inside the simulator, from a study's first job to its last, after the workers have
started. The second share leaves out the ending, whose stages each wait for their slowest
replication.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import cglo_dist as cglo
from figures import markdown_table, publish
from speed_tools import Sleeping, run, start_workers, sun_study

WORKERS = 32
ORDERED = {0.5: True, 1.5: False}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=10_000)
    parser.add_argument("--sigma", type=float, choices=ORDERED, help="run only this one")
    arguments = parser.parse_args()
    rows = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        cglo.open_session(WORKERS, progress=False) as session,
    ):
        start_workers(session, WORKERS)
        for sigma in [arguments.sigma] if arguments.sigma else ORDERED:
            options = {"budget": arguments.budget, "ordered": ORDERED[sigma]}
            jobs = run(
                session, sun_study(Sleeping(0.2, sigma), Path(scratch, f"{sigma}"), **options)
            )
            searching = (jobs.kind != "fit") & ~np.isin(jobs.purpose, ("select", "estimate"))
            last = jobs.start[searching].max()
            whole = jobs.simulating() / (WORKERS * jobs.seconds)
            search = jobs.simulating(until=last) / (WORKERS * last)
            sizes = (f"{arguments.budget:,}", jobs.result.width, f"{jobs.seconds:.1f}")
            rows.append((sigma, ORDERED[sigma], *sizes, f"{whole:.1%}", f"{search:.1%}"))
    header = ("Sigma", "Ordered", "Budget", "Width", "Seconds", "Busy", "Busy before the ending")
    publish("speed_busy", markdown_table(header, rows))


if __name__ == "__main__":
    main()
