"""The names of the files in a study's folder, and how to write one without leaving half of it."""

import errno
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cglo_dist.errors import DiskError, StudyError

PLAN = "study.json"
JOURNAL = "journal.log"
CHECKPOINT = "checkpoint.bin"
LOCK = ".lock"
JOURNAL_LOCK = ".journal.lock"
LEASE = ".lease"
RESULT = "result.json"
REPLICATIONS = "replications.parquet"
POINTS = "points.parquet"
JOBS = "jobs.parquet"
REPORT = "report.html"
PRINTED = "printed.log"
RUNS = "run-folders"
PROBES = "explain-runs"  # holds a journal of the replications that `explain` has run
NODES = "node-files"
DERIVED = (RESULT, REPLICATIONS, POINTS, JOBS, REPORT)  # all can be made again from the journal

_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn a full disk or a read-only folder into an error that says what to do."""
    try:
        yield
    except OSError as error:
        remedy = (
            "What was recorded is safe: make room or allow writing, then resume the study."
            if os.path.exists(folder / PLAN)
            else "Choose another folder, or make room."
        )
        kind = DiskError if error.errno in _DISK_FAULTS else StudyError
        raise kind(f"Cannot write to {folder}: {error.strerror or error}. {remedy}") from None


def check_unused(folder: Path) -> None:
    """Raise unless a new study can go here without touching anything."""
    if os.path.exists(folder / PLAN):
        raise StudyError(
            f"{folder} already holds a study, which is never overwritten. "
            "Continue it with `cglo resume` or resume(), or choose another folder."
        )
    if os.path.exists(folder) and not folder.is_dir():
        raise StudyError(f"{folder} is a file. Give a folder for the study.")
    for name in (JOURNAL, CHECKPOINT, PROBES, *DERIVED):
        if os.path.exists(folder / name):
            raise StudyError(f"A study would overwrite {folder / name}. Choose another folder.")
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise StudyError(
            f"Cannot write to {folder}: {nearest} is read-only or no folder. Choose another."
        )


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete, or not at all."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def write_checkpoint(folder: Path, state: bytes, position: int) -> None:
    """Keep the search's state as it was after `position` bytes of the journal."""
    header = json.dumps({"position": position, "crc32": zlib.crc32(state)})
    write_whole(folder / CHECKPOINT, header.encode() + b"\n" + state)


def read_checkpoint(folder: Path) -> tuple[bytes, int] | None:
    """The state and its position in the journal, unless damaged or beyond the journal's end."""
    try:
        line, _, state = (folder / CHECKPOINT).read_bytes().partition(b"\n")
        header = json.loads(line)
        position = int(header["position"])
        is_sound = header["crc32"] == zlib.crc32(state)
        return (
            (state, position)
            if is_sound and position <= (folder / JOURNAL).stat().st_size
            else None
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None
