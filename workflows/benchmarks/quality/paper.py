"""The experiments of the paper's sections 6.1 and 6.2, beside its published figures.

python -m quality.paper [--methods cglo-paper tsso] [--seeds 10] [--budgets 5000]
"""

import argparse
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from cglo_dist import CGLO, EQI, ETSSO, KG, MQ, TSSO, PaperCGLO, RandomSearch
from cglo_dist.arrays import Array
from cglo_dist.problem.space import Space
from cglo_dist.search.settings import Settings
from cglo_dist.simulation.simulator import generator
from cglo_simulators import functions
from figures import headline, markdown_table, plus_minus, publish, run_all
from testbed.solvers import finished_search

FIRST_SEED = 5000  # every method was tuned on lower seeds
PAPERS_SEEDS, PAPERS_BUDGET = 30, 5000
# To save time, some cases run on a share of the seeds: at the paper's smaller budget, and above it.
SHARES = {"kg": (1 / 3, 0.0), "etsso": (1.0, 0.0), "random": (1.0, 0.0)}
SHARES |= dict.fromkeys(["cglo-paper", "cglo", "tsso", "eqi", "mq"], (1, 1 / 3))
PEAK_RADIUS = 5.0
WAVE_BUDGET = 1000

SECTION_6_1: dict[str, Settings] = {
    "cglo-paper": PaperCGLO(initial_points=12, initial_replications=20, min_replications=20),
    "cglo": CGLO(),
}
DESIGN: dict[str, Any] = {"initial_points": 40, "initial_replications": 20}
SECTION_6_2: dict[str, Settings] = {
    "cglo-paper": PaperCGLO(**DESIGN, min_replications=10),
    "tsso": TSSO(**DESIGN, min_replications=10),
    "eqi": EQI(**DESIGN, min_replications=10),
    "mq": MQ(**DESIGN, min_replications=10),
    "etsso": ETSSO(**DESIGN, min_replications=10),
    "kg": KG(**DESIGN, min_replications=10),
    "random": RandomSearch(**DESIGN),
    "cglo": CGLO(),
}

# The paper's table 3: the mean and standard deviation of the distance, then those of the regret.
PUBLISHED = {
    ("cglo-paper", 5000): (0.4821, 0.2371, 0.2298, 0.2005),
    ("tsso", 5000): (12.5764, 13.3413, 0.8746, 0.6880),
    ("eqi", 5000): (13.5894, 14.2587, 1.1919, 0.8992),
    ("mq", 5000): (20.4929, 14.9621, 1.6087, 1.4465),
    ("cglo-paper", 10_000): (0.3369, 0.1624, 0.1991, 0.2017),
    ("tsso", 10_000): (0.5166, 0.2656, 0.2106, 0.1931),
    ("eqi", 10_000): (0.5158, 0.2635, 0.2099, 0.1924),
    ("mq", 10_000): (20.4839, 14.9789, 1.5928, 1.4544),
}


def answer_to(
    simulate: Callable[..., float], bounds: Any, settings: Settings, seed: int, **options: Any
) -> dict[str, float]:
    def outputs(x: Any, streams: list[int]) -> Array:
        return np.array([simulate(x, generator(seed, stream)) for stream in streams])

    space = Space.parse(bounds)
    answer = finished_search(space, outputs, settings, seed=seed, width=1, **options).answer()
    assert answer is not None
    return space.decode(answer.unit)


def regret_on_wave(method: str, seed: int) -> float:
    settings = SECTION_6_1[method]
    x = answer_to(functions.wave, functions.WAVE_SPACE, settings, seed, budget=WAVE_BUDGET)
    return functions.wave_mean(x) - functions.wave_mean(functions.WAVE_BEST_POINT)


def distance_and_regret_on_sun(method: str, budget: int, seed: int) -> tuple[float, float]:
    settings, best = SECTION_6_2[method], functions.SUN_BEST_POINT
    x = answer_to(functions.sun, functions.SUN_SPACE, settings, seed, budget=budget, maximize=True)
    distance = float(np.linalg.norm([x[name] - best[name] for name in best]))
    return distance, functions.sun_mean(best) - functions.sun_mean(x)


def report_wave(seeds: range) -> None:
    within, rows = 0.01 * abs(functions.wave_mean(functions.WAVE_BEST_POINT)), []
    regrets = run_all(regret_on_wave, product(SECTION_6_1, seeds))
    for method, runs in zip(SECTION_6_1, np.reshape(regrets, (-1, len(seeds))), strict=True):
        rows.append([f"`{method}`", f"{sum(runs <= within)}/{len(runs)}", plus_minus(runs)])
    publish("paper-wave", markdown_table(["Method", "Within 1% of the optimum", "Regret"], rows))


def seeds_for(method: str, budget: int, seeds: range) -> range:
    share = SHARES[method][budget > PAPERS_BUDGET]
    return seeds[: max(round(share * len(seeds)), 2) if share else 0]


def report_sun(methods: list[str], budgets: list[int], seeds: range) -> None:
    cases = [(method, budget) for budget in budgets for method in methods]
    tasks = [(*case, seed) for case in cases for seed in seeds_for(*case, seeds)]
    runs: dict[tuple[str, int], list[list[float]]] = {}
    for task, run in zip(tasks, run_all(distance_and_regret_on_sun, tasks), strict=True):
        runs.setdefault(task[:2], []).append(run)

    rows, summaries = [], {}
    for (method, budget), case in runs.items():
        distances, regrets = np.transpose(case)
        hits, published = sum(distances < PEAK_RADIUS), ["", ""]
        if figures := PUBLISHED.get((method, budget)):
            pairs = figures[:2], figures[2:]
            published = [f"{mean:.3g} ± {std / np.sqrt(PAPERS_SEEDS):.2g}" for mean, std in pairs]
        ours = [f"{hits}/{len(case)}", plus_minus(distances), plus_minus(regrets)]
        rows.append([f"{budget:,}", f"`{method}`", *ours, *published])
        summaries[method, budget] = f"{hits} of {len(case)} (regret {plus_minus(regrets, 2)})"
    header = ["Budget", "Method", "Hits", "Distance", "Regret"]
    publish("paper-table", markdown_table([*header, "Paper's distance", "Paper's regret"], rows))
    if {"cglo", "cglo-paper"} <= {*methods}:
        headline(
            f"[The paper's function with 25 peaks](docs/paper.md), {budgets[0]:,} runs",
            f"Studies that end on the best peak: {summaries['cglo', budgets[0]]} by default, and "
            f"{summaries['cglo-paper', budgets[0]]} with our version of the paper's algorithm. "
            "The paper's figures imply 30 of 30 (regret 0.23).",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=SECTION_6_2, default=list(SECTION_6_2))
    parser.add_argument("--seeds", type=int, default=PAPERS_SEEDS)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--budgets", type=int, nargs="+", default=[PAPERS_BUDGET, 10_000])
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    report_wave(seeds)
    report_sun(given.methods, given.budgets, seeds)


if __name__ == "__main__":
    main()
