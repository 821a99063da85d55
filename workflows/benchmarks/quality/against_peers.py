"""The default method on the testbed, against the peers' recorded results on the same problems.

python -m quality.against_peers [--half tuning] [--cells 2/40/6 5/100/6] [--most 18]
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

from figures import GeometricMean, headline, markdown_table, publish, run_all
from testbed.cells import CELLS, HALVES
from testbed.records import RECORDED, read_regrets
from testbed.solvers import solve

PEERS = {"tpe": "Optuna TPE", "botorch": "BoTorch", "bads": "PyBADS", "cma": "CMA-ES"}
GROUPS = {
    "few": "30 to 500 runs, 1 to 20 variables",
    "wide": "256 runs, 32 at a time, 5 variables",
    "large": "400 to 2,000 runs, 1 to 5 variables",
}


@dataclass(frozen=True)
class Run:
    """One problem, with our regret. `ratios` has ours over that of each peer that has run it."""

    cell: str
    family: str
    noise: str
    regret: float
    ratios: dict[str, float]


def regret_of(half: str, cell: str, number: int) -> float:
    return solve(CELLS[cell].instance(half, number), CELLS[cell], number)


def measure(half: str, cells: Sequence[str], most: int) -> list[Run]:
    tasks = [(half, cell, n) for cell in cells for n in range(min(CELLS[cell].runs, most))]
    recorded = {peer: read_regrets(RECORDED / f"{peer}-{half}.json") for peer in PEERS}
    runs = []
    for (_, cell, number), regret in zip(tasks, run_all(regret_of, tasks), strict=True):
        regret = float(f"{regret:.3g}")  # as the peers' are recorded, so that a tie is one
        ratios = {
            peer: regret / theirs[cell][number]
            for peer, theirs in recorded.items()
            if number < len(theirs.get(cell, ()))
        }
        problem = CELLS[cell].instance(half, number)
        runs.append(Run(cell, problem.family, problem.noise, regret, ratios))
    return runs


def ratios_to(peer: str, runs: Sequence[Run]) -> list[float]:
    return [run.ratios[peer] for run in runs if peer in run.ratios]


def table(title: str, parts: dict[str, list[Run]]) -> str:
    def mean(values: Sequence[float]) -> object:
        return GeometricMean.of(values) if len(values) > 1 else ""

    rows = [
        [name, len(runs), mean([run.regret for run in runs])]
        + [mean(ratios_to(peer, runs)) for peer in PEERS]
        for name, runs in parts.items()
    ]
    return markdown_table([title, "Problems", "Our regret", *PEERS.values()], rows)


def split(runs: Sequence[Run], field: str) -> dict[str, list[Run]]:
    parts: dict[str, list[Run]] = {}
    for run in runs:
        parts.setdefault(getattr(run, field), []).append(run)
    return parts


def in_words(runs: Sequence[Run]) -> str:
    results = [
        f"{GeometricMean.of(ratios)} of {title}'s "
        f"(it was ahead on {sum(ratio > 1 for ratio in ratios)} of {len(ratios)} problems)"
        for peer, title in PEERS.items()
        if len(ratios := ratios_to(peer, runs)) > 1
    ]
    return f"Our regret is {'; '.join(results)}."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--most", type=int, default=1000, help="problems in a cell")
    given = parser.parse_args()
    runs = measure(given.half, given.cells, given.most)
    groups = {
        title: members
        for group, title in GROUPS.items()
        if (members := [run for run in runs if CELLS[run.cell].group == group])
    }
    totals = {f"**{title}**": members for title, members in groups.items()}
    publish("testbed", table("Variables/budget/width", split(runs, "cell") | totals))
    kinds = [table(field.capitalize(), split(runs, field)) for field in ("family", "noise")]
    publish("testbed-kinds", "\n\n".join(kinds))
    for title, members in groups.items():
        link = "[Our own random test functions](docs/benchmarks.md#the-testbed)"
        headline(f"{link}, against untuned peers: {title}", in_words(members))


if __name__ == "__main__":
    main()
