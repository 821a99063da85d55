"""The default method on the testbed, against the recorded peers and the first release.

    python -m quality.regret [--quick] [--half tuning] [--groups few wide]

Every figure but the first is a ratio of geometric mean regrets on the same problems, ours over
theirs, with one standard error. It can be stopped and started again.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from cglo_dist.search.default.tuning import Tuning
from figures import markdown_table, publish
from testbed.cells import CELLS, HALVES, QUICK, Cell
from testbed.records import RECORDED, Regrets, read_regrets
from testbed.trials import compare, paired_logs, ratio_of, run_cells

RELEASE = "fd0b813"
PEERS = {"tpe": "TPE", "botorch": "BoTorch", "bads": "PyBADS", "cma": "CMA-ES"}


def best_of(ours: Regrets, rivals: Sequence[Regrets]) -> Regrets:
    """In each cell, the runs of the rival that we lead by least."""

    def ratio(cell: str, rival: Regrets) -> float:
        found = compare({cell: ours[cell]}, rival)
        return found.value if found else 0.0

    return {cell: max(rivals, key=lambda r: ratio(cell, r)).get(cell, []) for cell in ours}


def by_cell(ours: Regrets, cells: Sequence[Cell], others: dict[str, Regrets]) -> str:
    def row(title: str, names: Sequence[str]) -> list[object]:
        own = {name: ours[name] for name in names}
        logs = np.log(np.concatenate(list(own.values())))
        ratios = [compare(own, other) or "" for other in others.values()]
        return [title, len(logs), f"{np.exp(logs.mean()):.2g}", *ratios]

    rows = []
    for group in dict.fromkeys(cell.group for cell in cells):
        names = [cell.name for cell in cells if cell.group == group]
        rows += [row(name, [name]) for name in names]
        rows += [row(f"**All {group}**", names)] * (len(names) > 1)
    return markdown_table(["Variables/budget/width", "Runs", "Regret", *others], rows)


def by_kind(ours: Regrets, cells: Sequence[Cell], half: str, kind: str, other: Regrets) -> str:
    """Against one rival, for each family, noise or twist."""
    logs: dict[str, dict[bool, list[float]]] = defaultdict(lambda: defaultdict(list))
    named = {cell.name: cell for cell in cells}
    for name, number, log in paired_logs(ours, other):
        if value := getattr(named[name].instance(half, number), kind):
            logs[value][named[name].budget > 50 * named[name].dimensions + 10].append(log)
    rows = [
        [value, *(ratio_of(sizes[large]) or "" for large in (False, True))]
        for value, sizes in logs.items()
    ]
    return markdown_table([kind.capitalize(), "Few runs", "Large budgets"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK)}")
    parser.add_argument("--groups", nargs="+", default=[cell.group for cell in CELLS])
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--most", type=int, default=1000, help="runs in a cell")
    given = parser.parse_args()
    cells = [c for c in CELLS if c.group in given.groups and (c.name in QUICK or not given.quick)]
    cells = [replace(cell, runs=min(cell.runs, given.most)) for cell in cells]
    with ProcessPoolExecutor(given.processes) as pool:
        ours = run_cells(pool, given.half, cells, Tuning())

    def recorded(solver: str) -> Regrets:
        return read_regrets(RECORDED / f"{solver}-{given.half}.json")

    others = {title: recorded(peer) for peer, title in PEERS.items()}
    others |= {
        "Best peer": best_of(ours, list(others.values())),
        "First release": recorded(RELEASE),
    }
    publish("regret", by_cell(ours, cells, others))
    release = recorded(RELEASE)
    kinds = [
        by_kind(ours, cells, given.half, kind, release) for kind in ("family", "twist", "noise")
    ]
    publish("regret-kinds", "\n\n".join(kinds))


if __name__ == "__main__":
    main()
