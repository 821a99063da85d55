"""Given jobs of replications, whose results go to a journal as they come."""

import time

from cglo_dist.result import Status
from cglo_dist.runtime.controller.pool import Pool
from cglo_dist.runtime.controller.work import Work
from cglo_dist.runtime.messages import RunJobs
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.folder import writing_to
from cglo_dist.storage.journal import Journal, Record
from cglo_dist.storage.records import Outcome, done_record


class JournalledRun(Work):
    """It runs those of the order's pieces that the journal does not have yet.

    So a new controller can be given the same order. `_missing` counts the replications to come.
    """

    def __init__(self, order: RunJobs, pool: Pool) -> None:
        super().__init__(order.spec, pool)
        self._order, pieces = order, order.pieces.open()
        with writing_to(order.folder):
            self._journal = Journal(order.folder)
            self._accounts = Accounts().catch_up(order.folder)
            self._journal.cut(self._accounts.position)
        self._missing = 0
        for piece in pieces:
            if not self._accounts.open[piece.job].finished[piece.offset]:
                self.backlog.add(piece)
                self._missing += 1

    def point_of(self, job: int) -> int:
        return job

    def _write(self, record: Record) -> None:
        self._journal.append(record)
        self._accounts.apply(record)

    def record(self, outcome: Outcome) -> None:
        self._write(done_record(outcome))
        self._missing -= len(outcome.replications)

    def keep_note(self, text: str) -> None:
        if text not in self._accounts.notes:
            self._write({"event": "note", "text": text})

    def flush(self, sync: bool = False) -> None:
        with writing_to(self._order.folder):
            self._journal.flush(sync)

    def close(self) -> None:
        self._journal.close()

    @property
    def done(self) -> bool:
        return self._missing == 0

    def status(self) -> Status:
        accounts = self._accounts
        return Status(
            name=self._order.name,
            replications=accounts.replications,
            failures=accounts.failures,
            budget=accounts.replications + self._missing,
            seconds=time.monotonic() - self.started if self.started else 0.0,
            stop_reason="budget" if self.done else self.stopping,
        )

    def finish(self) -> None:
        self.flush(sync=True)
