"""What both engines need: reading a user's results, and the answer in mid-search."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

from cglo_dist.arrays import Array, Mask
from cglo_dist.runtime.tasks import Recipe
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.runtime.worker.outputs import read_result
from cglo_dist.search.loop import Search
from cglo_dist.search.sizing import smallest_budget
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import Replication


def read_values(values: Any, plan: Plan) -> list[Replication]:
    """One result or several, each as a simulator would return it."""
    single = isinstance(values, Mapping | str) or hasattr(values, "_asdict")
    several = isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0 and not single
    recipe = Recipe("", plan.seed, plan.objective, tuple(plan.columns))
    replications = [read_result(v, 0.0, recipe, []) for v in (values if several else [values])]
    for replication in replications:
        if replication.failure and replication.failure.status == "malformed":
            raise TypeError(replication.failure.message.replace("The simulator r", "A job r"))
    if not replications:
        raise ValueError("At least one value is needed. For a failed job, give None.")
    return replications


def open_budget(search: Search) -> int:
    """For a search without one: always half-way, so that it never winds up."""
    return search.group * max(2 * search.ledger.asked + 20, 4 * smallest_budget(search.space.free))


def stopped_copy(search: Search, partial: Mapping[int, tuple[Array, Mask]]) -> Search:
    stopped = copy.deepcopy(search, {id(search.space): search.space})
    with limited_threads(1):
        stopped.stop(partial)
    return stopped
