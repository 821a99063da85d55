"""The caller's side of one study: checking it, preparing its folder, and writing its result."""

import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cglo_dist.errors import StudyError
from cglo_dist.problem.linear import ConstraintLike
from cglo_dist.problem.space import Space, split_constraint
from cglo_dist.problem.statistic import resolve_statistic
from cglo_dist.result import Result
from cglo_dist.runtime.caller.same_model import (
    RERUN,
    ModelRecord,
    StoredReplication,
    inputs_to_watch,
    model_of_initial,
)
from cglo_dist.search.sizing import check_study_budget, default_width, filling_width
from cglo_dist.simulation.simulator import SimulatorFunction
from cglo_dist.storage import folder as files
from cglo_dist.storage import safeguards
from cglo_dist.storage.accounts import FINISHED, Accounts
from cglo_dist.storage.cautions import warn_of
from cglo_dist.storage.journal import Journal, Record
from cglo_dist.storage.locks import hold
from cglo_dist.storage.plan import Plan, current_versions
from cglo_dist.storage.reader import StoredStudy
from cglo_dist.storage.run_folders import keep_the_answers
from cglo_dist.storage.summary import summarize
from cglo_dist.study import Study
from cglo_dist.usercode.earlier_releases import leaves_code_unchecked
from cglo_dist.usercode.fingerprint import Survey, changes_since, fingerprint, survey
from cglo_dist.usercode.inputs import Inputs


