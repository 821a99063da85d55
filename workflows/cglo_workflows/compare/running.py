"""Running every method on every seed, and scoring the answers."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, TypeAlias

from cglo_dist.api import open_session
from cglo_dist.errors import CgloError, SimulatorError
from cglo_dist.problem.variables import is_number
from cglo_dist.report.progress import open_progress
from cglo_dist.result import Result
from cglo_dist.search.settings import METHODS, Settings, resolve_method
from cglo_dist.session import Session
from cglo_dist.simulation.simulator import SimulatorFunction, name_of
from cglo_dist.storage.reader import read_study
from cglo_dist.study import Study, study_folder, whole_number
from cglo_workflows.compare.comparison import Comparison
from cglo_workflows.compare.folder import ComparisonFolder
from cglo_workflows.compare.record import Run
from cglo_workflows.compare.scoring import score_afresh, score_exactly
from cglo_workflows.inputs.targets import Target, load_target

Methods: TypeAlias = str | Sequence[str | Settings] | Mapping[str, str | Settings]

MOST_RUNS = 10_000
STUDIES_PER_ROUND = 240  # each holds a file open
_LABEL = re.compile(r"[^\W_][\w.+=-]{0,59}")  # it names a folder
_STUDY_OPTIONS = {
    *("budget", "time_limit", "seed", "width", "ordered", "timeout"),
    *("maximize", "constraint", "initial", "objective", "limits"),
}


def compare(
    target: str | Target | SimulatorFunction,
    space: Any = None,
    *,
    methods: Methods = ("cglo", "cglo-paper", "tsso", "eqi", "mq", "random"),
    runs: int = 10,
    true_value: Callable[[Any], float] | None = None,
    best_value: float | None = None,
    scoring: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    address: str | None = None,
    at_once: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Run each method on the same seeds, and say which gives the best answers.

    Args:
        target: A simulator, or a target of the `cglo` command, such as "sun".
        space: As for `minimize`. For a target it adds or replaces variables.
        methods: Names or settings objects; or a dict from labels of your own to those.
        runs: Seeds per method, counted up from `seed`, which is 1 by default.
        true_value: `true_value(x)` is the exact mean. It replaces scoring by replications.
        best_value: The best mean there is. With it, the tables and plots show regret.
        scoring: Fresh replications of each answer. By default a tenth of a run's, from 10 to 1,000.
        out: A folder for the runs, tables and plots. A second call skips its finished runs.
        at_once: How many runs share the workers. By default, one per worker.
        options: `budget` or `time_limit` for each run, and any of `maximize`, `seed`, `width`
            (by default 1), `ordered`, `timeout`, `constraint`, `initial`, `objective` and
            `limits`. These, `workers`, `address` and `progress` are as for `minimize`.

    Example:
        >>> print(compare("sun", methods=["cglo", "random"], runs=10, budget=2000))
    """
    problem = _as_target(target, space, true_value, best_value)
    study = _template(problem, options)
    if study.maximize != problem.maximize and not callable(target) and best_value is None:
        problem = replace(problem, best_value=None, best_point=None)  # those of the other sense
    problem = replace(problem, maximize=study.maximize)
    labelled = _label(methods, problem.options.get("method"))
    for method in labelled.values():
        method.check(study.space, study.budget)
    if runs is None:
        raise TypeError("runs must be a whole number, such as 10, not None.")
    first = study.seed or 0
    seeds = range(first, first + (whole_number("runs", runs, 1, MOST_RUNS) or 1))
    scoring = whole_number("scoring", scoring, 2)
    workers = problem.options.get("workers") if workers is None else workers
    address = address or problem.options.get("address")
    at_once = whole_number("at_once", at_once, 1)

    kept = None if out is None else study_folder(out)
    place = nullcontext(kept) if kept else tempfile.TemporaryDirectory(prefix="cglo-compare-")
    with open_session(workers, address, progress) as session, place as path:
        folder = ComparisonFolder(Path(path))
        folder.claim(study, labelled, "true value" if problem.true_value else scoring or "default")
        runner = _Runner(
            session,
            folder,
            study,
            labelled,
            problem.true_value,
            scoring,
            progress is None or progress,
        )
        records = runner.complete(seeds, at_once or _pool_size(workers, address))
    if all(run.error for run in records):
        raise SimulatorError(f"Every run failed. The first: {records[0].error}")
    comparison = Comparison(problem, list(labelled), records, kept)
    if kept:
        comparison.write(kept)
    return comparison


def _as_target(
    target: str | Target | SimulatorFunction,
    space: Any,
    true_value: Callable[[Any], float] | None,
    best_value: float | None,
) -> Target:
    if true_value is not None and not callable(true_value):
        raise TypeError(f"true_value must be a function of x, not {true_value!r}.")
    if best_value is not None and not is_number(best_value):
        raise TypeError(f"best_value must be a number, not {best_value!r}.")
    if isinstance(target, str):
        target = load_target(target, space)
    elif not isinstance(target, Target):
        target = Target(name_of(target), "", target, space)
    return replace(
        target,
        true_value=true_value or target.true_value,
        best_value=target.best_value if best_value is None else float(best_value),
    )


