"""The Optuna sampler. All that it keeps in memory can be read again from the study's storage."""

import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from cglo_dist.asking.optimizer import Optimizer
from cglo_dist.errors import CgloError
from cglo_dist.integrations.optuna.entries import wait_for_turn
from cglo_dist.integrations.optuna.parameters import (
    drawn,
    variable_of,
)
from cglo_dist.integrations.optuna.shared_search import constraints_of
from cglo_dist.integrations.optuna.study_view import StudyView, objective_names
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Fixed
from cglo_dist.result import Result
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.search.sizing import check_budget
from cglo_dist.study import whole_number

MOST_VIEWS = 16  # studies kept in memory; an older one is read again from its storage


class CGLOSampler(optuna.samplers.BaseSampler):
    """Optuna's `best_trial` is only the luckiest draw, so take the answer from `result()`.

    The search is kept in the study's storage, so any process can load the study and go on.

    Args:
        space: The parameters by name, as for `minimize` or as Optuna's distributions. Without it,
            each parameter joins the search once a trial that suggested it has ended.
        budget: The study's number of trials. The last ones then estimate the answer afresh.
        options: Any others of `Optimizer` but `width` and `out`. The directions are the study's.
            A trial's constraints are limits of at most 0. Other `limits` name user attributes.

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
        if not (space is None or isinstance(space, Mapping)):
            raise TypeError(f"space must be a dict of the trial's parameters, not {space!r}.")
        self._budget, self._options = whole_number("budget", budget, 1), options
        self._space = space and Space.parse({n: variable_of(entry) for n, entry in space.items()})
        # A wrong argument shows now, not in a trial. Outputs have no names until the study does.
        if self._space:
            unnamed = {name: each for name, each in options.items() if name != "failure_value"}
            Optimizer(self._space, budget=budget, **unnamed)
        elif self._budget is not None:
            check_budget(self._budget, 1)
        self._study: optuna.Study | None = None  # the last that it has served
        self._views: dict[tuple[int, str], StudyView] = {}
        self._lock = threading.RLock()  # n_jobs runs trials in threads

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_views": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _view(self, study: optuna.Study) -> StudyView:
        """This process's view of a study, which is made if there is none."""
        self._study = study = getattr(study, "_study", study)  # Hyperband shows only a bracket
        key = id(study._storage), study.study_name
        if key not in self._views or not self._views[key].is_of(study):
            self._views[key] = StudyView(study, self._space or None, self._budget, self._options)
        self._views[key] = view = self._views.pop(key)
        if len(self._views) > MOST_VIEWS:
            del self._views[next(iter(self._views))]
        return view

    def result(self, study: optuna.Study | None = None) -> Result:
        """The answer as it stands, with its interval once the budget is spent.

        Args:
            study: By default the last one in which this sampler has run a trial.
        """
        with self._lock, limited_threads(1):
            if (study := study or self._study) is None:
                raise CgloError(
                    "This sampler has run no trial. Run study.optimize first, or for a study that "
                    "was loaded, call sampler.result(study)."
                )
            return self._view(study).result()

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        study = getattr(study, "_study", study)
        if not isinstance(study.pruner, _WithoutPruning | optuna.pruners.NopPruner):
            study.pruner = _WithoutPruning(study.pruner)
        wait_for_turn(study, trial.number)
        with self._lock, limited_threads(1):
            self._view(study).begin(trial)

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return nothing, so that Optuna asks for each parameter by name and gives its range."""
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
            view = self._view(study)
            x, parameters = view.chosen_for(trial)
        if parameters is not None and param_name in x:
            if self._space or not isinstance(parameters.space.variables[param_name], Fixed):
                return parameters.value(param_name, x, param_distribution)
        elif self._space:
            warnings.warn(
                f"{param_name} is not in the sampler's space, so it was drawn at random. "
                f"Give it there as {param_distribution}.",
                stacklevel=2,
            )
        seed = self._options.get("seed")
        seed = study.study_name if seed is None else seed
        return drawn(variable_of(param_distribution), seed, trial.number, param_name)

    def after_trial(
        self,
        study: optuna.Study,
        trial: FrozenTrial,
        state: TrialState,
        values: Sequence[float] | None,
    ) -> None:
        """Only check the trial. Its result is read from the storage when the next one begins."""
        known = trial.user_attrs.keys() | constraints_of(trial).keys()
        known |= set(objective_names(getattr(study, "_study", study)))
        missing = set(self._options.get("limits") or ()) - known
        if missing and state == TrialState.COMPLETE:
            raise TypeError(
                f"limits names {min(missing)!r}, which trial {trial.number} did not set. "
                "Give it with trial.set_user_attr."
            )


class _WithoutPruning(optuna.pruners.BasePruner):
    """Stands in for a study's pruner for as long as its sampler is ours."""

    def __init__(self, pruner: optuna.pruners.BasePruner) -> None:
        self.pruner, self._has_warned = pruner, False

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        if not isinstance(study.sampler, CGLOSampler):
            study.pruner = self.pruner
            return self.pruner.prune(study, trial)
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                "CGLOSampler prunes no trial: means of only the lucky ones would favour noisy "
                "settings. Give the study a NopPruner to silence this.",
                stacklevel=3,
            )
        return False
