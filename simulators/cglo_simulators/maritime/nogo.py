"""No-go areas: polygons from a GeoJSON file that a route must stay out of."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self, TypeAlias

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.tables.text import read_text
from cglo_simulators.maritime.earth import WGS84, Plane
from cglo_simulators.maritime.geometry import Points, nearest_on_segments

Rings: TypeAlias = tuple[Array, ...]  # an outline and its holes, as (longitude, latitude) rows

LONGEST_EDGE = 0.02  # degrees; GeoJSON's edges are straight in degrees, and so curve on a chart
_LARGEST_FILE = 2**29  # bytes; parsed, it takes ten times as many
_REMEDY = "Give GeoJSON with Polygon or MultiPolygon features, in degrees, longitude first."


@dataclass(frozen=True, eq=False)
class Obstacles:
    """The no-go areas near one scene, as edges on its chart.

    `covers_centre` says whether the chart's centre lies in an area. Any other point is outside
    if it can be reached from there without crossing an edge.
    """

    polygons: tuple[Rings, ...]
    starts: Points
    ends: Points
    covers_centre: bool

    def block(self, points: Points) -> bool:
        """Whether the line through `points` enters an area."""
        if self.covers_centre:
            return True
        points = np.append(0j, points) if points[0] else points
        first, second = points[:-1, None], points[1:, None]
        edges, legs = self.ends - self.starts, second - first
        parts_leg = _cross(edges, first - self.starts) * _cross(edges, second - self.starts) < 0
        parts_edge = _cross(legs, self.starts - first) * _cross(legs, self.ends - first) <= 0
        return bool(np.any(parts_leg & parts_edge))


@dataclass(frozen=True, eq=False)
class NoGoAreas:
    """Land, shallows and closed waters. A polygon's holes are open water."""

    polygons: tuple[Rings, ...]

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Read a GeoJSON file, which may be compressed."""
        text = read_text(path, limit=_LARGEST_FILE)
        try:
            polygons = tuple(_polygons(json.loads(text)))
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"{path} is not JSON ({error}). {_REMEDY}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {error} {_REMEDY}") from None
        except (KeyError, TypeError, AttributeError):
            raise ValueError(f"{path} is not laid out as GeoJSON. {_REMEDY}") from None
        if not polygons:
            raise ValueError(f"{path} holds no polygon. {_REMEDY}")
        return cls(polygons)

    def around(self, plane: Plane, reach: float) -> Obstacles:
        """What lies within `reach` metres of the chart's centre."""
        nothing: Points = np.empty(0, np.complex128)
        polygons, starts, ends = [], [nothing], [nothing]
        covered = False
        for rings in self.polygons:
            if not _within_latitudes(rings[0], plane, reach):
                continue
            covers = sum(_encloses(ring, plane) for ring in rings) % 2 == 1
            before = len(starts)
            for ring in map(subdivided, rings):
                points = plane.project(ring[:, 1], ring[:, 0])
                nearest, _ = nearest_on_segments(points[:-1], np.diff(points))
                # An edge near the far side of the Earth is stretched right across the chart.
                near = (np.abs(nearest) < reach) & (np.abs(points[:-1]) < reach + WGS84.a / 100)
                if near.any():
                    starts.append(points[:-1][near])
                    ends.append(points[1:][near])
            if covers or len(starts) > before:
                polygons.append(rings)
            covered |= covers
        return Obstacles(tuple(polygons), np.concatenate(starts), np.concatenate(ends), covered)


def subdivided(ring: Array, longest: tuple[float, float] = (LONGEST_EDGE, LONGEST_EDGE)) -> Array:
    """The ring with no edge that spans more than `longest` degrees of longitude and latitude."""
    pieces = np.ceil((np.abs(np.diff(ring, axis=0)) / longest).max(axis=1)).clip(min=1)
    corners = np.append(0, pieces.cumsum())
    cuts = np.arange(corners[-1] + 1)
    return np.column_stack([np.interp(cuts, corners, column) for column in ring.T])


def _cross(first: Points, second: Points) -> Array:
    return first.real * second.imag - first.imag * second.real


def _polygons(node: Any) -> Iterator[Rings]:
    match node["type"]:
        case "FeatureCollection":
            for feature in node["features"]:
                yield from _polygons(feature)
        case "Feature":
            yield from _polygons(node["geometry"]) if node["geometry"] else ()
        case "GeometryCollection":
            for geometry in node["geometries"]:
                yield from _polygons(geometry)
        case "Polygon" | "MultiPolygon" as kind:
            parts = [node["coordinates"]] if kind == "Polygon" else node["coordinates"]
            yield from (tuple(map(_ring, rings)) for rings in parts if rings)
        case kind:
            # Passing over a coastline drawn as lines would let routes cross it unannounced.
            raise ValueError(f"a {kind!r} encloses no area.")


def _ring(positions: Any) -> Array:
    try:
        ring = np.array([position[:2] for position in positions], dtype=float)
    except ValueError:
        raise ValueError("a position is not a pair of numbers.") from None
    if ring.ndim != 2 or ring.shape[1] != 2 or len(np.unique(ring, axis=0)) < 3:
        raise ValueError("a polygon has fewer than three corners.")
    if not np.all(valid := np.all(np.abs(ring) <= (360, 90), axis=1)):
        raise ValueError(f"{ring[~valid][0].tolist()} is not a longitude and a latitude.")
    if np.any(ring[0] != ring[-1]):
        ring = np.vstack([ring, ring[:1]])
    # A jump from 179 to -179 crosses the 180th meridian, but one from 180 to -180 spans the map.
    if np.abs(np.diff(ring[:, 0])).max() < 360:
        unwrapped = np.unwrap(ring[:, 0], period=360)
        if np.isclose(unwrapped[0], unwrapped[-1]):
            ring[:, 0] = unwrapped
    return ring


def _within_latitudes(outline: Array, plane: Plane, reach: float) -> bool:
    margin = 1.01 * np.degrees(reach / WGS84.b)
    return outline[:, 1].min() - margin <= plane.latitude <= outline[:, 1].max() + margin


def _encloses(ring: Array, plane: Plane) -> bool:
    """Whether a ray due east from the chart's centre crosses the ring an odd number of times."""
    west = ring[:, 0].min()
    centre = complex(west + (plane.longitude - west) % 360, plane.latitude)
    points = ring[:, 0] + 1j * ring[:, 1] - centre
    starts, ends = points[:-1], points[1:]
    straddles = (starts.imag > 0) != (ends.imag > 0)
    eastward = (_cross(starts, ends) > 0) == (ends.imag > starts.imag)
    return bool(np.count_nonzero(straddles & eastward) % 2)
