"""One own ship and the traffic around it, on a chart centred on the own ship."""

import cmath
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from shapely import Geometry

from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import KNOT, MINUTE
from cglo_simulators.maritime.traffic.passage import Passage
from cglo_simulators.maritime.traffic.reports import UNKNOWN_STATUS, Vessel


@dataclass(frozen=True, eq=False)
class Ship:
    """A vessel and its planned track."""

    vessel: Vessel
    plan: Path
    status: int = UNKNOWN_STATUS  # as in AIS
    appears: float = 0.0  # seconds until it exists
    domain: float | None = None  # metres, where the usual radius is of no use
    passage: Passage | None = None  # the own ship's plan in full

    @classmethod
    def steady(
        cls, east: float, north: float, course: float, speed: float, length: float | None = None
    ) -> Self:
        """A ship that holds its course (degrees) and speed (knots) from a position in metres."""
        seconds = np.array([0.0, MINUTE])
        velocity = cmath.rect(speed * KNOT, math.radians(90 - course))
        return cls(Vessel(length=length), Path(seconds, complex(east, north) + seconds * velocity))


@dataclass(frozen=True, eq=False)
class Scene:
    """The ships' planned tracks from the moment of the decision."""

    own: Ship
    others: tuple[Ship, ...]
    plane: Plane = field(default_factory=Plane)
    fairway: Geometry | None = None  # where ships were seen to sail
    in_sight: bool = True  # False in restricted visibility, where rule 19 replaces rules 12 to 18
