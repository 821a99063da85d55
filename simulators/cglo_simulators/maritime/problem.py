"""The two problems that can be posed: a navigator's, and that of the paper's section 6.3.

`Rules.problem` is one of them. It also selects the routes in `ConflictSimulator`, and the cost
that a search minimizes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from cglo_simulators.maritime.traffic.reports import PRECEDENCE


@dataclass(frozen=True, eq=False)
class Problem:
    """All that differs between the two problems, apart from their routes and their cost.

    Attributes:
        holds: For how many look-aheads a route may run parallel to the plan.
        spare: The look-aheads for which a late route is followed, if any delay will do.
        other_length: How much the other ship's length counts in a domain.
        precedence: By AIS status, which ship the other must keep clear of.
        shrinking: The domain of a ship that starts within it, as a share of her distance. At 0 she
            is left out.
        fixed_goal: Whether every route ends at the same B. Ships at rest there cannot be avoided,
            and each meeting needs a route of its own.
        real_ships: Whether ships turn on arcs, leave berths, and learn from a recording.
    """

    holds: int
    spare: int
    other_length: float
    precedence: Mapping[int, int]
    shrinking: float
    fixed_goal: bool
    real_ships: bool


NAVIGATOR = Problem(
    holds=1,
    spare=2,
    other_length=1.0,
    precedence=PRECEDENCE,
    shrinking=0.7,
    fixed_goal=False,
    real_ships=True,
)
PAPER = Problem(0, 0, 0.0, {}, shrinking=0.0, fixed_goal=True, real_ships=False)
