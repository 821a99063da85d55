"""What each rule of the default method gains: the regret without it, over that with it.

    python -m quality.ablation [--only OCBA] [--half tuning]

A rule that acts only on large budgets is tried only there. It can be stopped and started again.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from cglo_dist.search.default.tuning import Tuning
from figures import markdown_table, publish
from testbed.cells import CELLS, HALVES, Cell
from testbed.trials import compare, run_cells

FEW = [cell for cell in CELLS if cell.name in ("2/40/6", "5/100/6")]
WIDE = [replace(cell, runs=36) for cell in CELLS if cell.name == "5/256/32"]
LARGE = [cell for cell in CELLS if cell.name in ("1/400/6", "2/800/1")]
SIZES = {"Few runs": FEW, "Width 32": WIDE, "Large budgets": LARGE}

ABLATIONS = {
    "Random points in place of the model's picks": (Tuning(criterion="random"), [FEW, WIDE]),
    "Expected improvement as the local criterion": (Tuning(criterion="improvement"), [FEW]),
    "No random quadratic": (Tuning(quadratic=False), [FEW]),
    "No compression of poor values": (Tuning(compression=False), [FEW]),
    "No walls at the bounds": (Tuning(walls=0.0), [FEW]),
    "No shared streams": (Tuning(block=0.0), [FEW]),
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the changes whose name holds this")
    parser.add_argument("--most", type=int, default=1000, help="runs in a cell")
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    rows = []

    def fewer(cells: list[Cell]) -> list[Cell]:
        return [replace(cell, runs=min(cell.runs, given.most)) for cell in cells]

    with ProcessPoolExecutor(given.processes) as pool:
        for name in (name for name in ABLATIONS if given.only in name):
            tuning, sizes = ABLATIONS[name]
            ratios = [
                compare(
                    *(
                        run_cells(pool, given.half, fewer(cells), each)
                        for each in (tuning, Tuning())
                    )
                )
                if cells in sizes
                else ""
                for cells in SIZES.values()
            ]
            rows.append([name, *ratios])
    publish("ablation", markdown_table(["Change", *SIZES], rows))


if __name__ == "__main__":
    main()
