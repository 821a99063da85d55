"""The paper's comparison of methods on 30 ship conflicts, repeated on the synthetic strait.

    python -m ships.strait [--scenarios 30] [--seconds 2] [--seeds 3]

Each method starts from the routes that `cglo conflicts --paper` gives it, and gets the same CPU
time per scenario, for those, its own thinking and the simulator together.
Its answer is then scored afresh. The gap is that risk less the reference, which is the lowest
score among all methods' answers and a local refinement of the best. A method's gap in a scenario
is the mean over its seeds.
"""

import argparse
import time
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from cglo_dist.arrays import Array
from cglo_dist.problem.space import Space
from cglo_dist.runtime.controller.pace import Batch, BudgetForecast
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.sizing import estimate_size
from cglo_dist.simulation.simulator import generator
from cglo_simulators.maritime import ConflictSimulator, Rules
from cglo_simulators.maritime.risk.shortlist import triangle_openings
from cglo_workflows.conflicts import Scenario, find_scenarios
from cglo_workflows.conflicts.effort import on_the_logit
from figures import markdown_table, plus_minus, publish, run_all

METHODS = ("cglo", "tsso", "random")
TIE = 1e-5
REFINING_REPLICATIONS, REFINING_STEPS, SCORING_REPLICATIONS = 32, 100, 400
SCORING_SEED = 2**40

Row = dict[str, Any]


def score(simulator: ConflictSimulator, x: dict[str, float]) -> Row:
    """All answers meet the same fresh draws, so that their differences are sharp."""
    estimate = simulator.estimate(simulator.route(x), SCORING_REPLICATIONS, SCORING_SEED)
    return {"x": x, "risk": estimate.risk}


def refined(simulator: ConflictSimulator, x: dict[str, float]) -> Row:
    """The end of a simplex search from a route, on draws that all its steps share."""
    low, high = np.transpose(list(simulator.space.values()))

    def named(values: Array) -> dict[str, float]:
        return dict(zip(simulator.space, values.tolist(), strict=True))

    def risk(values: Array) -> float:
        return simulator.estimate(simulator.route(named(values)), REFINING_REPLICATIONS).risk

    start = np.array([x[name] for name in simulator.space])
    inward = np.where(start < (low + high) / 2, 0.05, -0.05) * (high - low)
    options = {
        "initial_simplex": np.vstack([start, start + np.diag(inward)]),
        "maxfev": REFINING_STEPS,
        "xatol": 1e-3,
        "fatol": 0.0,
    }
    bounds = list(simulator.space.values())
    found = minimize(risk, start, method="Nelder-Mead", bounds=bounds, options=options)
    return score(simulator, named(found.x))


def search_for(simulator: ConflictSimulator, method: str, seconds: float, seed: int) -> Row:
    """A study under a time limit as the runtime steps it, but by the CPU's clock."""
    space, pace, batch = Space.parse(simulator.space), BudgetForecast(seconds), Batch()
    simulator.estimate(None, 2)  # its tables are built once, and charged to no method
    started, finished, simulating = time.process_time(), 0, 0.0
    search = Search(space, on_the_logit(method), seed=seed, width=1, budget=None)
    for x in triangle_openings(simulator):
        search.suggest(space.encode(x))
    search.ask()
    while not search.done and (now := time.process_time() - started) < seconds:
        job = next(iter(search.pending.values()))
        if isinstance(job, Fit):
            outcome = job.run()
        else:
            rngs = [generator(seed, stream) for stream in job.streams.tolist()]
            outcome = simulator.batch(space.decode(job.unit), rngs)[:, None]
            finished += job.count
            simulating += time.process_time() - started - now
        if finished and search.ending is None:
            now = time.process_time() - started
            expected = pace.expect(now, finished, seconds - now, 1, simulating / finished)
            batch.follow(now, finished, 1, 1, simulating / finished)
            search.set_budget(max(expected, finished + estimate_size(finished)), round(batch.size))
        search.tell(job.id, outcome)
        search.ask()
    if not search.done:
        search.stop({})
    answer, used = search.answer(), time.process_time() - started
    assert answer is not None
    effort = {"points": len(search.samples), "replications": finished, "seconds": used}
    return score(simulator, space.named(answer.unit)) | effort


@cache
def scenarios(count: int) -> tuple[Scenario, ...]:
    return find_scenarios(count=count, rules=Rules(paper=True)).scenarios


def compare(number: int, count: int, seconds: float, seeds: int) -> Row:
    """In one of `count` scenarios: each method's answers, and the lowest risk that is known."""
    simulator = scenarios(count)[number].simulator
    runs = {
        method: [search_for(simulator, method, seconds, number + 1000 * n) for n in range(seeds)]
        for method in METHODS
    }
    best = min((row for rows in runs.values() for row in rows), key=lambda row: row["risk"])
    return runs | {"reference": min(best["risk"], refined(simulator, best["x"])["risk"])}


def report(rows: Sequence[Row]) -> str:
    def by_scenario_and_seed(method: str, key: str) -> Array:
        return np.array([[run[key] for run in row[method]] for row in rows])

    reference = np.array([[row["reference"]] for row in rows])
    excess = {method: by_scenario_and_seed(method, "risk") - reference for method in METHODS}
    gaps = {name: np.where(each < TIE, 0.0, each).mean(axis=1) for name, each in excess.items()}
    header = ["Method", "Mean gap", "Ours as a share of it", "Median gap", "Largest gap"]
    return markdown_table(
        [*header, "Points", "Replications"],
        (
            [
                f"`{method}`",
                plus_minus(gap),
                f"{gaps['cglo'].mean() / gap.mean():.2f}" if gap.any() else "",
                f"{np.median(gap):.2g}",
                f"{gap.max():.2g}",
                f"{by_scenario_and_seed(method, 'points').mean():,.0f}",
                f"{by_scenario_and_seed(method, 'replications').mean():,.0f}",
            ]
            for method, gap in gaps.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scenarios", type=int, default=30)
    parser.add_argument("--seconds", type=float, default=2, help="CPU time for each search")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    tasks = [(n, given.scenarios, given.seconds, given.seeds) for n in range(given.scenarios)]
    publish("ships-strait", report(run_all(compare, tasks)))


if __name__ == "__main__":
    main()
