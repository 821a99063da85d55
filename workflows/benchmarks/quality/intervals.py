"""How often the 95% interval holds the true value of the answer, and how wide it is.

    python -m quality.intervals [--seeds 200] [--budgets 50 100 500]

The response is a bowl in two variables, searched at width 4. Widths are over that of Student's
interval from the same replications, for the runs in which those varied.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import stats
from threadpoolctl import threadpool_limits

from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import CGLO
from cglo_dist.simulation.simulator import generator
from figures import markdown_table, publish

FIRST_SEED = 5000

# The mean at the optimum, and a draw whose mean is higher by `gap`, which is at most 0.85.
OUTPUTS: dict[str, tuple[float, Callable[[float, Generator], float]]] = {
    "Normal": (0.0, lambda gap, rng: gap + 0.3 * rng.normal()),
    "Lognormal, skewness 6": (0.3 * np.exp(0.5), lambda gap, rng: gap + 0.3 * rng.lognormal()),
    "Poisson, mean 1.2": (1.2, lambda gap, rng: rng.poisson(1.2 + gap)),
    "0, 1 or 4": (
        1.0,
        lambda gap, rng: int(rng.choice([0, 1, 4], p=[0.45 - gap / 4, 0.4, 0.15 + gap / 4])),
    ),
    "0 or 1": (0.1, lambda gap, rng: float(rng.random() < 0.1 + gap)),
}


def one_study(output: str, budget: int, seed: int) -> tuple[bool, float]:
    (least, draw), values = OUTPUTS[output], {}
    search = Search(Space.parse([(0.0, 1.0)] * 2), CGLO(), seed=seed, width=4, budget=budget)

    def gap(unit: np.ndarray) -> float:
        return float(((unit - [0.3, 0.6]) ** 2).sum())

    with threadpool_limits(1):
        search.ask()
        while job := next(iter(search.pending.values()), None):
            if isinstance(job, Fit):
                search.tell(job.id, job.run())
            else:
                streams = job.streams.tolist()
                values[job.id] = [draw(gap(job.unit), generator(seed, s)) for s in streams]
                search.tell(job.id, np.array(values[job.id], dtype=float))
            search.ask()
    answer = search.answer()
    assert answer is not None and answer.interval is not None
    fresh, (low, high) = (
        np.concatenate([values[job] for job in answer.estimate_jobs]),
        answer.interval,
    )
    students = 2 * stats.t.ppf(0.975, len(fresh) - 1) * stats.sem(fresh)
    return low <= least + gap(answer.unit) <= high, (high - low) / students if students else np.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=int, nargs="+", default=[50, 100, 500])
    parser.add_argument("--seeds", type=int, default=200, help="half as many above a budget of 100")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    given = parser.parse_args()

    def cell(output: str, budget: int) -> str:
        seeds = range(given.first_seed, given.first_seed + given.seeds // (1 + (budget > 100)))
        held, widths = np.array(list(pool.map(partial(one_study, output, budget), seeds))).T
        return f"{held.sum():.0f}/{len(held)} ({np.nanmedian(widths):.2f})"

    with ProcessPoolExecutor(2) as pool:
        rows = [[output, *(cell(output, budget) for budget in given.budgets)] for output in OUTPUTS]
    publish("intervals", markdown_table(["Output", *(f"Budget {n}" for n in given.budgets)], rows))


if __name__ == "__main__":
    main()
