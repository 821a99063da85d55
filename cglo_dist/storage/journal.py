"""Writes and reads the journal: one JSON record on each line, behind its checksum.

Records are only ever appended.
"""

import json
import os
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from cglo_dist.errors import StudyError
from cglo_dist.storage.folder import JOURNAL, JOURNAL_LOCK
from cglo_dist.storage.locks import lock_file

Record: TypeAlias = dict[str, Any]

SYNC_SECONDS = 1.0  # the most that a power cut can cost; a killed process costs nothing
PATIENCE_SECONDS = 30.0  # the controller of a killed caller takes a moment to follow it

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Journal:
    """Appends to a journal. Records reach the file at `flush`, and the disk within a second of it.

    Attributes:
        size: The file's length in bytes. If the file's real length differs, another process has
            written to it.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, lock_file(folder / JOURNAL_LOCK, PATIENCE_SECONDS)
        try:
            self._file = (folder / JOURNAL).open("ab", buffering=0)
        except BaseException:
            self._lock.release()
            raise
        self._lines: list[bytes] = []
        self._synced_at = 0.0
        self.size = self._synced_size = os.fstat(self._file.fileno()).st_size

    def cut(self, size: int) -> None:
        """Drop a torn last record, so that the next one starts on a line of its own."""
        self._file.truncate(size)
        self.size = size

    def append(self, record: Record) -> None:
        text = _encode(record).encode()
        self._lines.append(b"%08x %s\n" % (zlib.crc32(text), text))

    def flush(self, sync: bool = False) -> None:
        unwritten = memoryview(b"".join(self._lines))
        self._lines.clear()
        if unwritten and os.fstat(self._file.fileno()).st_size != self.size:
            raise StudyError(
                f"Another process has taken over the study in {self._folder}, so this one stops. "
                "Watch it with `cglo status`."
            )
        while unwritten:
            written = self._file.write(unwritten)
            self.size += written
            unwritten = unwritten[written:]
        due = time.monotonic() - self._synced_at > SYNC_SECONDS
        if self.size != self._synced_size and (sync or due):
            os.fsync(self._file.fileno())
            self._synced_at, self._synced_size = time.monotonic(), self.size

    def close(self) -> None:
        self._file.close()
        self._lock.release()


def read_journal(folder: Path, position: int = 0) -> Iterator[tuple[Record | None, int]]:
    """Yield each whole line's record from `position` on, with the position after it.

    A damaged line gives None as its record.
    """
    try:
        with (folder / JOURNAL).open("rb") as file:
            file.seek(position)
            for line in file:
                if not line.endswith(b"\n"):
                    return  # torn, or being written right now
                position += len(line)
                text = line[9:].rstrip(b"\r\n")
                intact = line[:9] == b"%08x " % zlib.crc32(text) and text.startswith(b"{")
                yield (json.loads(text) if intact else None), position
    except FileNotFoundError:
        return  # `read_accounts` refuses such a study
    except OSError as error:
        raise StudyError(f"Cannot read {folder / JOURNAL}: {error.strerror}.") from None
