"""The outcome of a comparison, as tables, text and plots."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cglo_dist.result import plain
from cglo_dist.storage.folder import writing_to
from cglo_dist.storage.summary import mixed_column
from cglo_workflows.compare.record import Run
from cglo_workflows.compare.statistics import LEVEL, PairTest, mean_and_error, pair_tests
from cglo_workflows.compare.text import describe
from cglo_workflows.inputs.targets import Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TYPES = {
    **dict.fromkeys(("method", "first", "second", "error", "verdict"), pa.string()),
    **dict.fromkeys(("seed", "seeds", "runs", "failed", "failures"), pa.int64()),
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How the methods did. Printing it gives the table of `cglo compare`.

    Attributes:
        summary: A row per method, best first.
        runs: A row per method and seed.
        tests: A row per pair of methods.
        curves: A row per moment of a run at which its answer was scored.
        best: The method with the best mean score.
        out: The comparison's folder, if it has one.
    """

    _target: Target
    _methods: Sequence[str]
    _runs: Sequence[Run]
    out: Path | None

    def _finished(self, method: str) -> list[Run]:
        return [run for run in self._runs if run.method == method and run.error is None]

    @cached_property
    def _scores(self) -> dict[str, dict[int, float]]:
        """Each method's scores by seed, with the best method first."""
        scores = {
            method: {run.seed: run.score for run in self._finished(method) if run.score is not None}
            for method in self._methods
        }
        sign = -1 if self._target.maximize else 1

        def rank(method: str) -> float:
            values = list(scores[method].values())
            return sign * float(np.mean(values)) if values else math.inf

        return {method: scores[method] for method in sorted(scores, key=rank)}

    @property
    def best(self) -> str:
        return next(iter(self._scores))

    @cached_property
    def _tests(self) -> list[PairTest]:
        return pair_tests(self._scores)

    def _regret(self, score: float | None) -> float | None:
        if score is None or self._target.best_value is None:
            return None
        return (self._target.best_value - score) * (1 if self._target.maximize else -1)

    def _distance(self, run: Run) -> float | None:
        if run.error or (best := self._target.best_point) is None:
            return None
        return math.dist([run.x[name] for name in best], best.values())

    def _summarize(self, method: str) -> dict[str, Any]:
        runs, scores = self._finished(method), list(self._scores[method].values())
        score, score_error = mean_and_error(scores)
        distances = [distance for run in runs if (distance := self._distance(run)) is not None]
        distance, distance_error = mean_and_error(distances)
        against_best = (t for t in self._tests if (t.first, t.second) == (self.best, method))
        p_value = next((test.adjusted_p_value for test in against_best), None)
        verdict = "untested" if p_value is None else "worse" if p_value < LEVEL else "not separated"

        def mean_of(field: str) -> float | None:
            values = [getattr(run, field) for run in runs]
            return mean_and_error([value for value in values if value is not None])[0]

        return {
            "method": method,
            "runs": len(runs),
            "failed": sum(run.method == method for run in self._runs) - len(runs),
            "score": score,
            "score_error": score_error,
            "median_score": float(np.median(scores)) if scores else None,
            "regret": self._regret(score),
            "distance": distance,
            "distance_error": distance_error,
            **{name: mean_of(name) for name in ("within_limits", "replications", "points")},
            "seconds": mean_of("seconds"),
            "p_value": p_value,
            "verdict": "best" if method == self.best else verdict,
        }

    @cached_property
    def summary(self) -> pa.Table:
        return _table([self._summarize(method) for method in self._scores])

    @cached_property
    def runs(self) -> pa.Table:
        rows = []
        for run in self._runs:
            row = {name: value for name, value in vars(run).items() if name not in ("x", "steps")}
            row |= {"regret": self._regret(run.score), "distance": self._distance(run)}
            rows.append(row | {f"x.{name}": run.x.get(name) for name in self._variables})
        return _table(rows)

    @property
    def _variables(self) -> list[str]:
        return next((list(run.x) for run in self._runs if run.x), [])

    @cached_property
    def tests(self) -> pa.Table:
        return _table([asdict(test) for test in self._tests], list(PairTest.__annotations__))

    @cached_property
    def curves(self) -> pa.Table:
        return _table(
            [
                {"method": run.method, "seed": run.seed, **vars(step)}
                | {"regret": self._regret(step.score)}
                for run in self._runs
                for step in run.steps
            ]
        )

    def plot(self, against: Literal["replications", "time"] = "replications") -> "Figure":
        """Each method's mean regret, or mean score, as its runs went on."""
        from cglo_workflows.compare.plots import plot_progress  # matplotlib is slow to import

        if against not in ("replications", "time"):
            raise ValueError(f"against must be 'replications' or 'time', not {against!r}.")
        finished = {method: runs for method in self._methods if (runs := self._finished(method))}
        return plot_progress(finished, self._target, against)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the four tables as Parquet, and the two plots as PNG."""
        folder = Path(folder)
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            for name in ("summary", "runs", "tests", "curves"):
                pq.write_table(getattr(self, name), folder / f"{name}.parquet")
            self.plot("replications").savefig(folder / "against_replications.png", dpi=130)
            self.plot("time").savefig(folder / "against_time.png", dpi=130)

    def to_json(self) -> dict[str, Any]:
        """Everything but the curves, ready for `json.dumps`."""
        tables = {name: getattr(self, name).to_pylist() for name in ("summary", "tests", "runs")}
        about = {"target": self._target.name, "maximize": self._target.maximize, "out": self.out}
        return plain(about | {"best": self.best} | tables)

    def __repr__(self) -> str:
        return describe(self.summary.to_pylist(), self._target)


def _table(rows: list[dict[str, Any]], names: Sequence[str] = ()) -> pa.Table:
    return pa.table({name: _column(name, [row[name] for row in rows]) for name in names or rows[0]})


def _column(name: str, values: list[Any]) -> pa.Array:
    if name in _TYPES or all(value is None for value in values):
        return pa.array(values, _TYPES.get(name, pa.float64()))
    return mixed_column(values)
