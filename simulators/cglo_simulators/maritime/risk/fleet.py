"""The other ships of a scene as agents.

Each agent reacts to the others' plans and to the own ship's route, never to the others' random
choices. Given the route, agents are therefore independent, and their risks multiply out exactly.

A *branch* is a ship together with its decision whether to give way to a third ship. Most ships
have no such duty and one branch; the rest have two.
"""

import math
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.geo.geometry import Points, closest_approach, direction, integrate
from cglo_simulators.maritime.geo.units import HOUR, KNOT, MINUTE
from cglo_simulators.maritime.risk.manoeuvres import (
    STEERING_STEPS,
    Clock,
    Events,
    Watch,
    disturb,
    follow,
    give_way,
)
from cglo_simulators.maritime.risk.noise import MODES, TrackNoise, noise_modes
from cglo_simulators.maritime.scenes.encounters import STEERAGE_WAY
from cglo_simulators.maritime.scenes.scene import Scene
from cglo_simulators.maritime.settings import ASSUMED_LENGTH, Behaviour, Rules

TIME_STEP = 30.0  # seconds; a long look-ahead gets longer steps
MOST_STEPS = 60
MOORED_DRIFT = 0.02  # metres per second, and the least noise of any ship
PASSING_DOMAINS = (1.5, 2.5)  # a watchkeeper wants this many times the larger domain
NOTICE = (3 * MINUTE, 6 * MINUTE)  # and acts this long before the closest approach
REACTION = 30.0  # seconds before a ship that has turned or slowed looks round again


@dataclass(frozen=True)
class Choices:
    """The random choices behind some tracks. All but the first are uniform on [0, 1)."""

    eventful: Mask
    event_time: Array
    event_kind: Array
    willingness: Array
    caution: Array
    alertness: Array


