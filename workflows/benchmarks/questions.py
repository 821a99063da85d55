"""Fronts, tails, linear constraints and many variables, each beside a rival.

    python workflows/benchmarks/questions.py [fronts] [tails] [linear] [many] [jobs] [--seeds 5]

Each part gives geometric means over seeds. Runs are kept on disk until the search's code changes.
"""

import argparse
import itertools
import json
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats
from threadpoolctl import threadpool_limits

import cglo_dist as cglo
from cglo_dist.arrays import Array
from cglo_dist.search.front.volume import undominated
from cglo_dist.search.sizing import front_size
from cglo_dist.statistic import Statistic
from figures import RESULTS, markdown_table, publish
from testbed.trials import source_digest

QUIET: dict[str, Any] = {"workers": 0, "progress": False, "width": 6}


def own(x: Array, rng: Generator) -> Generator:
    """Noise that no two points share, so that common random numbers give us no advantage."""
    return np.random.default_rng([int(rng.integers(2**32)), zlib.crc32(np.asarray(x).tobytes())])


def optuna_trials(
    sampler: str, size: int, trials: int, seed: int, evaluate: Callable[[Array], Any], aims: int = 1
) -> tuple[Array, Array]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    samplers = {
        "tpe": lambda: optuna.samplers.TPESampler(seed=seed),
        "nsga": lambda: optuna.samplers.NSGAIISampler(population_size=trials // 10, seed=seed),
    }
    study = optuna.create_study(directions=["minimize"] * aims, sampler=samplers[sampler]())
    names = [f"x{number}" for number in range(size)]
    study.optimize(lambda t: evaluate(np.array([t.suggest_float(n, 0, 1) for n in names])), trials)
    points = [[trial.params[name] for name in names] for trial in study.trials]
    return np.array(points), np.array([trial.values for trial in study.trials])


# Fronts


def _distance(x: Array, start: int) -> float:
    """From the curved set on which the front lies."""
    return float(
        np.sum((x[start:] - 0.3 - 0.3 * np.sin(2 * x[0] + np.arange(len(x) - start))) ** 2)
    )


def _newsvendor(x: Array, demand: Array) -> Array:
    """Waste and lost sales of three goods, each of which partly stands in for the next."""
    short, left = np.maximum(demand - 3 * x, 0), np.maximum(3 * x - demand, 0)
    swapped = np.minimum(0.5 * short, np.roll(left, 1, axis=-1))
    waste = (left - np.roll(swapped, -1, axis=-1)) @ [0.1, 0.2, 0.4]
    return np.stack([waste, (short - swapped) @ [0.5, 0.3, 0.2]], axis=-1)


DEMANDS = np.random.default_rng(0).gamma(4, 0.25, (4000, 3))
FRONTS: dict[str, tuple[int, Callable[[Array], Any]]] = {
    "convex": (4, lambda x: np.array([x[0], 1 - np.sqrt(x[0])]) + _distance(x, 1)),
    "concave": (5, lambda x: np.array([x[0], 1 - x[0] ** 2]) + _distance(x, 1)),
    "broken": (
        3,
        lambda x: np.array([x[0], 0.9 - 0.7 * x[0] - 0.2 * np.sin(16 * x[0])]) + _distance(x, 1),
    ),
    "two bowls": (6, lambda x: np.array([np.mean((x - 0.2) ** 2), np.mean((x - 0.7) ** 2)]) * 4),
    "sphere": (
        5,
        lambda x: (
            (1 + 2 * _distance(x, 2))
            * np.r_[
                np.cos(1.57 * x[0]) * np.array([np.cos(1.57 * x[1]), np.sin(1.57 * x[1])]),
                np.sin(1.57 * x[0]),
            ]
        ),
    ),
    "newsvendor": (3, lambda x: _newsvendor(x, DEMANDS).mean(axis=0)),
}


def draw_outputs(name: str, x: Array, rng: Generator) -> Array:
    if name == "newsvendor":
        return _newsvendor(x, rng.gamma(4, 0.25, (5, 3))).mean(axis=0)
    means = FRONTS[name][1](x)
    return means + 0.1 * own(x, rng).normal(size=len(means))


def hypervolume(values: Array, reference: float = 1.1) -> float:
    """Exact, by slices along the last objective."""
    values = values[(values < reference).all(axis=1)]
    if not len(values) or values.shape[1] == 1:
        return reference - values.min(initial=reference)
    values = values[np.argsort(values[:, -1])]
    depths = np.diff(np.r_[values[:, -1], reference])
    if values.shape[1] == 2:
        return float(depths @ (reference - np.minimum.accumulate(values[:, 0])))
    return sum(d * hypervolume(values[: i + 1, :-1], reference) for i, d in enumerate(depths))


def largest_subset(values: Array, count: int) -> list[int]:
    rows, chosen = np.flatnonzero(undominated(values)).tolist(), list[int]()
    while rows and len(chosen) < count:
        chosen.append(best := max(rows, key=lambda row: hypervolume(values[[*chosen, row]])))
        rows.remove(best)
    return chosen


@cache
def best_volume(name: str) -> float:
    """Of about 400 points of the true front, found by a long evolution without noise."""
    (size, means), rng = FRONTS[name], np.random.default_rng(0)
    points = rng.random((400, size))
    values = np.array([means(x) for x in points])
    for turn in range(60):
        children = np.clip(
            rng.choice(points, 200) + rng.normal(0, 0.2 * 0.94**turn, (200, size)), 0, 1
        )
        points, values = np.vstack([points, children]), np.vstack([values, *map(means, children)])
        kept = np.flatnonzero(undominated(values))
        cells = np.round(values[kept] * (300 if values.shape[1] == 2 else 20))
        kept = kept[np.unique(cells, axis=0, return_index=True)[1]]
        points, values = points[kept], values[kept]
    return hypervolume(values)


def run_front(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    size, means = FRONTS[name]
    count = len(means(np.zeros(size)))
    if solver == "cglo":
        result = cglo.minimize(
            lambda x, rng: dict(zip("abc", draw_outputs(name, x, rng), strict=False)),
            [(0, 1)] * size,
            objectives=dict.fromkeys("abc"[:count], "min"),
            budget=budget,
            seed=seed,
            **QUIET,
        )
        points = np.array([member.x for member in result.front])
        claimed = np.array([list(member.means.values()) for member in result.front])
    else:
        rng, each = np.random.default_rng(seed), max(budget // 200, 2)

        def evaluate(x: Array) -> list[float]:
            return np.mean([draw_outputs(name, x, rng) for _ in range(each)], axis=0).tolist()

        points, claimed = optuna_trials(solver, size, budget // each, seed, evaluate, count)
        rows = largest_subset(claimed, front_size(budget))
        points, claimed = points[rows], claimed[rows]
    true = hypervolume(np.array([means(x) for x in points]))
    return {"regret": 1 - true / best_volume(name), "claim": hypervolume(claimed) / true}


# Tails


@dataclass(frozen=True)
class Tail:
    """A sure cost plus a scale times a noise. The scale falls away from the best mean."""

    size: int
    statistic: Statistic
    noise: Any

    def parts(self, x: Array) -> tuple[float, float]:
        return float(3 * np.mean((x - 0.25) ** 2)), float(0.1 + 2 * np.mean((x - 0.85) ** 2))

    @property
    def factor(self) -> float:
        losses = self.noise.ppf((np.arange(200_000) + 0.5) / 200_000)
        return self.statistic.of(losses - self.noise.mean())

    def __call__(self, x: Array, rng: Generator) -> float:
        sure, scale = self.parts(x)
        return sure + scale * float(self.noise.ppf(own(x, rng).random()) - self.noise.mean())

    def truth(self, x: Array) -> float:
        return float(np.dot(self.parts(x), (1, self.factor)))

    @property
    def best(self) -> float:
        weight = 2 * self.factor
        return self.truth(np.full(self.size, (3 * 0.25 + weight * 0.85) / (3 + weight)))


TAILS = {
    "normal, CVaR(0.9)": Tail(2, cglo.CVaR(0.9), stats.norm()),
    "exponential, CVaR(0.9)": Tail(3, cglo.CVaR(0.9), stats.expon()),
    "lognormal, CVaR(0.95)": Tail(2, cglo.CVaR(0.95), stats.lognorm(0.7)),
    "exponential, Quantile(0.9)": Tail(4, cglo.Quantile(0.9), stats.expon()),
}


def run_tail(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    tail = TAILS[name]
    if solver == "cglo":
        space = [(0, 1)] * tail.size
        result = cglo.minimize(
            tail, space, statistic=tail.statistic, budget=budget, seed=seed, **QUIET
        )
        assert result.interval
        x, covered = result.x, result.interval[0] <= tail.truth(result.x) <= result.interval[1]
        return {"regret": tail.truth(x) - tail.best, "covered": covered}
    rng, each = np.random.default_rng(seed), 2 * tail.statistic.span

    def evaluate(x: Array) -> float:
        sure, scale = tail.parts(x)
        return tail.statistic.of(sure + scale * (tail.noise.rvs(each, rng) - tail.noise.mean()))

    points, values = optuna_trials(solver, tail.size, budget // each, seed, evaluate)
    return {"regret": tail.truth(points[values.argmin()]) - tail.best}


# Linear constraints


def run_linear(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    """By hand, each share or gap is a part of what the earlier ones have left."""
    rng, is_shares = np.random.default_rng([seed, 5]), name == "eight shares"
    best = rng.dirichlet(np.full(8, 2.0)) if is_shares else np.sort(rng.random(6))
    weights, size = np.geomspace(2, 20, len(best)), len(best)

    def point(x: Array) -> Array:
        if solver == "cglo":
            return x
        left = np.cumprod(1 - x)
        return -np.diff(np.r_[1, left, 0]) if is_shares else 1 - left

    def gap(x: Array) -> float:
        return float(weights @ (point(x) - best) ** 2)

    names = [f"x{number + 1}" for number in range(size)]
    rows = [cglo.Linear({a: 1, b: -1}, high=0) for a, b in itertools.pairwise(names)]
    rows = [cglo.Linear(dict.fromkeys(names, 1), 1, 1)] if is_shares else rows
    result = cglo.minimize(
        lambda x, rng: gap(x) + 0.1 * own(x, rng).normal(),
        [(0, 1)] * (size - (is_shares and solver != "cglo")),
        constraint=rows if solver == "cglo" else None,
        budget=budget,
        seed=seed,
        **QUIET,
    )
    return {"regret": gap(result.x)}


# Many variables


def run_many(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    """An ellipsoid that is rotated within groups of five, and is 1 in the middle of the cube."""
    size, active = map(int, name.split("/"))
    rng = np.random.default_rng([seed, 6])
    chosen, best = rng.permutation(size)[:active], rng.uniform(0.15, 0.85, active)
    turns = stats.ortho_group.rvs(5, active // 5, rng).reshape(-1, 5, 5)
    weights = rng.permutation(np.geomspace(1, 10, active))

    def height(x: Array) -> float:
        return float(weights @ (turns @ (x[chosen] - best).reshape(-1, 5, 1)).ravel() ** 2)

    middle, started = height(np.full(size, 0.5)), time.process_time()

    def noisy(x: Array, count: int = 1) -> float:
        return height(x) / middle + 0.1 * rng.normal() / np.sqrt(count)

    if solver == "cglo":
        result = cglo.minimize(
            lambda x, _: noisy(x), [(0, 1)] * size, budget=budget, seed=seed, **QUIET
        )
        each = (time.process_time() - started) / result.points.num_rows
        return {"regret": height(result.x) / middle, "seconds": each}
    if solver == "cma":
        import cma

        options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(np.full(size, 0.5), 0.2, options)
        for _ in range(budget // strategy.popsize):
            strategy.tell(points := strategy.ask(), [noisy(x) for x in points])
        return {"regret": height(np.asarray(strategy.result.xfavorite)) / middle}
    points, values = optuna_trials(solver, size, 250, seed, lambda x: noisy(x, budget // 250))
    return {"regret": height(points[values.argmin()]) / middle}


# Jobs


def run_jobs(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    """32 jobs are open, and come back in a random order."""
    from testbed.cells import CELLS

    problem = next(c for c in CELLS if c.name == "5/256/32").instance("reporting", seed % 72)

    def simulate(x: Array, rng: Generator) -> float:
        return float(problem.outputs(x, [rng])[0, 0])

    if solver == "minimize":
        options: dict[str, Any] = {**QUIET, "width": 32}
        result = cglo.minimize(simulate, problem.space, budget=budget, seed=seed, **options)
        return {"regret": problem.regret(result.x)}
    optimizer, rng = (
        cglo.Optimizer(problem.space, budget=budget, seed=seed),
        np.random.default_rng(seed),
    )
    jobs: list[Any] = []
    while not optimizer.finished:
        jobs += itertools.islice(iter(optimizer.next_job, None), 32 - len(jobs))
        job = jobs.pop(rng.integers(len(jobs)))
        optimizer.report(job.id, simulate(job.x, np.random.default_rng(job.seed)))
    result = optimizer.result()
    return {"regret": problem.regret(result.x), "interval": result.interval is not None}


@dataclass(frozen=True)
class Part:
    run: Callable[[str, int, str, int], dict[str, float]]
    cases: Sequence[tuple[str, int]]
    rivals: Sequence[str]
    seeds: int


PARTS = {
    "fronts": Part(run_front, list(itertools.product(FRONTS, (200, 2000))), ("tpe", "nsga"), 3),
    "tails": Part(run_tail, list(itertools.product(TAILS, (1000,))), ("tpe",), 25),
    "linear": Part(
        run_linear,
        list(itertools.product(("eight shares", "six thresholds"), (200,))),
        ("by hand",),
        10,
    ),
    "many": Part(
        run_many,
        [(f"{d}/{a or d}", n * d) for n in (20, 100) for d in (50, 100) for a in (10, 0)],
        ("cma", "tpe"),
        2,
    ),
    "jobs": Part(run_jobs, [("testbed, 5 variables", 256)], ("minimize",), 36),
}


def _kept_run(part: str, name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    """Optuna's and CMA-ES's runs do not depend on our code."""
    version = "peers" if solver in ("tpe", "nsga", "cma") else source_digest(Path(__file__))
    key = zlib.crc32(repr((name, budget, solver, seed)).encode())
    path = RESULTS / "questions" / version / f"{part}-{key}.json"
    if not path.exists():
        with threadpool_limits(1):
            found = PARTS[part].run(name, budget, solver, seed)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({name: float(value) for name, value in found.items()}))
    return json.loads(path.read_text())


def rows_of(name: str, seeds: range, only: str, pool: ProcessPoolExecutor) -> Iterator[list[Any]]:
    part = PARTS[name]
    for case in (case for case in part.cases if only in f"{case[0]} {case[1]}."):
        asked = [
            [pool.submit(_kept_run, name, *case, solver, seed) for seed in seeds]
            for solver in ("cglo", *part.rivals)
        ]
        runs = [[future.result() for future in futures] for futures in asked]
        ours, *theirs = (stats.gmean([max(run["regret"], 1e-6) for run in each]) for each in runs)
        others = [f"{k} {np.mean([run[k] for run in runs[0]]):.3g}" for k in list(runs[0][0])[1:]]
        figures = [f"{regret:.2g}" for regret in (ours, *theirs)]
        print(*case, *figures, *others, flush=True)
        yield [*case, *figures, f"{ours / min(theirs):.2f}", ", ".join(others)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seeds", type=int, help="instead of each part's own number")
    parser.add_argument("--first-seed", type=int, default=5000, help="tuning uses lower ones")
    parser.add_argument("--only", default="", help="the cases whose name or budget holds this")
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.processes) as pool:
        for name in given.parts:
            seeds = range(given.first_seed, given.first_seed + (given.seeds or PARTS[name].seeds))
            header = ["Problem", "Budget", "cglo", *PARTS[name].rivals, "Ratio", "Also"]
            rows = list(rows_of(name, seeds, given.only, pool))
            publish(f"questions-{name}", markdown_table(header, rows))


if __name__ == "__main__":
    main()
