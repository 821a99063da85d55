"""AIS reports as a table: NOAA's and the Danish files, other CSV, JSON and Parquet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.tables.delimited import Block
from cglo_dist.tables.files import Source, TableError
from cglo_dist.tables.layout import split_unit
from cglo_dist.tables.stream import TableStream
from cglo_dist.tables.text import UNDECODED, name_key
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.readers.codes import (
    MOST_ACROSS,
    MOST_ALONG,
    ship_kind,
    ship_name,
    status_code,
)
from cglo_simulators.maritime.readers.collector import DAMAGED, Collector, is_station
from cglo_simulators.maritime.readers.identifiers import Identifiers
from cglo_simulators.maritime.readers.options import COLUMN_NAMES
from cglo_simulators.maritime.readers.scales import ScaleCheck
from cglo_simulators.maritime.traffic.reports import UNKNOWN_STATUS, Reports

_REQUIRED = ("mmsi", "time", "latitude", "longitude")
_ENDS = {"length": ("to_bow", "to_stern"), "width": ("to_port", "to_starboard")}
_PARTICULARS = ("name", "kind", "length", "width", "to_bow")
_KNOTS_PER = {"ms": 1 / KNOT, "mps": 1 / KNOT, "kmh": 1 / 1.852, "kph": 1 / 1.852, "mph": 0.868976}
_METRES_PER = {"ft": 0.3048, "feet": 0.3048}
_WKB_POINT = np.dtype([("tag", "S5"), ("longitude", "<f8"), ("latitude", "<f8")])
_ROWS_TO_JUDGE = 20  # fewer can all be at fault by chance


class AisTable:
    """A table of reports, or one of ships' particulars alone, which has a `lack` of positions."""

    def __init__(self, source: Source, collector: Collector, json: bool) -> None:
        options = collector.options
        self.collector = collector
        self.table = TableStream(
            source,
            expect=[
                *(name for names in COLUMN_NAMES.values() for name in names if len(name) > 2),
                *options.columns.values(),
            ],
            encoding=options.encoding,
            decimal=options.decimal,
            dates=options.dates,
            options=True,
            json=json,
        )
        self.columns = self._find_columns()
        self.lack = self._lack()
        self.identifiers = Identifiers(self.table, self.columns["mmsi"], collector)
        if "station" in self.columns and self.table.dates is None:
            self.table.dates = "dmy"  # the Danish format says so
        is_noaa = "time" in self.columns and name_key(self._name("time")) == "basedatetime"
        self.course_offset = 409.6 if is_noaa else None
        self.proven: set[str] = set()  # fields of which some cell could be read
        self.reported: set[str] = set()  # fields whose first bad cell is in the notes

    def read(self) -> None:
        check = ScaleCheck(self.table.name, self._unit("speed", _KNOTS_PER))
        damaged = False
        with self.collector.checking_units(check):
            for number, block in enumerate(self.table.blocks(self.columns.values())):
                self.collector.leave_out(DAMAGED, len(block.ragged))
                damaged |= bool(block.ragged)
                if not len(block):
                    continue
                mmsi = self.identifiers.keys(block)
                self._describe_ships(block, mmsi)
                if not self.lack:
                    self._add_reports(block, mmsi, first=number == 0)
        names = (facts.get("name", "") for facts in self.collector.particulars.values())
        if self.table.fault and (damaged or any(UNDECODED in name for name in names)):
            harm = "Some rows may be lost over it" if damaged else "Only ships' names are affected"
            self.collector.notes.append(f"{self.table.fault} or give --encoding. {harm}.")

    def _add_reports(self, block: Block, mmsi: Indices, first: bool) -> None:
        latitude, longitude = self._position(block)
        time = self.table.times(block, self.columns["time"], self.columns.get("date"))
        self._check_readable(block, "time", np.isfinite(time))
        self._check_readable(block, "latitude", np.abs(latitude) <= 91)
        self._check_readable(block, "longitude", np.abs(longitude) <= 181)
        reports = Reports(
            mmsi=mmsi,
            time=time,
            latitude=latitude,
            longitude=longitude,
            speed=self._numbers(block, "speed") * self._unit("speed", _KNOTS_PER),
            course=self._course(block),
            heading=self._numbers(block, "heading"),
            status=self._coded(block, "status", status_code, UNKNOWN_STATUS),
        )
        # A row of particulars alone is no report that went wrong.
        static = self._filled(block, _PARTICULARS) & ~self._filled(block, ("latitude", "speed"))
        self.collector.add(reports[~static], self._not_ships(block, reports)[~static])
        if first:
            self._check_clock(reports)

    def _filled(self, block: Block, fields: Sequence[str]) -> Mask:
        """The rows that have a cell in any of these columns."""
        filled = np.zeros(len(block), dtype=bool)
        for field in self.columns.keys() & fields:
            filled |= np.asarray(block.columns[self.columns[field]].is_valid())
        return filled

    def _find_columns(self) -> dict[str, int]:
        table, given = self.table, self.collector.options.columns
        found = {field: table.find(name) for field, name in given.items()}
        columns = {field: column for field, column in found.items() if column is not None}
        taken = set(columns.values())
        for field, names in COLUMN_NAMES.items():
            column = None if field in columns else self._usual_column(field, names)
            if column is not None and column not in taken:
                columns[field] = column
        if "time" not in columns and "date" in columns:
            columns["time"] = columns.pop("date")
        if table.source.is_parquet and (geometry := table.find("geometry")) is not None:
            for field in ("latitude", "longitude"):
                columns.setdefault(field, geometry)
        for ends in _ENDS.values():  # a lone "A" or "port" is something else
            if not columns.keys() >= set(ends):
                columns = {field: at for field, at in columns.items() if field not in ends}
        return columns

    def _lack(self) -> ValueError | None:
        """Why the table holds no reports. Raised, unless it can serve for particulars."""
        missing = [field for field in _REQUIRED if field not in self.columns]
        if not missing:
            return None
        lack = self.misnamed(missing) or self._lacks(
            f"column for the {', '.join(missing)} of AIS reports",
            f"Name it with --column {missing[0]}=NAME, or give an NMEA log or a Traffic "
            f"Situation file.",
        )
        moves = self.columns.keys() & {"latitude", "longitude", "speed", "course"}
        if "mmsi" in missing or moves or not self.columns.keys() & set(_PARTICULARS):
            raise lack
        return lack

    def misnamed(self, fields: Sequence[str]) -> ValueError | None:
        """The error, if the user named a column for one of these fields and it is not here."""
        for field, name in self.collector.options.columns.items():
            if field in fields and self.table.find(name) is None:
                return self._lacks(f"column {name!r}", "Correct the --column option.")
        return None

    def _usual_column(self, field: str, names: tuple[str, ...]) -> int | None:
        try:
            return self.table.find(*names)
        except TableError as rivalry:
            if field in _REQUIRED:
                raise
            self.collector.notes.append(f"{rivalry} Until then, none of them is read.")
            return None

    def _lacks(self, what: str, remedy: str) -> ValueError:
        names = ", ".join(name[:40] for name in self.table.names[:40] if name)
        hint = " If these look garbled, give --encoding." if UNDECODED in names else ""
        return ValueError(f"{self.table.name} has no {what}. Its columns: {names}. {remedy}{hint}")

    def _name(self, field: str) -> str:
        return self.table.names[self.columns[field]]

    def _unit(self, field: str, factors: dict[str, float]) -> float:
        """The factor for a unit in the column's name, as in "Speed (m/s)" or "speed_kmh"."""
        if field not in self.columns:
            return 1.0
        name = self._name(field)
        return factors.get(name_key(split_unit(name)[1] or name.rpartition("_")[2]), 1.0)

    def _numbers(self, block: Block, field: str) -> Array:
        if field not in self.columns:
            return np.full(len(block), np.nan)
        values, unreadable = self.table.numbers(block, self.columns[field])
        if unreadable.any() and field not in _REQUIRED and field not in self.reported:
            self.reported.add(field)
            self.collector.notes.append(
                f"{self._cell(block, field, int(unreadable.argmax()))} is not a number. "
                f"Such cells count as empty."
            )
        return values

    def _coded(self, block: Block, field: str, decode: Callable[[str], Any], absent: Any) -> Any:
        if field not in self.columns:
            return np.full(len(block), absent)
        texts, which = self.table.text(block, self.columns[field])
        return np.array([decode(text) for text in texts])[which]

    def _cell(self, block: Block, field: str, row: int) -> str:
        cell = str(block.columns[self.columns[field]][row].as_py() or "")[:40]
        return f"{self.table.place(block.lines[row])}: {cell!r} in column {self._name(field)!r}"

    def _check_readable(self, block: Block, field: str, readable: Mask) -> None:
        """Stop at once if a needed column is full of something else, not after gigabytes."""
        filled = self._filled(block, [field])
        if readable.any():
            self.proven.add(field)
        if field in self.proven or not filled.any():
            return
        remedy = (
            "Write times as 2024-01-31 23:59:00 or as Unix times, give --dates seconds if they "
            "count from an arbitrary start"
            if field == "time"
            else "Write positions in decimal degrees"
        )
        raise ValueError(
            f"{self._cell(block, field, int(filled.argmax()))} is not a {field}, nor are those "
            f"below it. {remedy}, or name another column with --column {field}=NAME."
        )

    def _position(self, block: Block) -> tuple[Array, Array]:
        if self.columns["latitude"] == self.columns["longitude"]:
            return self._points(block.columns[self.columns["latitude"]])
        longitude = self._numbers(block, "longitude")
        counted_eastward = (longitude > 180) & (longitude <= 360) & (longitude != 181)
        longitude[counted_eastward] -= 360
        return self._numbers(block, "latitude"), longitude

    def _points(self, cells: pa.Array) -> tuple[Array, Array]:
        """Latitudes and longitudes of GeoParquet's points."""
        cells = cells.storage if isinstance(cells, pa.ExtensionArray) else cells
        latitude, longitude = np.full((2, len(cells)), np.nan)
        if pa.types.is_binary(cells.type) or pa.types.is_large_binary(cells.type):
            sized = pc.equal(pc.binary_length(cells), _WKB_POINT.itemsize)
            is_point = pc.and_(sized, pc.starts_with(cells, b"\x01\x01")).fill_null(False)
            points = np.frombuffer(b"".join(cells.filter(is_point).to_pylist()), _WKB_POINT)
            rows = np.asarray(is_point)
            latitude[rows], longitude[rows] = points["latitude"], points["longitude"]
        return latitude, longitude

    def _course(self, block: Block) -> Array:
        """Courses from 0 to 360. NOAA's overflow at 204.8, and others run from -180 to 180."""
        course = self._numbers(block, "course")
        negative = (course < 0) & (course >= -204.8)
        if self.course_offset is None and (negative & (course != -1)).any():
            if ((course > -49.5) & negative & (course != -1)).any():
                self.course_offset = 360.0
            elif (negative & (course < -180)).any():
                self.course_offset = 409.6
            else:
                self.collector.notes.append(
                    f"{self.table.name} has negative courses that can be read in two ways. "
                    f"They are taken from the ships' tracks instead."
                )
        if self.course_offset is not None:
            course[negative] = np.round(course[negative] + self.course_offset, 6)
        return course

    def _not_ships(self, block: Block, reports: Reports) -> Mask:
        if "station" in self.columns:
            return self._coded(block, "station", _is_other_station, False)
        if (
            self.identifiers.named_mmsi and self.identifiers.are_mmsis
        ):  # other numbers have no such ranges
            return is_station(reports)
        return np.zeros(len(block), dtype=bool)

    def _describe_ships(self, block: Block, mmsi: Indices) -> None:
        ships, which = np.unique(mmsi, return_inverse=True)
        known = [self.collector.particulars.get(ship, {}) for ship in ships.tolist()]
        for field in _PARTICULARS:
            wanting = np.array([field not in facts for facts in known])[which]
            rows = np.flatnonzero(wanting)
            if not len(rows) or not self.columns.keys() & {field, *_ENDS.get(field, ())}:
                continue
            values, usable = self._particulars(block, field, rows)
            told, first = np.unique(mmsi[rows[usable]], return_index=True)
            for ship, value in zip(told.tolist(), values[usable][first].tolist(), strict=True):
                self.collector.describe(ship, **{field: value})

    def _particulars(self, block: Block, field: str, rows: Indices) -> tuple[Any, Mask]:
        sources = [field, *_ENDS.get(field, ())]
        wanted = [self.columns[source] for source in sources if source in self.columns]
        part = Block({at: block.columns[at].take(rows) for at in wanted}, block.lines[rows])
        if field in ("name", "kind"):
            texts, which = self.table.text(part, self.columns[field])
            words = np.array(list(map(ship_name if field == "name" else ship_kind, texts)), object)
            return words[which], (words != "")[which]
        sizes, *ends = (self._numbers(part, at) * self._unit(at, _METRES_PER) for at in sources)
        limit = MOST_ACROSS if field == "width" else MOST_ALONG
        if ends:
            sizes = np.where(sizes > 0, sizes, np.sum(ends, axis=0) * ~np.isin(ends, limit).any(0))
        return sizes, (sizes > 0) & (sizes < (2 * limit if field in _ENDS else limit))

    def _check_clock(self, reports: Reports) -> None:
        """Times cut to the minute or the day show in ships that are in several places at once."""
        timed = reports[np.isfinite(reports.time) & np.isfinite(reports.latitude)]
        if len(timed) < _ROWS_TO_JUDGE or (timed.time % 60).any():
            return
        places = np.unique([timed.mmsi, timed.time, timed.latitude], axis=1)
        if places.shape[1] < 1.1 * np.unique(places[:2], axis=1).shape[1]:
            return
        if not (timed.time % 86_400).any():
            raise ValueError(
                f"{self.table.name}: column {self._name('time')!r} has dates but no time of day. "
                f"Name the columns with --column date=NAME and --column time=NAME."
            )
        self.collector.notes.append(
            f"The times in {self.table.name} have no seconds, as happens in a spreadsheet. "
            f"Positions may be a minute off; use the original file if you can."
        )


def _is_other_station(text: str) -> bool:
    key = name_key(text)
    return bool(key) and not key.startswith("class")
