"""How a new order changes the track of a ship whose plan is a recorded one.

On its plan a ship keeps to the recorded line and, unless it is told otherwise, to the recorded
speeds. Off it, the ship steers straight courses that are joined by arcs, so its orders are its
route. A place on the plan is given by its *chain*: the metres along it from the start.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.geometry import Path, nearest_on_segments
from cglo_simulators.maritime.geo.helm import Aim, Handling, Track, sail
from cglo_simulators.maritime.geo.units import KNOT, MINUTE
from cglo_simulators.maritime.routes.evasion import BOLD_TURN
from cglo_simulators.maritime.routes.route import Order
from cglo_simulators.maritime.voyages.voyage import STEP, Voyage

SERVICE_SPEED = 12 * KNOT  # a ship that goes slower in a harbour has the engine for this
ONWARD = 4 * MINUTE  # for so long a plan that does not end at a berth is taken to go straight on
ON_PLAN = 3.0  # metres
BEND = 25.0  # metres by which a leg beside the plan may cut its bends
SIDESTEP = 30.0  # seconds in which a ship tries to reach its offset, by a turn of 30° or more
SAME_OFFSET = 15.0  # metres; a smaller change is not worth a turn
SAME_SPEED = 0.1  # a leg keeps the speed of the one before, unless they differ by this share


@dataclass(frozen=True, eq=False)
class Sailed:
    """A track to the plan's end, and the orders that give it."""

    path: Path
    chains: Array  # of each of its points
    orders: tuple[Order, ...] = ()
    aside: float = 0.0  # this and the next are what the latest change asked for
    pace: float = 1.0
    returns: float = 0.0  # when that change ends: the ship turns back and resumes its speed
    rejoined: float = 0.0  # when it is on the plan's line again


