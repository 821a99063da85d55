"""One study of a real model, by the default method, and how it is scored."""

import json
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import astuple, dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Array
from cglo_dist.problem.given import encode_baseline
from cglo_dist.problem.space import Space
from cglo_dist.search.default.tuning import Tuning
from cglo_dist.simulation.simulator import generator
from real.models import MODELS, Model
from testbed.solvers import finished_search
from testbed.trials import results_file

RUNS_PER_VARIABLE = (10, 20, 35, 50)
WIDTHS = (1, 8)


def size_of(model: Model, number: int) -> tuple[int, int]:
    """The budget and the width. Any eight runs in a row hold every pair of them."""
    per_variable = RUNS_PER_VARIABLE[number // len(WIDTHS) % len(RUNS_PER_VARIABLE)]
    return min(max(per_variable * len(model.box), 60), 500), WIDTHS[number % len(WIDTHS)]


@dataclass(frozen=True)
class Score:
    """`missed` is the share of the possible gain, and the next three say which intervals held.

    `false_claim` says that the answer was called better than the baseline, and is worse.
    """

    missed: float
    mean_held: bool | None = None
    gain_held: bool | None = None
    limit_held: bool | None = None
    claimed: bool = False
    false_claim: bool = False


def _holds(interval: tuple[float, float] | None, truth: float) -> bool:
    return bool(interval is not None and interval[0] <= truth <= interval[1])


def run_default(model: Model, number: int, **options: Any) -> Score:
    space, (budget, width) = Space.parse(model.space), size_of(model, number)

    def outputs(x: Any, streams: list[int]) -> Array:
        return np.vstack([model.outputs(x, generator(number, stream)) for stream in streams])

    limits = [] if model.limit is None else [(None, model.limit)]
    answer = finished_search(
        space, outputs, seed=number, width=width, budget=budget, maximize=model.maximize,
        limits=limits, baseline=encode_baseline(space, model.baseline), **options,
    ).answer()  # fmt: skip
    assert answer is not None
    x = space.decode(answer.unit)
    stayed, truth = np.array_equal(x, model.baseline), model.truth(x)
    gain = model.sign * (model.today - truth[0])
    claimed = answer.gain is not None and answer.gain.interval[0] > 0
    return Score(
        missed=model.missed(truth),
        mean_held=_holds(answer.interval, truth[0]),
        gain_held=None if stayed else _holds(answer.gain.interval if answer.gain else None, gain),
        limit_held=_holds(answer.limits[0].interval, truth[1]) if limits else None,
        claimed=bool(claimed),
        false_claim=bool(claimed and gain < 0),
    )


def runnable(models: Sequence[Model]) -> list[Model]:
    """SimOpt's problems, whose names are in capitals, need its package."""
    return [model for model in models if find_spec("simopt") or not model.name.isupper()]


def _score(name: str, tuning: Tuning, number: int) -> Score:
    with threadpool_limits(1):
        return run_default(MODELS[name], number, tuning=tuning)


def run_models(
    pool: Executor, models: Sequence[Model], runs: int, tuning: Tuning
) -> dict[str, list[Score]]:
    """Only the missing runs are made."""
    sources = [Path(__file__).with_name(name) for name in ("models.py", "simulators.py")]
    scores = {}
    for model in models:
        path = results_file("real", tuning, model.name, *sources)
        kept = [Score(*row) for row in json.loads(path.read_text())] if path.exists() else []
        kept += pool.map(partial(_score, model.name, tuning), range(len(kept), runs))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([astuple(score) for score in kept]))
        scores[model.name] = kept[:runs]
    return scores
