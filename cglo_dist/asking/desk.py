"""Jobs with an id and a seed. A folder holds an ordinary journal, which processes can share."""

import copy
import operator
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from cglo_dist.asking.telling import open_budget, read_values, stopped_copy
from cglo_dist.asking.tickets import Job, Ticket, Tickets
from cglo_dist.errors import StudyError
from cglo_dist.result import Result, plain
from cglo_dist.runtime.controller.recovery import change_budget, new_search, recover
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.search.faults import Fault, attempt
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.sizing import FEWEST_ROUNDS
from cglo_dist.search.snapshot import dump
from cglo_dist.simulation.simulator import generator, plain_seed
from cglo_dist.storage import folder as files
from cglo_dist.storage import keeping
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.cautions import warn_of
from cglo_dist.storage.journal import Journal, Record
from cglo_dist.storage.locks import wait_to_hold
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.reader import StoredStudy
from cglo_dist.storage.records import Outcome, answer_record, ask_record, done_record, fault_record
from cglo_dist.storage.summary import summarize

WIDEST = 512  # without a budget
CHECKPOINT_SECONDS = 0.1  # of thinking, which another process would have to repeat


class Desk:
    """Unless the plan's `jobs` are "fixed", the width grows with the jobs that are open at once."""

    def __init__(self, plan: Plan, given: list[Record], folder: Path | None) -> None:
        """A study that the folder already holds is continued, and `given` is then not used."""
        self.plan, self.folder = plan, folder
        self._accounts, self._tickets = Accounts(), Tickets()
        self._unwritten: list[Record] = []
        self._size: int | None = None  # of the journal, when this process last matched it
        self._unsaved = 0.0
        self._search: Search
        if folder is not None:
            with files.writing_to(folder):
                folder.mkdir(parents=True, exist_ok=True)
        self._given = given
        with self._turn():
            if plan.budget is not None and plan.budget > (self.plan.budget or plan.budget):
                self._extend(plan.budget)

    # Taking turns with other processes.

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Catch up with the folder, and leave it whole. After an error nothing is written."""
        with ExitStack() as stack:
            stack.enter_context(limited_threads(1))
            if self.folder is None:
                if not self._accounts.begun:
                    self._begin()
                yield
                self._unwritten.clear()
                return
            with files.writing_to(self.folder):
                stack.enter_context(wait_to_hold(self.folder))
            size, self._size, self._unwritten, start = self._size, None, [], time.monotonic()
            if size is None or size != (self.folder / files.JOURNAL).stat().st_size:
                self._catch_up(self.folder)
            yield
            self._unsaved += time.monotonic() - start
            with files.writing_to(self.folder):
                self._store(self.folder)

    def _catch_up(self, folder: Path) -> None:
        self._accounts, self._tickets = Accounts(), Tickets()
        if not (folder / files.PLAN).exists():
            files.check_unused(folder)
            self._begin()
            return
        stored = Plan.read(folder)
        if stored.jobs is None:
            raise StudyError(f"{folder} holds a study that ran its own simulator. Resume that.")
        stored.check_same_question(self.plan, folder)
        if stored.space.to_json() != self.plan.space.to_json():
            raise StudyError(f"{folder} holds a study of other variables. Choose another folder.")
        if (stored.constraint is None) != (self.plan.space.constraint is None):
            had = "no constraint. Drop it" if stored.constraint is None else "a constraint. Give it"
            raise StudyError(f"The study in {folder} has {had}, or choose another folder.")
        self.plan = replace(stored, space=self.plan.space)
        search, self._accounts, is_same = recover(self.plan, folder)
        if search is None:
            keeping.read_accounts(folder)  # raises if the journal has gone missing
            self._begin()
            return
        self._search, self._tickets = search, Tickets.read(folder)
        if not is_same:
            search.ask()
            self._unsaved = CHECKPOINT_SECONDS
        self._think()

    def _store(self, folder: Path) -> None:
        accounts, records = self._accounts, self._unwritten
        with closing(Journal(folder)) as journal:
            if records:
                keeping.clear_derived(folder, accounts)
                journal.cut(accounts.position)
                for record in records:
                    journal.append(record)
                journal.flush(sync=True)
                accounts.position = journal.size
            if self._unsaved >= CHECKPOINT_SECONDS:
                files.write_checkpoint(folder, dump(self._search), accounts.position)
                self._unsaved = 0.0
            self._size = journal.size
        if accounts.end is not None and not (folder / files.RESULT).exists():
            StoredStudy(folder, self.plan, accounts).export()

    def _write(self, record: Record) -> None:
        self._unwritten.append(record := plain(record))
        self._accounts.apply(record)
        self._tickets.apply(record)

    # The search's side. Each input is journalled, so that a replay repeats it.

    def _begin(self) -> None:
        if self.folder is not None:
            self.plan.write(self.folder)
        for record in self._given:
            self._write(record)
        self._search, earlier = new_search(self.plan, self.plan.budget, self._accounts.given)
        self._write({"event": "begin", "budget": self.plan.budget, "earlier": earlier})
        self._search.ask()
        self._think()

    def _extend(self, budget: int) -> None:
        self.plan = replace(self.plan, budget=budget)
        if self.folder is not None:
            self.plan.write(self.folder)
        self._write({"event": "resume"})
        self._set_budget(budget)
        self._think()

    def _set_budget(self, budget: int) -> None:
        self._write({"event": "budget", "budget": budget})
        change_budget(self._search, budget)

    def _think(self) -> None:
        """Tell the search all that is back, run its fits, and note what it asks for."""
        search, accounts, ended_by = self._search, self._accounts, self._search.ended_by
        while True:
            for job in search.pending.values():
                if not isinstance(job, Fit) and job.id not in accounts.open:
                    self._write(ask_record(job, new_point=job.point not in accounts.units))
            if search.ended_by and not ended_by:
                ended_by, budget = search.ended_by, search.ledger.budget * search.group
                self._write({"event": "wind up", "reason": ended_by, "budget": budget})
            is_open = self.plan.budget is None and not ended_by
            if is_open and open_budget(search) > 1.1 * (accounts.budget or 0):
                self._set_budget(open_budget(search))
            elif not self._tell_one():
                break
        faults, search.faults = [fault_record(fault) for fault in search.faults], []
        for fault in faults:
            self._write(fault)
        warn_of(faults)
        leader, history = search.leader(), accounts.history
        if leader and not (history and history[-1]["point"] == leader.point):
            row = {"point": leader.point, "value": leader.value, "deviation": leader.deviation}
            self._write({"event": "lead", "at": self._age, "replications": accounts.told, **row})
        if search.done and accounts.end is None:
            self._write(self._end(search, search.ended_by or "budget"))

    def _tell_one(self) -> bool:
        search, under_way = self._search, self._accounts.open
        for number, job in search.ledger.pending.items():
            if isinstance(job, Fit):
                outcome = attempt(job.task)
            elif not under_way[number].missing:
                outcome = under_way[number].rows(self.plan.columns)
            else:
                continue
            failed = {"failed": True} if isinstance(outcome, Fault) else {}
            self._write({"event": "tell", "job": number, **failed})
            search.tell(number, outcome)
            search.ask()
            return True
        return False

    def _end(self, search: Search, reason: str | None) -> Record:
        answer = search.answer()
        found = {"answer": answer and answer_record(answer), "regions": search.points()["region"]}
        return plain({"event": "end", "at": self._age, "reason": reason, **found})

    @property
    def _age(self) -> float:
        return round(time.time() - datetime.fromisoformat(self.plan.created).timestamp(), 3)

    def _widen(self) -> bool:
        search, ledger, budget = self._search, self._search.ledger, self.plan.budget
        widest = budget // (search.group * FEWEST_ROUNDS) if budget else WIDEST
        is_full = ledger.under_way >= ledger.width and ledger.left and search.ending is None
        if self.plan.jobs == "fixed" or ledger.width >= widest or not is_full:
            return False
        self._write({"event": "width", "width": ledger.width + 1})
        ledger.width += 1
        search.ask()
        self._think()
        return True

    # The user's side.

    def next_job(self) -> Job | None:
        with self._turn():
            while (place := self._tickets.free_place(self._accounts)) is None:
                if not self._widen():
                    return None
            number = len(self._tickets.issued) + 1
            record = {"event": "hand", "id": number, "job": place[0], "offset": place[1]}
            self._write(record | {"start": time.time()})
            return self._job(number)

    def _job(self, number: int) -> Job:
        ticket = self._tickets.issued[number]
        asked = self._accounts.open[ticket.job].job
        seed = plain_seed(generator(self.plan.seed, int(asked.streams[ticket.offset])))
        return Job(number, self.plan.space.decode(asked.unit), seed)

    def _unreported(self, number: Any) -> Ticket:
        """A job that was cancelled may still be reported, until another has taken its place."""
        try:
            ticket = self._tickets.issued[operator.index(number)]
        except (KeyError, TypeError):
            raise ValueError(
                f"No job has the id {number!r}. Give the id that it came with."
            ) from None
        under_way = self._accounts.open.get(ticket.job)
        if under_way is None or under_way.finished[ticket.offset]:
            raise ValueError(f"Job {number} already has its result, which is kept.")
        return ticket

    def report(self, number: Any, value: Any) -> None:
        replication, *others = read_values(value, self.plan)
        if others:
            raise ValueError("A job is one replication, so report one number or one dict.")
        with self._turn():
            job, offset, handed = self._unreported(number)
            timed = replication._replace(seconds=max(time.time() - handed, 0.0))
            outcome = Outcome(job, offset, f"slot {self._slot(handed)}", handed, [timed])
            self._write(done_record(outcome) | {"at": self._age})
            self._think()

    def _slot(self, handed: float) -> int:
        """A lane for the report's timeline: how many older jobs are still out."""
        issued = self._tickets.issued
        return sum(issued[number].handed < handed for number in self._tickets.out.values())

    def cancel(self, number: Any) -> None:
        with self._turn():
            self._unreported(number)
            self._write({"event": "cancel", "id": operator.index(number)})

    def open_jobs(self) -> list[Job]:
        with self._turn():
            return [self._job(number) for number in sorted(self._tickets.out.values())]

    @property
    def finished(self) -> bool:
        with self._turn():
            return self._search.done

    @property
    def all_handed_out(self) -> bool:
        with self._turn():
            is_spent = self._accounts.asked + self.plan.group > (self.plan.budget or float("inf"))
            return self._search.done or (is_spent and not self._tickets.free_place(self._accounts))

    def result(self) -> Result:
        with self._turn():
            accounts = copy.copy(self._accounts)
            if accounts.end is None:
                partial = {
                    n: (j.rows(self.plan.columns), j.finished) for n, j in accounts.open.items()
                }
                accounts.apply(self._end(stopped_copy(self._search, partial), None))
            return summarize(self.plan, accounts, self.folder)
