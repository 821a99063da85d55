"""CPU-bound simulators on two workers: the speed-up, and the share of the time spent simulating.

    python workflows/benchmarks/speed_two_workers.py [--scale 1]

Needs two idle cores, which the controller shares with the workers. Settings are the defaults.
Times run from a study's first job to its last, after the workers have started. The share counts
only the simulator's own CPU time.
"""

import argparse
import tempfile
from pathlib import Path

import cglo_dist as cglo
from figures import markdown_table, publish
from speed_tools import Computing, run, start_workers, sun_study


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies both budgets")
    scale = parser.parse_args().scale
    few, many = round(2000 * scale), round(10_000 * scale)
    with tempfile.TemporaryDirectory() as scratch:
        with cglo.open_session(workers=0, progress=False) as session:
            alone = run(session, sun_study(Computing(0.02), Path(scratch, "alone"), budget=few))
        with cglo.open_session(workers=2, progress=False) as session:
            start_workers(session, 2)
            pair = run(session, sun_study(Computing(0.02), Path(scratch, "pair"), budget=few))
            short = run(session, sun_study(Computing(0.006), Path(scratch, "short"), budget=many))
    rows = [
        (
            f"20 ms simulator, {few:,} replications: 2 workers against `workers=0`",
            f"{alone.seconds / pair.seconds:.2f} times faster "
            f"({pair.seconds:.1f} s against {alone.seconds:.1f} s)",
        ),
        (
            f"6 ms simulator, {many:,} replications on 2 workers: time spent simulating",
            f"{0.006 * many / (2 * short.seconds):.1%} of {short.seconds:.1f} s",
        ),
    ]
    publish("speed_two_workers", markdown_table(("Measure", "Result"), rows))


if __name__ == "__main__":
    main()
