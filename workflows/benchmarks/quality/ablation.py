"""What each rule of the default method gains, on the problems that it was written for.

    python -m quality.ablation [--only OCBA] [--half tuning]

On the testbed, a figure is the regret without the rule over that with it. On the real models, it
is how much more of the possible gain is missed. It can be stopped and started again.
"""

import argparse
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from cglo_dist.search.default.tuning import Tuning
from figures import markdown_table, mean_and_error, publish
from real.models import HALVES
from real.runs import run_models, runnable
from testbed.cells import CELLS
from testbed.trials import compare, run_cells

FEW, WIDE, LARGE, REAL = "Few runs", "Width 32", "Large budgets", "Real models"
CELLS_OF = {FEW: ("2/40/6", "5/100/6"), WIDE: ("5/256/32",), LARGE: ("1/400/6", "2/800/1")}
REAL_RUNS = 8  # of each model
WORST = 2.0  # a share missed counts for no more, lest one answer make the mean

ABLATIONS = {
    "Random points in place of the model's picks": (Tuning(random_picks=True), [FEW, WIDE]),
    "No random quadratic": (Tuning(quadratic=False), [FEW]),
    "No link": (Tuning(link=False), [FEW, REAL]),
    "A link that ignores the size of shocks": (Tuning(shocks=0.0), [REAL]),
    "Detail of any fineness": (Tuning(resolution=1e-9), [REAL]),
    "No walls at the bounds": (Tuning(walls=False), [FEW, REAL]),
    "No shared streams": (Tuning(block=0.0), [FEW, REAL]),
    "No box around the baseline": (Tuning(box=0.0), [REAL]),
    "A box that never grows": (Tuning(stride=0.0), [REAL]),
    "No more pairs under loud noise": (Tuning(pairs=0.0), [REAL]),
    "Points under way ignored": (Tuning(promises=False), [WIDE]),
    "No exploring": (Tuning(exploring=0.0), [LARGE]),
    "One region": (Tuning(regions=False), [LARGE]),
    "Windows of the nearest points": (Tuning(elastic=False), [LARGE]),
    "No growth of replications": (Tuning(growth=0.0), [LARGE]),
    "No filling of gaps": (Tuning(gaps=0.0), [LARGE]),
    "Less exploring of one basin's gaps": (Tuning(mesh=0.0), [LARGE]),
    "No larger window for the answer": (Tuning(last_window=1.0), [LARGE]),
    "No main effects": (Tuning(main_effects=False), [LARGE]),
    "No switching": (Tuning(switching=False), [LARGE]),
    "No OCBA": (Tuning(ocba=0.0), [LARGE]),
    "No contest": (Tuning(contest=0.0), [LARGE]),
}


def effect(pool: Executor, tuning: Tuning, kind: str, half: str, most: int) -> object:
    if kind != REAL:
        cells = [replace(c, runs=min(c.runs, most)) for c in CELLS if c.name in CELLS_OF[kind]]
        return compare(*(run_cells(pool, half, cells, each) for each in (tuning, Tuning())))

    def missed(each: Tuning) -> list[float]:
        scores = run_models(pool, runnable(HALVES[half]), min(REAL_RUNS, most), each)
        return [min(score.missed, WORST) for runs in scores.values() for score in runs]

    return "{:+.2f} ± {:.2f}".format(*mean_and_error(np.subtract(missed(tuning), missed(Tuning()))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the changes whose name holds this")
    parser.add_argument("--most", type=int, default=1000, help="runs in a cell")
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    rows, columns = [], [*CELLS_OF, REAL]
    with ProcessPoolExecutor(given.processes) as pool:
        for name in (name for name in ABLATIONS if given.only in name):
            tuning, kinds = ABLATIONS[name]
            found = {kind: effect(pool, tuning, kind, given.half, given.most) for kind in kinds}
            rows.append([name, *(found.get(kind, "") for kind in columns)])
    publish("ablation", markdown_table(["Change", *columns], rows))


if __name__ == "__main__":
    main()
