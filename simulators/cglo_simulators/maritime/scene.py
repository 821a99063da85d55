"""One own ship and the traffic around it, on a chart centred on the own ship."""

import cmath
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geometry import Path
from cglo_simulators.maritime.traffic import Vessel
from cglo_simulators.maritime.units import KNOT, MINUTE


@dataclass(frozen=True, eq=False)
class Ship:
    """A vessel and its planned track."""

    vessel: Vessel
    plan: Path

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
