"""Tells the formats apart by their content, and hands each to its reader."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from cglo_dist.tables.files import PathLike, Source, sources
from cglo_dist.tables.text import TextStream
from cglo_simulators.maritime.readers.collector import Collector
from cglo_simulators.maritime.readers.nmea import is_nmea, read_nmea
from cglo_simulators.maritime.readers.options import ReadOptions
from cglo_simulators.maritime.readers.recording import Recording
from cglo_simulators.maritime.readers.situation import is_json, read_situation
from cglo_simulators.maritime.traffic.reports import Situation

if TYPE_CHECKING:
    from cglo_simulators.maritime.readers.ais_table import AisTable

_AIS_SUFFIXES = {".csv", ".tsv", ".txt", ".nmea", ".nm4", ".ais", ".log", ".parquet", ".zip"}
_AIS_SUFFIXES |= {".jsonl", ".ndjson"}
_OBJECT_ON_A_LINE = re.compile(r"^[ \t]?\{.*\},?[ \t]*$", re.M)
_LIST_OF_OBJECTS = re.compile(r"\s*\[\s*\{")
_COMPRESSED_SUFFIXES = {".gz", ".bz2", ".xz", ".zst"}


def read_traffic(
    paths: PathLike | Sequence[PathLike],
    options: ReadOptions | None = None,
    progress: Callable[[int], None] | None = None,
) -> Recording | Situation:
    """Read a Traffic Situation file, or AIS files as one recording.

    Args:
        paths: CSV, NMEA, Parquet, JSON Lines or JSON; plain, compressed or zipped.
        options: Which reports to keep, and what the files leave open.
        progress: Called now and then with the number of reports read so far.

    Raises:
        ValueError: A file cannot be read, is ambiguous or holds no usable report.
    """
    options = options or ReadOptions()
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not files:
        raise ValueError("No traffic file was given. Name at least one.")
    found = [source for file in files for source in sources(file)]
    collector = Collector(options, progress)
    tables = []
    for source in found:
        text = None if source.is_parquet else TextStream(source, options.encoding)
        head = text.head() if text else ""
        if text and is_whole_document(head):
            if len(found) > 1:
                raise ValueError(
                    f"{source.name} is JSON, and a Traffic Situation cannot be joined with other "
                    f"files. Give it as a file of its own, unpacked if it is in a zip."
                )
            return read_situation(text)
        if text and is_nmea(head):
            read_nmea(text, collector)
        else:
            tables.append(_open_table(source, collector, json=is_json(head)))
            if len(found) == 1:
                _check_named_columns(tables, options)  # now, and not after gigabytes
            tables[-1].read()
    _check_named_columns(tables, options)
    for table in tables:
        if table.lack and not collector.has_reports:
            raise table.lack
        if table.lack:
            collector.notes.append(
                f"{table.table.name} has no positions; it gave ships' particulars."
            )
    others = f" and {len(files) - 1} more" if len(files) > 1 else ""
    return collector.finish(f"{os.fspath(files[0])}{others}")


def is_whole_document(head: str) -> bool:
    """Whether a text is JSON, but not a table of objects. It must then be a Traffic Situation."""
    if not is_json(head):
        return False
    lines = len(_OBJECT_ON_A_LINE.findall(head))
    rows = lines > 1 or _LIST_OF_OBJECTS.match(head) or (lines and '"mmsi"' in head.lower())
    return _names_ships(head) or not rows


def _check_named_columns(tables: Sequence[AisTable], options: ReadOptions) -> None:
    """A column that the user names may be in the reports or in the particulars."""
    for field in options.columns:
        errors = [table.misnamed([field]) for table in tables]
        if errors and errors[0] and all(errors):
            raise errors[0]


def _open_table(source: Source, collector: Collector, json: bool) -> AisTable:
    # Only tables need pyarrow, which takes longer to import than a situation takes to read.
    from cglo_simulators.maritime.readers.ais_table import AisTable

    return AisTable(source, collector, json)


def traffic_files(paths: Iterable[PathLike]) -> list[Path]:
    """The files named, with each folder replaced by the traffic files in it.

    A folder with Traffic Situation files stands for those alone, since tables beside them tend to
    be indexes or results.
    """
    files = []
    for path in map(Path, paths):
        if not path.is_dir():
            files.append(path)
            continue
        visible = sorted(
            file
            for file in path.iterdir()
            if file.is_file() and not file.name.lower().startswith((".", "readme", "licen"))
        )
        situations = [file for file in visible if _suffix(file) == ".json" and _is_situation(file)]
        inside = situations or [file for file in visible if _suffix(file) in _AIS_SUFFIXES]
        if not inside:
            raise ValueError(
                f"The folder {path} holds no Traffic Situation, CSV, JSON Lines, NMEA or Parquet "
                f"file. Name the files themselves."
            )
        files += inside
    return list(dict.fromkeys(files))


def _suffix(file: Path) -> str:
    name = Path(file.name.lower())
    return Path(name.stem).suffix if name.suffix in _COMPRESSED_SUFFIXES else name.suffix


def _is_situation(file: Path) -> bool:
    head = TextStream(sources(file)[0]).head()
    return _names_ships(head) and '"$defs"' not in head  # the format's schema names the same keys


def _names_ships(head: str) -> bool:
    head = head.lower().replace("_", "")
    return '"ownship"' in head or '"targetships"' in head