def _template(target: Target, options: Mapping[str, Any]) -> Study:
    """The study that every run is a copy of. Arguments override what the target says."""
    if unknown := options.keys() - _STUDY_OPTIONS:
        raise TypeError(
            f"compare() has no argument {min(unknown)!r}. "
            f"A run's own are {', '.join(sorted(_STUDY_OPTIONS))}."
        )
    given = target.arguments(options)
    if unscored := given.keys() & {"objectives", "statistic"}:
        raise ValueError(f"Methods are compared by one mean. Drop {min(unscored)} from the study.")
    shared = {name: value for name, value in given.items() if name in _STUDY_OPTIONS}
    # Runs side by side fill the workers, and at a fixed width the workers change no result.
    arguments: dict[str, Any] = {"seed": 1, "width": 1, **shared}
    return Study(target.simulator, target.space, **arguments)


def _label(methods: Methods, configured: str | Settings | None) -> dict[str, Settings]:
    """Settings by label. A study file's own settings hold for the method that it names."""

    def resolve(method: str | Settings) -> Settings:
        settings = resolve_method(method)
        if isinstance(method, str) and type(configured) is type(settings):
            return resolve_method(configured or settings)
        return settings

    if isinstance(methods, str):
        methods = [name for name in methods.split(",") if name.strip()]
    if isinstance(methods, Mapping):
        pairs = [(label, resolve(method)) for label, method in methods.items()]
    elif isinstance(methods, Sequence):
        pairs = [(settings.name, settings) for settings in map(resolve, methods)]
    else:
        raise TypeError(f"methods must be a list such as ['cglo', 'random'], not {methods!r}.")
    if not pairs:
        raise ValueError(f"Give at least one method, from {', '.join(METHODS)}.")
    labels = [label for label, _ in pairs]
    for label in labels:
        if not (isinstance(label, str) and _LABEL.fullmatch(label)):
            raise ValueError(
                f"{label!r} cannot label a method. Use up to 60 letters, digits and . + = - _, "
                "starting with a letter or digit."
            )
        if sum(str(other).casefold() == label.casefold() for other in labels) > 1:
            raise ValueError(
                f"{label} is given twice. To compare settings of one method, label them in "
                "Python: methods={'few': PaperCGLO(regions=2), 'many': PaperCGLO(regions=8)}."
            )
    return dict(pairs)


def _pool_size(workers: int | None, address: str | None) -> int:
    """With one run per worker, a run's seconds mean the same from the first run to the last."""
    if workers is not None:
        return max(int(workers), 1)
    from cglo_dist.runtime.ray.embedded import count_cores  # Ray takes a second to import
    from cglo_dist.runtime.ray.link import CLUSTER_WORKERS

    return CLUSTER_WORKERS if address or os.environ.get("RAY_ADDRESS") else count_cores()


@dataclass(frozen=True)
class _Runner:
    """Makes the runs that a folder does not hold yet.

    Each run is a copy of `study` with another method and seed. `methods` is by label, and the last
    three fields are the arguments of `compare`.
    """

    session: Session
    folder: ComparisonFolder
    study: Study
    methods: Mapping[str, Settings]
    true_value: Callable[[Any], float] | None
    scoring: int | None
    progress: bool

    def complete(self, seeds: range, at_once: int) -> list[Run]:
        labels = list(self.methods)
        done = {(m, seed): self.folder.scored(m, seed) for m in labels for seed in seeds}
        # The order rotates, so that no method always runs first, or last on an emptying pool.
        order = [(labels[(s + n) % len(labels)], s) for s in seeds for n in range(len(labels))]
        missing = [key for key in order if done[key] is None]
        size = max(STUDIES_PER_ROUND // len(labels), 1) * len(labels)
        for start in range(0, len(missing), size):
            for run in self._round(missing[start : start + size], at_once):
                done[run.method, run.seed] = run
                if run.error is None:  # a failed run is tried again by the next call
                    self.folder.keep(run)
        return [run for run in done.values() if run is not None]

    def _round(self, keys: list[tuple[str, int]], at_once: int) -> Iterator[Run]:
        studies = [
            replace(
                self.study,
                method=self.methods[label],
                seed=seed,
                name=f"{label}, seed {seed}",
                out=self.folder.study(label, seed),
            )
            for label, seed in keys
        ]
        outcomes = self.session.run(studies, report=False, at_once=at_once, resume=True)
        if self.session.interrupted:
            raise KeyboardInterrupt
        # Scoring waits until now, so that it takes no time from a run.
        with open_progress(self.progress and self.true_value is None) as progress:
            progress.say("Scoring the answers on fresh replications, seed by seed.")
        ended = zip(keys, outcomes, strict=True)
        for seed, group in groupby(ended, key=lambda pair: pair[0][1]):
            yield from self._score(seed, {label: outcome for (label, _), outcome in group})

    def _score(self, seed: int, outcomes: Mapping[str, Result | CgloError]) -> Iterator[Run]:
        stored = {}
        for label, outcome in outcomes.items():
            if isinstance(outcome, CgloError):
                yield Run(method=label, seed=seed, error=str(outcome))
            else:
                stored[label] = read_study(self.folder.study(label, seed))
        if self.true_value is not None:
            yield from (score_exactly(label, run, self.true_value) for label, run in stored.items())
        elif stored:
            try:
                yield from score_afresh(self.session, self.study, stored, self.scoring)
            except SimulatorError as error:
                yield from (Run(method=label, seed=seed, error=str(error)) for label in stored)
