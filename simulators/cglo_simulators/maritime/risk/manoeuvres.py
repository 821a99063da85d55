"""What a ship can do without noise: follow its plan, turn, stop and give way.

Velocities are complex metres per second, one per time step. Angles are radians, positive to port.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.geo.geometry import (
    Points,
    closest_approach,
    direction,
    integrate,
    pick,
)
from cglo_simulators.maritime.scenes.encounters import STEERAGE_WAY, Encounter, classify

GIVE_WAY_TURN = math.radians(30)  # large enough to be seen, as rule 16 asks
STEERING_STEPS = 3  # a helmsman aims at the plan this many time steps ahead


@dataclass(frozen=True)
class Clock:
    """The model's even time steps, cut wherever the own ship turns so that no corner is missed.

    `steps` says which of the even steps each interval is part of, and `middles` when that is.
    """

    times: Array
    steps: Indices
    middles: Array

    @classmethod
    def cut(cls, grid: Array, cuts: Array, end: float) -> Self:
        times = np.union1d(grid, cuts)
        times = np.append(times[times < end - 1e-6], end)
        times = times[np.diff(times, append=np.inf) > 1e-7]
        steps = np.minimum(np.searchsorted(grid, times[:-1] + 1e-7) - 1, len(grid) - 2)
        return cls(times, steps, (grid[steps] + grid[steps + 1]) / 2)


def follow(plans: Points, step: float, turn_rate: Array, acceleration: Array) -> Points:
    """Velocities that keep to `plans` within the ships' limits, STEERING_STEPS short of its end."""
    position, velocity = plans[:, 0], (plans[:, 1] - plans[:, 0]) / step
    velocities = np.empty((len(plans), plans.shape[1] - STEERING_STEPS), dtype=np.complex128)
    for index in range(velocities.shape[1]):
        wanted = (plans[:, index + STEERING_STEPS] - position) / (STEERING_STEPS * step)
        speed = np.abs(velocity)
        heading = direction(np.where(speed < STEERAGE_WAY, wanted, velocity))
        turn = np.clip(np.angle(wanted * heading.conj()), -turn_rate * step, turn_rate * step)
        speed += np.clip(np.abs(wanted) - speed, -acceleration * step, acceleration * step)
        velocities[:, index] = speed * heading * np.exp(1j * turn)
        velocity = velocities[:, index].copy()
        position = position + velocity * step
    return velocities


@dataclass(frozen=True)
class Events:
    """At most one unplanned event per track: when it begins, and the turn or else a stop."""

    seconds: Array  # infinite without an event
    turn: Array
    stop: Mask


def disturb(
    velocities: Points, clock: Clock, events: Events, turn_rate: Array, stopping_time: Array
) -> Points:
    """The velocities with each event carried out as fast as its ship can."""
    elapsed = np.maximum(clock.middles - events.seconds[..., None], 0.0)
    turned = np.minimum(elapsed * turn_rate[..., None], np.abs(events.turn)[..., None])
    braking = events.stop / stopping_time
    slowed = np.maximum(1.0 - elapsed * braking[..., None], 0.0)
    return velocities * _rotation(np.copysign(turned, events.turn[..., None]), slowed)


@dataclass(frozen=True)
class Watch:
    """How the watchkeeper on each track reacts to another ship."""

    passing_distance: Array  # the closest approach that is tolerated; 0 never gives way
    notice: Array  # seconds before the closest approach at which to act
    busy_from: Array  # an event under way, which delays any reaction to what follows it
    busy_until: Array
    turn_rate: Array
    rank: Indices  # the other ship's precedence by rule 18, less its own


def give_way(
    tracks: Points, velocities: Points, others: Points, clock: Clock, watch: Watch
) -> Mask:
    """Alter, in place, the tracks (rows) that must keep clear of `others`. Returns which.

    The ship turns to starboard, or away from a ship that it overtakes, and resumes its course
    once past. It stands on if the turn would not open the distance.
    """
    times = clock.times
    others = np.broadcast_to(others, tracks.shape)
    approach = closest_approach(others - tracks, times)
    ready = np.where(watch.busy_from < approach.seconds, watch.busy_until, 0.0)
    start = np.maximum(approach.seconds - watch.notice, ready)
    rows = np.flatnonzero((approach.distance < watch.passing_distance) & (start < approach.seconds))
    altered = np.zeros(len(tracks), dtype=bool)
    if not len(rows):
        return altered

    step = np.searchsorted(times, start[rows], side="right") - 1
    velocity = pick(velocities[rows], step)
    other_velocity = (others[rows, step + 1] - others[rows, step]) / np.diff(times)[step]
    kinds = classify(others[rows, step] - tracks[rows, step], velocity, other_velocity)
    free_side = (kinds == Encounter.OVERTAKING) | (kinds == Encounter.STATIONARY)
    to_port = free_side & ((approach.offset[rows] * velocity.conj()).imag < 0)
    by_bearing = (kinds == Encounter.HEAD_ON) | (kinds == Encounter.CROSSING_GIVE_WAY)
    rank = watch.rank[rows]
    obliged = free_side | np.where(rank == 0, by_bearing, (rank > 0) & (kinds >= Encounter.HEAD_ON))
    obliged &= np.abs(velocity) > STEERAGE_WAY
    rows, side = rows[obliged], np.where(to_port[obliged], 1.0, -1.0)

    rate, past = watch.turn_rate[rows, None], approach.seconds[rows, None]
    away = np.minimum((np.minimum(clock.middles, past) - start[rows, None]) * rate, GIVE_WAY_TURN)
    turned = np.maximum(away - np.maximum(clock.middles - past, 0.0) * rate, 0.0)
    evasive = velocities[rows] * _rotation(side[:, None] * turned, 1.0)
    evasion = integrate(tracks[rows, 0], evasive, times)
    helps = closest_approach(others[rows] - evasion, times).distance > approach.distance[rows]
    rows = rows[helps]
    tracks[rows], velocities[rows], altered[rows] = evasion[helps], evasive[helps], True
    return altered


def _rotation(angles: Array, scale: Array | float) -> Points:
    """scale * exp(i angles). Single precision is good to a millimetre, and ten times as fast."""
    single = angles.astype(np.float32)
    rotation = np.empty(angles.shape, dtype=np.complex128)
    np.multiply(np.cos(single), scale, out=rotation.real)
    np.multiply(np.sin(single), scale, out=rotation.imag)
    return rotation
