"""What spare points gain in time and cost in regret, when results are taken in order.

    python -m speed.widths [--runs 216] [--widths 32 53 64 96]

Each of the testbed's wide problems is searched at each width, on the same number of workers.
Run times are lognormal, and the clock is virtual.
"""

import argparse

import numpy as np

from cglo_dist.search.sizing import default_width
from figures import markdown_table, publish
from speed.uneven import CELL, WORKERS, measured
from testbed.cells import HALVES
from testbed.trials import ratio_of

DEFAULT = default_width(CELL.budget, WORKERS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--runs", type=int, default=216)
    parser.add_argument("--widths", type=int, nargs="+", default=[WORKERS, DEFAULT, 64, 96])
    given = parser.parse_args()
    runs = np.array(
        [
            [measured(given.half, "seeded", "sigma 0.5", width, seed) for seed in range(given.runs)]
            for width in given.widths
        ]
    )
    rows = [
        [
            f"{width}" + " (default)" * (width == DEFAULT),
            f"{run[:, 0].mean():.2f}",
            f"{run[:, 1].mean():.0%}",
            ratio_of(np.log(run[:, 2] / runs[0, :, 2]).tolist()) if index else 1,
        ]
        for index, (width, run) in enumerate(zip(given.widths, runs, strict=True))
    ]
    header = ["Width", "Time over a bare queue's", "Busy", f"Regret over that of {given.widths[0]}"]
    publish("speed_widths", markdown_table(header, rows))


if __name__ == "__main__":
    main()
