"""A route held against rules 8 and 13 to 19 of the collision regulations.

The rules give no figures, so the thresholds here are this project's. Each encounter is classed
once, and the other ships are taken to keep to their plans.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_simulators.maritime.geo.geometry import Path, Points, from_appearance, nearest_on_segments
from cglo_simulators.maritime.geo.units import KNOT, MINUTE
from cglo_simulators.maritime.routes.evasion import BOLD_TURN, Evasion, Manoeuvre
from cglo_simulators.maritime.scenes.encounters import Encounter, classify
from cglo_simulators.maritime.scenes.scene import Scene, Ship
from cglo_simulators.maritime.traffic.reports import PRECEDENCE, SAILING

AT_RISK = 1.25  # domain radii within which a passing brings the rules into force
WELL_CLEAR = 3.0  # domain radii beyond which a ship need not be waited for
PORT_TURN = 0.5  # degrees
SLIGHT_BEND = 3.0  # degrees that the plan may take from a bold turn
VISIBLE_FOR = 20.0  # seconds for which a new course must be held
AMPLE_TIME = 3 * MINUTE  # before the closest approach, by when the give-way ship has acted
PROMPT = 30.0  # seconds; acting within these is as early as can be asked
STAND_ON_UNTIL = 4 * MINUTE  # before the other ship enters the domain
LAST_MOMENT = 2 * MINUTE  # before that entry, when even a minute's wait is too long
STEADY_COURSE = math.radians(15)
ABEAM = math.radians(85)
RECIPROCAL = math.radians(22.5)
TIME_STEP = 20.0

CROSSING = (Encounter.CROSSING_GIVE_WAY, Encounter.CROSSING_STAND_ON)


@dataclass(frozen=True)
class Duty:
    """What the rules ask of the own ship towards one other."""

    encounter: Encounter
    gives_way: bool
    by_status: bool  # whether the ships' navigational status decided that, by rule 18
    bearing: float  # of the other ship, in radians to port of the bow
    from_port: bool  # whether the other ship comes from that side
    in_sight: bool = True

    @property
    def stands_on(self) -> bool:
        return not self.gives_way and self.encounter > Encounter.STATIONARY

    @property
    def label(self) -> str:
        """In restricted visibility, ships that cross have the same duty."""
        return self.encounter.label if self.in_sight else self.encounter.label.partition(",")[0]

    def barred_turn(self) -> tuple[int, str] | None:
        """The rule that forbids a turn to one side, and that side."""
        if not self.in_sight:
            if abs(self.bearing) >= ABEAM:
                return 19, "port" if self.bearing > 0 else "starboard"
            return (19, "port") if self.encounter > Encounter.OVERTAKING else None
        if self.encounter == Encounter.HEAD_ON:
            return 14, "port"
        if self.encounter == Encounter.CROSSING_GIVE_WAY and not self.from_port:
            return 15, "port"
        if self.stands_on and (self.from_port or self.encounter in CROSSING):
            return 17, "port"
        return None

    def side_to_pass(self) -> tuple[int, str, bool] | None:
        """The rule that says how to pass, its demand, and whether the ship then draws left.

        A ship that is left to port, or that crosses ahead from starboard, draws left.
        """
        if self.in_sight and self.encounter == Encounter.HEAD_ON:
            return 14, "pass port to port", True
        if self.in_sight and self.encounter == Encounter.CROSSING_GIVE_WAY:
            return 18 if self.by_status else 15, "pass astern", not self.from_port
        return None


class Test(NamedTuple):
    """One demand of a rule towards one ship. `breach` is 0 if it is met, and near 1 if far off."""

    rule: int
    ship: int
    demand: str
    breach: float


@dataclass(frozen=True, eq=False)
class Passings:
    """The `near` ships as seen from the own ship: arrays of (ships, time steps)."""

    offsets: Points
    closeness: Array  # the least distance within each step, in domain radii
    seconds: Array  # and when that is

    def closest(self, row: int, start: float, end: float) -> tuple[float, float]:
        """The closeness and time of a ship's closest approach between two times."""
        within = (self.seconds[row] >= start) & (self.seconds[row] <= end)
        closeness = np.where(within, self.closeness[row], np.inf)
        step = closeness.argmin()
        return float(closeness[step]), float(self.seconds[row, step])


