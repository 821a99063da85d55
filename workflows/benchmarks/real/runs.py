"""One study of a real model, by the default method or by a peer, and how it is scored."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.space import Space
from cglo_dist.simulation.simulator import generator
from real.models import Model
from testbed.solvers import finished_search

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
        limits=limits, baseline=space.encode(model.baseline), **options,
    ).answer()  # fmt: skip
    assert answer is not None
    x = space.decode(answer.unit)
    stayed = np.allclose(x, model.baseline, rtol=1e-12, atol=1e-12)
    truth = model.truth(model.baseline if stayed else x)
    gain = model.sign * (model.today - truth[0])
    claimed = answer.gain is not None and answer.gain.interval[0] > 0
    return Score(
        missed=model.missed(truth),
        mean_held=_holds(answer.interval, truth[0]),
        gain_held=None if stayed else _holds(answer.gain and answer.gain.interval, gain),
        limit_held=_holds(answer.limits[0].interval, truth[1]) if limits else None,
        claimed=bool(claimed),
        false_claim=bool(claimed and gain < 0),
    )
