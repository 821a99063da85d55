"""The ship-conflict simulator: a route in, the probability of a conflict out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.areas import NoGoAreas
from cglo_simulators.maritime.geo.geometry import Points, from_appearance
from cglo_simulators.maritime.problem import NAVIGATOR, PAPER, Problem
from cglo_simulators.maritime.risk.fingerprint import fingerprint
from cglo_simulators.maritime.risk.fleet import Fleet
from cglo_simulators.maritime.risk.manoeuvres import Clock
from cglo_simulators.maritime.risk.noise import MODES, conflict_probability
from cglo_simulators.maritime.risk.sampling import UNIFORMS, Design, EventSampler
from cglo_simulators.maritime.routes.evasion import Evasion, Manoeuvre
from cglo_simulators.maritime.routes.route import Route
from cglo_simulators.maritime.routes.triangle import Sailing, Triangles
from cglo_simulators.maritime.scenes.scene import Scene
from cglo_simulators.maritime.scenes.water import Water
from cglo_simulators.maritime.settings import Behaviour, Rules

ROUTES: dict[Problem, type[Triangles | Evasion]] = {NAVIGATOR: Evasion, PAPER: Triangles}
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
    answer with `simulator.route(result.x)`. A route must stay out of `no_go`, and within `water`.
    """

    def __init__(
        self,
        scene: Scene,
        behaviour: Behaviour | None = None,
        rules: Rules | None = None,
        no_go: NoGoAreas | None = None,
        *,
        water: NoGoAreas | None = None,
    ) -> None:
        self.scene = scene
        self.behaviour = behaviour or Behaviour()
        self.rules = rules = rules or Rules()
        self.decision = ROUTES[rules.problem](scene.own, rules, self.behaviour)
        reach = self.decision.reach
        self.radii = np.array(
            [s.domain or rules.domain_radius(scene.own.vessel, s.vessel) for s in scene.others]
        )
        self.water = Water.of(scene, rules, abs(scene.own.plan.points[0]) + reach, no_go, water)
        self.space = self.decision.space
        self.route = self.decision.route

    def allows(self, x: Mapping[str, float]) -> bool:
        """Whether the route at a point of `space` is afloat, in time and within the limits."""
        return not any(self.faults(self.decision.sail(self.route(x))).values())

    def faults(self, sailing: Sailing) -> dict[str, float]:
        """The metres aground, metres beyond the cross-track limits, and seconds too late."""
        if not isinstance(sailing, Manoeuvre):
            until = self.decision.look_ahead + sailing.delay
            return {"aground": self._aground(sailing, until)}
        return {
            "aground": self._aground(sailing, sailing.exposure),
            "off limits": sailing.off_limits,
            "late": max(sailing.delay - self.rules.longest_delay - 1e-3, 0.0),
        }

    def _aground(self, sailing: Sailing, until: float) -> float:
        return self.water.aground(sailing.path.until(until).points) if self.water else 0.0

    @cached_property
    def _sampler(self) -> EventSampler:
        return EventSampler(Fleet(self.scene, self.behaviour, self.rules, self.radii))

    def __getstate__(self) -> dict[str, Any]:
        """The sampler's tables are megabytes, and quicker to rebuild than to send."""
        return {name: value for name, value in vars(self).items() if name != "_sampler"}

    def fingerprint(self) -> str:
        return fingerprint(self.scene, self.behaviour, self.rules, self.water)

    def __call__(self, x: Mapping[str, float], rng: np.random.Generator) -> float:
        return float(self.batch(x, [rng])[0])

    def batch(self, x: Mapping[str, float], rngs: Sequence[np.random.Generator]) -> Array:
        """One replication per generator of the route at a point of `space`."""
        return _any_ship(self._risks_by_ship(self.decision.sail(self.route(x)), rngs))

    def estimate(self, route: Route | None, replications: int = 400, seed: int = 0) -> RiskEstimate:
        """The risk of a route, or of the plan for None. All routes share a seed's draws."""
        if replications < 2:
            raise ValueError(f"replications={replications} gives no error. Use at least 2.")
        if route is not None:
            self.decision.check(route)
        rngs = [np.random.default_rng(seed)] * replications
        by_ship = self._risks_by_ship(self.decision.sail(route), rngs)
        risks = _any_ship(by_ship)
        error = risks.std(ddof=1) / np.sqrt(replications)
        return RiskEstimate(float(risks.mean()), float(error), by_ship.mean(axis=0))

    def rough_risk(self, sailing: Sailing) -> float:
        """A guess that takes no random draws. It serves to choose where a search starts."""
        return self._sampler.rough_risk(self._at_whole_steps(sailing))

    def _own_track(self, sailing: Sailing) -> tuple[Points, Clock]:
        clock = Clock.cut(self._sampler.fleet.grid, sailing.cuts, sailing.exposure)
        return sailing.path.at(clock.times), clock

    def _at_whole_steps(self, sailing: Sailing) -> Points:
        grid = self._sampler.fleet.grid
        return sailing.path.at(grid[: np.searchsorted(grid, sailing.exposure - 1e-6) + 1])

    def _risks_by_ship(self, sailing: Sailing, rngs: Sequence[np.random.Generator]) -> Array:
        own, clock = self._own_track(sailing)
        design = self._sampler.design(self._at_whole_steps(sailing))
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
        tracks = fleet.sail(design.branches, choices, own, clock)
        offsets = from_appearance(tracks - own, clock.times, fleet.appears[design.ships])
        noise = fleet.noise(design.ships, clock)
        return weights * conflict_probability(
            offsets, fleet.radii[design.ships], noise, normals[:, design.ships]
        )


def _any_ship(by_ship: Array) -> Array:
    with np.errstate(divide="ignore"):  # a certain conflict
        return 0.0 - np.expm1(np.log1p(-by_ship).sum(axis=1))
