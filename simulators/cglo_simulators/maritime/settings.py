"""What can be set: how other ships behave, and what a route must respect."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.units import MINUTE
from cglo_simulators.maritime.problem import NAVIGATOR, PAPER, Problem
from cglo_simulators.maritime.traffic.reports import Vessel

LONGEST_WINDOW = 120 * MINUTE
ASSUMED_LENGTH = 50.0  # metres, for the agility of a ship that reports no length


@dataclass(frozen=True, kw_only=True)
class Behaviour:
    """How the other ships stray from their planned tracks."""

    speed_spread: float = 0.4  # knots, one standard deviation
    course_spread: float = 2.0  # degrees, one standard deviation
    memory: float = 10 * MINUTE  # seconds for which an error of speed or course persists
    turns_per_hour: float = 0.5  # unplanned, per ship
    stops_per_hour: float = 0.1
    largest_turn: float = 45.0  # degrees; unplanned turns are uniform up to this, either way
    give_way: float = 0.5  # the probability that a ship which should give way does so
    turning_radius: float = 2.5  # ship lengths; this and the next are the IMO's standards
    stopping_distance: float = 15.0  # ship lengths

    def __post_init__(self) -> None:
        _check("speed_spread", self.speed_spread, 0, 20, "knots")
        _check("course_spread", self.course_spread, 0, 60, "degrees")
        _check("memory", self.memory, 1, 1e5, "seconds")
        _check("turns_per_hour", self.turns_per_hour, 0, 60)
        _check("stops_per_hour", self.stops_per_hour, 0, 60)
        _check("largest_turn", self.largest_turn, 1, 180, "degrees")
        _check("give_way", self.give_way, 0, 1)
        _check("turning_radius", self.turning_radius, 0.01, 100, "ship lengths")
        _check("stopping_distance", self.stopping_distance, 0.01, 100, "ship lengths")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What counts as a conflict, and which routes may be offered."""

    look_ahead: float = 10 * MINUTE  # seconds; B is the planned position at its end
    max_delay: float | None = 5 * MINUTE  # seconds late at B; None lifts the limit
    domain_lengths: float = 2.0  # the domain's radius, in lengths of the longer ship
    domain_floor: float = 100.0  # metres; the radius for a short ship or an unknown length
    starboard_only: bool = False
    max_angle: float = 60.0  # degrees
    min_speed: float = 1.0  # knots
    max_speed: float = 15.0  # knots; a ship that is faster already may keep its own speed
    speed_up: bool = False  # whether the ship may exceed its planned speed, up to `max_speed`
    risk_target: float | None = None  # None is a hundredth of the plan's risk, but 0.001 at least
    margin: float | None = None  # metres from the water's edge; None is a beam, or 0 from no-go
    paper: bool = False  # the paper's problem: instant turns, its speeds, and the risk alone

    def __post_init__(self) -> None:
        _check("look_ahead", self.look_ahead, MINUTE, LONGEST_WINDOW / 2, "seconds")
        if self.max_delay is not None:
            _check("max_delay", self.max_delay, 0, LONGEST_WINDOW / 2, "seconds")
        _check("domain_lengths", self.domain_lengths, 0, 100, "ship lengths")
        _check("domain_floor", self.domain_floor, 1, 20_000, "metres")
        _check("max_angle", self.max_angle, 1, 85, "degrees")
        _check("min_speed", self.min_speed, 0.1, 100, "knots")
        _check("max_speed", self.max_speed, self.min_speed, 100, "knots")
        if self.margin is not None:
            _check("margin", self.margin, 0, 20_000, "metres")
        if self.risk_target is not None:
            _check("risk_target", self.risk_target, 1e-9, 1)
            if self.paper:
                raise ValueError(
                    "The paper's problem minimizes the risk alone, so it has no risk target. "
                    "Leave out one of the two."
                )

    @property
    def problem(self) -> Problem:
        return PAPER if self.paper else NAVIGATOR

    @property
    def longest_delay(self) -> float:
        """The seconds beyond the plan's time for which a route is followed."""
        return self.problem.spare * self.look_ahead if self.max_delay is None else self.max_delay

    @property
    def window(self) -> float:
        """The longest time for which a route's risk can count, in seconds."""
        return self.look_ahead + self.problem.holds * self.look_ahead + self.longest_delay

    @property
    def has_usual_domain(self) -> bool:
        usual = Rules.domain_lengths, Rules.domain_floor
        return (self.domain_lengths, self.domain_floor) == usual

    @property
    def horizon(self) -> float:
        """How far ahead the plans are followed: a ship goes on along its plan from B."""
        return self.window + self.look_ahead

    def domain_radius(self, own: Vessel, other: Vessel | None = None) -> float:
        return float(self.domain_radii(own.length or 0.0, (other and other.length) or 0.0))

    def domain_radii(self, own: Array | float, other: Array | float) -> Array:
        """By the ships' lengths: so many of the longer and half the shorter, or the floor."""
        other = other * self.problem.other_length
        radius = self.domain_lengths * np.maximum(own, other)
        radius = radius + min(self.domain_lengths, 0.5) * np.minimum(own, other)
        return np.maximum(radius, self.domain_floor)


def _check(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    span = f"from {low:g} to {high:g} {unit}".rstrip()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number {span}, not {value!r}.")
    if math.isnan(value) or not low <= value <= high:
        raise ValueError(f"{name}={value:g} is out of range. Give a value {span}.")
