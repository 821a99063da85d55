"""How Optuna's TPE, CMA-ES, PyBADS and BoTorch are set up. They need the `peers` extra.

A peer takes one number per trial, the mean of several replications, and ends by choosing among its
finalists on replications kept back for that. Unlike our search, it spends nothing on estimating
the value of its answer.
"""

import logging
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from cglo_dist.arrays import Array

MODEL_TRIALS = 320  # TPE and PyBADS slow down as trials add up, so they average more instead
CMA_TRIALS_PER_VARIABLE = 150


class Sampled(Protocol):
    """A problem on the unit cube, to be minimized."""

    @property
    def dimensions(self) -> int: ...

    def sample(self, x: Array, rng: np.random.Generator, count: int) -> Array: ...


class Simulation:
    """A problem behind a budget, of which `left` remains. `width` trials may be under way."""

    def __init__(self, problem: Sampled, budget: int, seed: int, width: int = 1) -> None:
        self.problem = problem
        self.budget = self.left = budget
        self.width = width
        self.rng = np.random.default_rng([seed, 1])

    def mean(self, x: Array, count: int) -> float:
        if count > self.left:
            raise RuntimeError(f"{count} replications asked for, but {self.left} are left")
        self.left -= count
        return float(self.problem.sample(x, self.rng, count).mean())

    def recheck(self, finalists: Sequence[Array]) -> Array:
        """Spend what is left on choosing a finalist, halving their number in each round."""
        totals = np.zeros(len(finalists))
        alive = np.arange(len(finalists))
        while len(alive) > 1:
            rounds = int(np.ceil(np.log2(len(alive))))
            count = self.left // (rounds * len(alive))
            if count:
                totals[alive] += [count * self.mean(finalists[int(i)], count) for i in alive]
            alive = alive[np.argsort(totals[alive], kind="stable")[: (len(alive) + 1) // 2]]
        return finalists[alive[0]]


def run_tpe(simulation: Simulation, seed: int, start: Array | None = None) -> Array:
    """Multivariate TPE on 80% of the budget, then a re-check of its best trials."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem = simulation.problem
    searching = int(0.8 * simulation.budget)
    count = -(-searching // MODEL_TRIALS)
    trials = searching // count
    sampler = optuna.samplers.TPESampler(
        seed=seed,
        multivariate=True,
        n_startup_trials=max(10, trials // 10),
        constant_liar=simulation.width > 1,
    )
    study = optuna.create_study(sampler=sampler)
    unit = optuna.distributions.FloatDistribution(0, 1)
    variables: dict[str, Any] = {f"x{i}": unit for i in range(problem.dimensions)}
    if start is not None:
        study.enqueue_trial(dict(zip(variables, start.tolist(), strict=True)))
    points, means = [], []
    running: deque[Any] = deque()
    for told in range(trials):
        while len(running) < min(simulation.width, trials - told):
            running.append(study.ask(variables))
        trial = running.popleft()
        points.append(np.array([trial.params[name] for name in variables]))
        means.append(simulation.mean(points[-1], count))
        study.tell(trial, means[-1])
    finalists = np.argsort(means)[: min(10, simulation.left // 5)]
    return simulation.recheck([points[i] for i in finalists])


def run_cma(simulation: Simulation, seed: int) -> Array:
    """CMA-ES with its usual population, which doubles at each restart."""
    import cma

    problem = simulation.problem
    rng = np.random.default_rng([seed, 2])
    count = max(1, simulation.budget // (CMA_TRIALS_PER_VARIABLE * problem.dimensions))
    population = 4 + int(3 * np.log(problem.dimensions))
    population = min(population, simulation.budget // (8 * count))
    population = max(population, simulation.width)
    size = max(problem.dimensions, 2)  # it cannot search one variable, so it gets a spare
    finalists: list[Array] = []

    def affordable() -> bool:
        kept = simulation.budget // 10 if finalists else 0  # a single start needs no re-check
        return simulation.left - population * count >= kept

    while affordable():
        options = {"bounds": [0, 1], "popsize": population, "tolx": 3e-3, "verbose": -9}
        options["seed"] = int(rng.integers(1, 2**31))
        options["tolflatfitness"] = 10  # means of 0/1 outputs often tie
        strategy = cma.CMAEvolutionStrategy(rng.uniform(0.2, 0.8, size), 0.3, options)
        while affordable() and not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, [simulation.mean(x[: problem.dimensions], count) for x in points])
        # Under noise the distribution's mean is a far better answer than the best trial.
        finalists.append(np.clip(strategy.result.xfavorite[: problem.dimensions], 0, 1))
        population *= 2
    return simulation.recheck(finalists)


def run_bads(simulation: Simulation, seed: int) -> Array:
    """PyBADS in its noisy mode, from as many starts as allow 35 trials a variable each."""
    from pybads import BADS

    logging.disable(logging.WARNING)
    problem = simulation.problem
    rng = np.random.default_rng([seed, 3])
    count = -(-simulation.budget // MODEL_TRIALS)
    starts = max(1, simulation.budget // count // (35 * problem.dimensions))
    kept = simulation.budget // 10 if starts > 1 else 0
    zeros, ones = np.zeros(problem.dimensions), np.ones(problem.dimensions)
    finalists: list[Array] = []
    while (trials := (simulation.left - kept) // count) >= min(40, simulation.budget):
        share = trials // max(1, starts - len(finalists))
        options = {
            "uncertainty_handling": True,
            "max_fun_evals": share - 2,  # it may overshoot by a trial or two
            "noise_final_samples": 0,
            "random_seed": int(rng.integers(2**31)),
            "display": "off",
        }
        start = rng.uniform(0.1, 0.9, problem.dimensions)
        objective = partial(_bads_trial, simulation, count)
        search = BADS(objective, start, zeros, ones, zeros + 0.05, ones - 0.05, options=options)
        finalists.append(np.ravel(search.optimize()["x"]))
    return simulation.recheck(finalists)


def _bads_trial(simulation: Simulation, count: int, x: Array) -> float:
    return simulation.mean(np.ravel(x), count)


def run_botorch(simulation: Simulation, seed: int) -> Array:
    """Its default GP with noisy log-EI, in batches. The answer has the best posterior mean."""
    import torch
    from botorch.acquisition.logei import qLogNoisyExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    dimensions = simulation.problem.dimensions
    bounds = torch.tensor([[0.0] * dimensions, [1.0] * dimensions], dtype=torch.double)
    start = max(2 * dimensions + 2, simulation.width)
    batch = torch.quasirandom.SobolEngine(dimensions, True, seed).draw(start, dtype=torch.double)
    points, gains = batch[:0], []
    while True:
        points = torch.cat([points, batch])
        gains += [[-simulation.mean(x.numpy(), 1)] for x in batch]
        model = SingleTaskGP(points, torch.tensor(gains, dtype=torch.double))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if not simulation.left:
            return points[model.posterior(points).mean.argmax()].numpy()
        sampler = SobolQMCNormalSampler(torch.Size([64]))
        batch, _ = optimize_acqf(
            qLogNoisyExpectedImprovement(model, points, sampler=sampler),
            bounds,
            q=min(simulation.width, simulation.left),
            num_restarts=4,
            raw_samples=256,
            options={"maxiter": 30},
            sequential=True,
            retry_on_optimization_warning=False,
        )


PEERS: dict[str, Callable[[Simulation, int], Array]] = {
    "tpe": run_tpe,
    "cma": run_cma,
    "bads": run_bads,
    "botorch": run_botorch,
}
