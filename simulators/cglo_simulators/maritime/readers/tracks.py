"""Check and complete each report by the same ship's reports before and after it.

Every function here takes reports in order of MMSI, and then of time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.traffic.reports import Reports

LONGEST_GAP = 900.0  # seconds between two reports from which a velocity is still taken
FASTEST = 102.2  # knots; AIS cannot report more

_EARTH_RADIUS = 6_371_009.0
_POSITION_NOISE = 10.0  # metres; a shorter step shows no course
_CLOCK_SLACK = 60.0  # seconds by which receivers' time stamps may be off


def step(
    latitude: Array, longitude: Array, to_latitude: Array, to_longitude: Array
) -> tuple[Array, Array]:
    """Metres and initial course along the great circle between positions."""
    start, end = np.radians(latitude), np.radians(to_latitude)
    across = np.radians(to_longitude - longitude)
    east = np.cos(end) * np.sin(across)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(across)
    up = np.sin(start) * np.sin(end) + np.cos(start) * np.cos(end) * np.cos(across)
    metres = _EARTH_RADIUS * np.arctan2(np.hypot(east, north), up)
    return metres, np.degrees(np.arctan2(east, north)) % 360


def _between(reports: Reports, rows: Indices, to_rows: Indices) -> tuple[Array, Array]:
    latitude, longitude = reports.latitude, reports.longitude
    return step(latitude[rows], longitude[rows], latitude[to_rows], longitude[to_rows])


def repeats(reports: Reports) -> tuple[Mask, Mask]:
    """Which reports repeat the ship and time of the one before, and which its position too."""

    def unchanged(values: Array | Indices) -> Mask:
        return np.diff(values, prepend=np.nan) == 0

    same_time = unchanged(reports.mmsi) & unchanged(reports.time)
    return same_time, same_time & unchanged(reports.latitude) & unchanged(reports.longitude)


def spikes(reports: Reports) -> Mask:
    """Reports out of a ship's reach from both neighbours, which are within reach of each other."""

    def reachable(rows: Indices, to_rows: Indices) -> Mask:
        seconds = reports.time[to_rows] - reports.time[rows] + _CLOCK_SLACK
        return _between(reports, rows, to_rows)[0] <= FASTEST * KNOT * seconds

    rows = np.flatnonzero(reports.mmsi[:-2] == reports.mmsi[2:]) + 1
    moved = np.abs(np.diff(reports.latitude)) + np.abs(np.diff(reports.longitude))
    rows = rows[moved[rows] > 0.02]  # degrees; spares nearly all rows the trigonometry
    rows = rows[~reachable(rows - 1, rows) & ~reachable(rows, rows + 1)]
    found = np.zeros(len(reports), dtype=bool)
    found[rows[reachable(rows - 1, rows + 1)]] = True
    return found


def with_velocities(reports: Reports) -> Reports:
    """Missing speeds and courses filled in from the step before, or else from the step after."""
    linked = (np.diff(reports.mmsi) == 0) & (np.diff(reports.time) <= LONGEST_GAP)
    has_before, has_after = np.append(False, linked), np.append(linked, False)
    lacking = np.isnan(reports.speed) | np.isnan(reports.course)
    rows = np.flatnonzero(lacking & (has_before | has_after))
    starts = rows - has_before[rows]
    metres, bearing = _between(reports, starts, starts + 1)
    knots = metres / (reports.time[starts + 1] - reports.time[starts]) / KNOT
    possible = knots < FASTEST

    def filled(reported: Array, derived: Array, usable: Mask) -> Array:
        values = reported.copy()
        values[rows] = np.where(np.isnan(values[rows]) & usable, derived, values[rows])
        return values

    return replace(
        reports,
        speed=filled(reports.speed, knots, possible),
        course=filled(reports.course, bearing, possible & (metres > _POSITION_NOISE)),
    )
