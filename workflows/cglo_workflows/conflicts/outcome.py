"""A solved scenario as plain data: all that the table, the files and the page are made from.

Positions are WGS84 degrees, distances metres and speeds knots. Times are seconds from the start
of the scenario, except `Outcome.start`.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from cglo_simulators.maritime.routes.route import Order, Route
from cglo_simulators.maritime.traffic.reports import Vessel
from cglo_simulators.maritime.voyages.voyage import Replay

# A polygon's outline and then its holes, each a closed ring of (longitude, latitude).
Polygon: TypeAlias = tuple[tuple[tuple[float, float], ...], ...]

Verdict: TypeAlias = Literal[
    "resolved",  # the route cuts the risk at least tenfold; a voyage makes no close pass
    "reduced",  # it cuts the risk by less; a voyage passes close, but wider than the plan
    "no route helps",  # no lawful route was found that is clearly safer than the plan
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
    """The closest approach of another ship that keeps to its plan, and that ship's own risk.

    `side` is "astern" or "ahead" of her, the side on which she is left, or "" for neither.
    """

    distance: float
    seconds: float
    risk: float
    side: str = ""


@dataclass(frozen=True)
class Leg:
    course: float
    speed: float  # as ordered
    metres: float


@dataclass(frozen=True)
class Mark:
    """A waypoint, with the leg that ends there. A ship that turns on an arc passes inside it."""

    name: str
    latitude: float
    longitude: float
    seconds: float
    leg: Leg | None
    radius: float | None = None
    wheel_over: float | None = None  # when the turn begins


@dataclass(frozen=True)
class RuleCheck:
    """One demand of the collision regulations on the route, towards one ship."""

    rule: int
    ship: str
    demand: str
    met: bool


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
    domain_radius: float | None = None  # None for the outcome's own
    appears: float = 0.0
    heading: float | None = None  # degrees, for drawing a recorded ship while she lies still


@dataclass(frozen=True)
class Outcome:
    """One scenario: the planned route, the best route found, and the risk of each.

    `id` is unique within a run and safe as a file name. `others` has the ship that the conflict
    is with first, then the rest by their closest approach to the plan. `planned` and `sailed`
    both cover the whole time of the others' paths; `waypoints` holds just A, C and B. Without a
    route, every field from `route` to `sailed` is None. `explanation` is a sentence or two on
    any verdict but "resolved". `no_go` is None if none were given.

    `water` is where the route had to stay, by the `water_source`. `marks` has every waypoint of
    the route, and `off_plan_m` is how far it goes from the plan. `rules` is None without a route,
    and for the paper's problem, which has neither rules nor `marks`. `replay` is the route
    against the other ships' recorded tracks. `front` has, if it was asked for, an outcome for each
    of several lawful routes from the safest to the smallest, without the water and further ships.

    If the advice was `renewed`, the route is the track that its `orders` gave, the other ships'
    paths and passings are the recorded ones, and `route` holds just the first order. The risks
    are the greatest chance of a close pass that any renewal saw, before and after its decision.
    `holding_on` and `master` are the replays of the plan, and of that track at its real time.
    `withheld` is the replay of a track that is not offered.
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
    water: tuple[Polygon, ...] | None = None
    water_source: Literal["chart", "tracks"] | None = None
    risk_target: float | None = None
    marks: tuple[Mark, ...] = ()
    off_plan_m: float | None = None
    exposure_s: float | None = None  # for how long the route's risk counts
    rules: tuple[RuleCheck, ...] | None = None
    unchecked_rules: tuple[tuple[int, str], ...] = ()  # each with what it would take
    replay: Replay | None = None
    front: tuple["Outcome", ...] = ()
    renewed: bool = False
    orders: tuple[Order, ...] = ()
    between_hulls: bool = False  # whether distances are, or else between antennas
    holding_on: Replay | None = None
    master: Replay | None = None
    withheld: Replay | None = None
    shift_s: float | None = None

    @property
    def lawful(self) -> bool | None:
        """Whether the route meets every rule that was checked. None if none could be."""
        return None if self.rules is None else all(check.met for check in self.rules)

    @property
    def land_checked(self) -> bool:
        """Whether the user's areas were checked. Water taken from the tracks is no chart."""
        return self.no_go is not None or self.water_source == "chart"

    @property
    def ships(self) -> int:
        """How many ships the scene holds, the own ship included."""
        return len(self.others) + 1

    @property
    def helps(self) -> bool:
        """Whether the route is worth offering to a navigator."""
        return self.verdict in ("resolved", "reduced")

    @property
    def close_pass(self) -> Replay | None:
        """Of the advice, whether or not its route is offered."""
        replay = self.replay or self.withheld
        return replay if replay and replay.entered else None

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
