"""One study's search, and the journal of all that it is told. It has no clock and no workers.

Every input is a record, which is applied and then waits in `unsaved` for the owner to store it.
Applying the stored records again gives the same search, so any process can go on from them.
"""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any, TypeAlias, TypeVar

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.driver.adoption import adopted
from cglo_dist.driver.state import Diverged, StudyState, new_search
from cglo_dist.errors import CgloError, StudyError
from cglo_dist.result import plain
from cglo_dist.search.ending.answer import Leader
from cglo_dist.search.faults import Fault
from cglo_dist.search.jobs import NO_REGION, Fit, Job, Replicate
from cglo_dist.search.loop import Search
from cglo_dist.search.snapshot import SnapshotError, fit_to_text, restore
from cglo_dist.storage.journal import Journal, Record
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import Outcome, answer_record, ask_record, done_record, fault_record

# The stored records from a position on, each with the position after it. None if it is damaged.
Stored: TypeAlias = Callable[[int], Iterable[tuple[Record | None, int]]]
T = TypeVar("T")

MOST_RESTARTS = 2  # of the search after an error, with no replication asked for in between
MOST_ERRORS = 50  # in all, since each restart reads the whole journal
MOST_TRACEBACKS = 200
NOT_REPLAYED = "The search could not be replayed exactly, so it went on from its results."


def nothing_stored(position: int) -> Iterable[tuple[Record | None, int]]:
    """For a study in memory, whose records all stay in `unsaved`."""
    return ()


