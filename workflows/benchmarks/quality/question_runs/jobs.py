"""Ask and tell, beside `minimize`."""

import itertools
from typing import Any

import numpy as np
from numpy.random import Generator

import cglo_dist as cglo
from cglo_dist.arrays import Array
from quality.question_runs.common import QUIET
from testbed.cells import CELLS


def run_jobs(name: str, budget: int, solver: str, seed: int) -> dict[str, float]:
    """32 jobs are open, and come back in a random order."""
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
