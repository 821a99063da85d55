"""How often the 95% interval holds the true value of the answer, and how wide it is.

    python -m quality.coverage [--seeds 60] [--budgets 50 200]

The response is a bowl in two variables, searched at width 4. Widths are over that of Student's
interval from the same replications, for the runs in which those varied.
"""

import argparse
from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.random import Generator
from scipy import stats

from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import CGLO
from cglo_dist.simulation.simulator import generator
from figures import markdown_table, publish, run_all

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
    """Whether its interval held the truth, and the interval's width over Student's."""
    (least, draw), values = OUTPUTS[output], {}
    search = Search(Space.parse([(0.0, 1.0)] * 2), CGLO(), seed=seed, width=4, budget=budget)

    def gap(unit: np.ndarray) -> float:
        return float(((unit - [0.3, 0.6]) ** 2).sum())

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
    fresh = np.concatenate([values[job] for job in answer.estimate_jobs])
    low, high = answer.interval
    students = 2 * stats.t.ppf(0.975, len(fresh) - 1) * stats.sem(fresh)
    held = bool(low <= least + gap(answer.unit) <= high)
    return held, (high - low) / students if students else np.nan


def summary(studies: list[list[float]]) -> str:
    held, widths = np.transpose(studies)
    padded = np.r_[held, 0, 1]  # or a few studies that all held would seem to leave no doubt
    error = np.sqrt(padded.var() / len(padded))
    widths = widths[~np.isnan(widths)]
    width = f" ({np.median(widths):.2f})" if len(widths) else ""
    return f"{held.mean():.0%} ± {100 * error:.0f} of {len(held)}{width}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budgets", type=int, nargs="+", default=[50, 200])
    parser.add_argument("--seeds", type=int, default=60, help="a third as many above 100 runs")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    given = parser.parse_args()
    tasks = [
        (output, budget, given.first_seed + number)
        for output, budget in product(OUTPUTS, given.budgets)
        for number in range(given.seeds // 3 if budget > 100 else given.seeds)
    ]
    studies = list(zip(tasks, run_all(one_study, tasks), strict=True))

    def row(title: str, *outputs: str) -> list[str]:
        return [title] + [
            summary([study for task, study in studies if task[0] in outputs and task[1] == budget])
            for budget in given.budgets
        ]

    rows = [*(row(output, output) for output in OUTPUTS), row("**All**", *OUTPUTS)]
    publish("coverage", markdown_table(["Output", *(f"Budget {n}" for n in given.budgets)], rows))


if __name__ == "__main__":
    main()
