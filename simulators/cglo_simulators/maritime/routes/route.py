"""The evasive route of the paper's section 6.3: from A by way of a new waypoint C to B."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

from cglo_simulators.maritime.geo.units import KNOT


class Order(NamedTuple):
    """What a ship is told to do from a moment on, until its next order."""

    seconds: float
    course: float | None  # degrees true; None follows the plan
    knots: float | None  # None keeps to the planned speeds
    turn: float = 0.0  # degrees to starboard that it takes


@dataclass(frozen=True)
class Route:
    """Two legs, with the angles that they make with AB in degrees and their speeds in knots.

    As in the paper, positive angles put C to port of AB and negative ones to starboard. With both
    angles zero, C is halfway along AB.

    The ship keeps to its plan for `start` seconds, and is then at A. B lies `extent` times as far
    from there as the look-ahead's end. With a `hold`, the ship runs parallel to the plan for so
    many seconds from C, at `v1`, and B moves on by that distance.
    """

    theta1: float
    theta2: float
    v1: float
    v2: float
    start: float = 0.0
    hold: float = 0.0
    extent: float = 1.0

    def __post_init__(self) -> None:
        if not (abs(self.theta1) < 90 and abs(self.theta2) < 90) or self.theta1 * self.theta2 < 0:
            raise ValueError(
                f"A route's angles must be of the same sign and under 90 degrees, but they are "
                f"{self.theta1:g} and {self.theta2:g}. Use negative angles for starboard."
            )
        if not (0 < self.v1 < math.inf and 0 < self.v2 < math.inf):
            raise ValueError(
                f"A route's speeds must be positive knots, but they are {self.v1:g} and "
                f"{self.v2:g}. The search uses 1 knot at the least."
            )
        if not (0 <= self.start < math.inf and 0 <= self.hold < math.inf):
            raise ValueError(
                f"A route's start and hold must be seconds from 0 up, but they are {self.start:g} "
                f"and {self.hold:g}. Leave them out to turn now, and come straight back."
            )
        if not 0 < self.extent < math.inf:
            raise ValueError(
                f"A route's extent must be positive, but it is {self.extent:g}. Leave it out to "
                "rejoin the plan at the end of the look-ahead."
            )

    def corner(self, goal: complex) -> complex:
        """Where C is, given A at the origin and B at `goal`, as east + i north."""
        leave, rejoin = math.radians(self.theta1), math.radians(self.theta2)
        if leave == rejoin == 0:
            return goal / 2
        return goal * cmath.rect(math.sin(rejoin) / math.sin(leave + rejoin), leave)

    def leg_seconds(self, goal: complex) -> tuple[float, float]:
        """How long AC and CB take."""
        corner = self.corner(goal)
        return abs(corner) / (self.v1 * KNOT), abs(goal - corner) / (self.v2 * KNOT)
