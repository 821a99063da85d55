"""The ship-conflict simulator: a route in, the probability of a conflict out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.decision import Decision
from cglo_simulators.maritime.fleet import Choices, Fleet
from cglo_simulators.maritime.geometry import Points
from cglo_simulators.maritime.manoeuvres import Clock
from cglo_simulators.maritime.nogo import NoGoAreas
from cglo_simulators.maritime.noise import MODES, conflict_probability, in_conflict
from cglo_simulators.maritime.route import Route
from cglo_simulators.maritime.sampling import UNIFORMS, Design, EventSampler
from cglo_simulators.maritime.scene import Scene
from cglo_simulators.maritime.settings import Behaviour, Rules

CHUNK = 32  # replications at once; more would overflow the processor's cache


@dataclass(frozen=True)
class RiskEstimate:
    """A route's probability of conflict, its standard error, and each other ship's part in it."""

    risk: float
    error: float
    by_ship: Array

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval."""
        return max(self.risk - 1.96 * self.error, 0.0), min(self.risk + 1.96 * self.error, 1.0)


class ConflictSimulator:
    """The probability that any ship enters the own ship's domain, as a simulator for `minimize`.

    A replication returns a conditional probability whose mean is that risk. Search it with
    `cglo.minimize(simulator, simulator.space, constraint=simulator.allows, ...)`, and read the
    answer with `simulator.route(result.x)`.
    """

    def __init__(
        self,
        scene: Scene,
        behaviour: Behaviour | None = None,
        rules: Rules | None = None,
        no_go: NoGoAreas | None = None,
    ) -> None:
        self.scene = scene
        self.behaviour = behaviour or Behaviour()
        self.rules = rules or Rules()
        self.decision = Decision(scene.own.plan, self.rules)
        if no_go is not None:
            reach = 3 * abs(self.decision.goal) / np.cos(np.radians(self.rules.max_angle))
            self.decision.obstacles = no_go.around(scene.plane, abs(self.decision.start) + reach)
        self.space = self.decision.space
        self.route = self.decision.route
        self.allows = self.decision.allows

    @cached_property
    def _sampler(self) -> EventSampler:
        return EventSampler(Fleet(self.scene, self.behaviour, self.rules))

    def __getstate__(self) -> dict[str, Any]:
        """The sampler's tables are megabytes, and quicker to rebuild than to send."""
        return {name: value for name, value in vars(self).items() if name != "_sampler"}

    def fingerprint(self) -> str:
        digest = sha256(repr((self.behaviour, self.rules)).encode())
        for ship in (self.scene.own, *self.scene.others):
            digest.update(repr(ship.vessel.length).encode())
            digest.update(_to_a_decimetre(ship.plan.points))
        if self.decision.obstacles is not None:
            digest.update(_to_a_decimetre(self.decision.obstacles.starts))
        return digest.hexdigest()

    def __call__(self, x: Mapping[str, float], rng: np.random.Generator) -> float:
        return float(self.batch(x, [rng])[0])

    def batch(self, x: Mapping[str, float], rngs: Sequence[np.random.Generator]) -> Array:
        """One replication per generator of the route at a point of `space`."""
        return _any_ship(self._risks_by_ship(self.route(x), rngs))

    def estimate(self, route: Route | None, replications: int = 400, seed: int = 0) -> RiskEstimate:
        """The risk of a route, or of the plan for None. All routes share a seed's draws."""
        if replications < 2:
            raise ValueError(f"replications={replications} gives no error. Use at least 2.")
        by_ship = self._risks_by_ship(route, [np.random.default_rng(seed)] * replications)
        risks = _any_ship(by_ship)
        error = risks.std(ddof=1) / np.sqrt(replications)
        return RiskEstimate(float(risks.mean()), float(error), by_ship.mean(axis=0))

    def count_conflicts(self, route: Route | None, replications: int, seed: int = 0) -> int:
        """Plain Monte Carlo of the same model: every ship, every draw made, an outcome of 0 or 1.

        This is the check on `estimate`, and far too noisy to search with.
        """
        fleet, rng = self._sampler.fleet, np.random.default_rng(seed)
        own, clock = self._own_track(route)
        ships = np.arange(fleet.ships)
        noise = fleet.noise(ships, clock)
        evasive = ships.copy()
        evasive[fleet.ship_of[fleet.ships :]] = np.arange(fleet.ships, len(fleet.ship_of))
        conflicts, chunk = 0, max(1000 // max(fleet.ships, 1), 1)
        for done in range(0, replications if fleet.ships else 0, chunk):
            shape = (min(chunk, replications - done), fleet.ships)
            branches = np.where(rng.random(shape) < self.behaviour.give_way, evasive, ships)
            eventful = fleet.under_way & (rng.random(shape) < fleet.event_chance)
            tracks = fleet.sail(branches, Choices(eventful, *rng.random((5, *shape))), own, clock)
            normals = rng.standard_normal((*shape, 2, MODES))
            entered = in_conflict(tracks - own, fleet.radius, noise, normals)
            conflicts += int(entered.any(axis=1).sum())
        return conflicts

    def _own_track(self, route: Route | None) -> tuple[Points, Clock]:
        path = self.decision.path(route)
        clock = Clock.cut(self._sampler.fleet.grid, path.seconds, self.decision.exposure(route))
        return path.at(clock.times), clock

    def _risks_by_ship(self, route: Route | None, rngs: Sequence[np.random.Generator]) -> Array:
        own, clock = self._own_track(route)
        whole_steps = self._sampler.fleet.grid[: clock.steps[-1] + 2]
        design = self._sampler.design(self.decision.path(route).at(whole_steps))
        risks = np.zeros((len(rngs), len(self.scene.others)))
        for first in range(0, len(rngs) if len(design.ships) else 0, CHUNK):
            chunk = slice(first, first + CHUNK)
            np.add.at(
                risks[chunk].T, design.ships, self._row_risks(design, own, clock, rngs[chunk]).T
            )
        return np.clip(risks, 0.0, 1.0)

    def _row_risks(
        self, design: Design, own: Points, clock: Clock, rngs: Sequence[np.random.Generator]
    ) -> Array:
        fleet = self._sampler.fleet
        # Every ship draws, within reach or not, so that routes on one stream meet the same noise.
        uniforms = np.empty((len(rngs), fleet.ships, UNIFORMS))
        normals = np.empty((len(rngs), fleet.ships, 2, MODES))
        for index, rng in enumerate(rngs):
            rng.random(out=uniforms[index])
            rng.standard_normal(out=normals[index])
        choices, weights = self._sampler.draw(design, uniforms)
        offsets = fleet.sail(design.branches, choices, own, clock) - own
        noise = fleet.noise(design.ships, clock)
        return weights * conflict_probability(
            offsets, fleet.radius, noise, normals[:, design.ships]
        )


def _to_a_decimetre(points: Points) -> bytes:
    return (np.round(points, 1) + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


def _any_ship(by_ship: Array) -> Array:
    with np.errstate(divide="ignore"):  # a certain conflict
        return 0.0 - np.expm1(np.log1p(-by_ship).sum(axis=1))
