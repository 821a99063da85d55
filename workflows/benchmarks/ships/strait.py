"""The paper's comparison of methods on 30 ship conflicts, repeated on the synthetic strait.

    python -m ships.strait [--scenarios 30] [--seconds 10] [--grid 2000] [--seeds 3]

Each method gets the same CPU time per scenario, for its own thinking and the simulator together.
Its answer is then scored afresh. The gap is that risk less the reference, which is the lowest
score among a grid's best route, refinements of the grid's best routes, and all methods' answers.
A method's gap in a scenario is the mean over its seeds.

Results are kept per scenario, so the script can be stopped and started again.
"""

import argparse
import itertools
import json
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Array
from cglo_dist.problem.space import Space
from cglo_dist.runtime.controller.pace import Batch, BudgetForecast
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.sizing import estimate_size
from cglo_dist.simulation.simulator import generator
from cglo_simulators.maritime import ConflictSimulator, Rules
from cglo_workflows.conflicts import Scenario, find_scenarios
from cglo_workflows.conflicts.effort import on_the_logit
from figures import RESULTS, markdown_table, plus_minus, publish

METHODS = ("cglo", "cglo-paper", "tsso", "random")
CACHE = RESULTS / "conflicts-strait"
TIE = 1e-5
SAFE = (1e-2, 1e-3)
GRID_SHAPE = np.array([0.75, 1.8, 0.9, 0.9])  # the risk varies most with `aside`
GRID_REPLICATIONS, REFINING_REPLICATIONS, SCORING_REPLICATIONS = 6, 32, 2000
REFINED_STARTS, REFINING_STEPS = 3, 120
SCORING_SEED = 2**40

Row = dict[str, Any]


def score(simulator: ConflictSimulator, x: dict[str, float]) -> Row:
    """All answers meet the same fresh draws, so that their differences are sharp."""
    estimate = simulator.estimate(simulator.route(x), SCORING_REPLICATIONS, SCORING_SEED)
    return {"x": x, "risk": estimate.risk, "error": estimate.error}


def enumerate_routes(simulator: ConflictSimulator, size: int) -> Row:
    """The risk of every route of a grid, and the best that local searches find from there."""
    space = Space.parse(simulator.space)

    def risk(unit: Array, replications: int = REFINING_REPLICATIONS) -> float:
        return simulator.estimate(simulator.route(space.named(unit)), replications).risk

    counts = np.maximum(np.rint(GRID_SHAPE * size**0.25), 2).astype(int)
    axes = [(np.arange(counts[0]) + 0.5) / counts[0], *(np.linspace(0, 1, n) for n in counts[1:])]
    grid = np.array(list(itertools.product(*axes)))
    risks = np.array([risk(unit, GRID_REPLICATIONS) for unit in grid])

    starts: list[Array] = []
    for unit in grid[np.argsort(risks)]:
        if len(starts) < REFINED_STARTS and all(np.abs(unit - s).max() > 0.3 for s in starts):
            starts.append(unit)
    refined = [_refine(risk, start) for start in starts]
    return {
        "planned": simulator.estimate(None).risk,
        "risks": risks.tolist(),
        "grid": score(simulator, space.named(starts[0])),
        "refined": score(simulator, space.named(min(refined, key=lambda unit: risk(unit, 200)))),
    }


def _refine(risk: Callable[[Array], float], start: Array) -> Array:
    simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 0.1, -0.1))])
    options = {"initial_simplex": simplex, "maxfev": REFINING_STEPS, "xatol": 1e-3, "fatol": 0.0}
    bounds = [(0, 1)] * len(start)
    return minimize(risk, start, method="Nelder-Mead", bounds=bounds, options=options).x


def search_for(simulator: ConflictSimulator, method: str, seconds: float, seed: int) -> Row:
    """A study under a time limit as the runtime steps it, but by the CPU's clock."""
    space, pace, batch = Space.parse(simulator.space), BudgetForecast(seconds), Batch()
    simulator.estimate(None, 2)  # its tables are built once, and charged to no method
    started, finished, simulating = time.process_time(), 0, 0.0
    search = Search(space, on_the_logit(method), seed=seed, width=1, budget=None)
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


def cached(scenario: Scenario, name: str, compute: Callable[[], Row]) -> Row:
    path = CACHE / f"{scenario.id}.{scenario.simulator.fingerprint()[:8]}.{name}.json"
    if not path.exists():
        path.write_text(json.dumps(compute()), encoding="utf-8")
    return json.loads(path.read_text(encoding="utf-8"))


def report(grids: Sequence[Row], runs: dict[str, list[list[Row]]]) -> str:
    """`runs` has a method's rows by scenario and then by seed."""
    answers = {name: [[grid[name]] for grid in grids] for name in ("grid", "refined")} | runs
    risks = {k: np.array([[row["risk"] for row in rows] for rows in v]) for k, v in answers.items()}
    best = np.hstack(list(risks.values())).min(axis=1)
    excess = {name: risk - best[:, None] for name, risk in risks.items()}
    gaps = {name: np.where(each < TIE, 0.0, each).mean(axis=1) for name, each in excess.items()}

    def effort(name: str, key: str) -> str:
        values = [row[key] for rows in runs.get(name, ()) for row in rows]
        return f"{np.mean(values):,.0f}" if values else ""

    summary = markdown_table(
        ["Method", "Mean gap", "Median gap", "Largest gap", "Ties", "Points", "Replications"],
        (
            [
                name,
                plus_minus(gap),
                f"{np.median(gap):.2g}",
                f"{gap.max():.2g}",
                np.sum(gap == 0),
                effort(name, "points"),
                effort(name, "replications"),
            ]
            for name, gap in gaps.items()
        ),
    )
    shares = np.array([[np.mean(np.array(g["risks"]) < safe) for safe in SAFE] for g in grids])
    lines = [
        f"Risk under {safe:g}: {share.mean():.1%} of the grid's routes, {np.median(share):.1%} in "
        f"the median scenario; {np.sum(best >= safe)} scenarios have no such route."
        for safe, share in zip(SAFE, shares.T, strict=True)
    ]
    if "cglo" in runs:
        lines += [
            f"Our mean gap is {gaps['cglo'].mean() / gaps[name].mean():.2f} of `{name}`'s."
            for name in runs
            if name != "cglo" and gaps[name].any()
        ]
    return "\n\n".join([summary, " ".join(lines)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--scenarios", type=int, default=30)
    parser.add_argument("--seconds", type=float, default=10, help="CPU time per method")
    parser.add_argument("--grid", type=int, default=2000, help="roughly how many routes")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--methods", nargs="*", default=METHODS)
    arguments = parser.parse_args()
    CACHE.mkdir(parents=True, exist_ok=True)
    survey = find_scenarios(count=arguments.scenarios, rules=Rules(paper=True))
    grids: list[Row] = []
    runs: dict[str, list[list[Row]]] = {method: [] for method in arguments.methods}
    with threadpool_limits(1):
        for number, scenario in enumerate(survey, 1):
            enumeration = partial(enumerate_routes, scenario.simulator, arguments.grid)
            grids.append(cached(scenario, f"grid-{arguments.grid}", enumeration))
            for method, rows in runs.items():
                rows.append([])
                for seed in range(number, number + 1000 * arguments.seeds, 1000):
                    run = partial(search_for, scenario.simulator, method, arguments.seconds, seed)
                    rows[-1].append(
                        cached(scenario, f"{method}-{arguments.seconds:g}s-{seed}", run)
                    )
    publish("conflicts-strait", report(grids, runs))


if __name__ == "__main__":
    main()