class Lookout:
    """The ships that a route could come near, and the own ship's duty towards each.

    Attributes:
        near: Their places in the scene. A *row* is a place in this array, and in those below.
        tracks, radii, appears: Their positions at `times`, their domains, and when they appear.
        on_plan, planned: How the plan passes them: at each time, and at its closest.
    """

    def __init__(self, scene: Scene, evasion: Evasion, radii: Array) -> None:
        self.scene, self.evasion = scene, evasion
        horizon = evasion.rules.horizon
        self.times = np.linspace(0.0, horizon, min(math.ceil(horizon / TIME_STEP), 120) + 1)
        tracks = np.array([ship.plan.at(self.times) for ship in scene.others], dtype=np.complex128)
        tracks = tracks.reshape(len(scene.others), len(self.times))
        self.near = self._within_reach(tracks, radii)
        self.tracks, self.radii = tracks[self.near], radii[self.near]
        self.appears = np.array([scene.others[ship].appears for ship in self.near])
        planned = evasion.sail(None)
        self.on_plan = self.passings(planned.path, planned.end)
        own = replace(scene.own, plan=evasion.plan)
        self.duties = [
            duty_between(own, scene.others[s], radii[s], scene.in_sight) for s in self.near
        ]
        # A ship that the plan would meet while the route is still out counts too.
        until = evasion.look_ahead + evasion.rules.longest_delay
        self.planned = [self.on_plan.closest(row, 0.0, until) for row in range(len(self.near))]

    @cached_property
    def wait(self) -> float:
        """Seconds for which rule 17 holds the own ship to its plan. Any duty to act makes it 0."""
        waits = []
        for row, (closeness, when) in enumerate(self.planned):
            if (
                closeness < AT_RISK
                and when <= self.evasion.look_ahead
                and self.duties[row].encounter
            ):
                entry = self.on_plan.seconds[row, np.argmax(self.on_plan.closeness[row] < AT_RISK)]
                wait = max(entry - STAND_ON_UNTIL, min(MINUTE, entry - LAST_MOMENT), 0.0)
                waits.append(wait if self.duties[row].stands_on else 0.0)
        return float(min(min(waits, default=0.0), self.evasion.latest_start))

    def _within_reach(self, tracks: Points, radii: Array) -> Indices:
        evasion = self.evasion
        run = evasion.top_speed * KNOT * self.times
        straying = np.minimum(2 * run, evasion.top_speed * KNOT * evasion.look_ahead)
        gaps = np.abs(tracks - evasion.plan.at(self.times)) - straying
        return np.flatnonzero(gaps.min(axis=1, initial=np.inf) < WELL_CLEAR * radii)

    def passings(self, path: Path, end: float) -> Passings:
        offsets = from_appearance(self.tracks - path.at(self.times), self.times, self.appears)
        nearest, shares = nearest_on_segments(offsets[:, :-1], np.diff(offsets))
        seconds = self.times[:-1] + shares * self.times[1]
        closeness = np.where(seconds <= end, np.abs(nearest) / self.radii[:, None], np.inf)
        return Passings(offsets, closeness, seconds)

    def tests(self, manoeuvre: Manoeuvre) -> list[Test]:
        """Every demand of the rules on a route, towards every ship at risk."""
        passings = self.passings(manoeuvre.path, manoeuvre.end)
        exposed = np.where(passings.seconds <= manoeuvre.exposure, passings.closeness, np.inf)
        on_route = exposed.min(axis=1, initial=np.inf)
        rows = [
            row
            for row, (closeness, _) in enumerate(self.planned)
            if min(closeness, on_route[row]) < AT_RISK and self.duties[row].encounter
        ]
        met = [
            row
            for row in rows
            if on_route[row] < AT_RISK or self.planned[row][1] <= self.evasion.look_ahead
        ]
        must_act = any(not self.duties[row].stands_on for row in met if self._planned_risk(row))
        tests = [test for row in rows for test in self._side_of_turn(row, manoeuvre)]
        for row in met:
            tests += self._passing(row, manoeuvre, passings)
            if self._planned_risk(row):
                tests += self._action(row, manoeuvre, must_act)
        return tests

    def _planned_risk(self, row: int) -> bool:
        return self.planned[row][0] < AT_RISK

    def _side_of_turn(self, row: int, manoeuvre: Manoeuvre) -> Iterator[Test]:
        if barred := self.duties[row].barred_turn():
            rule, side = barred
            theta = max(turn if side == "port" else -turn for turn in _first_turn(manoeuvre))
            breach = 0.1 + theta / BOLD_TURN if theta > PORT_TURN else 0.0
            yield Test(rule, int(self.near[row]), f"make no turn to {side}", breach)

    def _passing(self, row: int, manoeuvre: Manoeuvre, passings: Passings) -> Iterator[Test]:
        duty, ship = self.duties[row], int(self.near[row])
        closeness, when = passings.closest(row, 0.0, manoeuvre.exposure)
        yield Test(8, ship, "pass at a safe distance", max(1 - closeness, 0.0))
        offsets = passings.offsets[row, : np.searchsorted(self.times, manoeuvre.exposure) + 1]
        if side := duty.side_to_pass():
            rule, demand, left = side
            yield Test(
                rule, ship, demand, (0.1 + min(closeness, 1.0)) * (draws_left(offsets) != left)
            )

        turns_back = manoeuvre.mark("D" if "D" in manoeuvre.named else "C").steady
        early = (when - turns_back) / (2 * MINUTE) if abs(manoeuvre.route.theta1) > 1 else 0.0
        early = min(early, WELL_CLEAR - closeness)
        later, _ = passings.closest(row, manoeuvre.exposure, math.inf)
        put_off = 1 - later if self._planned_risk(row) and later < closeness + 1e-9 else 0.0
        rule = 13 if duty.encounter == Encounter.OVERTAKING and duty.in_sight else 8
        yield Test(rule, ship, "come back only when past and clear", max(early, put_off, 0.0))

    def _action(self, row: int, manoeuvre: Manoeuvre, must_act: bool) -> Iterator[Test]:
        duty, ship, start = self.duties[row], int(self.near[row]), manoeuvre.route.start
        meeting = self.planned[row][1]
        if duty.encounter == Encounter.STATIONARY:
            return
        yield Test(8, ship, "turn 30° or more, or halve the speed", self._timid(manoeuvre, meeting))
        if duty.gives_way:
            late = (start - max(meeting - AMPLE_TIME, PROMPT)) / (2 * MINUTE)
            rule, demand = (16, "give way early") if duty.in_sight else (19, "act in ample time")
            yield Test(rule, ship, demand, max(late, 0.0))
            if duty.by_status and duty.encounter == Encounter.HEAD_ON:
                yield Test(18, ship, "give way early", max(late, 0.0))
        elif not must_act:
            hasty = max(self.wait - start, 0.0) / (2 * MINUTE)
            yield Test(17, ship, "stand on until she fails to give way", hasty)

    def _timid(self, manoeuvre: Manoeuvre, meeting: float) -> float:
        """How far the action falls short of one that another ship would notice."""
        route, track = manoeuvre.route, manoeuvre.track
        held = manoeuvre.mark("C").wheel_over - manoeuvre.mark("A").steady
        off_plan, steered = map(abs, _first_turn(manoeuvre))
        turn = min(off_plan, steered + SLIGHT_BEND)
        by_turn = max(1 - turn / (BOLD_TURN - 0.5), (VISIBLE_FOR - held) / MINUTE)
        before = np.interp(route.start, track.path.seconds, track.speeds)
        slowest = np.interp(np.linspace(route.start, meeting, 5), track.path.seconds, track.speeds)
        ordered = route.v1 * KNOT
        by_speed = 2 * max(float(slowest.min()), ordered) / max(float(before), KNOT) - 1
        return max(min(by_turn, by_speed), 0.0)


