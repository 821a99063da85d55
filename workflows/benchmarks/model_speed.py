"""What a suggestion costs at 2,000 points in four dimensions, against two exact GPs.

    python workflows/benchmarks/model_speed.py [--peers botorch,optuna]

The peers take about a CPU minute each and need `botorch` and `optuna`, so they run only when named,
and their figures are kept in benchmark-results/. Times are CPU seconds on one thread, without
imports. The response is the paper's `sun` extended to four variables.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Array
from cglo_dist.model.aglgp import AGLGP
from cglo_dist.search.criteria import log_expected_improvement
from cglo_dist.search.design import latin_hypercube
from cglo_dist.search.jobs import Fit, Replicate
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import CGLO
from cglo_dist.space import Space
from figures import RESULTS, markdown_table, publish

POINTS, DIMENSIONS, REPLICATIONS = 2000, 4, 25
CANDIDATES = 2048  # as many as Optuna scores before it climbs
RUN_BUDGET = 60_000
WINDOW = (1500, 2500)  # the points of a run over which its cost per point is averaged
PEER_CACHE = RESULTS / "model_speed_peers.json"


def response(units: Array) -> Array:
    x = 100 * units
    return -np.sum(10 * np.sin(0.05 * np.pi * x) ** 6 / 2 ** (((x - 90) / 50) ** 2), axis=-1)


def variance(units: Array) -> Array:
    """Of one replication."""
    return 3 * np.prod((1 + units[..., :2]) ** 2, axis=-1)


@dataclass(frozen=True)
class Data:
    """Means of 25 replications at uniform points, and more points to test predictions on."""

    units: Array
    values: Array
    noise: Array
    held_out: Array

    @classmethod
    def draw(cls, count: int) -> "Data":
        rng = np.random.default_rng(0)
        units, held_out = rng.random((count, DIMENSIONS)), rng.random((1000, DIMENSIONS))
        noise = variance(units) / REPLICATIONS
        return cls(units, rng.normal(response(units), np.sqrt(noise)), noise, held_out)

    def error(self, predicted: Array) -> float:
        return float(np.sqrt(np.mean((predicted - response(self.held_out)) ** 2)))


@dataclass
class Cost:
    seconds: float = 0.0
    error: float | None = None

    @contextmanager
    def timing(self) -> Iterator[None]:
        started = time.process_time()
        yield
        self.seconds += time.process_time() - started


def aglgp_suggestion(data: Data) -> Cost:
    """Fit from nothing, then maximize expected improvement on a grid and again around its best."""
    cost, rng = Cost(), np.random.default_rng(1)
    with cost.timing():
        model = AGLGP().fit(data.units, data.values, data.noise)
        target = model.predict(data.units).mean.min()
        candidates = latin_hypercube(CANDIDATES, DIMENSIONS, rng)
        for reach in (0.05, 0.01, 0.0):
            seen = model.predict(candidates)
            best = candidates[log_expected_improvement(target, seen.mean, seen.deviation).argmax()]
            nearby = np.clip(best + reach * rng.normal(size=(128, DIMENSIONS)), 0, 1)
            candidates = np.vstack([best, nearby])
    cost.error = data.error(model.predict(data.held_out).mean)
    return cost


def botorch_suggestion(data: Data) -> Cost:
    """The default SingleTaskGP with known noise, and LogEI."""
    import torch
    from botorch.acquisition.analytic import LogExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim.optimize import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    torch.manual_seed(0)
    units, values, noise = map(torch.tensor, (data.units, data.values, data.noise))
    bounds = torch.tensor([[0.0] * DIMENSIONS, [1.0] * DIMENSIONS], dtype=torch.float64)
    cost = Cost()
    with cost.timing():
        model = SingleTaskGP(units, values[:, None], noise[:, None])
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        target = model.posterior(units).mean.min().item()
        criterion = LogExpectedImprovement(model, target, maximize=False)
        optimize_acqf(criterion, bounds, q=1, num_restarts=10, raw_samples=512)
    predicted = model.posterior(torch.tensor(data.held_out)).mean
    cost.error = data.error(predicted.detach().numpy().ravel())
    return cost


def optuna_suggestion(data: Data) -> Cost:
    """GPSampler's first `ask`. It has no public predictions, so its error is not measured."""
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    unit = optuna.distributions.FloatDistribution(0, 1)
    variables: dict[str, optuna.distributions.BaseDistribution]
    variables = {f"x{i}": unit for i in range(DIMENSIONS)}
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=0))
    for x, value in zip(data.units.tolist(), data.values.tolist(), strict=True):
        params = dict(zip(variables, x, strict=True))
        study.add_trial(optuna.create_trial(params=params, distributions=variables, value=value))
    cost = Cost()
    with cost.timing():
        study.ask(variables)
    return cost


