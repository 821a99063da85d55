"""One study of a real model, by the default method, and how it is scored."""

from typing import Any, NamedTuple

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.given import encode_baseline
from cglo_dist.problem.space import Space
from cglo_dist.search.settings import CGLO
from cglo_dist.simulation.simulator import generator
from real.models import MODELS, Model
from testbed.solvers import finished_search

RUNS_PER_VARIABLE = (10, 20, 35, 50)
WIDTHS = (1, 8)


def size_of(model: Model, number: int) -> tuple[int, int]:
    """The budget and the width. Any eight runs in a row hold every pair of them."""
    per_variable = RUNS_PER_VARIABLE[number // len(WIDTHS) % len(RUNS_PER_VARIABLE)]
    return min(max(per_variable * len(model.box), 60), 500), WIDTHS[number % len(WIDTHS)]


class Score(NamedTuple):
    """How one study did, judged by the model's true means.

    Attributes:
        missed: the share of the possible gain over the baseline that the answer misses.
        mean_held: whether the interval of the answer's mean held the truth.
        gain_held: likewise for its gain. None if the answer is the baseline.
        limit_held: likewise for the limited output. None if there is none.
        claimed: whether the answer was called better than the baseline.
        false_claim: whether it was called better, and is worse.
    """

    missed: float
    mean_held: bool
    gain_held: bool | None
    limit_held: bool | None
    claimed: bool
    false_claim: bool


def _holds(interval: tuple[float, float] | None, truth: float) -> bool:
    return bool(interval is not None and interval[0] <= truth <= interval[1])


def scored_run(name: str, number: int) -> Score:
    model = MODELS[name]
    space, (budget, width) = Space.parse(model.space), size_of(model, number)

    def outputs(x: Any, streams: list[int]) -> Array:
        return np.vstack([model.outputs(x, generator(number, stream)) for stream in streams])

    limits = [] if model.limit is None else [(None, model.limit)]
    options: dict[str, Any] = {"maximize": model.maximize, "limits": limits}
    options["baseline"] = encode_baseline(space, model.baseline)
    search = finished_search(
        space, outputs, CGLO(), seed=number, width=width, budget=budget, **options
    )
    answer = search.answer()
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
