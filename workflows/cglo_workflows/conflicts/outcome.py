"""A solved scenario as plain data: all that the table, the files and the page are made from.

Positions are WGS84 degrees, distances metres and speeds knots. Times are seconds from the start
of the scenario, except `Outcome.start`.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from cglo_simulators.maritime.route import Route
from cglo_simulators.maritime.traffic import Vessel

# A polygon's outline and then its holes, each a closed ring of (longitude, latitude).
Polygon: TypeAlias = tuple[tuple[tuple[float, float], ...], ...]

Verdict: TypeAlias = Literal[
    "resolved",  # the route cuts the risk at least tenfold
    "reduced",  # it cuts the risk by less
    "no route helps",  # the best route found is not clearly safer than the plan
    "no conflict",  # the plan is safe as it is, so nothing was searched
    "unfinished",  # interrupted; the route, if any, is the best so far
    "failed",
]


@dataclass(frozen=True)
class TimedPath:
    """Positions at rising times. A ship moves straight and evenly between them."""

    seconds: tuple[float, ...]
    latitude: tuple[float, ...]
    longitude: tuple[float, ...]


@dataclass(frozen=True)
class Passing:
    """The closest approach of another ship that keeps to its plan, and that ship's own risk."""

    distance: float
    seconds: float
    risk: float


@dataclass(frozen=True)
class OtherShip:
    """A ship of the scene on its planned track.

    `encounter` is seen from the own ship: "head-on", "crossing, give way", "crossing, stand on",
    "overtaking", "being overtaken", "stationary", or "" for a ship that is not closing.
    """

    vessel: Vessel
    path: TimedPath
    encounter: str
    on_plan: Passing
    on_route: Passing | None


@dataclass(frozen=True)
class Outcome:
    """One scenario: the planned route, the best route found, and the risk of each.

    `id` is unique within a run and safe as a file name. `others` has the ship that the conflict
    is with first, then the rest by their closest approach to the plan. `planned` and `sailed`
    both cover the whole time of the others' paths; `waypoints` holds just A, C and B. Without a
    route, every field from `route` to `sailed` is None. `explanation` is a sentence or two on
    any verdict but "resolved". `no_go` is None if land was not checked.
    """

    id: str
    source: str
    title: str
    synthetic: bool
    start: float | None  # seconds since 1970 in UTC, if the source has a clock
    own: Vessel
    domain_radius: float
    look_ahead: float
    planned: TimedPath
    others: tuple[OtherShip, ...]
    planned_risk: float
    planned_risk_error: float  # one standard error
    verdict: Verdict
    explanation: str = ""
    route: Route | None = None
    risk: float | None = None
    interval: tuple[float, float] | None = None
    delay_s: float | None = None
    waypoints: TimedPath | None = None
    sailed: TimedPath | None = None
    replications: int = 0
    seconds: float = 0.0
    error: str | None = None
    no_go: tuple[Polygon, ...] | None = None
    notes: tuple[str, ...] = ()

    @property
    def ships(self) -> int:
        """How many ships the scene holds, the own ship included."""
        return len(self.others) + 1

    @property
    def helps(self) -> bool:
        """Whether the route is worth offering to a navigator."""
        return self.verdict in ("resolved", "reduced")

    @property
    def encounter(self) -> str:
        return self.others[0].encounter if self.others else ""

    @property
    def planned_closest(self) -> float | None:
        return min((other.on_plan.distance for other in self.others), default=None)

    @property
    def closest(self) -> float | None:
        passings = [other.on_route for other in self.others if other.on_route]
        return min((passing.distance for passing in passings), default=None)
