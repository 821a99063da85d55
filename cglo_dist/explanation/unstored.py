"""The journals of studies that had no folder, kept in memory for as long as their results."""

import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from weakref import WeakKeyDictionary

from cglo_dist.result import Result
from cglo_dist.storage.folder import JOURNAL, PLAN, PROBES

NAMES = (PLAN, JOURNAL, f"{PROBES}/{JOURNAL}")
_FILES: WeakKeyDictionary[Result, dict[str, bytes]] = WeakKeyDictionary()


def remember(result: Result, folder: Path) -> None:
    """Call this before the study's temporary folder is removed."""
    paths = {name: folder / name for name in NAMES if (folder / name).exists()}
    _FILES[result] = {name: zlib.compress(path.read_bytes(), 1) for name, path in paths.items()}


@contextmanager
def journal_folder(result: Result) -> Iterator[Path | None]:
    """A folder with the result's plan and journal, if they can be had. What it gains is kept."""
    if result not in _FILES:
        yield result.out if result.out and (result.out / JOURNAL).exists() else None
        return
    with tempfile.TemporaryDirectory(prefix="cglo-study-") as scratch:
        for name, content in _FILES[result].items():
            Path(scratch, name).parent.mkdir(exist_ok=True)
            Path(scratch, name).write_bytes(zlib.decompress(content))
        try:
            yield Path(scratch)
        finally:
            remember(result, Path(scratch))
