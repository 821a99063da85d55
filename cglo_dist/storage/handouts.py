"""Where the user runs the jobs: which replication each id stands for, and which are still out."""

from collections import Counter
from typing import NamedTuple

from cglo_dist.storage.journal import Record


class Handout(NamedTuple):
    """A place in one of the search's own jobs, which may hold several replications."""

    job: int
    offset: int
    handed: float


class Handouts:
    """`overdue` counts, for each point, the places that were out when the search gave up on them.

    Their budget is spent, so a result that still comes is free. `given_up` counts all there were.
    """

    def __init__(self) -> None:
        self.issued: dict[int, Handout] = {}
        self.out: dict[tuple[int, int], int] = {}  # the id that holds each place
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
