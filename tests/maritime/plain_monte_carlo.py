"""The ship model by plain Monte Carlo: every ship, every draw made, and an outcome of 0 or 1."""

import numpy as np

from cglo_simulators.maritime.geo.geometry import dot, from_appearance, nearest_on_segments
from cglo_simulators.maritime.risk.fleet import Choices
from cglo_simulators.maritime.risk.noise import MODES


def in_conflict(offsets, radius, noise, normals):
    """Which noise-free relative tracks enter the circle with the noise that `normals` give."""
    errors = noise.errors(noise.standard_paths(normals))
    starts = offsets[..., :-1] + noise.headings * errors[..., :-1]
    ends = offsets[..., 1:] + noise.headings * errors[..., 1:]
    nearest, _ = nearest_on_segments(starts, ends - starts)
    return dot(nearest, nearest).min(axis=-1) < radius**2


def count_conflicts(simulator, route, replications):
    fleet, rng = simulator._sampler.fleet, np.random.default_rng(0)
    own, clock = simulator._own_track(simulator.decision.sail(route))
    ships = np.arange(fleet.ships)
    noise = fleet.noise(ships, clock)
    evasive = ships.copy()
    evasive[fleet.ship_of[fleet.ships :]] = np.arange(fleet.ships, len(fleet.ship_of))
    conflicts, chunk = 0, max(1000 // fleet.ships, 1)
    for done in range(0, replications, chunk):
        shape = (min(chunk, replications - done), fleet.ships)
        branches = np.where(rng.random(shape) < simulator.behaviour.give_way, evasive, ships)
        eventful = fleet.under_way & (rng.random(shape) < fleet.event_chance)
        tracks = fleet.sail(branches, Choices(eventful, *rng.random((5, *shape))), own, clock)
        normals = rng.standard_normal((*shape, 2, MODES))
        offsets = from_appearance(tracks - own, clock.times, fleet.appears)
        conflicts += int(in_conflict(offsets, fleet.radii, noise, normals).any(axis=1).sum())
    return conflicts