def search_suggestion(data: Data) -> Cost:
    """Hand the data to the default method, and run its fits until it names a new point."""
    rng, space = np.random.default_rng(1), Space.parse([(0, 1)] * DIMENSIONS)
    errors = rng.normal(size=(len(data.units), REPLICATIONS))
    errors = (errors - errors.mean(axis=1, keepdims=True)) * np.sqrt(variance(data.units))[:, None]
    cost = Cost()
    with cost.timing():
        search = Search(space, CGLO(), seed=0, width=1, budget=RUN_BUDGET)
        for unit, outputs in zip(data.units, data.values[:, None] + errors, strict=True):
            search.observe(unit, outputs[:, None])
        search.ask()
        while len(search.samples) == len(data.units):
            advance(search, rng)
    return cost


def advance(search: Search, rng: np.random.Generator) -> None:
    job = next(iter(search.pending.values()))
    search.tell(job.id, job.run() if isinstance(job, Fit) else simulate(job, rng))
    search.ask()


def simulate(job: Replicate, rng: np.random.Generator) -> Array:
    return rng.normal(response(job.unit), np.sqrt(variance(job.unit)), (job.count, 1))


def seconds_per_point(width: int) -> float:
    """All that the default method computes while it grows past 2,000 points, fits included."""
    rng, space = np.random.default_rng(1), Space.parse([(0, 1)] * DIMENSIONS)
    search, cost = Search(space, CGLO(), seed=0, width=width, budget=RUN_BUDGET), Cost()
    search.ask()
    while search.pending and len(search.samples) < WINDOW[0]:
        advance(search, rng)
    before = len(search.samples)
    with cost.timing():
        while search.pending and len(search.samples) < WINDOW[1]:
            advance(search, rng)
    if len(search.samples) < POINTS:
        raise SystemExit(f"The run ended at {len(search.samples)} points. Raise RUN_BUDGET.")
    return cost.seconds / (len(search.samples) - before)


PEERS: dict[str, Callable[[Data], Cost]] = {
    "botorch": botorch_suggestion,
    "optuna": optuna_suggestion,
}


def peer_costs(data: Data, names: list[str]) -> dict[str, Cost]:
    stored = json.loads(PEER_CACHE.read_text()) if PEER_CACHE.exists() else {}
    for name in names:
        PEERS[name](Data.draw(30))  # loads the modules that a first call imports
        stored[name] = asdict(PEERS[name](data))
        PEER_CACHE.parent.mkdir(exist_ok=True)
        PEER_CACHE.write_text(json.dumps(stored))
    return {name: Cost(**fields) for name, fields in stored.items()}


def median_of_three(measure: Callable[[], Cost]) -> Cost:
    return sorted((measure() for _ in range(3)), key=lambda cost: cost.seconds)[1]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--peers", default="", help="those to measure now")
    names = list(filter(None, parser.parse_args().peers.split(",")))
    if unknown := {*names} - {*PEERS}:
        parser.error(f"no such peer: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    data = Data.draw(POINTS)
    with threadpool_limits(1):
        peers = peer_costs(data, names)
        costs = {f"{name}: cold fit and suggestion": cost for name, cost in peers.items()} | {
            "`AGLGP`: cold fit and suggestion": median_of_three(lambda: aglgp_suggestion(data)),
            "`cglo`: cold fits and suggestion": median_of_three(lambda: search_suggestion(data)),
            "`cglo`: a new point in a run, width 1": Cost(seconds_per_point(1)),
            "`cglo`: a new point in a run, width 6": Cost(seconds_per_point(6)),
        }
    rows = [
        [
            work,
            f"{cost.seconds:.3g}",
            *(f"{peer.seconds / cost.seconds:,.0f}" for peer in peers.values()),
            "" if cost.error is None else f"{cost.error:.2f}",
        ]
        for work, cost in costs.items()
    ]
    header = ["Work", "CPU s", *(f"Times less than {name}" for name in peers), "Held-out RMSE"]
    spread = f"The response's own standard deviation is {response(data.held_out).std():.2f}."
    publish("model-speed", f"{markdown_table(header, rows)}\n\n{spread}")


if __name__ == "__main__":
    main()