class Fleet:
    """The other ships, ready to be sailed with any random choices.

    Attributes:
        grid, clock: The model's even time steps.
        start, speed, turn_rate, stopping_time: By ship: where she is, and how she handles.
        radii, domains: By ship: her domain with the own ship, and her own.
        ranks, own_rank: Precedence by rule 18.
        modes, headings, along, across: The Gaussian noise, as `TrackNoise` takes it.
        event_rate, event_chance: By ship: unplanned events per second, and the chance of any.
        turn_share: The share of events that are turns. The rest are stops.
        ship_of, velocities, branch_chance: By branch: its ship, her velocities if no event
            happens, and its probability.
    """

    def __init__(self, scene: Scene, behaviour: Behaviour, rules: Rules, radii: Array) -> None:
        self.behaviour = behaviour
        self.ships = len(scene.others)
        self.radii = radii
        self.appears = np.array([ship.appears for ship in scene.others])
        statuses = [ship.status for ship in (scene.own, *scene.others)]
        ranks = np.array([rules.problem.precedence.get(status, 0) for status in statuses])
        self.own_rank, self.ranks = ranks[0], ranks[1:]
        steps = min(max(math.ceil(rules.window / TIME_STEP), MODES), MOST_STEPS)
        step = rules.window / steps
        self.grid = np.linspace(0.0, rules.window, steps + 1)
        self.clock = Clock.cut(self.grid, self.grid, rules.window)
        self.modes = noise_modes(self.grid, behaviour.memory)

        ahead = step * np.arange(steps + STEERING_STEPS, dtype=np.float64)
        plans = np.array([ship.plan.at(ahead) for ship in scene.others], dtype=np.complex128)
        plans = plans.reshape(self.ships, len(ahead))
        lengths = np.array([ship.vessel.length or ASSUMED_LENGTH for ship in scene.others])
        self.domains = np.array([rules.domain_radius(ship.vessel) for ship in scene.others])
        self.start = plans[:, 0]
        self.speed = np.abs(np.diff(plans)).max(axis=1) / step
        self.under_way = self.speed > STEERAGE_WAY
        way = np.maximum(self.speed, STEERAGE_WAY)
        self.turn_rate = way / (behaviour.turning_radius * lengths)
        self.stopping_time = 2 * behaviour.stopping_distance * lengths / way
        planned = follow(plans, step, self.turn_rate, way / self.stopping_time)

        self.headings = _headings(planned)
        self.along = np.maximum(self.under_way * behaviour.speed_spread * KNOT, MOORED_DRIFT)
        self.across = np.maximum(self.speed * np.radians(behaviour.course_spread), MOORED_DRIFT)
        per_hour = behaviour.turns_per_hour + behaviour.stops_per_hour
        self.event_rate = np.full(self.ships, per_hour / HOUR)
        self.event_chance = -np.expm1(-self.event_rate * rules.window)
        self.turn_share = behaviour.turns_per_hour / (per_hour or 1)

        obliged, evasive = self._give_way_to_each_other(planned)
        self.ship_of = np.concatenate([np.arange(self.ships), obliged])
        self.velocities = np.concatenate([planned, evasive])
        self.branch_chance = np.ones(len(self.ship_of))
        self.branch_chance[obliged] -= behaviour.give_way
        self.branch_chance[self.ships :] = behaviour.give_way

    def _give_way_to_each_other(self, planned: Points) -> tuple[Indices, Points]:
        """The ships with a duty to a third ship, and their velocities if they meet the first."""
        tracks = integrate(self.start, planned, self.grid)
        wanted = np.mean(PASSING_DOMAINS) * np.maximum.outer(self.domains, self.domains)
        apart = np.abs(self.start[:, None] - self.start)
        closing = (self.speed[:, None] + self.speed) * self.grid[-1]
        meet = (apart > 0) & (apart < closing + wanted) & (self.appears == 0)
        ship, other = np.nonzero(self.under_way[:, None] & meet)
        by_urgency = np.argsort(closest_approach(tracks[other] - tracks[ship], self.grid).seconds)
        ship, other = ship[by_urgency], other[by_urgency]

        never, notice = np.full(len(ship), np.inf), np.full(len(ship), np.mean(NOTICE))
        rank = self.ranks[other] - self.ranks[ship]
        watch = Watch(wanted[ship, other], notice, never, never, self.turn_rate[ship], rank)
        velocities = planned[ship]
        altered = give_way(tracks[ship], velocities, tracks[other], self.clock, watch)
        obliged, first = np.unique(ship[altered], return_index=True)
        return obliged, velocities[altered][first]

    def events(self, ships: Indices, eventful: Mask, time: Array, kind: Array) -> Events:
        """The events at points of the unit square: the first of a Poisson process, if any."""
        rate = np.maximum(self.event_rate[ships], 1e-12)
        seconds = -np.log1p(-self.event_chance[ships] * time) / rate
        stop = kind >= self.turn_share
        largest = math.radians(self.behaviour.largest_turn)
        turn = np.where(stop, 0.0, largest * (2 * kind / (self.turn_share or 1.0) - 1))
        return Events(np.where(eventful, seconds, np.inf), turn, stop)

    def disturbed(self, branches: Indices, events: Events, clock: Clock) -> tuple[Points, Points]:
        """The tracks and velocities of branches to which the events happen."""
        ships = self.ship_of[branches]
        velocities = disturb(
            self.velocities[branches][..., clock.steps],
            clock,
            events,
            self.turn_rate[ships],
            self.stopping_time[ships],
        )
        return integrate(self.start[ships], velocities, clock.times), velocities

    def sail(self, branches: Indices, choices: Choices, own: Points, clock: Clock) -> Points:
        """Noise-free tracks, (replications, tracks, times), with the own ship on track `own`."""
        ships = self.ship_of[branches]
        events = self.events(ships, choices.eventful, choices.event_time, choices.event_kind)
        tracks, velocities = self.disturbed(branches, events, clock)
        if self.behaviour.give_way == 0:
            return tracks

        ships = np.broadcast_to(ships, events.turn.shape)
        willing = choices.willingness < self.behaviour.give_way
        domains = np.interp(choices.caution, (0, 1), PASSING_DOMAINS)
        turn_rate = self.turn_rate[ships]
        watch = Watch(
            passing_distance=(domains * np.maximum(self.domains, self.radii)[ships])[willing],
            notice=np.interp(choices.alertness[willing], (0, 1), NOTICE),
            busy_from=events.seconds[willing],
            busy_until=(events.seconds + np.abs(events.turn) / turn_rate + REACTION)[willing],
            turn_rate=turn_rate[willing],
            rank=self.own_rank - self.ranks[ships[willing]],
        )
        watched = tracks[willing]
        give_way(watched, velocities[willing], own, clock, watch)
        tracks[willing] = watched
        return tracks

    def noise(self, ships: Indices, clock: Clock) -> TrackNoise:
        modes = np.array([np.interp(clock.times, self.grid, mode) for mode in self.modes])
        headings = self.headings[ships[:, None], clock.steps]
        return TrackNoise(modes, headings, self.along[ships], self.across[ships])


def _headings(velocities: Points) -> Points:
    """Each step's direction. A ship that lies still points as it last sailed, or first will."""
    moving = np.abs(velocities) > STEERAGE_WAY
    steps = np.where(moving, np.arange(moving.shape[1]), moving.argmax(axis=1, keepdims=True))
    return direction(np.take_along_axis(velocities, np.maximum.accumulate(steps, axis=1), axis=1))