class StudyHandle:
    """One study in the caller, which holds the lock on its folder until `close`.

    Make one with `new` or `stored`. Call `open` before the controller takes over, and `conclude`
    once it has ended. The study's files are not changed before `open`.

    Attributes:
        plan: The study's settings.
        out: The folder that the user gave, if any.
        folder: Where the journal is: `out`, or else a temporary folder.
        accounts: The totals of the journal, as far as it has been read.
        is_finished: Whether a resume has nothing left to do.
        inputs: The files and other inputs that the simulator is known to read.
        sample: A stored replication to run again before going on, as a check that the simulator is
            unchanged.
    """

    def __init__(
        self,
        plan: Plan,
        out: Path | None,
        simulator: SimulatorFunction,
        callback: Callable[[Result], object] | None,
        opening: Sequence[Record] = (),
    ) -> None:
        self.plan = plan
        self.out = out
        self.simulator = simulator
        self.callback = callback
        self.accounts = Accounts()
        self.folder = out or Path()
        self._opening = list(opening)  # records to add before the controller takes over
        self.is_finished = False
        self._is_new = True
        self._known_faults = 0  # errors of our own in earlier runs, which need no new warning
        self._made_folder = False
        self._stack = ExitStack()  # releases the lock, and removes a temporary folder
        self.inputs = Inputs()
        self.sample: StoredReplication | None = None

    @classmethod
    def new(cls, study: Study, given: Sequence[Record]) -> "StudyHandle":
        """A study that has not begun. `given` holds its starting points and earlier results."""
        out = None if study.out is None else Path(study.out)
        if out is not None:
            safeguards.check_free(out)
        now, rule = survey(study.simulator), study.constraint and fingerprint(study.constraint)
        plan = Plan.of(study, simulator=now.fingerprint, constraint=rule)
        entry = cls(plan, out, study.simulator, study.callback, given)
        has_results = any(record["event"] == "earlier" for record in given)
        earlier = model_of_initial(study) if has_results else None
        entry._compare(earlier or ModelRecord({}), now, [], study.accept_changes)
        return entry

    @classmethod
    def stored(
        cls, out: Path, simulator: SimulatorFunction, callback: Callable[[Result], object] | None
    ) -> "StudyHandle":
        """Take hold of a study that exists, to resume it."""
        Plan.read(out)  # no lock file goes into a folder that holds no study
        with files.writing_to(out):
            lock = hold(out)
        with lock:
            entry = cls(Plan.read(out), out, simulator, callback)
            entry.accounts, entry._stack = safeguards.read_accounts(out), lock.pop_all()
        entry._is_new, entry._known_faults = False, len(entry.accounts.faults)
        return entry

    def move_target(self, target: Mapping[str, Any]) -> None:
        """Remember where the simulator is now, even if there is nothing left to run."""
        if target != self.plan.target:
            self.plan = replace(self.plan, target=target)
            with files.writing_to(self.folder):
                replace(Plan.read(self.folder), target=target).write(self.folder)

    def check_unchanged(
        self, space: Space | None, constraint: ConstraintLike, accept: bool
    ) -> None:
        """Raise unless a resume has the study's own space, constraints and simulator.

        With `accept`, changed code gets a note instead. The space and the linear constraints are
        stored, so the user may leave them out.
        """
        plan = self.plan
        linear, constraint = split_constraint(constraint, plan.space.names)
        if space is not None:
            linear, constraint = [*space.linear, *linear], constraint or space.constraint
        if linear and set(map(str, linear)) != set(map(str, plan.space.linear)):
            raise StudyError(
                f"The linear constraints of the study in {self.out} are "
                f"{'; '.join(map(str, plan.space.linear)) or 'none'}, and cannot change. Leave "
                "them out, or start a new study with this folder as `initial`."
            )
        if space is not None and (differences := _differences(plan.space, space)):
            raise StudyError(
                f"The space is not that of the study in {self.out}: {'; '.join(differences)}. "
                "Leave the space out, or start a new study with this folder as `initial`."
            )
        now, rule = survey(self.simulator), constraint and fingerprint(constraint)
        found = []
        if plan.constraint is not None and rule is None:
            found.append("constraint (none was given)")
        elif plan.constraint is None and rule is not None:
            found.append("constraint (the study had none)")
        elif (
            plan.constraint and rule and (parts := changes_since(plan.constraint, constraint, rule))
        ):
            found.append(f"constraint ({', '.join(parts)})")
        self._compare(ModelRecord.read(self.folder, plan), now, found, accept)
        if leaves_code_unchecked(plan.simulator):
            text = "The study was resumed on another Python, so edits to its code went unchecked."
            self._opening.append({"event": "note", "text": text})
        space = Space.parse(plan.space, constraint)
        self.plan = replace(plan, space=space, simulator=now.fingerprint, constraint=rule)

    def _compare(self, earlier: ModelRecord, now: Survey, others: list[str], accept: bool) -> None:
        """Refuse or note any change of the simulator since the `earlier` results.

        `others` holds the changes that were found in the constraint, for the same message.
        """
        if known := earlier.inputs_now(now):
            self._opening.append({"event": "inputs", "digests": known})
        self.inputs = inputs_to_watch(self.simulator, now, known, is_stored=self.out is not None)
        self.inputs.accept_changes = accept
        parts = earlier.changes(self.simulator, now)
        self.sample = None if parts else earlier.sample_for(self.simulator)
        if found := [f"simulator ({', '.join(parts)})"] * bool(parts) + others:
            self._changed(" and the ".join(found))

    def check_by_rerun(self, rerun: Callable[[StoredReplication], float]) -> None:
        """Run the stored `sample` again. This finds changes that no digest covers."""
        if self.sample is not None and self.sample.is_contradicted(rerun):
            self._changed(f"simulator ({RERUN})")

    def _changed(self, what: str) -> None:
        if not self.inputs.accept_changes:
            since, other_way = f"the study in {self.out} began", "start a new study"
            if self._is_new:
                since, other_way = "the earlier results in `initial`", "give only their points"
            raise StudyError(
                f"The {what} changed since {since}, so old and new results may not belong "
                f"together. Use the original, {other_way}, or go on regardless with "
                "accept_changes=True (--accept-changes)."
            )
        when = f"after {self.accounts.replications:,} replications"
        text = f"The {what} changed {'since the earlier results' if self._is_new else when}."
        self._opening.append({"event": "note", "text": text})

    @property
    def new_notes(self) -> list[str]:
        """What the checks have to say, such as that a change to the simulator was accepted."""
        return [record["text"] for record in self._opening if record["event"] == "note"]

    def extend(self, budget: int | None, time_limit: float | None, timeout: float | None) -> None:
        """Apply a resume's limits, and set `is_finished` if they leave nothing to do.

        If the study has already reached a budget or a time limit, any new limit replaces that one.
        """
        plan, accounts = self.plan, self.accounts
        reason = accounts.end and accounts.end["reason"]
        if budget is not None:
            statistic, has_baseline = resolve_statistic(plan.statistic), plan.baseline is not None
            check_study_budget(budget, plan.space, statistic, plan.scenarios, has_baseline)
            if budget < accounts.asked:
                raise ValueError(
                    f"budget={budget} is less than the {accounts.asked:,} replications that the "
                    "study has made or begun. The budget is the total: give a larger one."
                )
        if budget is None and time_limit is None:
            self.is_finished = reason in FINISHED
        else:
            self.is_finished = reason == "budget" and budget == plan.budget
        if self.is_finished:
            return
        if time_limit is not None:
            time_limit += accounts.seconds
        elif reason not in FINISHED:
            time_limit = plan.time_limit
        if budget is None and reason != "budget":
            budget = plan.budget
        timeout = timeout or plan.timeout
        self.plan = replace(plan, budget=budget, time_limit=time_limit, timeout=timeout)

    def open(self, workers: int) -> None:
        """Make the folder ready for the controller."""
        if self.out is None:
            self.folder = Path(tempfile.mkdtemp(prefix="cglo-study-"))
            self._stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
        plan = self.plan
        listed = int(plan.space.size) if plan.is_selection else 0
        width = plan.width or default_width(plan.budget, workers, plan.group, plan.ordered, listed)
        if plan.time_limit is not None and not (plan.width or listed):
            plan = replace(
                plan, least_width=min(filling_width(workers, plan.group, plan.ordered), width)
            )
        self.plan = replace(plan, width=width, versions=current_versions())
        with files.writing_to(self.folder):
            if self._is_new:
                self._made_folder = not self.folder.exists()
                self.folder.mkdir(parents=True, exist_ok=True)
                self._stack.enter_context(hold(self.folder, shared=self.out is not None))
                if safeguards.is_failed_attempt(self.folder):
                    safeguards.set_attempt_aside(self.folder)
                files.check_unused(self.folder)  # another process may have been quicker
            if text := safeguards.clear_derived(self.folder, self.accounts):  # they would go stale
                self._opening.append({"event": "note", "text": text})
            self._append([*self._opening, *([] if self._is_new else [{"event": "resume"}])])
            self.plan.write(self.folder)

    def _append(self, records: Sequence[Record]) -> None:
        with closing(Journal(self.folder)) as journal:
            journal.cut(self.accounts.catch_up(self.folder).position)
            for record in records:
                journal.append(record)
            journal.flush(sync=True)

    def result(self) -> Result:
        """The study as it stands."""
        return summarize(self.plan, self.accounts.catch_up(self.folder), self.out)

    def conclude(self) -> StoredStudy:
        """Read the study once it has ended, and write its tables if it is to be kept."""
        if self.accounts.catch_up(self.folder).end is None:  # a signal ended the controller too
            end: Record = {"event": "end", "reason": "interrupted", "answer": None, "regions": []}
            with files.writing_to(self.folder):
                self._append([end])
        stored = StoredStudy(self.folder, self.plan, self.accounts.catch_up(self.folder))
        if self.out is not None and not (self.out / files.RESULT).exists():
            with files.writing_to(self.out):
                if stored.lags_its_tables:
                    safeguards.clear_derived(self.out, self.accounts)
                if stored.result.stop_reason in FINISHED and stored.result.point is not None:
                    keep_the_answers(self.out, stored.result.point)
            stored.export()
        warn_of(self.accounts.faults[self._known_faults :])
        return stored

    def discard_if_empty(self) -> None:
        """Remove a new study in which nothing ran, so that its folder is free for another try."""
        if self._is_new and not self.accounts.catch_up(self.folder).replications:
            with suppress(OSError):
                for name in (files.PLAN, files.JOURNAL, files.JOURNAL_LOCK, files.CHECKPOINT):
                    (self.folder / name).unlink(missing_ok=True)
                (self.folder / files.REPORT).unlink(missing_ok=True)
                self.close()
                (self.folder / files.LOCK).unlink(missing_ok=True)
                if self._made_folder:
                    self.folder.rmdir()

    def close(self) -> None:
        self._stack.close()


def _differences(stored: Space, given: Space) -> list[str]:
    before: Mapping[str, Any] = stored.variables
    found = [f"{name!r} is missing" for name in before if name not in given.variables]
    for name, variable in given.variables.items():
        if name not in before:
            found.append(f"{name!r} is new")
        elif variable != before[name]:
            found.append(f"{name!r} was {before[name]} and is now {variable}")
    return found
