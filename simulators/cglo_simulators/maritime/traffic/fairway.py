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
BRIDGED = 400.0  # metres; water between two cruising tracks counts if both are within this
SLIVER = 100.0  # metres; a hole in the water is filled if no circle of this radius fits into it

# The metres to each side of a track that count as water. Many ships use a channel's whole width, so
# the outermost of them runs along the shore. A few ships are unlikely to.
LEAST_WIDTH, USUAL_WIDTH = 12.0, 50.0
MANY_SHIPS = 8  # within SAME_LANE
# More counts far from any berth, unless many ships keep to a narrow lane there, as in a canal.
ROOMY_WIDTH, FAR_OUT, NARROW = 100.0, 700.0, 250.0

SURROUNDINGS = 2500.0  # metres from the plan
MOST_PIECES = 400

# Signs that a plan runs in confined water. Without any, a few tracks say nothing about land.
BEND = np.radians(20)
SAME_LANE, LANE_SHIPS = 300.0, 2
BUSY_SHIPS = 8
BERTHED_SHIPS = 2


class Fairway:
    """The recorded tracks around a plan, which is given by a dozen points or so.

    Attributes:
        points, speeds: Of ships under way, ten seconds apart.
        ship, piece: For each point, whose it is, and the number of its unbroken stretch of track.
        berths: The reports of ships at rest and not at anchor.
    """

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
        others = self.ship[self.ship != self.own]
        in_lane = np.mean(self._ships_near(self.plan, others) >= LANE_SHIPS)
        return bool(
            np.ptp(np.unwrap(np.angle(np.diff(self.plan)))) > BEND
            or len(set(berthed)) >= BERTHED_SHIPS
            or in_lane >= 0.5
            or len(set(others)) >= BUSY_SHIPS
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
            return shapely.union_all(shapely.buffer(tracks, metres, quad_segs=6))

        # A long ship keeps further from the shore, and from other ships' tracks.
        width, bridged = max(USUAL_WIDTH, length / 2), max(BRIDGED, 2 * length)
        from_berths = _distances(self.points, self.berths.point)
        cruising = similar & (self.speeds >= CRUISING) & (from_berths > APPROACH)
        lanes = widened(cruising, bridged).buffer(LEAST_WIDTH - bridged)
        few = self._ships_near(self.points, self.ship) < MANY_SHIPS
        broad = shapely.contains_xy(lanes.buffer(-NARROW / 2).buffer(NARROW), *_xy(self.points).T)
        parts = (
            lanes,
            widened(similar, LEAST_WIDTH),
            widened(cruising & few, width),
            widened(similar & (few | broad) & (from_berths > FAR_OUT), ROOMY_WIDTH),
        )
        return _without_slivers(shapely.union_all(parts)).simplify(2)

    def _ships_near(self, places: Points, ships: Indices) -> Indices:
        """How many of these ships passed within SAME_LANE of each place."""
        counts = np.zeros(len(places), dtype=np.int64)
        for ship in np.unique(ships):
            counts += _distances(places, self.points[self.ship == ship], SAME_LANE) < SAME_LANE
        return counts

    def _lines(self, chosen: Indices) -> list[Geometry]:
        breaks = np.flatnonzero((np.diff(chosen) > 1) | (np.diff(self.piece[chosen]) > 0)) + 1
        pieces = np.split(self.points[chosen], breaks)
        return [line(piece) for piece in pieces if len(piece) > 1] or [shapely.LineString()]


def _distances(points: Points, others: Points, most: float = np.inf) -> Array:
    """From each point to the nearest of the others. Beyond `most` it is infinite."""
    return KDTree(_xy(others)).query(_xy(points), distance_upper_bound=most)[0]


def _xy(points: Points) -> Array:
    return np.column_stack([points.real, points.imag])


def _without_slivers(water: Geometry) -> Geometry:
    """Fill the narrow holes. A pier is joined to the shore, so no tracks go right round it."""
    parts = shapely.get_parts(water)
    holes = [shapely.Polygon(ring) for part in parts for ring in part.interiors]
    return shapely.union_all([water, *(h for h in holes if h.buffer(-SLIVER).is_empty)])
