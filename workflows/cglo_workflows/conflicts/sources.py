"""Read the user's files, and narrow them to a ship, a time or an area."""

import difflib
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cglo_dist.tables.files import sources
from cglo_dist.tables.text import TextStream
from cglo_dist.tables.times import format_timestamp
from cglo_simulators.maritime.detection import SCENE_RADIUS
from cglo_simulators.maritime.readers import ReadOptions, Recording, read_traffic, traffic_files
from cglo_simulators.maritime.readers.situation import is_json
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.traffic import Area, Situation
from cglo_simulators.maritime.units import HOUR, KNOT, NAUTICAL_MILE
from cglo_simulators.maritime.waters import STALE_STILL, PlannedWaters, RecordedWaters, Waters

FIT_HISTORY = 6 * HOUR  # on either side of a chosen time
CLOSING_SPEED = 50 * KNOT


@dataclass(frozen=True)
class Selection:
    """The part of a recording in which to look for conflicts."""

    ship: int | str | None = None
    time: float | None = None
    area: Area | None = None

    def narrow(self, reading: ReadOptions, rules: Rules, keep_history: bool) -> ReadOptions:
        """Options under which only the reports that can matter are kept."""
        if self.time is not None:
            before, after = (FIT_HISTORY, FIT_HISTORY) if keep_history else (STALE_STILL, 0.0)
            reading = replace(reading, start=self.time - before, end=self.time + after)
        if self.area is not None:
            margin = max(SCENE_RADIUS, CLOSING_SPEED * rules.window)
            reading = replace(reading, area=_widened(self.area, margin))
        return reading

    def check(self, recording: Recording) -> None:
        if self.time is not None and not recording.between(self.time - STALE_STILL, self.time):
            raise ValueError(
                f"{recording.source} has no report just before {format_timestamp(self.time)} UTC. "
                "Choose another --time, or leave it out to scan the whole recording."
            )

    def mmsi(self, recording: Recording) -> int | None:
        """The MMSI of the chosen ship, whether that was given by number or by name."""
        if self.ship is None:
            return None
        text = str(self.ship).strip()
        if text.isdecimal() and int(text) in recording.vessels:
            return int(text)
        names = {mmsi: vessel.name.upper() for mmsi, vessel in recording.vessels.items()}
        matches = [mmsi for mmsi, name in names.items() if name and name == text.upper()]
        if len(matches) > 1:
            raise ValueError(f"Several ships are called {text!r}. Give one's MMSI: {matches}.")
        if not matches:
            near = difflib.get_close_matches(text.upper(), [*names.values(), *map(str, names)], 1)
            where = " at that time or place" if self.time is not None or self.area else ""
            raise ValueError(
                f"{recording.source} has no ship {text!r}{where}. "
                + (
                    f"Did you mean {near[0]!r}?"
                    if near
                    else "Give an MMSI or a name from the file."
                )
            )
        return matches[0]


def _widened(area: Area, metres: float) -> Area:
    margin = metres / NAUTICAL_MILE / 60
    south, north = max(area.south - margin, -90.0), min(area.north + margin, 90.0)
    margin /= math.cos(math.radians(max(-south, north)))
    if ((area.east - area.west) % 360 or 360) + 2 * margin >= 360:
        return Area(-180.0, south, 180.0, north)
    west, east = ((side + 180) % 360 - 180 for side in (area.west - margin, area.east + margin))
    return Area(west, south, east, north)


def read_waters(
    paths: Sequence[str | os.PathLike[str]],
    reading: ReadOptions,
    progress: Callable[[int], None] | None,
) -> tuple[list[Waters], list[str]]:
    """Each Traffic Situation by itself and all AIS files as one, with notes on what was read."""
    files = traffic_files(paths)
    ais = [file for file in files if not _holds_json(file, reading)]
    groups = [[file] for file in files if file not in ais] + ([ais] if ais else [])
    waters: list[Waters] = []
    notes: list[str] = []
    for group in groups:
        traffic = read_traffic(group, reading, progress)
        if isinstance(traffic, Situation):
            waters.append(PlannedWaters.of_situation(traffic))
        else:
            waters.append(RecordedWaters(traffic))
            notes += [f"{traffic.source}: {traffic.tally}.", *traffic.notes]
    return waters, notes


def _holds_json(file: Path, reading: ReadOptions) -> bool:
    if not file.is_file():
        return False  # a pipe can be read only once, and the reader explains a missing file
    first = sources(file)[0]
    return not first.is_parquet and is_json(TextStream(first, reading.encoding).head())
