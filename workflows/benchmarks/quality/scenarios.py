"""`scenarios` against what a user would otherwise write inside the simulator, at equal calls.

    python -m quality.scenarios [--runs 6] [--first 0] [--only queue]

For the mean, that is to draw a scenario at random. For the worst, it is to run all the scenarios
in each replication and return the worst value.
"""

import argparse
import zlib
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import differential_evolution
from scipy.special import ndtr

import cglo_dist as cglo
from figures import GeometricMean, markdown_table, publish, run_all, share

LEAST_REGRET = 1e-4  # of the possible gain on the middle of the box


class Problem(NamedTuple):
    """The variables are in the unit cube. A scenario is one number, `level`."""

    variables: int
    levels: list[float]
    budget: int
    mean: Callable[[Any, float], float]
    run: Callable[[Any, float, Generator], float]


def own_normal(x: Any, rng: Generator) -> float:
    """A draw that no other point shares."""
    return np.random.default_rng([int(rng.integers(2**32)), zlib.crc32(x.tobytes())]).normal()


def shortage(stock: Any, demand: Any, deviation: Any) -> Any:
    score = (stock - demand) / deviation
    return deviation * (np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) - score * ndtr(-score))


def stocks_mean(x: Any, level: float) -> float:
    stock, demand = 200 * x, np.array([level, 130 - level])
    return float(np.sum(stock - demand + 4 * shortage(stock, demand, 0.2 * demand)))


def stocks_run(x: Any, level: float, rng: Generator) -> float:
    stock, demand = 200 * x, np.array([level, 130 - level]) * (1 + 0.2 * rng.normal(size=2))
    return float(np.sum(stock - demand + 4 * np.maximum(demand - stock, 0)))


def waits(x: Any, level: float) -> Any:
    loads = np.array([level, 5 - level]) / (4.3 + 12 * x)
    return 3 * loads / (1 - loads)


def queue_mean(x: Any, level: float) -> float:
    return float(np.sum(12 * x + waits(x, level)))


def queue_run(x: Any, level: float, rng: Generator) -> float:
    return float(np.sum(12 * x + waits(x, level) * rng.gamma(4, 1 / 4, size=2)))


def depot_mean(x: Any, level: float) -> float:
    town = 0.35 + 0.25 * np.sin(level * np.array([1.0, 2.3, 3.1]))
    return float(10 * np.sqrt(0.02 + np.sum((x - town) ** 2)))


def depot_run(x: Any, level: float, rng: Generator) -> float:
    return depot_mean(x, level) + (0.1 + 0.15 * level) * own_normal(x, rng)


def control_mean(x: Any, level: float) -> float:
    gain, damping = 4 * x
    return float((gain * level - 1) ** 2 + (damping - gain * level**2) ** 2 / 2 + damping / 5)


def control_run(x: Any, level: float, rng: Generator) -> float:
    return control_mean(x, level) * np.exp(0.2 * (rng.normal() + own_normal(x, rng)) - 0.04)


def fine_chance(x: Any, level: float) -> float:
    return float(ndtr((level - x[0] - x[1] / 2) / 0.2))


def upkeep(x: Any, level: float) -> float:
    return float(8 * x[0] * (1.5 - level) + 9 * x[1] ** 2)


def fines_mean(x: Any, level: float) -> float:
    return upkeep(x, level) + 10 * fine_chance(x, level)


def fines_run(x: Any, level: float, rng: Generator) -> float:
    return upkeep(x, level) + np.sum(rng.random(10) < fine_chance(x, level))


def plant_mean(x: Any, level: float) -> float:
    ideal = 0.3 + 0.2 * np.cos(level * np.arange(1, 5))
    return float(np.sin(level) / 3 + np.array([20, 8, 4, 10]) @ (x - ideal) ** 2)


def plant_run(x: Any, level: float, rng: Generator) -> float:
    return plant_mean(x, level) + 0.3 * rng.normal() + 0.2 * own_normal(x, rng)


