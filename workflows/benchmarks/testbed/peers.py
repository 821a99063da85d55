"""Optuna's TPE, CMA-ES and PyBADS on the test problems, with their results cached.

    python -m testbed.peers [PROBLEM...] [--peers tpe,cma] [--seconds 280]

Only runs missing from the cache are made, so the script can be stopped and started again. It needs
the `peers` extra. A peer takes one number per trial, the mean of several replications, and ends
by choosing among its finalists on replications kept back for that. Unlike CGLO, it spends nothing
on estimating the value of its answer.
"""

import argparse
import json
import logging
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Array
from testbed.problems import REPORT, TUNING, Problem

SEEDS = 10
REPORT_CACHE = Path(__file__).parent / "recorded/functions.json"
TUNING_CACHE = Path("benchmark-results/peer_tuning.json")
MODEL_TRIALS = 320  # TPE and PyBADS slow down as trials add up, so they average more instead


class Sampled(Protocol):
    @property
    def dimensions(self) -> int: ...

    def sample(self, x: Array, rng: np.random.Generator, count: int) -> Array: ...


class Simulation:
    """A problem behind a budget. A peer with batches keeps `width` trials under way."""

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


def run_tpe(
    simulation: Simulation, seed: int, most_trials: int = MODEL_TRIALS, start: Array | None = None
) -> Array:
    """Multivariate TPE on 80% of the budget, then a re-check of its best trials."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem = simulation.problem
    searching = int(0.8 * simulation.budget)
    count = -(-searching // most_trials)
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


def run_cma(simulation: Simulation, seed: int, crowd: int, trials_per_variable: int) -> Array:
    """CMA-ES with `crowd` times its usual population, which doubles at each restart."""
    import cma

    problem = simulation.problem
    rng = np.random.default_rng([seed, 2])
    count = max(1, simulation.budget // (trials_per_variable * problem.dimensions))
    population = crowd * (4 + int(3 * np.log(problem.dimensions)))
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
    "cma": partial(run_cma, crowd=1, trials_per_variable=150),
    "cma-large": partial(run_cma, crowd=5, trials_per_variable=500),
    "bads": run_bads,
    "botorch": run_botorch,
}


def _signature(problem: Problem) -> str:
    """Changes with the problem, so that stale results are never compared against."""
    rng = np.random.default_rng(0)
    total = sum(problem.sample(x, rng, 8).sum() for x in rng.random((16, problem.dimensions)))
    return f"{problem.budget}/{total:.6g}"


def _cache_path(problem: Problem) -> Path:
    return REPORT_CACHE if problem.name in REPORT else TUNING_CACHE


def _read(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text()) if path.exists() else {}


def cached_regrets(problem: Problem) -> dict[str, list[float]]:
    """Each peer's regrets by seed, as far as they have been run."""
    entry = _read(_cache_path(problem)).get(problem.name, {})
    return entry["regrets"] if entry.get("signature") == _signature(problem) else {}


def _store(problem: Problem, regrets: dict[str, list[float]]) -> None:
    path = _cache_path(problem)
    cache = _read(path) | {problem.name: {"signature": _signature(problem), "regrets": regrets}}
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in cache.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    draft.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    draft.replace(path)


def main() -> None:
    problems = REPORT | TUNING
    parser = argparse.ArgumentParser(description="Run the peers on the test problems.")
    parser.add_argument("problems", nargs="*", default=list(REPORT), help=", ".join(problems))
    parser.add_argument("--peers", default="tpe,cma,cma-large,bads")
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after this CPU time")
    arguments = parser.parse_args()
    peers = arguments.peers.split(",")
    if unknown := {*arguments.problems} - {*problems} | {*peers} - {*PEERS}:
        parser.error(f"no such problem or peer: {', '.join(sorted(unknown))}")

    warnings.simplefilter("ignore")
    for problem in (problems[name] for name in arguments.problems):
        regrets = cached_regrets(problem)
        for peer in peers:
            done = regrets.setdefault(peer, [])
            started = time.process_time()
            for seed in range(len(done), SEEDS):
                if time.process_time() > arguments.seconds:
                    return
                with threadpool_limits(1):
                    answer = PEERS[peer](Simulation(problem, problem.budget, seed), seed)
                done.append(float(f"{problem.regret(answer):.4g}"))
                _store(problem, regrets)
            error = np.std(done, ddof=1) / np.sqrt(len(done))
            print(
                f"{problem.name:12} {peer:10} {np.mean(done):8.3g} ± {error:<8.2g}"
                f" {time.process_time() - started:.0f} CPU s",
                flush=True,
            )


if __name__ == "__main__":
    main()
