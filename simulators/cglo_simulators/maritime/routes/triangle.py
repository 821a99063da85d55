"""The routes of the paper's problem, and a box of four numbers that covers just those.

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
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.routes.route import Route
from cglo_simulators.maritime.scenes.scene import Ship
from cglo_simulators.maritime.settings import Behaviour, Rules

END_MARGIN = 0.01  # of AB; with C any closer to A or B, one leg's settings would mean nothing
LEAST_ASIDE = 1e-4  # the angles' ratio places C, so a nearly straight route keeps a trace of them
NO_WAY = (
    "The own ship ends its look-ahead where it began, so it has no route to change. "
    "Choose a ship that is under way."
)
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Sailing:
    """The own ship's track on a route or on the plan. Times are seconds."""

    path: Path
    cuts: Array  # when it turns
    exposure: float  # for how long its risk counts
    delay: float  # behind the plan at B; negative if early
    end: float  # after which nothing is known of it


def check_in_time(route: Route, delay: float, rules: Rules) -> None:
    if rules.max_delay is not None and delay > rules.max_delay + 1e-3:
        raise ValueError(
            f"{route} reaches B {delay:.0f} s late, and max_delay allows "
            f"{rules.max_delay:g} s. Raise the speeds or max_delay."
        )


class Triangles:
    """The choice of a route from A, where the plan starts, to B, where it ends its look-ahead.

    `start` is A, `goal` is B as seen from A, and `deadline` is the latest second to be there.
    """

    def __init__(self, own: Ship, rules: Rules, behaviour: Behaviour | None = None) -> None:
        self.plan = plan = own.plan
        self.rules = rules
        self.look_ahead = rules.look_ahead
        times = np.append(plan.seconds[plan.seconds < rules.look_ahead - 1], rules.look_ahead)
        points = plan.at(times)
        self.start, self.goal = complex(points[0]), complex(points[-1] - points[0])
        if abs(self.goal) < 1:
            raise ValueError(NO_WAY)
        own_speed = float(np.max(np.abs(np.diff(points)) / np.diff(times))) / KNOT
        self.top_speed = max(rules.max_speed, own_speed)
        self.reach = 3 * abs(self.goal) / math.cos(math.radians(rules.max_angle))  # of any route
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

    def check(self, route: Route) -> None:
        check_in_time(route, self.delay(route), self.rules)

    def delay(self, route: Route) -> float:
        """Seconds behind the plan at B; negative if early."""
        return float(self.waypoints(route).seconds[-1]) - self.rules.look_ahead

    def waypoints(self, route: Route) -> Path:
        """A, C and B, with their times. With a `start`, A is where the ship is then."""
        if route.hold or route.extent != 1 or route.start >= self.look_ahead:
            raise ValueError(
                f"The paper's routes start within the look-ahead, and have no hold or extent, "
                f"unlike {route}. Leave those out."
            )
        start = complex(self.plan.at(np.array([route.start]))[0])
        goal = self.start + self.goal - start
        seconds = np.cumsum([route.start, *route.leg_seconds(goal)])
        return Path(seconds, start + np.array([0.0, route.corner(goal), goal]))

    def sail(self, route: Route | None) -> Sailing:
        """The risk counts for the look-ahead and, unless any delay will do, on until B."""
        path, delay = self.path(route), 0.0 if route is None else self.delay(route)
        exposure = min(self.look_ahead + max(delay, 0.0), self.rules.window)
        return Sailing(path, path.seconds, exposure, delay, math.inf)

    def path(self, route: Route | None) -> Path:
        """The own ship's track: the plan for None, else the route and then the plan from B on."""
        if route is None:
            return self.plan
        legs, look_ahead = self.waypoints(route), self.rules.look_ahead
        later = self.plan.seconds[self.plan.seconds > look_ahead + _ROUNDING]
        later = np.append(later, max(self.plan.seconds[-1], look_ahead) + look_ahead)
        earlier = self.plan.seconds[self.plan.seconds < route.start]
        seconds = np.concatenate([earlier, legs.seconds, later - look_ahead + legs.seconds[-1]])
        points = np.concatenate([self.plan.at(earlier), legs.points, self.plan.at(later)])
        distinct = np.diff(seconds, prepend=-1.0) > _ROUNDING  # one zero angle puts C on A or B
        return Path(seconds[distinct], points[distinct])
