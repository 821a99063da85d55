"""From a folder back to the search that was running in it.

The journal holds every input that the search has had. Giving it again those that came after the
checkpoint restores it exactly. Where that fails, as it may on another machine or release, a new
search adopts the journal's jobs instead: every result is kept, and it goes on its own way.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.errors import CgloError, StudyError
from cglo_dist.problem.statistic import resolve_statistic
from cglo_dist.runtime.worker.worker import run_fit
from cglo_dist.search.faults import Fault
from cglo_dist.search.front.search import FrontSearch
from cglo_dist.search.grouped import GroupedSearch
from cglo_dist.search.jobs import Fit, Replicate
from cglo_dist.search.loop import Search
from cglo_dist.search.snapshot import SnapshotError, restore
from cglo_dist.storage.accounts import FINISHED, Accounts
from cglo_dist.storage.folder import JOURNAL, read_checkpoint
from cglo_dist.storage.journal import Record, read_journal
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import Failure, asked_streams, numbers


class _Diverged(Exception):
    """The search does not do again what the journal says that it did."""


def new_search(plan: Plan, budget: int | None, given: list[Record]) -> tuple[Search, list[int]]:
    """A search that knows the starting points and earlier results, and the latter's numbers."""
    kind: Callable[..., Search] = Search
    if plan.objectives:
        signs = [-1.0 if sense == "max" else 1.0 for sense in plan.objectives.values()]
        kind = partial(FrontSearch, further=signs[1:])
    elif statistic := resolve_statistic(plan.statistic):
        kind = partial(GroupedSearch, statistic=statistic, group=plan.group)
    search = kind(
        plan.space,
        plan.settings,
        seed=plan.seed,
        width=plan.width,
        budget=budget,
        maximize=plan.maximize,
        limits=list(plan.limits.values()),
        baseline=None if plan.baseline is None else np.array(plan.baseline),
        stop_at=plan.stop_at,
        patience=plan.patience,
    )
    points = []
    for record in given:
        unit = np.array(record["unit"])
        if record["event"] == "suggest":
            search.suggest(unit)
        else:
            columns = [record["values"], *(record["outputs"][name] for name in plan.columns)]
            points.append(int(search.observe(unit, np.column_stack([*map(numbers, columns)]))))
    return search, points


def change_budget(search: Search, budget: int, batch: int = 1) -> None:
    search.set_budget(budget, batch)
    if not search.pending:  # no tell will come to prompt the next ask
        search.ask()


def recover(plan: Plan, folder: Path) -> tuple[Search | None, Accounts, bool]:
    """The search (None if it never began), the accounts, and whether the search is the same."""
    faults = []
    try:
        return *_rebuild(plan, folder, adopt=False), True
    except CgloError:
        raise
    except _Diverged:
        pass
    except Exception as error:
        faults.append(Fault.of("replay", error))
    search, accounts = adopted(plan, folder)
    if search is not None:
        search.faults += faults
    return search, accounts, False


def adopted(plan: Plan, folder: Path) -> tuple[Search | None, Accounts]:
    """A new search that has been told all the journal's results, and has yet to be asked."""
    return _rebuild(plan, folder, adopt=True)


def _restored(plan: Plan, folder: Path) -> tuple[Search | None, int]:
    with suppress(SnapshotError, OSError):
        checkpoint = read_checkpoint(folder)
        if checkpoint is not None and checkpoint[1] <= (folder / JOURNAL).stat().st_size:
            return restore(checkpoint[0], plan.space), checkpoint[1]
    return None, 0


def _rebuild(plan: Plan, folder: Path, adopt: bool) -> tuple[Search | None, Accounts]:
    search, known_up_to = (None, 0) if adopt else _restored(plan, folder)
    accounts, limited = Accounts(), plan.columns
    units = Accounts().catch_up(folder).units if adopt else {}
    for record, accounts.position in read_journal(folder):
        if record is None:
            accounts.damaged += 1
            continue
        told = accounts.open.get(record["job"]) if record["event"] == "tell" else None
        accounts.apply(record)
        if accounts.position <= known_up_to:
            continue
        if record["event"] == "begin":
            search, _ = new_search(plan, record["budget"], accounts.given)
            if not adopt:
                search.ask()
        elif search is not None:
            rows = None if told is None else told.rows(limited)
            if adopt:
                if record["event"] == "ask" and not accounts.damaged:
                    _fill_numbers_below(record["point"], search, units)
                _adopt(search, record, rows, accounts, folder)
            else:
                _replay(search, record, rows)
    if search is None and (accounts.asked or accounts.begun):
        raise _beyond_repair(folder)
    if search is not None and not adopt:
        search.faults.clear()  # the journal has them already
    return search, accounts


def _replay(search: Search, record: Record, rows: np.ndarray | None) -> None:
    job = search.pending.get(record.get("job", -1))
    match record["event"], job:
        case "budget", _:
            change_budget(search, record["budget"], record.get("batch", 1))
        case "width", _:
            search.ledger.width = record["width"]
            search.ask()
        case "ask", Replicate() if _is_recorded(job, record):
            pass
        case "tell", Replicate() if rows is not None:
            search.tell(job.id, rows)
            search.ask()
        case "tell", Fit() if rows is None:
            fitted = None if record.get("failed") else run_fit(pickle.dumps(job.task))
            if isinstance(fitted, Failure):
                raise _Diverged
            search.tell(job.id, fitted and pickle.loads(fitted))
            search.ask()
        case "ask" | "tell", _:
            raise _Diverged


def _is_recorded(job: Replicate, record: Record) -> bool:
    return (
        (job.point, job.first, job.purpose) == (record["point"], record["first"], record["purpose"])
        and np.array_equal(job.streams, asked_streams(record))
        and np.array_equal(job.unit, record.get("unit", job.unit))
    )


def _fill_numbers_below(point: int, search: Search, units: dict[int, Array]) -> None:
    """Keep the journal's numbering, in which a finalist that never ran has left a gap.

    Unless it ran later its place is unknown, and a point just beside this one stands in for it.
    """
    stand_in = units[point]
    while (number := len(search.samples)) < point:
        stand_in = np.nextafter(stand_in, np.inf)
        known = number in units and search.samples.find(units[number]) is None
        search.samples.add(units[number] if known else stand_in)


def _adopt(
    search: Search, record: Record, rows: np.ndarray | None, accounts: Accounts, folder: Path
) -> None:
    job = record.get("job", -1)
    match record["event"]:
        case "budget":
            search.set_budget(record["budget"], record.get("batch", 1))
        case "width":
            search.ledger.width = record["width"]
        case "wind up":
            search.wind_up(record["reason"], record["budget"])
        case "end":
            search.done = record["reason"] in FINISHED and not search.pending
        case "ask" if job in accounts.open:
            search.adopt(accounts.open[job].job)
            if search.samples.find(accounts.open[job].job.unit) != record["point"]:
                raise _beyond_repair(folder)
        case "tell" if rows is not None and job in search.pending:
            search.tell(job, rows)


def _beyond_repair(folder: Path) -> StudyError:
    return StudyError(
        f"{folder / JOURNAL} is damaged where the search cannot do without it. Restore it from "
        "a copy, or start a new study with this folder as `initial`, which keeps its results."
    )
