"""The routes open to the own ship, and a box of four numbers that covers just those.

The paper's angles and speeds make a poor search space: half of it breaks the rule of equal
signs, and most of the rest arrives too late. The search therefore moves in shares of what the
rules allow:

    along    where C lies along AB
    aside    how far C lies off AB, as a share of the most there; positive to port
    pace1    v1, from the slowest that can still arrive in time to the fastest
    pace2    v2 likewise, given v1
"""

import math
from collections.abc import Mapping

import numpy as np

from cglo_simulators.maritime.geometry import Path
from cglo_simulators.maritime.nogo import Obstacles
from cglo_simulators.maritime.route import Route
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.units import KNOT

END_MARGIN = 0.01  # of AB; with C any closer to A or B, one leg's settings would mean nothing
LEAST_ASIDE = 1e-4  # the angles' ratio places C, so a nearly straight route keeps a trace of them
_ROUNDING = 1e-6


class Decision:
    """The choice of a route from A, where `plan` starts, to B, where it ends its look-ahead."""

    def __init__(self, plan: Path, rules: Rules) -> None:
        self.plan, self.rules = plan, rules
        self.obstacles: Obstacles | None = None
        times = np.append(plan.seconds[plan.seconds < rules.look_ahead - 1], rules.look_ahead)
        points = plan.at(times)
        self.start, self.goal = complex(points[0]), complex(points[-1] - points[0])
        if abs(self.goal) < 1:
            raise ValueError(
                "The own ship ends its look-ahead where it began, so it has no route to change. "
                "Choose a ship that is under way."
            )
        own_speed = float(np.max(np.abs(np.diff(points)) / np.diff(times))) / KNOT
        self.top_speed = max(rules.max_speed, own_speed)
        self.deadline = math.inf if rules.max_delay is None else rules.window

    @property
    def space(self) -> dict[str, tuple[float, float]]:
        return {
            "along": (END_MARGIN, 1 - END_MARGIN),
            "aside": (-1.0, 0.0 if self.rules.starboard_only else 1.0),
            "pace1": (0.0, 1.0),
            "pace2": (0.0, 1.0),
        }

    def route(self, x: Mapping[str, float]) -> Route:
        """The route at a point of `space`. It keeps the rules, but may cross a no-go area."""
        distance, along = abs(self.goal), x["along"]
        aside = max(abs(x["aside"]), LEAST_ASIDE) * self._widest(along)
        side = 1.0 if x["aside"] > 0 else -1.0
        theta1, theta2 = (
            side * min(math.degrees(math.atan2(aside, run)), self.rules.max_angle)
            for run in (along, 1 - along)
        )
        first, second = (distance * math.hypot(aside, run) / KNOT for run in (along, 1 - along))
        v1 = self._speed(x["pace1"], first, self.deadline - second / self.top_speed)
        v2 = self._speed(x["pace2"], second, self.deadline - first / v1)
        return Route(theta1, theta2, v1, v2)

    def _widest(self, along: float) -> float:
        """How far C may lie off AB, in lengths of AB."""
        by_angle = math.tan(math.radians(self.rules.max_angle)) * min(along, 1 - along)
        # The points that top speed can visit on the way to B in time fill an ellipse.
        half_axis = self.top_speed * KNOT * self.deadline / abs(self.goal) / 2
        by_time = (half_axis**2 - 0.25) * (1 - ((along - 0.5) / half_axis) ** 2)
        return min(by_angle, math.sqrt(max(by_time, 0.0)))

    def _speed(self, pace: float, knot_seconds: float, seconds: float) -> float:
        slowest = max(self.rules.min_speed, knot_seconds / max(seconds, _ROUNDING))
        return min(slowest + pace * (self.top_speed - slowest), self.top_speed)

    def allows(self, x: Mapping[str, float]) -> bool:
        """Whether the route at a point of `space` stays out of the no-go areas."""
        return self.obstacles is None or not self.obstacles.block(
            self.waypoints(self.route(x)).points
        )

    def delay(self, route: Route) -> float:
        """Seconds behind the plan at B; negative if early."""
        return sum(route.leg_seconds(self.goal)) - self.rules.look_ahead

    def waypoints(self, route: Route) -> Path:
        """A, C and B, with their times."""
        seconds = np.cumsum([0.0, *route.leg_seconds(self.goal)])
        return Path(seconds, self.start + np.array([0.0, route.corner(self.goal), self.goal]))

    def path(self, route: Route | None) -> Path:
        """The own ship's track: the plan for None, else the route and then the plan from B on."""
        if route is None:
            return self.plan
        legs, look_ahead = self.waypoints(route), self.rules.look_ahead
        later = self.plan.seconds[self.plan.seconds > look_ahead + _ROUNDING]
        later = np.append(later, max(self.plan.seconds[-1], look_ahead) + look_ahead)
        seconds = np.concatenate([legs.seconds, later - look_ahead + legs.seconds[-1]])
        points = np.concatenate([legs.points, self.plan.at(later)])
        distinct = np.diff(seconds, prepend=-1.0) > _ROUNDING  # one zero angle puts C on A or B
        return Path(seconds[distinct], points[distinct])

    def exposure(self, route: Route | None) -> float:
        """For how long a route's risk counts: the look-ahead, and on until B if it is late."""
        if route is None or self.rules.max_delay is None:
            return self.rules.look_ahead
        delay = self.delay(route)
        if delay > self.rules.max_delay + 1e-3:
            raise ValueError(
                f"{route} reaches B {delay:.0f} s late, and max_delay allows "
                f"{self.rules.max_delay:g} s. Raise the speeds or max_delay."
            )
        return min(self.rules.look_ahead + max(delay, 0.0), self.rules.window)
