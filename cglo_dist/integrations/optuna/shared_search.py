"""One process's copy of the search that an Optuna study's entries describe."""

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from cglo_dist.asking.manual_jobs import ManualJobs
from cglo_dist.driver.driver import Driver
from cglo_dist.integrations.optuna.entries import Entry
from cglo_dist.integrations.optuna.parameters import Parameters
from cglo_dist.result import Result
from cglo_dist.storage.journal import Record
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.summary import mixed_column, variable_columns


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """A trial's named constraints, each met at or below zero. Older Optuna releases have none."""
    return dict(getattr(trial, "constraints", None) or {})


class SharedSearch:
    """A search that follows a chain of entries, and adds entries of its own.

    Attributes:
        parameters: Maps its points to trials' parameters.
        chain: The entries that it has followed or written.
        told: The numbers of the trials that it has counted.
        jobs: The search itself.
    """

    def __init__(self, plan: Plan, stated: bool) -> None:
        self.parameters = Parameters(plan.space, stated)
        self.chain: list[Entry] = []
        self.told: set[int] = set()
        self._records: list[Record] = []
        self.jobs = ManualJobs(Driver(plan, self._stored))

    def _stored(self, position: int) -> Iterable[tuple[Record, int]]:
        return zip(
            self._records[position:], range(position + 1, len(self._records) + 1), strict=True
        )

    def leads_to(self, chain: Sequence[Entry]) -> bool:
        """Whether this search can catch up with `chain` by replaying the rest of it.

        It cannot if it has followed another fork, or holds records that no entry has.
        """
        return not self.jobs.driver.unsaved and list(chain[: len(self.chain)]) == self.chain

    def follow(self, chain: Sequence[Entry]) -> None:
        """Replay the entries that other processes have added."""
        new, self.chain = chain[len(self.chain) :], list(chain)
        records = [record for entry in new for record in entry.records]
        self._records += records
        self.told.update(record["trial"] for record in records if "trial" in record)
        if records:
            self.jobs.driver.catch_up()
            self.jobs.driver.plan = replace(self.jobs.driver.plan, budget=chain[-1].budget)

    def close(self, entry: Entry) -> None:
        """Move what has happened here since the last entry into this one."""
        driver = self.jobs.driver
        entry.records, driver.unsaved, entry.budget = driver.unsaved, [], driver.plan.budget
        self._records += entry.records
        driver.accounts.position = len(self._records)
        self.chain.append(entry)

    def apart(self) -> "SharedSearch":
        """A copy that can be told more results without their being stored."""
        shared = [self.parameters.space, self.chain, self._records, *self._records]
        return copy.deepcopy(self, {id(each): each for each in shared})

    def tell_ended(
        self, trials: Sequence[FrozenTrial], entries: Mapping[int, Entry], names: Sequence[str]
    ) -> None:
        """Count the trials that have ended since the last call. `names` are the objectives'."""
        ended = [t for t in trials if t.state.is_finished() and t.number not in self.told]
        jobs, own = self.jobs, {entry.trial for entry in self.chain}
        for trial in ended:
            self.told.add(trial.number)
            entry = entries.get(trial.number) or Entry(trial.number)
            is_own = trial.number in own and entry.unit is not None
            try:
                replications = jobs.read(self._outputs(trial, names, trials))
                if is_own and self.parameters.has_followed(trial, entry.x):
                    unit = np.array(entry.unit)
                elif not (trial.params or trial.values):
                    continue  # it failed before it had a point
                else:
                    if is_own and entry.job in jobs.handouts.out.values():
                        jobs.cancel(entry.job)
                    unit = self.parameters.unit_of(trial, entry.x)
                    if not self.parameters.space.allows(unit):
                        raise ValueError("The constraint forbids its point.")
            except (TypeError, ValueError) as error:
                warnings.warn(f"Trial {trial.number} was left out: {error}", stacklevel=2)
                continue
            jobs.take(unit, replications, trial=trial.number)

    def _outputs(
        self, trial: FrozenTrial, names: Sequence[str], trials: Sequence[FrozenTrial]
    ) -> dict[str, Any] | None:
        """A trial's outputs, or None if it failed.

        A pruned one has the value that it last reported.
        """
        if trial.state == TrialState.FAIL or not trial.values:
            return None
        outputs, known = dict(zip(names, trial.values, strict=True)), constraints_of(trial)
        for name in self.jobs.driver.plan.limits:
            if name in known or name in trial.user_attrs:
                outputs[name] = known.get(name, trial.user_attrs.get(name))
            elif others := [seen[name] for seen in map(constraints_of, trials) if name in seen]:
                if trial.state == TrialState.PRUNED:
                    return None  # it may have stopped before it came to set the constraint
                outputs[name] = min(*others, 0.0)  # Optuna takes one that is not set as met
        return outputs

    def result(self, trials: Sequence[FrozenTrial]) -> Result:
        """The result, in which each point has the parameters that its trials really had."""
        result, plan = self.jobs.result(), self.jobs.driver.plan
        records = [*self._records, *self.jobs.driver.unsaved]
        point_of = {each["job"]: each["point"] for each in records if each["event"] == "ask"}
        ran: dict[int | None, dict[str, Any]] = {}
        for record in records:
            if "trial" in record:
                ran.setdefault(point_of[record["job"]], {}).update(trials[record["trial"]].params)

        def real(x: Any, point: int | None) -> Any:
            if x is None or point not in ran:
                return x
            used = {name: ran[point][name] for name in x if name in ran[point]}
            return x | used if self.parameters.stated else used

        points, columns = result.points, variable_columns(plan)
        rows = [
            real({name: row[column] for name, column in columns.items()}, row["point"])
            for row in points.to_pylist()
        ]
        for name, column in columns.items():
            values = mixed_column([row.get(name) for row in rows])
            points = points.set_column(points.column_names.index(column), column, values)
        return replace(
            result,
            x=real(result.x, result.point),
            runners_up=tuple(replace(r, x=real(r.x, r.point)) for r in result.runners_up),
            front=tuple(replace(m, x=real(m.x, m.point)) for m in result.front),
            points=points,
            seed=(plan.target or {})["seed"],  # of the study's first search
            notes=(*result.notes, *self._notes(trials)),
        )

    def _notes(self, trials: Sequence[FrozenTrial]) -> Iterable[str]:
        names = {name for trial in trials for name in trial.params}
        if strays := sorted(names - self.parameters.space.variables.keys()):
            yield f"These parameters were not searched, but drawn at random: {', '.join(strays)}."
        if pruned := sum(t.state == TrialState.PRUNED and bool(t.values) for t in trials):
            yield (
                f"{pruned:,} pruned trials count with the last value that they reported. If that "
                "is not what they would have returned, let them run to their end."
            )
