"""The replications that a user has taken under ask and tell, and which of them are still out."""

from collections import Counter
from typing import NamedTuple

from cglo_dist.storage.journal import Record


class Handout(NamedTuple):
    """One replication that the user has taken.

    Attributes:
        job, offset: The search's job, which may hold several replications, and the position in it.
        handed: The Unix time at which it was handed out.
    """

    job: int
    offset: int
    handed: float


class Handouts:
    """All handouts of one study, as the journal records them.

    Attributes:
        issued: Every handout, by the id that the user got.
        out: The id of each one that is neither reported nor cancelled, by its (job, offset).
        overdue: For each point, the replications that the search has given up waiting for. Their
            budget is spent, so a result that still comes is free.
        given_up: How many it has given up on in all.
    """

    def __init__(self) -> None:
        self.issued: dict[int, Handout] = {}
        self.out: dict[tuple[int, int], int] = {}
        self.overdue: Counter[int] = Counter()
        self.given_up = 0

    def apply(self, record: Record) -> None:
        match record["event"]:
            case "hand":
                self.issued[record["id"]] = Handout(
                    record["job"], record["offset"], record["start"]
                )
                self.out[record["job"], record["offset"]] = record["id"]
            case "cancel":
                self.out = {place: id_ for place, id_ in self.out.items() if id_ != record["id"]}
            case "done" if self.out:
                for offset in range(record["offset"], record["offset"] + len(record["values"])):
                    self.out.pop((record["job"], offset), None)
            case "ask" if record.get("unasked") == "late":
                self.overdue[record["point"]] -= sum(count for _, count in record["streams"])

    def give_up(self, job: int, point: int, missing: int) -> None:
        self.out = {place: id_ for place, id_ in self.out.items() if place[0] != job}
        self.overdue[point] += missing
        self.given_up += missing
