"""Keeps a study of manual jobs, either in memory or in a folder that several processes share.

Both stores give access through `turn`, a context in which one operation is carried out.
"""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from cglo_dist.asking.manual_jobs import ManualJobs
from cglo_dist.driver.driver import Driver
from cglo_dist.errors import StudyError
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.search.snapshot import dump
from cglo_dist.storage import folder as files
from cglo_dist.storage import safeguards
from cglo_dist.storage.journal import Journal, Record, read_journal
from cglo_dist.storage.locks import wait_to_hold
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.reader import StoredStudy

CHECKPOINT_SECONDS = 0.1  # of thinking between checkpoints, which the next process must repeat


class InMemory:
    """A study that lasts as long as this object."""

    folder = None

    def __init__(self, plan: Plan, given: list[Record]) -> None:
        self._jobs = ManualJobs(Driver(plan))
        with limited_threads(1):
            self._jobs.begin(given)

    @contextmanager
    def turn(self) -> Iterator[ManualJobs]:
        with limited_threads(1):
            yield self._jobs


class InFolder:
    """A study in a folder, which is locked for each turn.

    If the folder holds the study already, it is continued, and the `given` records are not used.
    """

    def __init__(self, plan: Plan, given: list[Record], folder: Path) -> None:
        self.folder, self._asked, self._given = folder, plan, given
        self._jobs: ManualJobs | None = None  # as of this process's last turn; None after an error
        self._unsaved = 0.0  # seconds of thinking since the last checkpoint
        with files.writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
        self._stored_plan()  # a study that runs its own simulator would keep us waiting for a turn
        with self.turn():
            pass

    @contextmanager
    def turn(self) -> Iterator[ManualJobs]:
        """Lock the folder, read what others have added, and store what the block adds.

        If the block raises, nothing is written.
        """
        with files.writing_to(self.folder):
            lock = wait_to_hold(self.folder)
        with lock, limited_threads(1):
            start = time.monotonic()
            known, self._jobs = self._jobs, None
            jobs, end = self._caught_up(known)
            yield jobs
            self._unsaved += time.monotonic() - start
            if end is None or jobs.accounts.end is not end:  # a look at a finished study is free
                with files.writing_to(self.folder):
                    self._store(jobs.driver)
            self._export(jobs.driver)
            self._jobs = jobs

    def _stored_plan(self) -> Plan | None:
        """The folder's plan, with the user's constraint and any larger budget. None if it has none.

        Raises if it is that of another study.
        """
        folder, asked = self.folder, self._asked
        if not (folder / files.PLAN).exists():
            return None
        stored = Plan.read(folder)
        if stored.jobs is None:
            raise StudyError(f"{folder} holds a study that ran its own simulator. Resume that.")
        stored.check_same_question(asked, folder)
        if stored.space.to_json() != asked.space.to_json():
            raise StudyError(f"{folder} holds a study of other variables. Choose another folder.")
        if (stored.constraint is None) != (asked.space.constraint is None):
            had = "no constraint. Drop it" if stored.constraint is None else "a constraint. Give it"
            raise StudyError(f"The study in {folder} has {had}, or choose another folder.")
        if stored.budget and (asked.budget or 0) > stored.budget:
            stored = replace(stored, budget=asked.budget)
        return replace(stored, space=asked.space)

    def _caught_up(self, jobs: ManualJobs | None) -> tuple[ManualJobs, Record | None]:
        """The study as the folder has it now, and its "end" record if it has one."""
        journal = self.folder / files.JOURNAL
        size = journal.stat().st_size if journal.exists() else -1
        if jobs is not None and size == jobs.accounts.position:
            return jobs, jobs.accounts.end
        if (plan := self._stored_plan()) is None:
            files.check_unused(self.folder)
        plan = plan or self._asked
        driver = Driver(plan, partial(read_journal, self.folder))
        if not driver.catch_up(files.read_checkpoint(self.folder)):
            self._unsaved = CHECKPOINT_SECONDS
        jobs, end = ManualJobs(driver), driver.accounts.end
        if not driver.accounts.begun:
            if (self.folder / files.PLAN).exists():
                safeguards.read_accounts(self.folder)  # raises if the journal has gone missing
            jobs.begin(self._given)
        elif plan.budget and plan.budget > (driver.accounts.budget or 0):
            jobs.extend(plan.budget)
        return jobs, end

    def _store(self, driver: Driver) -> None:
        folder, accounts = self.folder, driver.accounts
        if driver.unsaved:
            safeguards.clear_derived(folder, accounts)
            # The plan goes first: a budget that the journal lacks is added at the next turn.
            if any(record["event"] in ("begin", "resume") for record in driver.unsaved):
                driver.plan.write(folder)
            with closing(Journal(folder)) as journal:
                journal.cut(accounts.position)
                driver.save(journal, sync=True)
        if self._unsaved >= CHECKPOINT_SECONDS:
            files.write_checkpoint(folder, dump(driver.search), accounts.position)
            self._unsaved = 0.0

    def _export(self, driver: Driver) -> None:
        if driver.accounts.end is not None and not (self.folder / files.RESULT).exists():
            StoredStudy(self.folder, driver.plan, driver.accounts).export()
