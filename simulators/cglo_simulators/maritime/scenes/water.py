"""Where the own ship may go, on its scene's chart."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import shapely
from shapely import Geometry

from cglo_simulators.maritime.areas import NoGoAreas, Rings
from cglo_simulators.maritime.geo.geometry import Points, line
from cglo_simulators.maritime.scenes.scene import Scene
from cglo_simulators.maritime.settings import ASSUMED_LENGTH, Rules

BESIDE_A_PIER = 30.0  # metres; a ship at its berth may seem to lie so far ashore
BEAMS_IN_A_LENGTH = 6.0
_SOUNDING = 20.0  # metres between the points by which a stranding is measured


@dataclass(frozen=True, eq=False)
class Water:
    """The water that is `open` to a route, with the user's polygons that it was made from."""

    open: Geometry
    source: Literal["chart", "tracks"]
    no_go: tuple[Rings, ...] | None = None
    navigable: tuple[Rings, ...] | None = None

    @classmethod
    def of(
        cls,
        scene: Scene,
        rules: Rules,
        reach: float,
        no_go: NoGoAreas | None,
        navigable: NoGoAreas | None,
    ) -> Self | None:
        """The user's areas if there are any, or else where ships were seen to sail, or None."""
        if no_go is None and navigable is None:
            if scene.fairway is None:
                return None
            return cls(_kept_from_edge(scene.fairway, rules.margin or 0.0, scene, rules), "tracks")
        vessel = scene.own.vessel
        beam = vessel.width or (vessel.length or ASSUMED_LENGTH) / BEAMS_IN_A_LENGTH
        reach += rules.margin or beam
        water, barred, charted = shapely.box(-reach, -reach, reach, reach), None, None
        if navigable is not None:
            charted, water = navigable.around(scene.plane, reach)
            if rules.margin is None:
                water = _kept_from_edge(water, beam, scene, rules)
        if no_go is not None:
            barred, land = no_go.around(scene.plane, reach)
            water = water.difference(land)
        if rules.margin is not None or navigable is None:
            water = _kept_from_edge(water, rules.margin or 0.0, scene, rules)
        return cls(water, "chart", barred, charted)

    def covers(self, point: complex) -> bool:
        return bool(shapely.intersects_xy(self.open, point.real, point.imag))

    def holds(self, points: Points) -> bool:
        """Whether the whole line through the points is afloat."""
        shapely.prepare(self.open)  # which is lost on the way to a worker
        return bool(self.open.covers(line(points)))

    def aground(self, points: Points) -> float:
        """For about how many metres the line through the points is not afloat."""
        if self.holds(points):
            return 0.0
        run = np.append(0, np.abs(np.diff(points)).cumsum())
        soundings = np.interp(np.arange(0, run[-1], _SOUNDING), run, points)
        dry = ~shapely.contains_xy(self.open, soundings.real, soundings.imag)
        return _SOUNDING * max(float(dry.sum()), 0.5)


def _kept_from_edge(water: Geometry, margin: float, scene: Scene, rules: Rules) -> Geometry:
    """The water less a margin. A ship that starts within that, or beside a pier, may leave."""
    inner = water.buffer(-margin) if margin else water
    origin = complex(scene.own.plan.points[0])
    start = shapely.Point(origin.real, origin.imag)
    if not rules.problem.real_ships or inner.is_empty or inner.covers(start):
        return inner
    ashore, outside = water.distance(start), inner.distance(start)
    if ashore > BESIDE_A_PIER:
        return inner
    way_out = water.intersection(start.buffer(4 * outside + (scene.own.vessel.length or 0.0)))
    berth = start.buffer(3 * ashore)
    return shapely.union_all([inner, way_out, berth])