def draws_left(offsets: Points) -> bool:
    """Whether the bearing of a ship on this relative track turns anticlockwise."""
    return bool(np.angle(offsets[1:] * offsets[:-1].conj()).sum() > 0)


def _first_turn(manoeuvre: Manoeuvre) -> tuple[float, float]:
    """Degrees to port: off the plan, and as other ships see it. The two differ in a bend."""
    off_plan = manoeuvre.route.theta1
    return off_plan, math.degrees(manoeuvre.mark("A").turn) if round(off_plan) else off_plan


def duty_between(ship: Ship, other: Ship, radius: float, in_sight: bool = True) -> Duty:
    """An encounter as it is at the start or, if either ship has a bend before it, after that."""
    times = other.appears + np.linspace(0.0, 15 * MINUTE, 61)
    own, track = ship.plan.at(times), other.plan.at(times)
    velocities = np.diff([own, track]) / 15.0
    apart = np.abs(track - own)[:-1]
    step, meeting = 0, int(np.argmax(apart <= max(apart.min(), radius)))
    bend = np.abs(np.angle(velocities[:, : meeting + 1] * velocities[:, :1].conj()))
    if apart.min() < WELL_CLEAR * radius and bend.max() > STEADY_COURSE:
        step = max(meeting - 4, 0)
    offset, (velocity, other_velocity) = (track - own)[[step]], velocities[:, [step]]
    encounter = Encounter(classify(offset, velocity, other_velocity)[0])
    # Round a bend, ships in one channel never have each other dead ahead until they have met.
    opposed = abs(np.angle(-velocities[0, meeting] * velocities[1, meeting].conj())) < RECIPROCAL
    if step and opposed and encounter in CROSSING:
        encounter = Encounter.HEAD_ON
    bearing, aspect = np.angle([offset * velocity.conj(), -offset * other_velocity.conj()])[:, 0]
    side = float(bearing), bool(bearing > (aspect if encounter in CROSSING else 0))
    if not in_sight:  # rule 19 has no ship that stands on
        return Duty(encounter, encounter > Encounter.STATIONARY, False, *side, in_sight=False)
    rank = PRECEDENCE.get(other.status, 0) - PRECEDENCE.get(ship.status, 0)
    if rank == 0 or encounter not in (Encounter.HEAD_ON, *CROSSING):
        gives_way = Encounter.OVERTAKING, Encounter.HEAD_ON, Encounter.CROSSING_GIVE_WAY
        return Duty(encounter, encounter in gives_way, False, *side)
    if encounter in CROSSING:
        encounter = Encounter.CROSSING_GIVE_WAY if rank > 0 else Encounter.CROSSING_STAND_ON
    return Duty(encounter, rank > 0, True, *side)


def unchecked_rules(scene: Scene, ships: set[int]) -> dict[int, str]:
    """The rules that may apply towards these ships, and what it would take to check them."""
    rules = {9: "needs a chart of narrow channels", 10: "needs a chart of traffic lanes"}
    if not scene.in_sight:
        rules[6] = "needs the master to judge a safe speed in restricted visibility"
    elif scene.own.status == SAILING and any(scene.others[s].status == SAILING for s in ships):
        rules[12] = "needs the wind"
    return rules
