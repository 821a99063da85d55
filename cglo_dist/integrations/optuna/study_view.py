"""One Optuna study as a process sees it: its entries, and the search that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from cglo_dist.asking.optimizer import eager_plan, plan_of_jobs, study_of_jobs
from cglo_dist.errors import CgloError
from cglo_dist.initial.records import given_records
from cglo_dist.integrations.optuna.entries import Entries, Entry, write_entry
from cglo_dist.integrations.optuna.parameters import (
    Parameters,
    learnt_variables,
)
from cglo_dist.integrations.optuna.shared_search import SharedSearch, constraints_of
from cglo_dist.problem.space import Space, split_constraint
from cglo_dist.problem.variables import Fixed, Variable
from cglo_dist.result import Result
from cglo_dist.search.sizing import smallest_budget
from cglo_dist.storage.plan import Plan
from cglo_dist.study import Study


def objective_names(study: optuna.Study) -> list[str]:
    count = len(study.directions)
    return study.metric_names or ([f"value{n}" for n in range(count)] if count > 1 else ["value"])


@dataclass(frozen=True)
class _Question:
    """The study that the sampler's arguments ask for, given the variables and limits seen so far.

    If it is no longer that of the stored search, a new search starts.
    """

    variables: dict[str, Variable]
    limits: dict[str, Any]
    study: Study
    plan: Plan

    def is_that_of(self, stored: Plan) -> bool:
        plan = self.plan
        same_space = stored.space.to_json() == plan.space.to_json()
        return same_space and stored.constraint == plan.constraint and not stored.difference(plan)


class StudyView:
    """One Optuna study, as far as this process has read it.

    `space`, `budget` and `options` are the sampler's arguments.
    """

    def __init__(
        self, study: optuna.Study, space: Space | None, budget: int | None, options: dict[str, Any]
    ) -> None:
        self._study, self._space, self._budget, self._options = study, space, budget, options
        self._entries = Entries()
        self._search: SharedSearch | None = None  # None until it is next needed
        self._asked: _Question | None = None  # the latest question, as a cache
        self._first: FrozenTrial | None = None  # identifies the study
        self._parameters: dict[int, Parameters] = {}  # by the trial at which their search started

    def is_of(self, study: optuna.Study) -> bool:
        """Whether this is a view of that study, and not of a deleted one with the same name."""
        if study is self._study:
            return True
        first = study.get_trials(deepcopy=False)[:1]
        if not (first and self._first and first[0].datetime_start == self._first.datetime_start):
            return False
        self._study = study
        return True

    def _caught_up(self) -> tuple[list[FrozenTrial], SharedSearch | None]:
        """Read the storage, and return its trials and the search that their entries describe."""
        while True:  # a replay takes time, in which more may be written
            trials = self._study.get_trials(deepcopy=False)
            self._first = next(iter(trials), None)
            self._entries.update(trials)
            chain, search = self._entries.of_latest_search(), self._search
            if not chain or (search and search.chain == chain):
                return trials, search if chain else None
            self._search = None  # an error must not leave it half-way
            if search is None or not search.leads_to(chain):
                search = SharedSearch(self._stored_plan(chain[0]), chain[0].stated)
            search.follow(chain)
            self._search = search

    def _stored_plan(self, entry: Entry) -> Plan:
        """An entry's plan, with the sampler's own constraint, since code is never stored."""
        plan = Plan.from_json(entry.plan or {})
        rule = split_constraint(self._options.get("constraint"), plan.space.names)[1]
        return replace(plan, space=Space.parse(plan.space, rule if plan.constraint else None))

    def _question(self, trials: Sequence[FrozenTrial]) -> _Question | None:
        """What to search for, by the trials so far. None until a parameter has a range."""
        ended = [trial for trial in trials if trial.state.is_finished()]
        variables = self._space.variables if self._space else learnt_variables(ended)
        if not (free := sum(not isinstance(each, Fixed) for each in variables.values())):
            return None
        names = objective_names(self._study)
        senses = [direction.name[:3].lower() for direction in self._study.directions]
        aim: dict[str, Any] = {"maximize": senses == ["max"], "objective": names[0]}
        if senses[1:]:
            aim = {"objectives": dict(zip(names, senses, strict=True))}
        constraints = sorted({name for trial in ended for name in constraints_of(trial)})
        limits = dict.fromkeys(constraints, (None, 0.0)) | dict(self._options.get("limits") or {})
        if self._asked and (variables, limits) == (self._asked.variables, self._asked.limits):
            return self._asked
        options = self._options | {"limits": limits}
        # Parameters that turn up late must not make the budget too small to go on with.
        budget = self._budget and max(self._budget, smallest_budget(free))
        study = study_of_jobs(variables, budget=budget, **aim, **options)
        self._asked = _Question(variables, limits, study, eager_plan(plan_of_jobs(study)))
        return self._asked

    def _new_search(
        self, question: _Question, budget: int | None, last: Plan | None = None
    ) -> SharedSearch:
        """Start a search.

        It takes the seed after the `last` one's, or it would repeat its design.
        """
        plan = replace(question.plan, budget=budget, target={"seed": question.plan.seed})
        if last is not None:
            plan = replace(plan, seed=last.seed + 1, target=last.target)
        search = SharedSearch(plan, self._space is not None)
        search.jobs.begin(given_records(question.study))
        return search

    def begin(self, trial: FrozenTrial) -> None:
        """Tell the search what has ended, choose this trial's point, and write its entry."""
        trials, search = self._caught_up()
        head, stored = self._entries.head, search.jobs.driver.plan if search else None
        entry = Entry(trial.number, head.trial, head.depth + 1) if head else Entry(trial.number)
        self._search = None  # until the entry is safe
        if question := self._question(trials):
            budget = max(self._budget or 0, (stored and stored.budget) or 0) or None
            if search is None or not question.is_that_of(search.jobs.driver.plan):
                search = self._new_search(question, budget, stored)
                entry.plan = search.jobs.driver.plan.to_json()
            elif budget is not None and budget != search.jobs.driver.plan.budget:
                search.jobs.extend(budget)
        if search is not None:
            search.tell_ended(trials, self._entries.of, objective_names(self._study))
            self._choose(search, entry, trial, trials)
            search.close(entry)
            entry.start, entry.stated = search.chain[0].trial, search.parameters.stated
            self._parameters[entry.start] = search.parameters
        write_entry(self._study, trial, entry)
        self._entries.add(entry)
        self._search = search

    def _choose(
        self, search: SharedSearch, entry: Entry, trial: FrozenTrial, trials: Sequence[FrozenTrial]
    ) -> None:
        jobs, space = search.jobs, search.parameters.space
        if space.variables.keys() <= trial.system_attrs.get("fixed_params", {}).keys():
            return  # it was enqueued whole
        # Running trials that this search has not asked for will use its budget too.
        asked = {each.trial for each in search.chain if each.job is not None}
        running = {each.number for each in trials if each.state == TrialState.RUNNING}
        jobs.set_aside(len(running & self._entries.of.keys() - asked))
        entry.job = jobs.hand_out()
        unit = jobs.unit_of(entry.job)
        entry.x, entry.unit = space.named(unit), unit.tolist()

    def chosen_for(self, trial: FrozenTrial) -> tuple[dict[str, Any], Parameters | None]:
        """The point that was chosen for a trial, and the mapping of the search that chose it.

        The trial may have begun in another process, or under a search that has since been replaced.
        """
        if trial.number not in self._entries.of:
            self._entries.update(self._study.get_trials(deepcopy=False))
        if trial.number not in self._entries.of:
            self.begin(trial)
        entry = self._entries.of[trial.number]
        if entry.start is None:
            return {}, None
        if entry.start not in self._parameters:
            space = self._stored_plan(self._entries.of[entry.start]).space
            self._parameters[entry.start] = Parameters(space, entry.stated)
        return entry.x, self._parameters[entry.start]

    def result(self) -> Result:
        trials, search = self._caught_up()
        if search is not None:
            search = search.apart()
        elif question := self._question(trials):
            search = self._new_search(question, self._budget)
        else:
            raise CgloError("No trial has ended yet. Run study.optimize first.")
        search.tell_ended(trials, self._entries.of, objective_names(self._study))
        return search.result(trials)
