"""Narrow a recording to a ship, a time or an area."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from cglo_dist.tables.times import format_timestamp
from cglo_simulators.maritime.geo.units import HOUR, KNOT, NAUTICAL_MILE
from cglo_simulators.maritime.readers import ReadOptions, Recording, parse_time
from cglo_simulators.maritime.scenes.staging import SCENE_RADIUS
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.traffic.reports import Area
from cglo_simulators.maritime.traffic.tracks import STALE_STILL

FIT_HISTORY = 6 * HOUR  # on either side of a chosen time
CLOSING_SPEED = 50 * KNOT


@dataclass(frozen=True)
class Selection:
    """The part of a recording in which to look for conflicts."""

    ship: int | str | None = None
    time: float | None = None
    area: Area | None = None

    @staticmethod
    def parse(
        ship: int | str | None,
        time: str | float | datetime | None,
        area: Area | str | Sequence[float] | None,
    ) -> "Selection":
        return Selection(ship, _seconds(time), _area(area))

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
        for key, vessel in recording.vessels.items():
            if text == str(vessel.number) or (text.isdecimal() and int(text) == key):
                return key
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


def _seconds(time: str | float | datetime | None) -> float | None:
    if isinstance(time, datetime):
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    return None if time is None else parse_time(str(time))


def _area(area: Area | str | Sequence[float] | None) -> Area | None:
    if area is None or isinstance(area, Area):
        return area
    return Area.parse(area if isinstance(area, str) else ",".join(map(str, area)))
