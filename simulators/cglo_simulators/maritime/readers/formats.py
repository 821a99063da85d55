"""Tells the formats apart by their content, and hands each to its reader."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from cglo_dist.tables.files import PathLike, Source, sources
from cglo_dist.tables.text import TextStream
from cglo_simulators.maritime.readers.collector import Collector
from cglo_simulators.maritime.readers.nmea import is_nmea, read_nmea
from cglo_simulators.maritime.readers.options import ReadOptions
from cglo_simulators.maritime.readers.recording import Recording
from cglo_simulators.maritime.readers.situation import is_json, read_situation
from cglo_simulators.maritime.traffic import Situation

_AIS_SUFFIXES = {".csv", ".tsv", ".txt", ".nmea", ".nm4", ".ais", ".log", ".parquet", ".zip"}
_COMPRESSED_SUFFIXES = {".gz", ".bz2", ".xz", ".zst"}


def read_traffic(
    paths: PathLike | Sequence[PathLike],
    options: ReadOptions | None = None,
    progress: Callable[[int], None] | None = None,
) -> Recording | Situation:
    """Read a Traffic Situation file, or AIS files as one recording.

    Args:
        paths: CSV, NMEA, Parquet or JSON; plain, compressed or zipped.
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
    for source in found:
        text = None if source.is_parquet else TextStream(source, options.encoding)
        head = text.head() if text else ""
        if text and is_json(head):
            if len(found) > 1:
                raise ValueError(
                    f"{source.name} is JSON, and a Traffic Situation cannot be joined with other "
                    f"files. Give it as a file of its own, unpacked if it is in a zip."
                )
            return read_situation(text)
        if text and is_nmea(head):
            read_nmea(text, collector)
        else:
            _read_table(source, collector)
    others = f" and {len(files) - 1} more" if len(files) > 1 else ""
    return collector.finish(f"{os.fspath(files[0])}{others}")


def _read_table(source: Source, collector: Collector) -> None:
    # Only tables need pyarrow, which takes longer to import than a situation takes to read.
    from cglo_simulators.maritime.readers.ais_table import read_ais_table

    read_ais_table(source, collector)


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
                f"The folder {path} holds no Traffic Situation, CSV, NMEA or Parquet file. "
                f"Name the files themselves."
            )
        files += inside
    return list(dict.fromkeys(files))


def _suffix(file: Path) -> str:
    name = Path(file.name.lower())
    return Path(name.stem).suffix if name.suffix in _COMPRESSED_SUFFIXES else name.suffix


def _is_situation(file: Path) -> bool:
    head = TextStream(sources(file)[0]).head().lower().replace("_", "")
    # The format's schema names the same keys.
    return ('"ownship"' in head or '"targetships"' in head) and '"$defs"' not in head
