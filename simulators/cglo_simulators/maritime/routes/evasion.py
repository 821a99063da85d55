"""The routes that the own ship can sail, and a box of six numbers that covers them.

A route is the paper's triangle, laid along the plan so that it follows the plan's bends. The ship
holds on until `start`, turns off at A, comes back at C and is on the plan again at B. With a
`hold` it runs parallel to the plan from C to D.

    along    how far the first leg goes, up to the most that the delay and the plan allow
    aside    the first turn, from -1 (the most to starboard) to 1; it comes back at up to 30 degrees
    pace1    v1, from the slowest that can still arrive in time to the fastest
    pace2    v2 likewise, given v1
    start    when to turn, from now to 0.4 of the look-ahead
    hold     how long to run parallel, up to a look-ahead

A good order is a round one: now, 30 degrees, no change of speed. Each of these has a stretch of
its variable to itself, so that a search can land on it.

A place on the plan is given by its *chain*: the metres along the plan's legs from the start.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.geometry import direction, dot, nearest_on_segments
from cglo_simulators.maritime.geo.helm import Aim, Handling, Mark, Track, sail
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.routes.route import Route
from cglo_simulators.maritime.routes.triangle import NO_WAY, Sailing, check_in_time
from cglo_simulators.maritime.scenes.scene import Ship
from cglo_simulators.maritime.settings import Behaviour, Rules
from cglo_simulators.maritime.traffic.passage import Passage

BOLD_TURN = 30.0  # degrees; another ship sees a turn of this size at once
LEAST_TURN = 5.0  # degrees; a smaller one is no order to give
LATEST_START = 0.4  # of the look-ahead
SHORTEST_HOLD = 20.0  # seconds
USUAL_PACE = 0.7  # keeps the planned speed
NOW = 0.15  # `start` up to this turns at once
TRACE = 1e-4  # degrees; the angles' ratio places C, so a straight route keeps a trace of them
_SAME = 1e-6


@dataclass(frozen=True, eq=False)
class Manoeuvre(Sailing):
    """A route as the ship sails it. `named` has the places in `marks` of A, C, D and B."""

    route: Route
    track: Track
    named: dict[str, int]
    offsets: Array  # metres to port of the plan, at the path's points until the exposure ends
    off_limits: float  # metres beyond the cross-track limits

    def mark(self, name: str) -> Mark:
        return self.track.marks[self.named[name]]

    @property
    def widest(self) -> float:
        return float(np.abs(self.offsets).max())


class Evasion:
    """The choice of a route that leaves a ship's plan and rejoins it.

    Attributes:
        planned, plan: The plan as the ship sails it, with its arcs; and just its path.
        radius: Of the route's turns, in metres.
        look_ahead, latest_start: Seconds. Both are shorter if the plan ends soon.
        planned_speed, top_speed, least_speed: Knots: the plan's highest, and a route's limits.
    """

    def __init__(self, own: Ship, rules: Rules, behaviour: Behaviour) -> None:
        self.rules = rules
        self.passage = passage = own.passage or Passage.along(own.plan, rules.horizon)
        if not passage.legs:
            raise ValueError(NO_WAY)
        fastest = max(passage.speed, *(leg.speed for leg in passage.legs))
        self.handling = Handling.of(own.vessel.length, fastest, behaviour)
        self.radius = max(self.handling.radius, passage.tightest)
        aims = [Aim(passage.start, passage.speed, self.radius)]
        aims += [Aim(x.point, x.speed, x.radius or self.handling.radius) for x in passage.legs]
        self.planned = sail(aims, passage.heading, self.handling)
        self.plan = self.planned.path
        self._measure_plan()

        # B leaves room before the plan's end for the turn back onto it.
        self._last_goal = self._chains[-1] - min(self.radius, self._chains[-1] / 4)
        self._goal = min(self._chain_at(rules.look_ahead), self._last_goal)
        if self._goal < 1:
            raise ValueError(NO_WAY)
        self.look_ahead = min(rules.look_ahead, self._time_at(self._goal))
        self._furthest = min(self._chain_at(2 * rules.look_ahead), self._last_goal)
        self.latest_start = round(LATEST_START * self.look_ahead, -1)
        self.planned_speed = self._top_speed(0.0, self.look_ahead)
        allowed = passage.fastest or (math.inf if rules.speed_up else 0.0)
        self.top_speed = max(min(allowed, rules.max_speed), self.planned_speed)
        self.least_speed = min(max(rules.min_speed, passage.slowest or 0.0), self.planned_speed)
        self.reach = self.top_speed * KNOT * rules.horizon  # metres, of any route
        self._latest: Manoeuvre | None = None

    def _measure_plan(self) -> None:
        marks, path = self.planned.marks, self.plan
        corners = [self.passage.start, *(mark.point for mark in marks), complex(path.points[-1])]
        self._corners = corners
        self._chains: list[float] = np.append(0, np.abs(np.diff(corners)).cumsum()).tolist()
        self._headings = [self.passage.heading, *(mark.heading for mark in marks)]
        self._orders = [self.passage.speed, *(mark.speed for mark in marks)]
        sailed = np.append(0, np.abs(np.diff(path.points)).cumsum())
        abeam = [0.0, *(mark.abeam for mark in marks), path.seconds[-1]]
        self._path_chains = np.interp(sailed, np.interp(abeam, path.seconds, sailed), self._chains)

        self._line = line = path.reduced(0.4, math.inf)
        legs = [self.passage.legs[min(mark.aim, len(self.passage.legs) - 1)] for mark in marks]
        passed = np.searchsorted(abeam[1:-1], (line.seconds[:-1] + line.seconds[1:]) / 2)
        limits = [(leg.port, leg.starboard) for leg in (self.passage.legs[0], *legs)]
        self._port, self._starboard = np.array(limits)[passed].T

    def _chain_at(self, seconds: float) -> float:
        return float(np.interp(seconds, self.plan.seconds, self._path_chains))

    def _time_at(self, chain: float) -> float:
        return float(np.interp(chain, self._path_chains, self.plan.seconds))

    def _top_speed(self, start: float, end: float) -> float:
        """The plan's highest speed between two times, in knots."""
        seconds, speeds = self.plan.seconds, self.planned.speeds
        within = speeds[(seconds > start) & (seconds < end)]
        return float(within.max(initial=np.interp((start, end), seconds, speeds).max())) / KNOT

    @property
    def space(self) -> dict[str, tuple[float, float]]:
        return {
            "along": (0.1, 1.0),
            "aside": (-1.0, 0.0 if self.rules.starboard_only else 1.0),
            "pace1": (0.0, 1.0),
            "pace2": (0.0, 1.0),
            "start": (0.0, 1.0),
            "hold": (0.0, 1.0),
        }

    def route(self, x: Mapping[str, float]) -> Route:
        """The route at a point of `space`. `pace2`, `start` and `hold` may be left out."""
        start = round(_beyond(x.get("start", 0.0), NOW) * self.latest_start, -1)
        most = self.rules.max_angle
        bold = min(BOLD_TURN, most)
        theta1 = float(np.interp(abs(x["aside"]), (0.1, 0.2, 0.6, 1), (TRACE, bold, bold, most)))
        theta1 = round(theta1) if theta1 >= min(LEAST_TURN, bold) else TRACE
        angles = math.radians(theta1), math.radians(min(theta1, bold))
        turn = self._turning_point(start, theta1)
        width = x["along"] ** 2 * self._widest(angles, self._furthest - turn)
        base = width * sum(1 / math.tan(angle) for angle in angles)
        held = _beyond(x.get("hold", 0.0), 0.1) * min(self._furthest - turn - base, self._goal)
        held = held if held > SHORTEST_HOLD * self.planned_speed * KNOT else 0.0

        first, second = (width / math.sin(angle) / KNOT for angle in angles)
        first += held / KNOT
        seconds = self._time_at(turn + base + held) - self._time_at(turn) + self.rules.longest_delay
        v1 = self._speed(x["pace1"], first, seconds - second / self.top_speed)
        v2 = self._speed(x.get("pace2", USUAL_PACE), second, seconds - first / v1)
        side = 1.0 if x["aside"] > 0 else -1.0
        turns = side * theta1, side * min(theta1, bold)
        return Route(*turns, v1, v2, start, held / (v1 * KNOT), base / (self._goal - turn))

    def start_share(self, seconds: float) -> float:
        """The value of `start` that turns after so many seconds, or just later."""
        share = math.ceil(seconds / 10) * 10 / max(self.latest_start, _SAME)
        return min(NOW + (1 - NOW) * share, 1.0) if share else 0.0

    def _turning_point(self, start: float, degrees: float) -> float:
        """The chain of A, for a ship that puts its wheel over after `start` seconds."""
        lead = self.radius * math.tan(math.radians(abs(degrees)) / 2)
        return min(self._chain_at(start) + lead, 0.9 * self._goal)

    def _widest(self, angles: tuple[float, float], room: float) -> float:
        """How far off the plan C may lie, given so many metres of plan to come back within."""
        spare = self.top_speed * KNOT * self.rules.longest_delay
        spare += (self.top_speed / self.planned_speed - 1) * self._goal
        by_delay = max(spare, 1.0) / sum(math.tan(angle / 2) for angle in angles)
        return min(room / sum(1 / math.tan(angle) for angle in angles), by_delay)

    def _speed(self, pace: float, knot_seconds: float, seconds: float) -> float:
        planned, top = self.planned_speed, self.top_speed
        slowest = min(max(self.least_speed, knot_seconds / max(seconds, _SAME)), top)
        usual = max(planned, slowest)
        stretch = (0.45, 0.75) if top > planned + _SAME else (0.6, 1.0)
        return float(np.interp(pace, (0, *stretch, 1), (slowest, usual, usual, top)))

    def check(self, route: Route) -> None:
        """Raise for a route that is too late both as it is sailed and with instant turns."""
        if route.start >= self.look_ahead:
            raise ValueError(
                f"{route} starts after the look-ahead of {self.look_ahead:.0f} s. Start it sooner."
            )
        breaks, _ = self._breaks(route)
        planned = self._time_at(breaks["B"]) - self._time_at(breaks["A"])
        base = breaks["B"] - breaks["A"] - (breaks.get("D", breaks["C"]) - breaks["C"])
        instant = sum(route.leg_seconds(base)) + route.hold - planned
        check_in_time(route, min(instant, self.manoeuvre(route).delay), self.rules)

    def sail(self, route: Route | None) -> Sailing:
        """The plan for None, or else the route and then the plan from B on."""
        if route is not None:
            return self.manoeuvre(route)
        end = self.plan.seconds[-1] if self.passage.ends else math.inf
        return Sailing(self.plan, self.planned.cuts, self.look_ahead, 0.0, end)

    def manoeuvre(self, route: Route) -> Manoeuvre:
        # The rules, the water and the risk all ask for the same route in turn.
        if self._latest is None or self._latest.route != route:
            self._latest = self._manoeuvre(route)
        return self._latest

    def _manoeuvre(self, route: Route) -> Manoeuvre:
        aims, places = self._aims(route)
        track = sail(aims, self.passage.heading, self.handling)
        marks, last = track.marks, len(track.marks) - 1
        rounded = [mark.aim for mark in marks]
        named = {name: min(bisect_right(rounded, at - 1), last) for name, at in places.items()}
        while marks[named["B"]].late and named["B"] < last:
            named["B"] += 1
        goal = marks[named["B"]]
        # Taken at the plan's end, since a ship that has slowed goes on losing time after B.
        delay = float(track.path.seconds[-1] - self.plan.seconds[-1])
        exposure = max(self.look_ahead + max(delay, 0.0), goal.steady + 1)
        exposure = min(exposure, self.rules.window, float(track.path.seconds[-1]))
        end = track.path.seconds[-1] if self.passage.ends else math.inf
        sailing = track.path, track.cuts, exposure, delay, end
        return Manoeuvre(*sailing, route, track, named, *self._offsets(track, exposure))

    def _aims(self, route: Route) -> tuple[list[Aim], dict[str, int]]:
        """The waypoints of a route, and the places of the named ones."""
        breaks, width = self._breaks(route)
        turn, corner, back, goal = (breaks.get(name, breaks["C"]) for name in "ACDB")
        stops = [(chain, name, self.radius) for name, chain in breaks.items()]
        # A ship that is late in turning at B steers for this, and not for a waypoint miles on.
        if not any(goal < chain < goal + 6 * self.radius for chain in self._chains):
            stops.append((goal + 4 * self.radius, "", self.radius))
        bends = zip(self._chains[1:-1], self.planned.marks, strict=True)
        stops += [(chain, "bend", mark.radius) for chain, mark in bends if chain > _SAME]
        stops.append((self._chains[-1], "", self.radius))
        stops.sort(key=lambda stop: stop[0])

        aims = [Aim(self.passage.start, self.passage.speed, self.radius)]
        chains, places = [0.0], {}
        for chain, name, radius in stops:
            aside = 0.0
            if turn < chain < goal:
                aside = width * min((chain - turn) / max(corner - turn, _SAME), 1.0)
                aside *= min((goal - chain) / max(goal - back, _SAME), 1.0)
            point, crowding = self._beside(chain, aside, bend=name == "bend")
            if crowding and min(abs(chain - corner), abs(chain - back)) < crowding:
                continue
            middle = (chains[-1] + chain) / 2
            speed = self._orders[min(bisect_right(self._chains, middle), len(self._orders)) - 1]
            if turn < middle < goal:
                wanted = route.v1 if middle < back else route.v2
                faster = wanted > self.planned_speed + _SAME
                speed = wanted * KNOT if faster else min(wanted * KNOT, speed)
            if abs(point - aims[-1].point) > 0.01:
                aims.append(Aim(point, speed, radius))
                chains.append(chain)
            if name in breaks:
                places[name] = len(aims) - 1
        return aims, places

    def _breaks(self, route: Route) -> tuple[dict[str, float], float]:
        """The chains of A, C, D and B, and the metres by which C lies to port."""
        turn = self._turning_point(route.start, route.theta1)
        base = min(route.extent * (self._goal - turn), self._last_goal - turn)
        corner = route.corner(base)
        held = min(route.hold * route.v1 * KNOT, self._last_goal - turn - base)
        parallel = {"D": turn + corner.real + held} if held > 1 else {}
        breaks = {"A": turn, "C": turn + corner.real, **parallel, "B": turn + base + held}
        return breaks, corner.imag

    def _beside(self, chain: float, aside: float, bend: bool) -> tuple[complex, float]:
        """The point to port of a place on the plan, and the chain that a bend there takes up."""
        leg = min(bisect_right(self._chains, chain), len(self._headings)) - 1
        heading = self._headings[leg]
        point = self._corners[leg] + (chain - self._chains[leg]) * heading
        if not (bend and abs(aside) > 1):
            return point + 1j * aside * heading, 0.0
        slant = math.tan(self.planned.marks[leg - 1].turn / 2)
        return point + aside * heading * (1j + slant), abs(slant) * (abs(aside) + self.radius)

    def _offsets(self, track: Track, exposure: float) -> tuple[Array, float]:
        points = track.path.points[: np.searchsorted(track.path.seconds, exposure) + 1]
        steps = np.diff(self._line.points)
        nearest, _ = nearest_on_segments(self._line.points[:-1] - points[:, None], steps)
        legs = dot(nearest, nearest).argmin(axis=1)
        to_plan = nearest[np.arange(len(points)), legs]
        offsets = np.copysign(np.abs(to_plan), -(to_plan / direction(steps[legs])).imag)
        beyond = np.maximum(offsets - self._port[legs], -offsets - self._starboard[legs])
        return offsets, max(float(beyond.max()) - 0.5, 0.0)


def _beyond(share: float, threshold: float) -> float:
    """Zero up to the threshold, and from there up to one."""
    return max(share - threshold, 0.0) / (1 - threshold)
