"""Reads a study's folder, whether the study has ended, is running or was killed."""

import json
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cglo_dist.arrays import Array
from cglo_dist.result import Result
from cglo_dist.storage import folder as files
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.locks import is_running
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.safeguards import read_accounts, tables_are_ahead
from cglo_dist.storage.summary import output_columns, summarize, variable_columns
from cglo_dist.storage.tables import build_tables


class StoredStudy:
    """A study as its folder stood when it was read.

    Attributes:
        running: Whether some process is running it now.
        lags_its_tables: Whether the exported tables hold replications that the journal has lost.
        result: Its answer so far.
        columns, output_columns: The table column of each variable, and of each named output. That
            is its own name, unless another column has that name already.
        units: The coordinates in the unit cube of each row of `result.points`.
    """

    def __init__(self, folder: Path, plan: Plan, accounts: Accounts) -> None:
        self.folder = folder
        self.plan = plan
        self.running = accounts.end is None and is_running(folder)
        self.lags_its_tables = tables_are_ahead(folder, accounts)
        self.result: Result = summarize(plan, accounts, folder)
        self.columns = variable_columns(plan)
        self.output_columns = output_columns(plan, accounts)
        units = [accounts.units[point] for point in self.result.points["point"].to_pylist()]
        self.units: Array = np.array(units).reshape(len(units), plan.space.dimensions)

    def replications(self, columns: Sequence[str] | None = None) -> pa.Table:
        """A row per replication, with all columns or those named."""
        table = self._exported(files.REPLICATIONS, columns)
        if table is None:
            table = self._tables[0]
        return table if columns is None else table.select(list(columns))

    def jobs(self) -> pa.Table:
        """A row for each fit, and for each piece of a job that one worker ran."""
        table = self._exported(files.JOBS, None)
        return self._tables[1] if table is None else table

    def _exported(self, name: str, columns: Sequence[str] | None) -> pa.Table | None:
        try:
            with pq.ParquetFile(self.folder / name) as file:
                return file.read(None if columns is None else list(columns))
        except (OSError, pa.ArrowInvalid):
            return None  # not written yet, or damaged: the journal has the same

    @cached_property
    def _tables(self) -> tuple[pa.Table, pa.Table]:
        return build_tables(self.folder, self.output_columns)

    def export(self) -> None:
        """Write the tables, and last result.json, whose presence says that they are complete."""
        names = (files.REPLICATIONS, files.JOBS, files.POINTS)
        with files.writing_to(self.folder):
            for name, table in zip(names, (*self._tables, self.result.points), strict=True):
                with files.replacing(self.folder / name) as file:
                    pq.write_table(table, file, compression="zstd")
            text = json.dumps(self.result.to_json(), indent=2) + "\n"
            files.write_whole(self.folder / files.RESULT, text.encode())


def read_study(folder: str | os.PathLike[str]) -> StoredStudy:
    path = Path(os.path.abspath(os.path.expanduser(folder)))
    return StoredStudy(path, Plan.read(path), read_accounts(path))
