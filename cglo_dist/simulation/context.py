"""What a worker offers to the replication that it is running: a run folder, and a log.

`Command` finds this in `CONTEXT`, since a simulator's own arguments have no room for it.
"""

import shutil
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

Keep: TypeAlias = Literal["none", "failed", "answer", "all"]

UNDECIDED = ".undecided"  # holds the run folders that are kept only if their point is the answer
NOWHERE_TO_KEEP = "Run folders are kept only in a study's folder. Give `out`, or drop `keep`."


def run_name(job: int, offset: int) -> str:
    return f"{job}-{offset}"


@dataclass
class ReplicationContext:
    """The worker's side of the replication that is running.

    Attributes:
        runs: The folder that holds the study's run folders. None if the study is not stored.
        log: Adds bytes to what the replication has printed.
        notes: Messages for the user.
        job, offset: Identify the replication, and name its run folder.
    """

    runs: Path | None
    log: Callable[[bytes], None]
    notes: list[str]
    job: int = 0
    offset: int = 0
    _folder: Path | None = None
    _keep: Keep = "none"

    def run_folder(self, keep: Keep) -> Path | None:
        """An empty folder for a program to run in, or None if none is to be kept.

        It is made in the place where it will stay, so that it outlasts a crash or a timeout.
        """
        if keep == "none":
            return None
        if self.runs is None:
            self.notes.append(NOWHERE_TO_KEEP)
            return None
        if self._folder is not None:  # the replication runs several programs
            (further := self._folder / f"run-{len([*self._folder.glob('run-*')]) + 2}").mkdir()
            return further
        parent = self.runs / UNDECIDED if keep == "answer" else self.runs
        self._folder, self._keep = parent / run_name(self.job, self.offset), keep
        shutil.rmtree(self._folder, ignore_errors=True)  # of an attempt that was cut short
        self._folder.mkdir(parents=True)
        return self._folder

    def end(self, failed: bool) -> None:
        """End the replication, and remove its folder unless that is to be kept."""
        if self._folder is not None and self._keep == "failed" and not failed:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._folder = None


CONTEXT: ContextVar[ReplicationContext | None] = ContextVar("surroundings", default=None)
