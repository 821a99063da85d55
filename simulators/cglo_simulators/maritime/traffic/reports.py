"""What traffic files hold, as plain data.

Positions are WGS84 degrees, times are seconds since 1970 in UTC, speeds are knots, courses are
degrees clockwise from north and sizes are metres.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.tables.text import one_line

# AIS navigational statuses. Ships in service often forget to update theirs.
AT_ANCHOR, MOORED, AGROUND, UNKNOWN_STATUS = 1, 5, 6, 15
NOT_UNDER_COMMAND, RESTRICTED, DEEP_DRAUGHT, FISHING, SAILING = 2, 3, 4, 7, 8
# By rule 18, a ship keeps out of the way of one whose status ranks higher. The rest rank 0.
PRECEDENCE = {SAILING: 1, FISHING: 2, DEEP_DRAUGHT: 3, RESTRICTED: 4, NOT_UNDER_COMMAND: 4}


@dataclass(frozen=True)
class Reports:
    """AIS position reports, one array per field. What a ship did not report is NaN."""

    mmsi: Indices
    time: Array
    latitude: Array
    longitude: Array
    speed: Array
    course: Array
    heading: Array
    status: Indices

    def __len__(self) -> int:
        return len(self.mmsi)

    def __getitem__(self, rows: Indices | Mask | slice) -> Reports:
        return Reports(*(getattr(self, each.name)[rows] for each in fields(self)))

    @staticmethod
    def join(parts: Sequence[Reports]) -> Reports:
        """The rows of all parts, in the order given."""
        if not parts:
            whole, real = np.empty(0, dtype=np.int64), np.empty(0)
            return Reports(whole, real, real, real, real, real, real, whole)
        names = [each.name for each in fields(Reports)]
        return Reports(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def latest(self) -> Reports:
        """Each ship's newest report, in order of MMSI."""
        order = np.lexsort((self.time, self.mmsi))
        return self[order[np.diff(self.mmsi[order], append=-1) != 0]]

    def thinned(self, seconds: float = 30.0) -> Reports:
        """One report per ship in so many seconds, of reports in order of MMSI and then of time."""
        slot = self.time // seconds
        return self[(np.diff(slot, prepend=-1) != 0) | (np.diff(self.mmsi, prepend=-1) != 0)]


@dataclass(frozen=True)
class Vessel:
    """A ship's particulars. `kind` is a word such as "Cargo" or "Tug"; "" and None are unknown."""

    name: str = ""
    mmsi: int | None = None
    length: float | None = None
    width: float | None = None
    kind: str = ""
    number: int | None = None  # what its file knows it by, if that is no MMSI
    to_bow: float | None = field(default=None, compare=False)  # from its reported position

    @property
    def label(self) -> str:
        """What to call the ship in a table or a message."""
        numbered = "unnamed ship" if self.number is None else f"ship {self.number}"
        return one_line(self.name) or (f"MMSI {self.mmsi:09}" if self.mmsi else numbered)


@dataclass(frozen=True)
class Waypoint:
    """A point of a planned route, with the speed on the leg that ends there.

    The first waypoint of a route is where the ship starts, with its speed at the start.
    """

    latitude: float
    longitude: float
    speed: float
    radius: float | None = None  # of the turn here
    port: float | None = None  # the leg's cross-track limits
    starboard: float | None = None


@dataclass(frozen=True)
class PlannedShip:
    """A ship of a traffic situation. With a single waypoint it holds `course` from there."""

    vessel: Vessel
    route: tuple[Waypoint, ...]
    course: float
    delay: float = 0.0  # seconds until it appears at the first waypoint
    status: int = UNKNOWN_STATUS
    slowest: float | None = None
    fastest: float | None = None


@dataclass(frozen=True)
class Situation:
    """An own ship and its targets on planned routes, from a Traffic Situation file."""

    source: str
    title: str
    own: PlannedShip
    targets: tuple[PlannedShip, ...]
    start: float | None = None
    in_sight: bool = True  # False in restricted visibility


@dataclass(frozen=True)
class Area:
    """A box of longitudes and latitudes. With `west > east` it spans the 180th meridian."""

    west: float
    south: float
    east: float
    north: float

    def __post_init__(self) -> None:
        if not (-90 <= self.south < self.north <= 90):
            raise ValueError(
                f"An area's latitudes must rise from south to north within -90 and 90, but they "
                f"are {self.south:g} and {self.north:g}. Give it as WEST,SOUTH,EAST,NORTH."
            )
        if not (abs(self.west) <= 180 and abs(self.east) <= 180 and self.west != self.east):
            raise ValueError(
                f"An area needs two different longitudes within -180 and 180, but they are "
                f"{self.west:g} and {self.east:g}. Give it as WEST,SOUTH,EAST,NORTH."
            )

    @staticmethod
    def parse(text: str) -> Area:
        """The area written as `WEST,SOUTH,EAST,NORTH`, the order of a GeoJSON bounding box."""
        try:
            west, south, east, north = map(float, text.replace(",", " ").split())
        except ValueError:
            raise ValueError(
                f"{text!r} is not an area. Give four numbers in degrees, WEST,SOUTH,EAST,NORTH, "
                f"such as -74.1,40.6,-73.9,40.8."
            ) from None
        return Area(west, south, east, north)

    def contains(self, latitude: Array, longitude: Array) -> Mask:
        past_west, short_of_east = longitude >= self.west, longitude <= self.east
        across = past_west & short_of_east if self.west < self.east else past_west | short_of_east
        return across & (latitude >= self.south) & (latitude <= self.north)


@dataclass(frozen=True)
class Tally:
    """How many position reports a file held, and why some were left out."""

    kept: int
    left_out: dict[str, int]

    @property
    def read(self) -> int:
        return self.kept + sum(self.left_out.values())

    def __str__(self) -> str:
        ranked = sorted(self.left_out.items(), key=lambda item: (-item[1], item[0]))
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in ranked)
        return f"{self.kept:,} of {self.read:,} reports used" + (
            f" (left out: {reasons})" if reasons else ""
        )