class Driver:
    """Feeds one study's search, and makes a journal record of every input.

    Its owner runs `new_jobs`, and gives their results to `record` and `fitted`. It then calls
    `tell_arrived` and `step` for as long as the driver `can_think`. An argument `at` is the study's
    running time, which only labels records.

    An error in the search is journalled, and a new search adopts the jobs. If errors keep coming,
    the study ends without a model.

    Attributes:
        accounts: what the records so far add up to.
        unsaved: the records that the owner has yet to store, as `save` does for a folder.
        new_jobs: the jobs that the owner has yet to take.
        leader: the best point when that was last asked.
        broken: even the ending without a model has failed, so only `end_record` is left.
    """

    def __init__(self, plan: Plan, stored: Stored = nothing_stored) -> None:
        self._state, self._stored = StudyState(plan), stored
        self.accounts = self._state.accounts
        self.unsaved: list[Record] = []
        self.new_jobs: list[Job] = []
        self.leader: Leader | None = None
        self.broken = False
        self._applied = 0  # records, damaged ones included
        self._arrived: dict[int, Record] = {}  # the `tell` of each job that is back, oldest first
        self._step_is_due = False  # the search has had input since its last step
        self._ended_by: str | None = None  # as last journalled
        self._errors: list[int] = []  # the replications asked for at the time of each
        self._leader_stage = -1
        self._tracebacks: set[str] = set()

    @property
    def plan(self) -> Plan:
        return self._state.plan

    @plan.setter
    def plan(self, plan: Plan) -> None:
        """Only its budget may change."""
        self._state.plan = plan

    @property
    def search(self) -> Search:
        assert self._state.search is not None
        return self._state.search

    # Records.

    def write(self, record: Record) -> None:
        """Take a live input."""
        self.unsaved.append(record)
        try:
            self._apply(record)
        except CgloError:  # from the user's constraint
            self._step_is_due = True  # the step was cut short, so it may be tried again
            raise
        except Exception as error:
            self._recover(error)

    def _apply(self, record: Record | None, to_search: bool = True) -> None:
        earlier, self._applied = self._applied, self._applied + 1
        if record is None:
            self.accounts.damaged += 1
            return
        event = record["event"]
        if event in ("begin", "tell", "budget", "width", "adopt", "step"):
            self._step_is_due = event != "step"
        if not to_search:
            self.accounts.apply(record)
        elif event == "adopt":
            history = chain((each for each, _ in self._stored(0)), self.unsaved)
            self._state.search = adopted(self.plan, list(islice(history, earlier)), record)
        else:
            self._state.apply(record)

    def save(self, journal: Journal, sync: bool = False) -> None:
        records, self.unsaved = self.unsaved, []
        for record in records:
            journal.append(record)
        journal.flush(sync)
        self.accounts.position = journal.size

    def begin(self, budget: int | None) -> None:
        """Make the search, once the starting points and earlier results have been written."""
        samples = new_search(self.plan, budget).samples  # it numbers points as the real one will
        earlier = (given for given in self.accounts.given if given["event"] == "earlier")
        points = [samples.add(np.array(given["unit"], dtype=float)) for given in earlier]
        scenarios = {"scenarios": len(self.plan.scenarios)} if self.plan.scenarios else {}
        self.write({"event": "begin", "budget": budget, "earlier": points, **scenarios})

    def set_width(self, width: int) -> None:
        if width != self.search.ledger.width:
            self.write({"event": "width", "width": width})

    def catch_up(self, checkpoint: tuple[bytes, int] | None = None) -> bool:
        """Replay what has been stored since the last call. False if a new search had to adopt it.

        A `checkpoint` is the search's state at a position of the journal, and saves the replay up
        to there.
        """
        saved, saved_at = None, 0
        if checkpoint is not None:
            with suppress(SnapshotError):
                saved, saved_at = restore(checkpoint[0], self.plan.space), checkpoint[1]
        fault: Fault | None = None
        for record, position in self._stored(self.accounts.position):
            self.accounts.position = position
            try:
                self._apply(record, to_search=position > saved_at)
            except CgloError:
                raise
            except Exception as error:  # the accounts go on, and an `adopt` may follow
                self._state.search = None
                fault = None if isinstance(error, Diverged) else Fault.of("replay", error)
            if position == saved_at:
                self._state.search = saved
        is_exact = self._state.search is not None
        if not (is_exact or self.accounts.begun or self.accounts.asked):
            return True
        if not is_exact:
            self._adopt_after_replay(fault)
        self._ended_by = self.search.ended_by
        self._arrived = {n: _tell(n) for n, job in self.accounts.open.items() if not job.missing}
        self.new_jobs = []
        self._announce(j for n, j in self.search.pending.items() if n not in self.accounts.open)
        return is_exact

    def _adopt_after_replay(self, fault: Fault | None) -> None:
        if fault is not None:
            self._note_fault(fault)
        if self.accounts.end is None and NOT_REPLAYED not in self.accounts.notes:
            self.write({"event": "note", "text": NOT_REPLAYED})
        self.write({"event": "adopt", "job": self.accounts.jobs})

    # Errors of our own.

    def _recover(self, error: Exception) -> None:
        search = self._state.search
        if search is None and isinstance(error, Diverged):
            raise StudyError(
                "The study's journal is damaged where the search cannot do without it. Restore it "
                "from a copy, or start a new study with this one as `initial`, which keeps its "
                "results."
            ) from None
        self._note_fault(Fault.of("search", error))
        self._errors.append(self.accounts.asked)
        in_a_row = self._errors.count(self.accounts.asked)
        if in_a_row > MOST_RESTARTS + 1:
            if search is None:
                raise CgloError(f"The search cannot be started: {error!r}") from error
            self.broken = True
            return
        # Fits are not adopted, and those still running must not pass for new ones.
        self._arrived = {n: tell for n, tell in self._arrived.items() if n in self.accounts.open}
        self.new_jobs = [job for job in self.new_jobs if not isinstance(job, Fit)]
        order = {"event": "adopt", "job": search.ledger.jobs if search else self.accounts.jobs}
        give_up = in_a_row > MOST_RESTARTS or len(self._errors) > MOST_ERRORS
        self.write(order | {"give_up": True} if give_up else order)

    def _consult(self, question: Callable[[Search], T]) -> T | None:
        while not self.broken:
            try:
                return question(self.search)
            except CgloError:
                raise
            except Exception as error:
                self._recover(error)
        return None

    def _note_fault(self, fault: Fault) -> None:
        self.write(fault_record(replace(fault, traceback=self._if_new(fault.traceback))))

    def _if_new(self, traceback: str | None) -> str | None:
        """A traceback is stored once, however many replications or fits end in it."""
        if traceback is None or len(self._tracebacks) >= MOST_TRACEBACKS:
            return None
        frames = "".join(line for line in traceback.splitlines() if line.startswith("  File"))
        if frames in self._tracebacks:
            return None
        self._tracebacks.add(frames)
        return traceback

    # Results.

    def record(self, outcome: Outcome, **labels: Any) -> None:
        """Take finished replications. The search is told of their job once it is whole."""
        record = done_record(outcome) | labels
        for failure in record.get("failures", ()):
            failure[3] = self._if_new(failure[3])
        self.write(record)
        if not self.accounts.open[outcome.job].missing:
            self._arrived[outcome.job] = _tell(outcome.job)

    def fitted(self, job: int, result: Any) -> None:
        """Take a fit's result, or its `Fault`."""
        if self.search.job(job) is None:
            return  # the search that asked for it has been replaced
        if isinstance(result, Fault):
            self._note_fault(result)
            self._arrived[job] = _tell(job) | {"failed": True}
        else:
            self._arrived[job] = _tell(job) | {"result": fit_to_text(result)}

    def give_up_on(self, job: int) -> None:
        """Let the search go on with the part of a job that has come back."""
        self._arrived[job] = _tell(job) | {"partial": True}

    def open_unasked(self, unit: Array, count: int, late: bool = False) -> int:
        """A job for results that the search has not asked for, or that are `late` for theirs."""
        search, ledger = self.search, self.search.ledger
        point = search.samples.find(unit)
        first = 0 if point is None else search.group * int(search.samples.rows["asked"][point])
        point = len(search.samples) if point is None else point
        job = Replicate(
            id=ledger.jobs,
            purpose="estimate" if search.is_answer(point) else "search",
            point=point,
            unit=unit,
            first=first,
            streams=np.arange(-count, 0),  # unknown
            region=self.accounts.regions.get(point, NO_REGION),
        )
        self.write(ask_record(job, new_point=True) | {"unasked": "late" if late else "extra"})
        return job.id

    # The search's turn.

    @property
    def arrived(self) -> int:
        """The jobs that are back, and that the search has yet to be told."""
        return len(self._arrived)

    @property
    def can_think(self) -> bool:
        return not self.broken and (self._owes_a_step or bool(self._tellable()))

    @property
    def _owes_a_step(self) -> bool:
        return self._step_is_due or self.search.has_more

    def _tellable(self) -> Sequence[int]:
        """All that have come or, in order, the oldest job if it has."""
        if not self.plan.ordered:
            return list(self._arrived)
        # A step follows every input, so that a crash between the two changes nothing.
        oldest = next(iter(self.search.ledger.pending), -1)
        return [oldest] if oldest in self._arrived and not self._owes_a_step else []

    def tell_arrived(self) -> int:
        """Tell the search what it may know, and say how many jobs that was."""
        jobs = self._tellable()
        for job in jobs:
            if (tell := self._arrived.pop(job, None)) and not self.broken:
                self.write(tell)
        return len(jobs)

    def step(self, at: float) -> None:
        """Let the search act on its latest inputs, if there are any. It adds to `new_jobs`."""
        self._step_is_due = self._owes_a_step
        while self._step_is_due and not self.broken:  # again, if an error has renewed the search
            self._state.issued = []
            self.write({"event": "step"})
            self._announce(self._state.issued)
            search = self.search
            if search.ended_by and not self._ended_by:
                self.write({"event": "wind up", "reason": search.ended_by, "budget": search.budget})
            self._ended_by = search.ended_by
            self._follow_leader(at)

    def _announce(self, jobs: Iterable[Job]) -> None:
        for job in list(jobs):
            if isinstance(job, Replicate):
                self.unsaved.append(ask_record(job, job.point not in self.accounts.units))
                self._apply(self.unsaved[-1], to_search=False)  # it is the search's own output
            self.new_jobs.append(job)

    def _follow_leader(self, at: float) -> None:
        """The history gets a row when the leader changes, and each time the data grow by 2%."""
        history, told, done = self.accounts.history, self.accounts.told, self.search.done
        # Finding the leader takes a pass over all points, so the data must have grown by 0.5%.
        stage = int(math.log1p(told) / 0.005)
        if stage == self._leader_stage and not done:
            return
        self._leader_stage = stage
        leader = self.best()
        last: Record = history[-1] if history else {"point": None, "replications": 0}
        grown = told > (1.0 if done else 1.02) * last["replications"]
        if leader and (leader.point != last["point"] or grown):
            row = {"point": leader.point, "value": leader.value, "deviation": leader.deviation}
            self.write({"event": "lead", "at": at, "replications": told, **plain(row)})

    # The answer.

    def best(self) -> Leader | None:
        """The best point so far. `leader` keeps it, for those who can do with a recent one."""
        self.leader = self._consult(lambda search: search.leader()) or self.leader
        return self.leader

    def end_record(self, reason: str | None, at: float) -> Record:
        """The `end` of the study as it stands, from every finished replication. Nothing changes."""

        def found(search: Search) -> Record:
            if not search.done:
                search = copy.deepcopy(search, {id(search.space): search.space})
                under_way = self.accounts.open.items()
                search.stop({n: (self._state.rows(job), job.finished) for n, job in under_way})
            answer = search.answer() if self.accounts.has_succeeded else None
            return {
                "answer": answer and answer_record(answer),
                "regions": search.samples.rows["region"],
            }

        # Without an answer, readers fall back on the last leader.
        answer = self._consult(found) or {"answer": None, "regions": []}
        return plain({"event": "end", "at": at, "reason": reason, **answer})


def _tell(job: int) -> Record:
    return {"event": "tell", "job": job}
