"""Protects results that the journal cannot make again. They are set aside, never overwritten."""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cglo_dist.errors import StudyError
from cglo_dist.storage import folder as files
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.journal import read_journal
from cglo_dist.storage.locks import is_running

_OF_AN_ATTEMPT = (files.JOURNAL, files.CHECKPOINT, files.PRINTED, files.RUNS, files.NODES)


def read_accounts(folder: Path) -> Accounts:
    """The accounts of a stored study.

    Raises if its journal is lost, since the study would then pass for one that never ran.
    """
    accounts = Accounts().catch_up(folder)
    if not (folder / files.JOURNAL).exists() or (not accounts.begun and _exported(folder)):
        left = [name for name in files.DERIVED if (folder / name).exists()]
        raise StudyError(
            f"{folder / files.JOURNAL} is missing or empty, and it holds the study's results. "
            "Copy it from where the study ran: a rule for *.log may have left it out."
            + (f" These are untouched: {', '.join(left)}." if left else "")
        )
    return accounts


def tables_are_ahead(folder: Path, accounts: Accounts) -> bool:
    """Whether the exported tables hold replications that the journal has lost."""
    return _exported(folder) > accounts.replications


def _exported(folder: Path) -> int:
    """The number of replications in the exported files, or 0 if there are none."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return int(json.loads((folder / files.RESULT).read_bytes())["replications"])
    with suppress(OSError, pa.ArrowException), pq.ParquetFile(folder / files.REPLICATIONS) as file:
        jobs = file.read(["job"])["job"]
        return len(jobs) - jobs.null_count  # earlier results have no job
    return 0


def clear_derived(folder: Path, accounts: Accounts) -> str | None:
    """Remove the tables, the result and the report.

    If they hold more than the journal, they are set aside instead, and a note is returned.
    """
    if tables_are_ahead(folder, accounts):
        lost = _exported(folder) - accounts.replications
        place = _set_aside(folder, files.DERIVED, "earlier-tables")
        return f"The journal had lost {lost:,} replications. Tables that hold them are in {place}/."
    for name in files.DERIVED:
        (folder / name).unlink(missing_ok=True)
    return None


def is_failed_attempt(folder: Path) -> bool:
    """Whether the folder holds a study in which replications were tried, and all failed."""
    if not os.path.exists(folder / files.PLAN):
        return False
    tried = False
    for record, _ in read_journal(folder):
        if record is None:
            return False
        if record["event"] == "done":
            if any(value is not None for value in record["values"]):
                return False
            tried = True
    return tried


def check_free(folder: Path) -> None:
    """Raise unless a new study can go here."""
    if not is_failed_attempt(folder) or is_running(folder):
        files.check_unused(folder)


def set_attempt_aside(folder: Path) -> None:
    """Move a study in which everything failed to a subfolder, to make room for a new one."""
    _set_aside(folder, (*_OF_AN_ATTEMPT, *files.DERIVED, files.PLAN), "failed-attempt")


def _set_aside(folder: Path, names: Iterable[str], stem: str) -> str:
    place = next(name for n in count(1) if not os.path.lexists(folder / (name := f"{stem}-{n}")))
    (folder / place).mkdir()
    for name in names:
        with suppress(FileNotFoundError):
            (folder / name).rename(folder / place / name)
    return place
