"""The K local fits on two workers, against one after another on one.

    python -m speed.fits [--points 4000] [--regions 8] [--repeats 5]

A `cglo-paper` study starts from earlier results in 4 dimensions. The time is that from the start
of its first local fit to the end of its K-th, as jobs.parquet has them. A small study goes
first, so that the workers have imported SciPy.
"""

import argparse
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa

import cglo_dist as cglo
from cglo_dist.search.settings import PaperCGLO
from figures import markdown_table, publish
from speed.tools import run, start_workers

SPACE = dict.fromkeys("abcd", (0.0, 1.0))


def ripples(x: dict[str, float], rng: np.random.Generator) -> float:
    point = np.array([x[name] for name in SPACE])
    return float(np.sum((point - 0.4) ** 2 + 0.2 * np.sin(12 * point)) + 0.05 * rng.normal())


def earlier_results(points: int) -> pa.Table:
    rng = np.random.default_rng(0)
    xs = [dict(zip(SPACE, row, strict=True)) for row in rng.random((points, 4)).tolist()]
    return pa.Table.from_pylist([x | {"value": ripples(x, rng)} for x in xs for _ in range(3)])


def fitting_seconds(workers: int, points: int, regions: int, repeats: int) -> float:
    method = PaperCGLO(regions=regions, initial_points=regions, cross_validation=False)
    seconds = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        cglo.open_session(workers, progress=False) as session,
    ):
        start_workers(session, workers)
        for number, size in enumerate([400] + [points] * repeats):
            out, initial = Path(scratch, str(number)), earlier_results(size)
            study = cglo.Study(
                ripples, SPACE, budget=40, seed=1, width=2, method=method, initial=initial, out=out
            )
            jobs = run(session, study)
            first_round = np.flatnonzero(jobs.purpose == "local")[:regions]
            assert len(first_round) == regions
            seconds.append(float(jobs.end[first_round].max() - jobs.start[first_round].min()))
    return median(seconds[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=4000)
    parser.add_argument("--regions", type=int, default=8)
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    alone, pair = (fitting_seconds(n, given.points, given.regions, given.repeats) for n in (1, 2))
    header = ("Points", "Regions", "One after another", "On 2 workers", "Speed-up")
    row = (
        f"{given.points:,}",
        given.regions,
        f"{alone:.2f} s",
        f"{pair:.2f} s",
        f"{alone / pair:.2f}",
    )
    publish("speed_fits", markdown_table(header, [row]))


if __name__ == "__main__":
    main()
