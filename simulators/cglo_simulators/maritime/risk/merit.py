"""What makes a route good, as one cost for the search: afloat, lawful, safe enough, then small.

The cost is the route's size, plus a step and a slope for each demand that it fails. The slopes
lead the search back to where the demand is met, and the steps keep it there.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.routes.colregs import Lookout, Test
from cglo_simulators.maritime.routes.evasion import Evasion, Manoeuvre
from cglo_simulators.maritime.routes.route import Route
from cglo_simulators.maritime.settings import Rules

NEGLIGIBLE = 1e-3  # no less risk is asked for by default
USUAL_CUT = 100.0  # times less risk than the plan's is safe enough
RESOLVED = 10.0  # times less risk
WORTHWHILE = 0.9  # of the planned risk; for a smaller gain nobody would change course

ENGINE_ORDER = 0.2  # the size of a full stop, beside its delay; a change of course is preferred
LONG_HOLD = 0.1  # the size of running parallel for a look-ahead
SPARE = 0.85  # of the target: the risk aimed at, which leaves room for the interval
UNSAFE = 0.5  # the step
SLOPE = 4.0  # for each factor of e in the risk; so steep that size hardly counts above the target
UNLAWFUL = 3.0  # factors of e, like the next: as bad as twenty times the risk
UNFIT = 6.0
BARRED = 0.3  # added to a route's size on a front
FAR_OUT = 200.0  # metres or seconds of faults


@dataclass(frozen=True, eq=False)
class Review:
    """All that can be said of a route without simulating. An unfit one is not tested further."""

    manoeuvre: Manoeuvre
    size: float
    fault: float  # metres aground or beyond the limits, and seconds too late
    tests: list[Test]

    @property
    def breach(self) -> float:
        return sum(test.breach for test in self.tests)


def risk_target(rules: Rules, planned_risk: float) -> float:
    return rules.risk_target or max(planned_risk / USUAL_CUT, NEGLIGIBLE)


class Merit:
    """A route's cost, as a simulator.

    Args:
        target: The risk that is safe enough.
        draws: How many replications of the risk are averaged in one cost.
        plain: Search four variables in place of six: no hold, and one change of speed at most.
    """

    def __init__(
        self, simulator: ConflictSimulator, target: float, draws: int = 1, plain: bool = False
    ) -> None:
        assert isinstance(simulator.decision, Evasion), "the paper's problem has only the risk"
        self.simulator, self.evasion = simulator, simulator.decision
        self.target, self.draws = target, draws
        left_out = ("pace2", "hold") if plain else ()
        self.space = {name: span for name, span in simulator.space.items() if name not in left_out}

    @cached_property
    def lookout(self) -> Lookout:
        return Lookout(self.simulator.scene, self.evasion, self.simulator.radii)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "lookout"}

    def fingerprint(self) -> str:
        return f"{self.simulator.fingerprint()} {self.target:.3g} {self.draws}"

    def review(self, route: Route) -> Review:
        manoeuvre = self.evasion.manoeuvre(route)
        fault = sum(self.simulator.faults(manoeuvre).values())
        tests = [] if fault else self.lookout.tests(manoeuvre)
        return Review(manoeuvre, self._size(manoeuvre), fault, tests)

    def _size(self, manoeuvre: Manoeuvre) -> float:
        """The time that the furthest offset is worth, and the delay, in half look-aheads."""
        route, speed = manoeuvre.route, self.evasion.planned_speed
        seconds = manoeuvre.widest / (speed * KNOT) + abs(manoeuvre.delay)
        engine = ENGINE_ORDER * (abs(route.v1 - speed) + abs(route.v2 - speed)) / speed
        return (2 * seconds + LONG_HOLD * route.hold) / self.evasion.look_ahead + engine

    def cost(self, review: Review, risk: Array) -> Array:
        if review.fault:
            worst = UNFIT - math.log(self.target) + review.fault / (review.fault + FAR_OUT)
            return np.full(len(risk), SLOPE * worst)
        excess = np.log(risk / (SPARE * self.target) + 1e-12)
        unsafe = np.logaddexp(0, 10 * excess) / 10
        unlawful = UNLAWFUL + min(review.breach, 2) if review.breach else 0
        return review.size + UNSAFE * expit(10 * excess - 2) + SLOPE * (unsafe + unlawful)

    def __call__(self, x: Mapping[str, float], rng: np.random.Generator) -> dict[str, float]:
        return self.batch(x, [rng])[0]

    def batch(
        self, x: Mapping[str, float], rngs: Sequence[np.random.Generator]
    ) -> list[dict[str, float]]:
        review = self.review(self.evasion.route(x))
        if review.fault:
            risks = np.ones(len(rngs))
        elif review.breach:  # it is never offered, so a rough figure does to guide the search
            risks = np.full(len(rngs), self.simulator.rough_risk(review.manoeuvre))
        else:
            drawn = self.simulator.batch(x, [rng for rng in rngs for _ in range(self.draws)])
            risks = drawn.reshape(len(rngs), self.draws).mean(axis=1)
        facts = {"size": review.size, "breach": review.breach, "fault": review.fault}
        costs = self.cost(review, risks).tolist()
        return [{"cost": c, "risk": r, **facts} for c, r in zip(costs, risks.tolist(), strict=True)]


class TradeOff(Merit):
    """Adds the two objectives of a front. A route that cannot be offered is poor in both."""

    def batch(
        self, x: Mapping[str, float], rngs: Sequence[np.random.Generator]
    ) -> list[dict[str, float]]:
        outputs = super().batch(x, rngs)
        for each in outputs:
            is_barred = bool(each["fault"] or each["breach"])
            each["log_risk"] = 0.0 if is_barred else math.log10(each["risk"] + self.target / 30)
            each["deviation"] = each["size"] + BARRED * is_barred
        return outputs
