"""Navigable water without a chart: where ships of the own ship's size were seen to sail."""

from collections.abc import Mapping

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.geo.geometry import Points, line
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.settings import ASSUMED_LENGTH
from cglo_simulators.maritime.traffic.reports import AT_ANCHOR, Vessel
from cglo_simulators.maritime.traffic.tracks import UNDER_WAY, Tracks

SIMILAR_LENGTH = 0.7  # a shorter ship may have sailed where the own ship would ground
SMALL_CRAFT = 30.0  # metres; a ship that reports no length is taken for one
CRUISING = 5 * KNOT  # a slower ship may be alongside a pier
APPROACH = 300.0  # metres from a berth within which even a fast ship may be beside a pier
HALF_WIDTH, BERTHING_WIDTH = 50.0, 12.0  # metres to each side of a track that count as sailed
BRIDGED = 150.0  # metres; water between two tracks counts if both are within this
SURROUNDINGS = 2500.0  # metres from the plan
MOST_PIECES = 400

# Signs that a plan runs in confined water. Without any, a few tracks say nothing about land.
BEND = np.radians(20)
SAME_LANE, LANE_SHIPS = 300.0, 2
BUSY_SHIPS = 8
BERTHED_SHIPS = 2


class Fairway:
    """The tracks around a plan, which is given by a dozen points or so."""

    def __init__(self, tracks: Tracks, own: int, plan: Points) -> None:
        rows, times = tracks.under_way(10.0)
        points, velocities = tracks.curve(rows, times)
        near = np.flatnonzero(_distances(points, plan) < SURROUNDINGS)
        self.own, self.plan, self.ship = own, plan, tracks.ship[rows[near]]
        self.points, self.speeds = points[near], np.abs(velocities[near])
        # The points of one piece follow each other on one ship's track.
        gaps = (np.diff(near, prepend=0) > 1) | (np.abs(np.diff(times[near], prepend=0)) > 10.1)
        self.piece = (gaps | (np.diff(self.ship, prepend=0) != 0)).cumsum()
        self.berths = tracks[
            (np.abs(np.nan_to_num(tracks.velocity)) < UNDER_WAY / 2) & (tracks.status != AT_ANCHOR)
        ]

    def is_confined(self) -> bool:
        """Whether the plan bends, runs in a lane of others, or passes berths or much traffic."""
        berthed = self.berths.ship[_distances(self.berths.point, self.plan) < SURROUNDINGS]
        others = self.ship != self.own
        near = np.abs(self.points[others] - self.plan[:, None]) < SAME_LANE
        in_lane = np.mean([len(set(self.ship[others][each])) >= LANE_SHIPS for each in near])
        return bool(
            np.ptp(np.unwrap(np.angle(np.diff(self.plan)))) > BEND
            or len(set(berthed)) >= BERTHED_SHIPS
            or in_lane >= 0.5
            or len(set(self.ship[others])) >= BUSY_SHIPS
        )

    def water(self, vessels: Mapping[int, Vessel]) -> Geometry:
        """The tracks, widened, with the narrow gaps between them filled."""
        length = vessels[self.own].length or SMALL_CRAFT
        lengths = np.array([vessels[ship].length or SMALL_CRAFT for ship in self.ship.tolist()])
        similar = (lengths >= SIMILAR_LENGTH * length) | (length <= ASSUMED_LENGTH)
        similar &= np.isin(self.piece, np.unique(self.piece[similar])[:MOST_PIECES])
        similar |= self.ship == self.own

        def widened(chosen: Mask, metres: float) -> Geometry:
            tracks = shapely.simplify(self._lines(np.flatnonzero(chosen)), 3)
            return shapely.union_all(shapely.buffer(tracks, metres, quad_segs=4))

        # A long ship keeps further from the shore, and from other ships' tracks.
        half_width, bridged = max(HALF_WIDTH, length / 2), max(BRIDGED, 2 * length)
        from_berths = _distances(self.points, self.berths.point)
        cruising = (self.speeds >= CRUISING) & (from_berths > APPROACH)
        water = widened(similar & cruising, bridged).buffer(half_width - bridged, quad_segs=4)
        water = water.union(widened(similar, BERTHING_WIDTH))
        return _without_slivers(water, BRIDGED - HALF_WIDTH).simplify(2)

    def _lines(self, chosen: Indices) -> list[Geometry]:
        breaks = np.flatnonzero((np.diff(chosen) > 1) | (np.diff(self.piece[chosen]) > 0)) + 1
        pieces = np.split(self.points[chosen], breaks)
        return [line(piece) for piece in pieces if len(piece) > 1] or [shapely.LineString()]


def _distances(points: Points, others: Points) -> Array:
    """From each point to the nearest of the others."""
    tree = KDTree(np.column_stack([others.real, others.imag]))
    return tree.query(np.column_stack([points.real, points.imag]))[0]


def _without_slivers(water: Geometry, half_width: float) -> Geometry:
    """Fill the narrow holes. A pier is joined to the shore, so no tracks go right round it."""
    parts = shapely.get_parts(water)
    holes = [shapely.Polygon(ring) for part in parts for ring in part.interiors]
    return shapely.union_all([water, *(h for h in holes if h.buffer(-half_width).is_empty)])