PROBLEMS = {
    "stocks": Problem(2, [25, 45, 60, 100], 200, stocks_mean, stocks_run),
    "queue": Problem(2, [1.0, 2.0, 4.0], 150, queue_mean, queue_run),
    "depot": Problem(3, [0, 1, 2, 3, 4, 5], 300, depot_mean, depot_run),
    "control": Problem(2, [0.5, 0.8, 1.0, 1.3, 2.0], 200, control_mean, control_run),
    "fines": Problem(2, [0.2, 0.5, 0.8], 150, fines_mean, fines_run),
    "plant": Problem(4, list(range(10)), 500, plant_mean, plant_run),
}


def truth(name: str, over: str, x: Any) -> float:
    means = [PROBLEMS[name].mean(x, level) for level in PROBLEMS[name].levels]
    return float(np.mean(means) if over == "mean" else np.max(means))


@cache
def best_value(name: str, over: str) -> float:
    bounds = [(0, 1)] * PROBLEMS[name].variables
    return differential_evolution(lambda x: truth(name, over, x), bounds, seed=0, tol=1e-5).fun


def one_run(name: str, over: str, by_hand: bool, seed: int) -> list[Any]:
    """The regret, and whether each of the result's intervals held the truth."""
    problem = PROBLEMS[name]
    space = {f"x{number}": (0, 1) for number in range(problem.variables)}

    def simulate(x: dict[str, float], rng: Generator) -> float:
        point = np.array([x[variable] for variable in space])
        if not by_hand:
            return problem.run(point, x["level"], rng)
        levels = problem.levels if over == "worst" else [rng.choice(problem.levels)]
        return max(problem.run(point, level, rng) for level in levels)

    calls = len(problem.levels) if by_hand and over == "worst" else 1
    options: dict[str, Any] = {"seed": seed, "workers": 0, "progress": False}
    options |= {} if by_hand else {"scenarios": {"level": problem.levels}, "over": over}
    result = cglo.minimize(simulate, space, budget=problem.budget // calls, **options)
    x, best = np.array(list(result.x.values())), best_value(name, over)
    regret = (truth(name, over, x) - best) / (truth(name, over, 0 * x + 0.5) - best)
    figures = [(result.interval, truth(name, over, x))]
    figures += [(each.interval, problem.mean(x, each.values["level"])) for each in result.scenarios]
    held = [bool(ends and ends[0] <= mean <= ends[1]) for ends, mean in figures]
    return [max(regret, LEAST_REGRET), *held]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=6, help="of each problem")
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--only", default="", help="the problems whose name holds this")
    given = parser.parse_args()
    names, overs = [name for name in PROBLEMS if given.only in name], ("mean", "worst")
    seeds = range(given.first, given.first + given.runs)
    tasks = list(product(names, overs, (False, True), seeds))
    runs = dict(zip(tasks, run_all(one_run, tasks), strict=True))

    def cells(names: list[str], over: str) -> list[object]:
        keys = list(product(names, seeds))
        ours, theirs = ([runs[name, over, hand, s] for name, s in keys] for hand in (False, True))
        ratio = GeometricMean.of([a[0] / b[0] for a, b in zip(ours, theirs, strict=True)])
        return [f"{GeometricMean.of([run[0] for run in ours]).value:.2g}", ratio]

    rows = []
    for name in names:
        sizes = f"{PROBLEMS[name].variables}, {len(PROBLEMS[name].levels)}, {PROBLEMS[name].budget}"
        rows.append([name, sizes, *cells([name], "mean"), *cells([name], "worst")])
    rows.append(["**All**", "", *cells(names, "mean"), *cells(names, "worst")])
    header = ["Problem", "Variables, scenarios, calls", "Mean: regret", "Over the rival's"]
    table = markdown_table([*header, "Worst: regret", "Over the rival's"], rows)
    ours = [run for (_, _, by_hand, _), run in runs.items() if not by_hand]
    publish(
        "scenarios",
        f"{table}\n\nThe answer's interval held the truth in {share(run[1] for run in ours)} "
        f"studies, and a scenario's in {share(held for run in ours for held in run[2:])} cases.",
    )


if __name__ == "__main__":
    main()
