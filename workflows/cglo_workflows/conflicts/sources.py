"""Read the user's files as traffic in which to look for conflicts."""

from collections.abc import Callable, Sequence
from pathlib import Path

from cglo_dist.tables.files import PathLike, sources
from cglo_dist.tables.text import TextStream
from cglo_simulators.maritime.readers import ReadOptions, read_traffic
from cglo_simulators.maritime.readers.formats import is_whole_document, traffic_files
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.traffic.history import PlannedHistory, RecordedHistory, TrafficHistory
from cglo_simulators.maritime.traffic.reports import Situation


def read_histories(
    paths: Sequence[PathLike],
    reading: ReadOptions,
    rules: Rules,
    progress: Callable[[int], None] | None,
) -> tuple[list[TrafficHistory], list[str]]:
    """Each Traffic Situation by itself and all AIS files as one, with notes on what was read."""
    files = traffic_files(paths)
    ais = [file for file in files if not _holds_situation(file, reading)]
    groups = [[file] for file in files if file not in ais] + ([ais] if ais else [])
    history: list[TrafficHistory] = []
    notes: list[str] = []
    for group in groups:
        traffic = read_traffic(group, reading, progress)
        if isinstance(traffic, Situation):
            history.append(PlannedHistory.of_situation(traffic, arcs=rules.problem.real_ships))
        else:
            history.append(RecordedHistory(traffic))
            notes += [f"{traffic.source}: {traffic.tally}.", *traffic.notes]
    return history, notes


def _holds_situation(file: Path, reading: ReadOptions) -> bool:
    if not file.is_file():
        return False  # a pipe can be read only once, and the reader explains a missing file
    first = sources(file)[0]
    return not first.is_parquet and is_whole_document(TextStream(first, reading.encoding).head())
