"""From latitudes and longitudes to metres and back, anywhere on Earth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import Geod

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.geometry import Points

WGS84 = Geod(ellps="WGS84")


@dataclass(frozen=True)
class Plane:
    """An azimuthal equidistant chart: distances and bearings from its centre are true."""

    latitude: float = 0.0
    longitude: float = 0.0

    def project(self, latitude: Array, longitude: Array) -> Points:
        bearing, distance = measure(self.latitude, self.longitude, latitude, longitude)
        return 1j * distance * np.exp(-1j * np.radians(bearing))

    def locate(self, points: Points) -> tuple[Array, Array]:
        """Latitudes and longitudes."""
        bearing = (90.0 - np.angle(points, deg=True)).astype(np.float64)
        return travel(self.latitude, self.longitude, bearing, np.abs(points))


def travel(
    latitude: Array | float, longitude: Array | float, course: Array | float, metres: Array
) -> tuple[Array, Array]:
    """The latitudes and longitudes reached along geodesics. The arguments broadcast."""
    longitudes, latitudes, _ = _solve(WGS84.fwd, longitude, latitude, course, metres)
    return latitudes, longitudes


def measure(
    latitude: Array | float, longitude: Array | float, to_latitude: Array, to_longitude: Array
) -> tuple[Array, Array]:
    """The first courses and the lengths of geodesics. The arguments broadcast."""
    course, _, metres = _solve(WGS84.inv, longitude, latitude, to_longitude, to_latitude)
    return course, metres


def _solve(problem: Callable[..., Any], *arguments: Array | float) -> list[Array]:
    arrays = np.broadcast_arrays(*arguments)
    # Two more entries, since pyproj takes an array of one for a scalar.
    answers = problem(*(np.append(array, (0.0, 0.0)) for array in arrays))
    return [answer[:-2].reshape(arrays[0].shape) for answer in answers]


def geocentric(latitude: Array, longitude: Array) -> Array:
    """Metres from the Earth's centre, on a new last axis. These have no seam and no poles."""
    north, east = np.radians(latitude), np.radians(longitude)
    radius = WGS84.a / np.sqrt(1 - WGS84.es * np.sin(north) ** 2)
    from_axis = radius * np.cos(north)
    height = radius * (1 - WGS84.es) * np.sin(north)
    return np.stack([from_axis * np.cos(east), from_axis * np.sin(east), height], axis=-1)