class Steering:
    """A voyage's plan, measured for steering along it and beside it.

    Attributes:
        duration, holding_on: The plan's seconds, and its track without any order.
        plan, chains, speeds: The plan continued beyond its end, each point's chain, and the speed
            from each point to the next.
        bends: The chains at which a leg beside the plan must turn with it.
    """

    def __init__(self, voyage: Voyage) -> None:
        self.rules = voyage.rules
        # A ship that had to be back on its plan by the voyage's end could not avoid a late meeting.
        self.duration, self.holding_on = float(voyage.plan.seconds[-1]), _as_planned(voyage.plan)
        goes_on = self.duration > self.rules.look_ahead - STEP
        seconds = np.arange(0.0, self.duration + ONWARD * goes_on + 1, STEP, dtype=np.float64)
        self.plan = plan = Path(seconds, voyage.plan.at(seconds))
        self.chains = _as_planned(plan).chains
        self.speeds = np.diff(self.chains) / np.diff(plan.seconds)
        self.bends = np.interp(plan.reduced(BEND, math.inf).seconds, plan.seconds, self.chains)
        # A ship can change its speed at least as fast as it was seen to.
        usual = Handling.of(
            voyage.own.length, max(self.speeds.max(), SERVICE_SPEED), voyage.behaviour
        )
        rates = np.diff(self.speeds**2) / 2 / np.diff(self.chains)[1:]
        slowing, gaining = (-rates).max(initial=usual.slowing), rates.max(initial=usual.gaining)
        self.handling = Handling(usual.radius, float(slowing), float(gaining))

    def delay(self, sailed: Sailed) -> float:
        return float(sailed.path.seconds[-1]) - self.duration

    def planned_speed(self, chain: float) -> float:
        return float(np.interp(chain, (self.chains[1:] + self.chains[:-1]) / 2, self.speeds))

    def beside(self, chain: float, aside: float = 0.0) -> complex:
        """The point so many metres to port of a place on the plan."""
        before, here, after = np.interp(
            chain + np.array([-40, 0, 40]), self.chains, self.plan.points
        )
        return complex(here + 1j * aside * (after - before) / (abs(after - before) or 1.0))

    def locate(self, point: complex, since: float) -> tuple[float, float]:
        """A point's chain, at about `since` or beyond, and its metres to port of the plan."""
        steps = np.diff(self.plan.points)
        nearest, shares = nearest_on_segments(self.plan.points[:-1] - point, steps)
        beyond = np.maximum(np.abs(self.chains[:-1] - since - 200) - 400, 0.0)  # plans may loop
        leg = (np.abs(nearest) + beyond).argmin()
        side = -(nearest[leg] / steps[leg]).imag
        chain = self.chains[leg] + shares[leg] * abs(steps[leg])
        return float(chain), math.copysign(abs(nearest[leg]), side)

    def position(self, last: Sailed, now: float) -> tuple[complex, complex, float, float]:
        """A ship's place and velocity at a moment, its chain, and its metres to port."""
        point, ahead = last.path.at(np.array([now, now + 0.5])).tolist()
        since = float(np.interp(now, last.path.seconds, last.chains))
        return point, 2 * (ahead - point), *self.locate(point, since)

    def changed(
        self, last: Sailed, now: float, aside: float, pace: float, hold: float
    ) -> Sailed | None:
        """From `now`, go `aside` metres to port at `pace` times the speed, for `hold` seconds.

        Then come back. None if the plan ends too soon for that, or its bends are too tight.
        """
        point, velocity, chain, offset = self.position(last, now)
        fastest = max(self.rules.max_speed * KNOT, abs(velocity))
        wanted = min(pace * self.planned_speed(chain), fastest)
        ordered = None if pace == 1 else round(max(wanted / KNOT, self.rules.min_speed), 1) * KNOT
        before, speed = last.path.seconds < now - 1e-3, abs(velocity)
        times, points = [*last.path.seconds[before], now], [*last.path.points[before], point]
        chains = [*last.chains[before], chain]
        orders = [order for order in last.orders if order.seconds < now]
        returns, rejoins, knots = now + hold, now, ordered and ordered / KNOT

        if aside or abs(offset) > ON_PLAN:
            stops = self._stops(point, chain, offset, aside, (ordered or speed) * hold, speed)
            if stops[-1][0] > self.chains[-1]:
                return None
            track = self._sailed(point, velocity, chain, stops, ordered)
            if abs(track.path.points[-1] - stops[-1][1]) > ON_PLAN or len(track.marks) < 2:
                return None
            orders += _orders(track, now, orders[-1] if orders else None)
            abeam = [0.0, *(mark.abeam for mark in track.marks[1:]), track.path.seconds[-1]]
            passed = [chain, *(stops[max(mark.aim - 1, 0)][0] for mark in track.marks[1:])]
            chains += np.interp(track.path.seconds[1:], abeam, [*passed, stops[-1][0]]).tolist()
            times += (now + track.path.seconds[1:]).tolist()
            points += track.path.points[1:].tolist()
            speed, rejoins = float(track.speeds[-1]), now + track.marks[-1].wheel_over
            if aside:
                returns, ordered, knots = now + track.marks[-2].wheel_over, None, None
        if (orders and orders[-1][1:3] != (None, knots)) or (not orders and knots):
            orders.append(Order(rejoins, None, knots))

        goal = self.holding_on.chains[-1]
        rejoined, onward = (
            times[-1],
            (self.chains > chains[-1] + 0.01) & (self.chains < goal + 0.01),
        )
        steps = np.diff(self.chains[onward], prepend=chains[-1]).tolist()
        for metres, planned in zip(steps, self.speeds[onward[1:]].tolist(), strict=True):
            if ordered and times[-1] >= returns:
                ordered = None
                orders.append(Order(times[-1], None, None))
            wanted = planned if not ordered else ordered if pace > 1 else min(ordered, planned)
            least = math.sqrt(max(speed**2 - 2 * self.handling.slowing * metres, 0.0))
            speed = min(
                max(wanted, least), math.sqrt(speed**2 + 2 * self.handling.gaining * metres)
            )
            times.append(times[-1] + metres / speed)
        path = Path(np.array(times), np.append(points, self.plan.points[onward]))
        along = np.append(chains, self.chains[onward])
        if along[-1] > goal + 0.01:  # the voyage ends abreast of the plan's end, still beside it
            rejoined = float(np.interp(goal, np.maximum.accumulate(along), path.seconds))
            if rejoined < now + STEP:
                return None
            cut = path.until(rejoined)
            path, along = cut, np.interp(cut.seconds, path.seconds, along)
            orders = [order for order in orders if order.seconds < rejoined - 1]
            if orders and orders[-1][1:3] != (None, None):
                orders.append(Order(rejoined, None, None))
        return Sailed(path, along, tuple(orders), aside, pace, returns, rejoined)

    def _stops(
        self, point: complex, chain: float, offset: float, aside: float, run: float, speed: float
    ) -> list[tuple[float, complex]]:
        """The chains and places of a detour's waypoints. The last two are on the plan."""
        radius, most = self.handling.radius, math.radians(self.rules.max_angle)
        bold, stops, change = min(math.radians(BOLD_TURN), most), [], aside - offset
        if aside and abs(change) > SAME_OFFSET:
            angle = min(max(math.asin(min(abs(change) / (speed * SIDESTEP), 1.0)), bold), most)
            ahead = self.beside(chain + 40) - self.beside(chain - 40)
            heading = ahead / abs(ahead) if ahead else 1
            lead = radius * math.tan(angle / 2)
            leg = max(abs(change) / math.sin(angle), 2 * lead)
            corner = point + heading * (lead + cmath.rect(leg, math.copysign(angle, change)))
            stops.append((self.locate(corner, chain)[0], corner))
        back = stops[-1][0] if stops else chain
        closing = max(abs(aside or offset) / math.tan(bold), 0.6 * radius)
        end = min(chain + run, self.chains[-1] - 0.51 * radius - closing)
        if aside and end > back + radius:
            bends = self.bends[(self.bends > back + radius) & (self.bends < end - radius)]
            stops += [(each, self.beside(each, aside)) for each in (*bends.tolist(), end)]
            back = end
        return stops + [
            (at, self.beside(at)) for at in (back + closing, back + closing + radius / 2)
        ]

    def _sailed(
        self,
        point: complex,
        velocity: complex,
        chain: float,
        stops: list[tuple[float, complex]],
        ordered: float | None,
    ) -> Track:
        aims = [Aim(point, held := abs(velocity), self.handling.radius)]
        for number, (end, place) in enumerate(stops):
            seconds = np.diff(np.interp((chain, end + 1), self.chains, self.plan.seconds))[0]
            speed = (end + 1 - chain) / seconds if seconds > 0 else aims[-1].speed
            if ordered and (number < len(stops) - 2 or len(stops) == 2):
                speed = (
                    ordered if ordered > self.planned_speed(chain) * 1.05 else min(speed, ordered)
                )
            speed = held if abs(speed / held - 1) < SAME_SPEED else speed
            held = max(round(speed / KNOT, 1), 0.1) * KNOT
            aims.append(Aim(place, held, self.handling.radius))
            chain = end
        return sail(aims, velocity / abs(velocity), self.handling)


def _as_planned(plan: Path) -> Sailed:
    return Sailed(plan, np.append(0, np.abs(np.diff(plan.points)).cumsum()))


def _orders(track: Track, now: float, held: Order | None) -> list[Order]:
    """One for each leg but the last, which is on the plan, unless it changes nothing."""
    orders = []
    for mark in track.marks[:-1]:
        course = round(90 - math.degrees(cmath.phase(mark.heading))) % 360
        order = Order(now + mark.wheel_over, course, mark.speed / KNOT, -math.degrees(mark.turn))
        if held is None or held[1:3] != order[1:3]:
            orders.append(held := order)
    return orders
