"""What a worker offers the replication under way: a folder that may be kept, and a log."""

import shutil
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

Keep: TypeAlias = Literal["none", "failed", "answer", "all"]

UNDECIDED = ".undecided"  # within the run folders: those that are kept only if at the answer
NOWHERE_TO_KEEP = "Run folders are kept only in a study's folder. Give `out`, or drop `keep`."


def run_name(job: int, offset: int) -> str:
    return f"{job}-{offset}"


@dataclass
class ReplicationContext:
    """`runs` holds the study's run folders. It is None if the study is not stored."""

    runs: Path | None
    log: Callable[[bytes], None]
    notes: list[str]
    job: int = 0
    offset: int = 0
    _folder: Path | None = None
    _keep: Keep = "none"

    def run_folder(self, keep: Keep) -> Path | None:
        """An empty folder, made where it will stay, so that it outlasts a crash or a timeout."""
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
        if self._folder is not None and self._keep == "failed" and not failed:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._folder = None


CONTEXT: ContextVar[ReplicationContext | None] = ContextVar("surroundings", default=None)
