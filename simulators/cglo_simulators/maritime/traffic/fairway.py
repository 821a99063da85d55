"""Navigable water without a chart: where ships of the own ship's size were seen to sail."""

from collections.abc import Mapping

import numpy as np
import shapely
from shapely import Geometry

from cglo_dist.arrays import Indices, Mask
from cglo_simulators.maritime.earth import Plane, geocentric
from cglo_simulators.maritime.geo.geometry import Points, line
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.settings import ASSUMED_LENGTH
from cglo_simulators.maritime.traffic.reports import Vessel
from cglo_simulators.maritime.traffic.trails import Trails

SIMILAR_LENGTH = 0.7  # a shorter ship may have sailed where the own ship would ground
SMALL_CRAFT = 30.0  # metres; a ship that reports no length is taken for one
CRUISING = 5 * KNOT  # a slower ship may be alongside a pier
HALF_WIDTH, BERTHING_WIDTH = 50.0, 12.0  # metres to each side of a track that count as sailed
BRIDGED = 150.0  # metres; water between two tracks counts if both are within this
SURROUNDINGS = 2500.0  # metres from the plan

# Signs that a plan runs in confined water. Without any, a few tracks say nothing about land.
BEND = np.radians(20)
SAME_LANE, LANE_SHIPS = 300.0, 2
BUSY_SHIPS = 8
BERTHED_SHIPS = 2
MOST_RUNS = 400


def is_confined(trails: Trails, own: int, plan: Points, plane: Plane, berths: Points) -> bool:
    """Whether the plan bends, runs in a lane that others use, or passes berths or much traffic."""
    courses = np.unwrap(np.angle(np.diff(plan)))
    if len(courses) and np.ptp(courses) > BEND:
        return True
    if (np.abs(berths[:, None] - plan).min(axis=1) < SURROUNDINGS).sum() >= BERTHED_SHIPS:
        return True
    places = geocentric(*plane.locate(plan))

    def others(around: np.ndarray, metres: float) -> int:
        return len(set(trails.ship[trails.near(around, metres)].tolist()) - {own})

    in_lane = np.mean([others(place[None], SAME_LANE) >= LANE_SHIPS for place in places])
    return bool(in_lane >= 0.5) or others(places, SURROUNDINGS) >= BUSY_SHIPS


def sailed_water(
    trails: Trails, vessels: Mapping[int, Vessel], own: int, plan: Points, plane: Plane
) -> Geometry:
    """The tracks around a plan, widened, with the narrow gaps between them filled."""
    length = vessels[own].length or SMALL_CRAFT
    points = trails.near(geocentric(*plane.locate(plan)), SURROUNDINGS)
    ships, which = np.unique(trails.ship[points], return_inverse=True)
    lengths = np.array([vessels[ship].length or SMALL_CRAFT for ship in ships.tolist()])
    similar = (lengths >= SIMILAR_LENGTH * length) | (length <= ASSUMED_LENGTH)
    points = points[(similar | (ships == own))[which]]
    points = points[np.isin(trails.run[points], np.unique(trails.run[points])[:MOST_RUNS])]
    places = plane.project(trails.latitude[points], trails.longitude[points])

    def widened(chosen: Mask, metres: float) -> Geometry:
        tracks = _lines(places[chosen], points[chosen], trails.run[points[chosen]])
        return shapely.union_all(shapely.buffer(shapely.simplify(tracks, 3), metres, quad_segs=4))

    # A long ship keeps further from the shore, and from other ships' tracks.
    half_width, bridged = max(HALF_WIDTH, length / 2), max(BRIDGED, 2 * length)
    is_cruising = np.abs(trails.velocity[points]) >= CRUISING
    is_cruising &= ~trails.is_near_a_berth(trails.places[points])
    cruising = widened(is_cruising, bridged)
    all_tracks = widened(np.full(len(points), True), BERTHING_WIDTH)
    water = cruising.buffer(half_width - bridged, quad_segs=4).union(all_tracks)
    return _without_slivers(water, BRIDGED - HALF_WIDTH).simplify(2)


def _without_slivers(water: Geometry, half_width: float) -> Geometry:
    """Fill the narrow holes. A pier is joined to the shore, so no tracks go right round it."""
    parts = shapely.get_parts(water)
    holes = [shapely.Polygon(ring) for part in parts for ring in part.interiors]
    return shapely.union_all([water, *(h for h in holes if h.buffer(-half_width).is_empty)])


def _lines(places: Points, points: Indices, runs: Indices) -> list[Geometry]:
    breaks = np.flatnonzero((np.diff(points) > 1) | (np.diff(runs) > 0)) + 1
    return [line(piece) for piece in np.split(places, breaks) if len(piece) > 1] or [
        shapely.LineString()
    ]
