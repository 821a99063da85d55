"""A new search that takes over the journal's jobs, where the old one cannot be had again.

That is after an error in the search, or when a replay diverges, as it may on another machine or
release. Every result is kept, the models are lost, and the new search goes on its own way.
"""

from collections.abc import Sequence

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.driver.state import Diverged, StudyState
from cglo_dist.search.loop import Search
from cglo_dist.search.rules import PlainRules
from cglo_dist.storage.accounts import FINISHED, OpenJob
from cglo_dist.storage.journal import Record
from cglo_dist.storage.plan import Plan


def adopted(plan: Plan, records: Sequence[Record | None], order: Record) -> Search:
    """The search that the `adopt` record `order` makes of the records before it.

    Raises Diverged if the journal is damaged where the search cannot do without it.
    """
    asks = (record for record in records if record and record["event"] == "ask")
    units = {ask["point"]: np.array(ask["unit"]) for ask in asks if "unit" in ask}
    state = _Adopting(plan, units, give_up=order.get("give_up", False))
    for record in records:
        if record is None:
            state.accounts.damaged += 1
        else:
            state.apply(record)
    if (search := state.search) is None:
        raise Diverged
    search.ledger.jobs = max(search.ledger.jobs, order["job"])
    if state.give_up and not search.ended_by and search.ending is None:
        search.wind_up("error")
    return search


class _Adopting(StudyState):
    """Replays the journal's jobs into a new search, which is never asked for jobs of its own.

    With `give_up` that search uses no model, and ends soon.
    """

    def __init__(self, plan: Plan, units: dict[int, Array], give_up: bool) -> None:
        super().__init__(plan)
        self.units, self.give_up = units, give_up

    def _new_search(self, budget: int | None) -> Search:
        search = super()._new_search(budget)
        if self.give_up:
            search.use_rules(PlainRules(search.ledger))
        return search

    def _feed(self, search: Search, record: Record, told: OpenJob | None) -> None:
        if record["event"] == "wind up":
            search.wind_up(record["reason"], record["budget"])
        elif record["event"] == "end" and record["reason"] in FINISHED and not search.pending:
            search.phase = "done"
        elif record["event"] != "ask" or record["job"] in self.accounts.open:
            super()._feed(search, record, told)

    def _step(self, search: Search) -> None:
        """The jobs that it led to follow as records."""

    def _fitted(self, search: Search, record: Record) -> None:
        """The new search has asked for no fit."""

    def _asked(self, search: Search, record: Record) -> None:
        self._number(search, record)
        search.adopt(self.accounts.open[record["job"]].job)

    def _number(self, search: Search, record: Record) -> None:
        """Keep the journal's numbering, in which a finalist that never ran has left a gap.

        Unless it ran later its place is unknown, and a point just beside this one stands in.
        """
        samples, stand_in = search.samples, self.accounts.units[record["point"]]
        while (number := len(samples)) < record["point"] and not self.accounts.damaged:
            stand_in = np.nextafter(stand_in, np.inf)
            known = number in self.units and samples.find(self.units[number]) is None
            samples.add(self.units[number] if known else stand_in)
        if samples.add(self.accounts.units[record["point"]], record["region"]) != record["point"]:
            raise Diverged
