"""From latitudes and longitudes to metres and back, anywhere on Earth."""

from dataclasses import dataclass

import numpy as np
from pyproj import Geod

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geometry import Points

WGS84 = Geod(ellps="WGS84")


@dataclass(frozen=True)
class Plane:
    """An azimuthal equidistant chart: distances and bearings from its centre are true."""

    latitude: float = 0.0
    longitude: float = 0.0

    def project(self, latitude: Array, longitude: Array) -> Points:
        centre = np.full_like(longitude, self.longitude), np.full_like(latitude, self.latitude)
        bearing, _, distance = WGS84.inv(*centre, longitude, latitude)
        return np.asarray(1j * distance * np.exp(-1j * np.radians(bearing)))

    def locate(self, points: Points) -> tuple[Array, Array]:
        """Latitudes and longitudes."""
        bearing = 90.0 - np.angle(points, deg=True)
        return travel(self.latitude, self.longitude, bearing, np.abs(points))


def travel(
    latitude: Array | float, longitude: Array | float, course: Array | float, metres: Array
) -> tuple[Array, Array]:
    """The latitudes and longitudes reached along geodesics. The arguments broadcast."""
    arguments = np.broadcast_arrays(longitude, latitude, course, metres)
    longitudes, latitudes, _ = WGS84.fwd(*(np.array(part, dtype=float) for part in arguments))
    return np.asarray(latitudes), np.asarray(longitudes)


def geocentric(latitude: Array, longitude: Array) -> Array:
    """Metres from the Earth's centre, on a new last axis. These have no seam and no poles."""
    north, east = np.radians(latitude), np.radians(longitude)
    radius = WGS84.a / np.sqrt(1 - WGS84.es * np.sin(north) ** 2)
    from_axis = radius * np.cos(north)
    height = radius * (1 - WGS84.es) * np.sin(north)
    return np.stack([from_axis * np.cos(east), from_axis * np.sin(east), height], axis=-1)
