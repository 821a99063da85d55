"""Which replication each job's id stands for, and which jobs are still out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.journal import Record, read_journal


@dataclass(frozen=True, eq=False)
class Job:
    """One replication for you to run: simulate `x` with `seed`, and report the result by `id`.

    `seed` is from 1 to 2**31 - 2. Jobs at different points may share one, so that luck cancels.
    """

    id: int
    x: Any
    seed: int


class Ticket(NamedTuple):
    """A place in one of the search's own jobs, which may hold several replications."""

    job: int
    offset: int
    handed: float


class Tickets:
    def __init__(self) -> None:
        self.issued: dict[int, Ticket] = {}
        self.out: dict[tuple[int, int], int] = {}  # the id that holds each place

    @classmethod
    def read(cls, folder: Path) -> Self:
        tickets = cls()
        for record, _ in read_journal(folder):
            if record is not None:
                tickets.apply(record)
        return tickets

    def apply(self, record: Record) -> None:
        match record["event"]:
            case "hand":
                self.issued[record["id"]] = Ticket(record["job"], record["offset"], record["start"])
                self.out[record["job"], record["offset"]] = record["id"]
            case "cancel":
                self.out = {place: id_ for place, id_ in self.out.items() if id_ != record["id"]}
            case "done":
                for offset in range(record["offset"], record["offset"] + len(record["values"])):
                    self.out.pop((record["job"], offset), None)

    def free_place(self, accounts: Accounts) -> tuple[int, int] | None:
        """The oldest replication that is neither back nor out."""
        places = (
            (number, offset)
            for number, under_way in accounts.open.items()
            for offset, finished in enumerate(under_way.finished.tolist())
            if not finished
        )
        return next((place for place in places if place not in self.out), None)
