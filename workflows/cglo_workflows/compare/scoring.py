"""Judging answers impartially: by the true mean if it is known, else by fresh replications."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.result import Replications, plain
from cglo_dist.session import Session
from cglo_dist.storage.reader import StoredStudy
from cglo_dist.study import Study
from cglo_workflows.compare.record import Run, Step

CHECKPOINTS = (0.1, 0.2, 0.35, 0.55, 0.8)  # shares of a run at which its leader is scored afresh
SCORING_SHARE = 0.1  # of a run's replications, to score its answer
FEWEST_SCORING, MOST_SCORING = 10, 1000
CHECKPOINT_SHARE = 0.25  # of those, to score each earlier leader


@dataclass(frozen=True)
class Score:
    """An answer's mean, the standard error of that, and whether it keeps any limits."""

    value: float
    error: float = 0.0
    within_limits: bool | None = None


def score_exactly(method: str, stored: StoredStudy, true_value: Callable[[Any], float]) -> Run:
    """Score the answer by the true mean, and likewise each point that led before it."""
    result = stored.result
    history = result.history.to_pylist()
    leaders = {row["point"] for row in history}
    values = {point: float(true_value(_decode(stored, point))) for point in leaders}
    met = all(_within(limit.mean, limit.low, limit.high) for limit in result.limits.values())
    score = Score(float(true_value(result.x)), 0.0, met if result.limits else None)
    return _run(method, stored, score, [_step(row, values[row["point"]]) for row in history])


def score_afresh(
    session: Session, study: Study, runs: Mapping[str, StoredStudy], count: int | None
) -> list[Run]:
    """Score one seed's runs, by method, on replications that no search has seen.

    The methods share those replications' random numbers, which sharpens the comparison. Seeds do
    not, so a standard error over seeds includes the error of scoring.
    """
    results = [stored.result for stored in runs.values()]
    usual = SCORING_SHARE * np.mean([result.replications for result in results])
    count = count or int(np.clip(usual, FEWEST_SCORING, MOST_SCORING))

    def replicate(points: list[Any], count: int) -> Replications:
        return session.replicate(
            study.simulator,
            points,
            count,
            results[0].seed,
            objective=study.objective,
            timeout=study.timeout,
        )

    answers = replicate([result.x for result in results], count)
    moments = {method: _checkpoints(stored) for method, stored in runs.items()}
    leaders = sorted(
        {
            (method, row["point"])
            for method, rows in moments.items()
            for row in rows
            if row["point"] != runs[method].result.point
        }
    )
    few, earlier = math.ceil(CHECKPOINT_SHARE * count), {}
    if leaders:
        points = [_decode(runs[method], point) for method, point in leaders]
        earlier = dict(zip(leaders, replicate(points, few).values, strict=True))
    scored = []
    for index, (method, stored) in enumerate(runs.items()):
        final, paired = _summarize(answers, index, study), answers.values[index, :few]
        # An earlier leader is scored by how it differs from the answer on the same few streams.
        # Its own mean would carry their luck, and the curve would jump at its end.
        steps = [
            _step(row, final.value + _mean(earlier.get((method, row["point"]), paired) - paired))
            for row in moments[method]
        ]
        scored.append(_run(method, stored, final, steps))
    return scored


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def _checkpoints(stored: StoredStudy) -> list[dict[str, Any]]:
    """The rows of the history that were in force at the checkpoints."""
    history = stored.result.history
    marks = np.array(CHECKPOINTS) * stored.result.replications
    rows = np.searchsorted(history["replications"].to_numpy(), marks, side="right") - 1
    found = zip(history.take(rows[rows >= 0]).to_pylist(), marks[rows >= 0], strict=True)
    return [row | {"replications": int(mark)} for row, mark in found]


def _decode(stored: StoredStudy, point: int) -> Any:
    row = np.flatnonzero(stored.result.points["point"].to_numpy() == point)[0]
    return stored.plan.space.decode(stored.units[row])


def _summarize(samples: Replications, index: int, study: Study) -> Score:
    succeeded = np.isfinite(samples.values[index])
    values: Array = samples.values[index][succeeded]
    if not len(values):
        return Score(math.nan, math.nan)
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    met = all(
        _within(samples.outputs[name][index][succeeded].mean(), *bounds)
        for name, bounds in (study.limits or {}).items()
    )
    return Score(float(values.mean()), float(error), met if study.limits else None)


def _within(mean: float, low: float | None, high: float | None) -> bool:
    return bool((low is None or mean >= low) and (high is None or mean <= high))


def _step(row: Mapping[str, Any], score: float) -> Step:
    return Step(row["replications"], row["seconds"], plain(row["value"]), plain(score))


def _run(method: str, stored: StoredStudy, score: Score, steps: Sequence[Step]) -> Run:
    result = stored.result
    if not math.isfinite(score.value):
        return Run(method=method, seed=result.seed, error="Its answer failed when it was scored.")
    last = Step(result.replications, result.seconds, plain(result.fun), score.value)
    x = result.x if isinstance(result.x, dict) else zip(result.space.names, result.x, strict=True)
    return Run(
        method=method,
        seed=result.seed,
        x=plain(dict(x)),
        score=score.value,
        score_error=plain(score.error),
        within_limits=score.within_limits,
        estimate=last.estimate,
        replications=result.replications,
        failures=result.failures,
        points=len(result.points),
        seconds=result.seconds,
        steps=(*steps, last),
    )
