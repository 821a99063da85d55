"""CGLO as an Optuna sampler. Each trial is one replication, so points come more than once."""

import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

try:
    import optuna
    from optuna.distributions import (
        BaseDistribution,
        CategoricalDistribution,
        FloatDistribution,
        IntDistribution,
    )
    from optuna.trial import FrozenTrial, TrialState
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"CGLOSampler needs Optuna: pip install optuna ({error}).") from None

from cglo_dist.errors import CgloError
from cglo_dist.optimizer import Optimizer
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Choice, Fixed, Integer, Real, Variable
from cglo_dist.result import Result

ENDED = (TrialState.COMPLETE, TrialState.FAIL, TrialState.PRUNED)


def _variable(entry: Any) -> Any:
    if isinstance(entry, FloatDistribution):
        return Real(entry.low, entry.high, entry.log, entry.step)
    if isinstance(entry, IntDistribution):
        return Integer(entry.low, entry.high, entry.log, entry.step)
    return Choice(entry.choices) if isinstance(entry, CategoricalDistribution) else entry


def _distribution(variable: Variable) -> BaseDistribution:
    match variable:
        case Real():
            return FloatDistribution(variable.low, variable.high, variable.log, variable.step)
        case Integer():
            return IntDistribution(variable.low, variable.high, variable.log, variable.step)
    options = [variable.value] if isinstance(variable, Fixed) else variable.options
    return CategoricalDistribution(options)


class CGLOSampler(optuna.samplers.BaseSampler):
    """Optuna's `best_trial` is only the luckiest draw, so take the answer from `result()`.

    Args:
        space: The parameters by name, as for `minimize` or as Optuna's distributions. Without it,
            they are those of the first complete trial, which is drawn at random.
        budget: The study's number of trials. The last ones then estimate the answer afresh.
        options: Any others of `Optimizer` but `width` and `out`. The directions are the study's.
            `limits` name a trial's constraints or user attributes.

    Example:
        >>> study = optuna.create_study(sampler=CGLOSampler({"rate": (0, 10)}, budget=100))
        >>> study.optimize(objective, n_trials=100)
        >>> study.sampler.result().x
    """

    def __init__(
        self, space: Mapping[str, Any] | None = None, *, budget: int | None = None, **options: Any
    ) -> None:
        if refused := options.keys() & {"width", "out", "maximize", "objective", "objectives"}:
            raise TypeError(f"{min(refused)} follows from the Optuna study. Drop it.")
        self._options = {"budget": budget, **options}
        self._space = None if space is None else self._parsed(space)
        self._optimizer: Optimizer | None = None
        self._names: list[str] = []  # of the objectives
        self._asked: dict[int, Any] = {}  # the point of each trial under way
        self._told: set[int] = set()
        self._fallback = optuna.samplers.RandomSampler(
            None if (seed := options.get("seed")) is None else seed % 2**32
        )
        self._lock = threading.RLock()  # n_jobs runs trials in threads

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _parsed(self, space: Mapping[str, Any]) -> Space:
        if not isinstance(space, Mapping):
            raise TypeError(f"space must be a dict of the trial's parameters, not {space!r}.")
        parsed = Space.parse({name: _variable(entry) for name, entry in space.items()})
        Optimizer(parsed, **self._options)  # a wrong argument shows now, not in a trial
        return parsed

    def result(self) -> Result:
        """The answer as it stands, with its interval once the budget is spent."""
        with self._lock:
            if self._optimizer is None:
                raise CgloError("No trial has ended yet. Run study.optimize first.")
            return self._optimizer.result()

    def _catch_up(self, study: optuna.Study) -> None:
        """Also with trials that were added, loaded, or run by other processes."""
        trials = study.get_trials(deepcopy=False, states=ENDED)
        if self._space is None:
            if (first := next((t for t in trials if t.state == ENDED[0]), None)) is None:
                return
            self._space = self._parsed(first.distributions)
        if self._optimizer is None:
            senses = [direction.name[:3].lower() for direction in study.directions]
            numbered = [f"value{number}" for number in range(len(senses))]
            self._names = study.metric_names or (numbered if senses[1:] else ["value"])
            aim: dict[str, Any] = {"maximize": senses == ["max"], "objective": self._names[0]}
            if senses[1:]:
                aim = {"objectives": dict(zip(self._names, senses, strict=True))}
            self._optimizer = Optimizer(self._space, **aim, **self._options)
        for trial in trials:
            self._tell(trial, trial.values if trial.state == ENDED[0] else None)

    def _tell(self, trial: FrozenTrial, values: Sequence[float] | None) -> None:
        if trial.number in self._told or self._optimizer is None or self._space is None:
            return
        self._told.add(trial.number)
        # An enqueued trial overrides our point, and a conditional one uses only a part of it.
        used = {name: value for name, value in trial.params.items() if name in self._space.names}
        x, outputs = self._asked.pop(trial.number, {}) | used, None
        if values is not None:
            known = trial.user_attrs | dict(getattr(trial, "constraints", None) or {})
            outputs = dict(zip(self._names, values, strict=True))
            outputs |= {n: known[n] for n in self._options.get("limits") or () if n in known}
        try:
            self._optimizer.tell(x, outputs)
        except ValueError as error:
            warnings.warn(f"Trial {trial.number} was left out: {error}", stacklevel=2)

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Empty, so that Optuna asks by name, and does not mind how a range was declared."""
        return {}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {}

    def sample_independent(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        with self._lock:
            if trial.number not in self._asked:
                self._catch_up(study)
                self._asked[trial.number] = self._optimizer.ask() if self._optimizer else {}
            x = self._asked[trial.number]
            if param_name in x and _holds(param_distribution, x[param_name]):
                is_whole = isinstance(param_distribution, IntDistribution)
                return int(x[param_name]) if is_whole else x[param_name]
            if x:
                stated = self._space and self._space.variables.get(param_name)
                cause = f"is {_distribution(stated)} in" if stated else "is not in"
                warnings.warn(
                    f"{param_name} {cause} the sampler's space, so it was drawn at random. "
                    f"Give it there as {param_distribution}.",
                    stacklevel=2,
                )
            return self._fallback.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        with self._lock:
            self._catch_up(study)
            self._tell(trial, values if state == ENDED[0] else None)


def _holds(distribution: BaseDistribution, value: Any) -> bool:
    try:
        Space({"it": _variable(distribution)}).encode({"it": value})
    except (ValueError, ZeroDivisionError):
        return distribution.single()
    return True
