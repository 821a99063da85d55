"""Polygons from a GeoJSON file: areas that a route must stay out of, or within."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any, Self, TypeAlias

import numpy as np
import shapely
from shapely import Geometry

from cglo_dist.arrays import Array
from cglo_dist.tables.text import read_text
from cglo_simulators.maritime.earth import WGS84, Plane

Rings: TypeAlias = tuple[Array, ...]  # an outline and its holes, as (longitude, latitude) rows

LONGEST_EDGE = 0.02  # degrees; GeoJSON's edges are straight in degrees, and so curve on a chart
_WIDEST_EDGE, _CROSSING_JUMP = 300.0, 350.0  # degrees of longitude
_LARGEST_FILE = 2**29  # bytes; parsed, it takes ten times as many
_REMEDY = "Give GeoJSON with Polygon or MultiPolygon features, in degrees, longitude first."


@dataclass(frozen=True, eq=False)
class NoGoAreas:
    """Land, shallows and closed waters, or else open water. A hole is not part of its polygon."""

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

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree([as_shape(rings) for rings in self.polygons])

    def around(self, plane: Plane, reach: float) -> tuple[tuple[Rings, ...], Geometry]:
        """The polygons within about `reach` metres of a chart's centre, and that part on it."""
        boxes = boxes_around(plane.latitude, plane.longitude, math.degrees(1.01 * reach / WGS84.b))
        box, near = self._index.query(boxes, predicate="intersects")
        parts = shapely.intersection(self._index.geometries[near], np.array(boxes)[box])

        def project(degrees: Array) -> Array:
            points = plane.project(degrees[:, 1], degrees[:, 0])
            return np.column_stack([points.real, points.imag])

        charted = shapely.transform(shapely.segmentize(parts, LONGEST_EDGE), project)
        # The slight widening closes the seam between parts that meet at the 180th meridian.
        whole = shapely.union_all(shapely.buffer(shapely.make_valid(charted), 1e-3, quad_segs=1))
        return tuple(self.polygons[index] for index in np.unique(near)), whole


def as_shape(rings: Rings) -> Geometry:
    """A polygon in degrees, mended if its outline crosses itself."""
    return shapely.make_valid(shapely.Polygon(rings[0], rings[1:]))


def boxes_around(latitude: float, longitude: float, degrees: float) -> list[Geometry]:
    """A box that reaches so many degrees of latitude each way, and its copies a turn away."""
    south, north = max(latitude - degrees, -90.0), min(latitude + degrees, 90.0)
    across = min(degrees / max(math.cos(math.radians(max(-south, north))), 1e-9), 180.0)
    middles = (longitude - 360, longitude, longitude + 360)
    return [shapely.box(middle - across, south, middle + across, north) for middle in middles]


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
    return _unwrapped(ring)


def _unwrapped(ring: Array) -> Array:
    """An edge is straight in degrees, but one from 179 to -179 is meant to cross the meridian."""
    east = ring[:, 0]
    jumps = np.abs(np.diff(east))
    crosses = (jumps >= _CROSSING_JUMP) & (jumps < 360)  # from 180 to -180 spans the map
    is_cut = (np.abs(east[:-1]) == 180) | (np.abs(east[1:]) == 180)
    if (doubtful := (jumps > _WIDEST_EDGE) & (jumps < _CROSSING_JUMP) & ~is_cut).any():
        first, second = east[doubtful.argmax() :][:2]
        raise ValueError(
            f"the edge from longitude {first:g} to {second:g} can be read either way round the "
            "globe. Cut the polygon at the 180th meridian, or add a corner along that edge."
        )
    turns = np.append(0, (crosses * np.sign(np.diff(east))).cumsum())
    if turns[-1] == 0:  # otherwise the ring goes round a pole
        ring[:, 0] -= 360 * turns
    return ring
