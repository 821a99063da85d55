"""How a ship sails a list of waypoints: on straight legs and arcs, changing speed by degrees.

Positions are metres as in `geometry`, speeds metres per second, and angles radians to port.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.settings import ASSUMED_LENGTH, Behaviour

TIGHTEST_TURN = 100.0  # metres of radius, however short the ship
HARBOUR_SPEED = 6 * KNOT  # a slower ship has at least the engine for this
SHARPEST_CORNER = math.radians(120)  # a larger turn gets two waypoints
ARC_STEP = math.radians(5)
RAMP_STEP = 15.0  # seconds between positions while the speed changes
CUT_SAGITTA = 4.0  # metres by which a chord between two cuts may miss its arc
_STRAIGHT = 1e-4  # radians


@dataclass(frozen=True)
class Handling:
    """A ship's turning radius, and the rates at which it loses and gains speed in routine."""

    radius: float
    slowing: float
    gaining: float

    @classmethod
    def of(cls, length: float | None, speed: float, behaviour: Behaviour) -> Self:
        """Slowing takes half the rate of a crash stop from `speed`, and gaining a quarter."""
        length = length or ASSUMED_LENGTH
        crash = max(speed, HARBOUR_SPEED) ** 2 / (2 * behaviour.stopping_distance * length)
        return cls(max(behaviour.turning_radius * length, TIGHTEST_TURN), crash / 2, crash / 4)


class Aim(NamedTuple):
    """A waypoint to steer for, the speed ordered on the way, and the radius of the turn there."""

    point: complex
    speed: float
    radius: float


class Mark(NamedTuple):
    """A waypoint as it was sailed: the corner of the two legs that its arc joins."""

    aim: int  # its place in the list that was given
    point: complex
    late: bool  # the leg was too short for the turn, so the corner is not where it was meant to be
    radius: float
    turn: float
    heading: complex  # after the turn
    speed: float  # ordered from the wheel-over on
    wheel_over: float  # seconds, like the next two
    abeam: float
    steady: float


@dataclass(frozen=True, eq=False)
class Track:
    """A path with its speeds. Straight lines between its `cuts` follow it to a few metres."""

    path: Path
    speeds: Array
    cuts: Array
    marks: tuple[Mark, ...]


def sail(aims: Sequence[Aim], heading: complex, handling: Handling) -> Track:
    """The track from the first aim, which holds the present position and speed, to the last.

    Where a leg is too short for its turns, the ship turns as soon as it can, and passes over a
    waypoint that it could reach only by a loop.
    """
    helm = _Helm(aims[0].point, heading, aims[0].speed, handling)
    corner = 0
    for index in range(1, len(aims)):
        if helm.round(corner, aims[corner], aims[index]):
            corner = index
    helm.run(max(helm.ahead(aims[corner].point), 1.0))
    path = Path(np.array(helm.times), np.array(helm.points))
    return Track(path, np.array(helm.speeds), np.array(helm.cuts), tuple(helm.marks))


class _Helm:
    """Builds a `Track` piece by piece. `heading` and `ordered` are the present course and speed."""

    def __init__(self, point: complex, heading: complex, speed: float, handling: Handling) -> None:
        self.heading, self.ordered, self.handling = heading, speed, handling
        self.times, self.points, self.speeds = [0.0], [point], [speed]
        self.cuts: list[float] = []
        self.marks: list[Mark] = []

    def ahead(self, point: complex) -> float:
        return ((point - self.points[-1]) / self.heading).real

    def round(self, index: int, corner: Aim, target: Aim) -> bool:
        """Sail round the corner that lies ahead, onto the leg to `target`, if that can be done."""
        radius = corner.radius
        turn = cmath.phase((target.point - corner.point) / self.heading or 1)
        lead = radius * math.tan(min(abs(turn), SHARPEST_CORNER) / 2)
        room = self.ahead(corner.point) - lead
        late = room < -0.01 or abs(turn) > SHARPEST_CORNER
        if late:
            offset = (target.point - self.points[-1]) / self.heading - max(room, 0.0)
            if (needed := _turn_towards(offset, radius)) is None:
                return False
            turn = needed
        if room > 0:
            self.run(room)
        self.ordered = target.speed
        pieces = math.ceil(abs(turn) / SHARPEST_CORNER) or 1
        for _ in range(pieces):
            self._turn(index, turn / pieces, radius, late and abs(turn) > _STRAIGHT)
        return True

    def _turn(self, index: int, turn: float, radius: float, late: bool) -> None:
        point = self.points[-1] + self.heading * radius * math.tan(abs(turn) / 2)
        wheel_over = abeam = self.times[-1]
        if abs(turn) > _STRAIGHT:
            steps = 2 * math.ceil(abs(turn) / ARC_STEP / 2)
            stride = max(int(math.sqrt(8 * CUT_SAGITTA / radius) * steps / abs(turn)), 1)
            half = cmath.rect(1, turn / steps / 2)
            chord = 2 * radius * abs(half.imag)
            for step in range(steps):
                if step % stride == 0:
                    self.cuts.append(self.times[-1])
                self.heading *= half
                self._advance(chord)
                self.heading *= half
                abeam = self.times[-1] if 2 * (step + 1) == steps else abeam
            self.cuts.append(self.times[-1])
        else:
            self.heading *= cmath.rect(1, turn)
        times = wheel_over, abeam, self.times[-1]
        self.marks.append(
            Mark(index, point, late, radius, turn, self.heading, self.ordered, *times)
        )

    def run(self, metres: float) -> None:
        """Hold the course for so far."""
        while metres > 1e-3:
            speed, step = self.speeds[-1], metres
            if abs(self.ordered - speed) > 1e-6:
                rate = self._rate()
                seconds = min((self.ordered - speed) / rate, RAMP_STEP)
                step = min(max((speed + rate * seconds / 2) * seconds, 1.0), metres)
            step = metres if metres - step < 1 else step
            self._advance(step)
            metres -= step

    def _rate(self) -> float:
        return self.handling.gaining if self.ordered > self.speeds[-1] else -self.handling.slowing

    def _advance(self, metres: float) -> None:
        before, rate = self.speeds[-1], self._rate()
        reached = math.sqrt(max(before**2 + 2 * rate * metres, 0.0))
        after = min(reached, self.ordered) if rate > 0 else max(reached, self.ordered)
        self.times.append(self.times[-1] + 2 * metres / (before + after))
        self.points.append(self.points[-1] + metres * self.heading)
        self.speeds.append(after)


def _turn_towards(offset: complex, radius: float) -> float | None:
    """The turn, begun now, that points at a place so far ahead and to port. None if too near."""
    if offset.real > 0 and abs(offset.imag) < 0.01:
        return 0.0
    from_centre = complex(offset.real, abs(offset.imag) - radius)
    if abs(from_centre) <= radius or abs(offset) < radius / 2:
        return None
    turn = (cmath.phase(from_centre) + math.asin(radius / abs(from_centre))) % math.tau
    if turn > SHARPEST_CORNER and abs(offset) < 4 * radius:
        return None
    return math.copysign(turn, offset.imag)
