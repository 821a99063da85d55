"""Before and after the search: the textbook routes that it starts from, and the last choice."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from cglo_simulators.maritime.risk.merit import RESOLVED, WORTHWHILE, Merit
from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.routes.evasion import USUAL_PACE

Point: TypeAlias = dict[str, float]

OPENINGS = 6
TURNS = (-0.4, -0.8, -1.0, 0.4, 0.8, -0.15, 0.15)  # as `aside`: 30, 45 and 60 degrees, then 15
WIDTHS = (0.2, 0.35, 0.5, 0.62, 0.74, 0.87, 1.0)  # as `along`
HOLDS = (0.0, 0.4, 0.8)
TRIANGLES = {  # the paper's routes; a safe one often needs a bound, such as full speed
    "along": (0.1, 0.3, 0.5, 0.7, 0.9),
    "aside": (-1.0, -0.6, -0.3, 0.3, 0.6, 1.0),
    "pace1": (1.0, 0.5, 0.0),
    "pace2": (1.0, 0.5, 0.0),
}
# Random routes, all unfit, before a scenario counts as having none.
TRIALS, TRIANGLE_TRIALS = 1000, 5000
FINALISTS = 3
CONTEST_REPLICATIONS = 96


def openings(merit: Merit) -> list[Point]:
    """The most promising of some hundred plain manoeuvres. Empty if no route is fit to sail.

    In narrow water most routes are aground or unlawful, and a search might never meet another.
    """
    found: list[tuple[float, Point]] = []
    for manoeuvre in _manoeuvres(merit):
        bar = min((cost for cost, _ in found), default=math.inf) + 0.1
        if best := min(_widened(merit, manoeuvre, bar), key=_cost, default=None):
            found.append(best)
    best_first = [x for _, x in sorted(found, key=_cost)]
    return best_first[:OPENINGS] or _any_fit(merit.space, merit.simulator, TRIALS)


def triangle_openings(simulator: ConflictSimulator) -> list[Point]:
    """For the paper's problem: the safest route of a grid at each offset, by its rough risk."""
    grid = (dict(zip(TRIANGLES, x, strict=True)) for x in itertools.product(*TRIANGLES.values()))
    fit = [x for x in grid if x["aside"] <= simulator.space["aside"][1] and simulator.allows(x)]
    fit.sort(key=lambda x: simulator.rough_risk(simulator.decision.sail(simulator.route(x))))
    safest: dict[float, Point] = {}
    for x in fit:
        safest.setdefault(x["aside"], x)
    return list(safest.values()) or _any_fit(simulator.space, simulator, TRIANGLE_TRIALS)


def _any_fit(
    space: Mapping[str, tuple[float, float]], simulator: ConflictSimulator, count: int
) -> list[Point]:
    rng = np.random.default_rng(0)
    trials = ({name: rng.uniform(*span) for name, span in space.items()} for _ in range(count))
    return list(itertools.islice(filter(simulator.allows, trials), 1))


def _cost(entry: tuple[float, Point]) -> float:
    return entry[0]


def _manoeuvres(merit: Merit) -> Iterator[Point]:
    """Every variable but `along`, for turns and for changes of speed alone."""
    evasion, space = merit.evasion, merit.space
    waits = merit.lookout.wait, 0.0 if merit.lookout.wait else evasion.latest_start / 3
    starts = [evasion.start_share(seconds) for seconds in waits]
    paces = [USUAL_PACE, 0.0] + [1.0] * (evasion.top_speed > evasion.planned_speed + 0.1)
    turns = [turn for turn in TURNS if turn <= space["aside"][1]]
    holds = HOLDS if "hold" in space else HOLDS[:1]
    for start, pace, hold, aside in itertools.product(starts, paces, holds, [*turns, 0.0]):
        slight = abs(aside) < 0.2
        if not (slight and (hold or (pace == USUAL_PACE and not aside))):
            x = {"aside": aside, "pace1": pace, "pace2": USUAL_PACE, "start": start, "hold": hold}
            yield {name: value for name, value in x.items() if name in space}


def _widened(merit: Merit, manoeuvre: Point, bar: float) -> Iterator[tuple[float, Point]]:
    """Rough costs of ever wider routes, until one is aground or its size alone is over the bar."""
    for along in WIDTHS:
        x = {"along": along, **manoeuvre}
        review = merit.review(merit.evasion.route(x))
        if review.size > bar or (review.fault and along > WIDTHS[1]):
            return
        if not review.fault and merit.cost(review, np.zeros(1))[0] < bar:
            risk = merit.simulator.rough_risk(review.manoeuvre)
            yield float(merit.cost(review, np.array([risk]))[0]), x


def choose(
    merit: Merit, tried: Sequence[Mapping[str, float]], planned_risk: float, seed: int
) -> Point | None:
    """The route to offer, of the points that a search `tried`, each with its mean outputs.

    The best of the lawful ones meet the same fresh draws. None if none is lawful.
    """
    lawful = (row for row in tried if row["fault"] == 0 and row["breach"] == 0)
    rows = sorted(lawful, key=lambda row: row["cost"])[: 10 * FINALISTS]
    points = ({name: row[name] for name in merit.space} for row in rows)
    finalists = list({merit.evasion.route(x): x for x in points}.values())[:FINALISTS]

    def standing(x: Point) -> tuple[bool, bool, float]:
        review = merit.review(route := merit.evasion.route(x))
        estimate = merit.simulator.estimate(route, CONTEST_REPLICATIONS, seed)
        upper = estimate.interval[1]
        resolves, helps = RESOLVED * upper <= planned_risk, upper < WORTHWHILE * planned_risk
        return not resolves, not helps, float(merit.cost(review, np.array([estimate.risk]))[0])

    return min(finalists, key=standing, default=None)
