"""One ship's plan among recorded traffic, and the replay that judges a track through it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.earth import Plane
from cglo_simulators.maritime.geo.geometry import Path, Points, direction
from cglo_simulators.maritime.geo.hulls import Hull, gaps
from cglo_simulators.maritime.settings import Behaviour, Rules
from cglo_simulators.maritime.traffic.fairway import Fairway
from cglo_simulators.maritime.traffic.forecast import Precedents, recent
from cglo_simulators.maritime.traffic.reports import AT_ANCHOR, Vessel
from cglo_simulators.maritime.traffic.tracks import UNDER_WAY, Tracks

STEP = 5.0  # seconds between the positions that are compared
CLOSE = 50.0  # metres between hulls under way
CONTACT = 10.0  # and from a ship at rest
SMALL_BOAT = 15.0  # metres, for the hull of a ship that reports no length
GATHERED = 10.0  # metres per second that a slow ship may soon make, as a ferry leaving her berth
UNAVOIDABLE = 0.7  # of its distance: the room that is asked from a ship that the plan must pass


@dataclass(frozen=True)
class Replay:
    """How closely a track passes one ship as she really sailed."""

    ship: str
    distance: float  # metres
    seconds: float  # when
    domain_radius: float  # the metres to keep from her; less is a close pass

    @property
    def closeness(self) -> float:
        return self.distance / self.domain_radius

    @property
    def entered(self) -> bool:
        return self.distance < self.domain_radius


@dataclass(frozen=True, eq=False)
class Outlook:
    """The forecast at one moment. Its arrays have the shape (ships, futures, times)."""

    times: Array
    ships: Indices  # those nearby, as places in `Voyage.ships`
    status: list[int]  # of each, as in AIS
    futures: Points  # positions
    headings: Points
    under_way: Mask
    limits: Array  # metres to keep from her
    hulls: Hull  # one for each ship
    own: Hull

    @cached_property
    def expected(self) -> Points:
        return np.median(self.futures.real, axis=1) + 1j * np.median(self.futures.imag, axis=1)

    def expected_closeness(self, path: Path) -> Array:
        """How near a track passes each ship on her expected track, as a share of the limit."""
        own, headings = path.at(self.times), direction(np.gradient(self.expected, axis=-1))
        found = gaps(self.expected - own, own, self.own, headings, self.hulls, np.inf)
        return (found / np.median(self.limits, axis=1)).min(axis=1)

    def room(self, path: Path, drawn: Indices | slice = slice(None)) -> Array:
        """Metres beyond the limit at which a track passes in some futures, until it ends."""
        own, limits = path.at(self.times), self.limits[:, drawn]
        offsets, headings = self.futures[:, drawn] - own, self.headings[:, drawn]
        exact = limits + 2 * CLOSE * self.under_way[:, drawn] + CONTACT
        found = gaps(offsets, own, self.own, headings, self.hulls, exact)
        counts = (self.times <= path.seconds[-1] + STEP) & (limits > 1)
        return np.where(counts, found - limits, np.inf)


def hulls(vessels: Sequence[Vessel]) -> Hull:
    length = np.array([vessel.length or SMALL_BOAT for vessel in vessels])
    beam = np.array([v.width or each / 4 for v, each in zip(vessels, length, strict=True)])
    bow = np.array([v.to_bow or each / 2 for v, each in zip(vessels, length, strict=True)])
    middle, half = np.minimum(bow, length) - length / 2, np.maximum(length - beam, 0) / 2
    return Hull(middle - half, middle + half, beam / 2)


@dataclass(frozen=True, eq=False)
class Voyage:
    """A ship's plan, and the other ships' reports. Times are seconds from when it sets out."""

    key: int  # of the own ship, among the `vessels`
    status: int
    plane: Plane
    plan: Path
    traffic: Tracks  # without the own ship and those in its `company`
    vessels: Mapping[int, Vessel]
    rules: Rules
    behaviour: Behaviour
    ends: float  # when the recording does
    by_place: bool = False  # whether forecasts follow earlier tracks, or else dead reckoning
    between_hulls: bool = False  # or else between antennas, with a domain's radius as the limit
    fairway: Fairway | None = None  # in confined water
    company: tuple[int, ...] = ()  # the keys of ships that sailed with it, such as a tow
    threat: int | None = None  # the key of the ship that the conflict is with

    @property
    def own(self) -> Vessel:
        return self.vessels[self.key]

    def later(self, shift: float) -> "Voyage":
        """The same plan, begun so many seconds later among the same ships."""
        traffic = replace(self.traffic, time=self.traffic.time - shift)
        return replace(self, traffic=traffic, ends=self.ends - shift)

    @cached_property
    def ships(self) -> Indices:
        """The keys of the other ships. Everywhere else, a ship is its place in this array."""
        return np.unique(self.traffic.ship)

    @cached_property
    def others(self) -> list[Vessel]:
        return [self.vessels[key] for key in self.ships.tolist()]

    @cached_property
    def _hulls(self) -> Array:
        """Of the other ships, and last of the own ship."""
        return np.array(hulls([*self.others, self.own])) * self.between_hulls

    def outlook(self, times: Array, own: Points, aside: float) -> Outlook:
        """Futures at `times`, from the reports up to the first of those.

        Only the ships count that may matter to a track within `aside` metres of `own`.
        """
        past, latest = recent(self.traffic, times[0])
        ships = np.searchsorted(self.ships, latest.ship)
        reach = aside + 3 * self.limits[1, ships] + np.abs(self._hulls[:2, ships]).max(axis=0)
        fastest = np.fmax(2 * np.abs(latest.velocity), GATHERED)
        run = fastest[:, None] * (times - latest.time[:, None])
        near = (np.abs(latest.point[:, None] - own) - run).min(axis=1) < reach
        latest, ships = latest[near], ships[near]
        futures = Precedents.of(past).futures(latest, times, self.by_place, self.behaviour)
        near = np.abs(futures[..., ::2, None] - own[::3]).min(axis=(1, 2, 3)) < reach[near]
        latest, ships, futures = latest[near], ships[near], futures[near]

        velocities = np.gradient(futures, times[1] - times[0], axis=-1)
        under_way = np.abs(velocities) >= UNDER_WAY
        headings = np.where(under_way, direction(velocities), latest.heading[:, None, None])
        limits = self.limits[under_way.astype(np.int64), ships[:, None, None]]
        sizes = Hull(*self._hulls[:, ships]), Hull(*self._hulls[:, -1])
        status = latest.status.tolist()
        return Outlook(times, ships, status, futures, headings, under_way, limits, *sizes)

    def _recorded_gaps(self, path: Path) -> tuple[Array, Array, Array]:
        """Times, and at each the gap to every ship and her speed."""
        times = np.arange(0.0, max(path.seconds[-1], STEP) + 1e-6, STEP)
        own, (points, velocities, headings) = path.at(times), self.traffic.at(self.ships, times)
        hull, theirs = Hull(*self._hulls[:, -1]), Hull(*self._hulls[:, :-1])
        found = gaps(points - own, own, hull, headings, theirs, exact=2000.0)
        return times, found, np.abs(velocities)

    @cached_property
    def limits(self) -> Array:
        """The room to keep from each ship: one row while she is at rest, one while under way.

        Less is asked where she is closer at the start, or lies at a berth that the plan passes.
        """
        radii = [self.rules.domain_radius(self.own, vessel) for vessel in self.others]
        usual = np.array([[CONTACT], [CLOSE]] if self.between_hulls else [radii, radii])
        _, found, speeds = self._recorded_gaps(self.plan)
        berthed = (speeds < UNDER_WAY) & (self.traffic.latest().status != AT_ANCHOR)[:, None]
        given = np.array([np.where(berthed, found, np.inf).min(axis=1), found[:, 0]])
        return np.where(given < usual, np.maximum(UNAVOIDABLE * given, 1e-3), usual)

    def shifted_gaps(self, shifts: Array) -> Iterator[tuple[float, Indices, Array]]:
        """For shifts of whole time steps: the keys of ships under way, and the plan's hull gaps."""
        plan, traffic = self.plan.points, self.traffic
        ships = np.unique(traffic.ship[np.abs(traffic.velocity) >= UNDER_WAY])
        if not (len(shifts) and len(ships)):
            return
        times = np.arange(shifts[0], shifts[-1] + self.plan.seconds[-1] + 1, STEP)
        points, velocities, headings = traffic.at(ships, times)
        points[~(np.abs(velocities) >= UNDER_WAY)] = np.nan
        sizes = np.array(hulls([self.vessels[key] for key in (*ships.tolist(), self.key)]))
        reach = 6 * CLOSE + (sizes[1] - sizes[0])[:-1, None] + (sizes[1] - sizes[0])[-1]
        for shift in shifts.tolist():
            part = slice(first := round((shift - shifts[0]) / STEP), first + len(plan))
            offsets = points[:, part] - plan
            if len(near := np.flatnonzero((np.abs(offsets) < reach).any(axis=1))):
                own, theirs = Hull(*sizes[:, -1]), Hull(*sizes[:, near])
                found = gaps(offsets[near], plan, own, headings[near, part], theirs, 2 * CLOSE)
                yield shift, ships[near], found

    def is_foreseen(self) -> bool:
        """Whether the first reports put the ships on course for a close pass.

        They must do so by dead reckoning, and also by the plan and the forecast.
        """
        times, latest = np.linspace(0.0, self.plan.seconds[-1], 61), recent(self.traffic, 0.0)[1]
        outlook = self.outlook(times, self.plan.at(times), 0.0)
        row = self.ships[outlook.ships] == self.threat
        if not (outlook.expected_closeness(self.plan)[row] < 1).any():
            return False
        threat = latest[latest.ship == self.threat]
        straight = threat.point + np.nan_to_num(threat.velocity) * (times - threat.time)
        reckoned = replace(outlook, futures=np.tile(straight, (len(row), 1, 1)))
        own = Path(np.array([0.0, STEP]), self.plan.points[:2])
        return bool((reckoned.expected_closeness(own)[row] < 1).any())

    def passings(self, path: Path) -> list[Replay]:
        """How a track passes each ship as she really sailed."""
        times, found, speeds = self._recorded_gaps(path)
        limits = np.where(speeds >= UNDER_WAY, self.limits[1, :, None], self.limits[0, :, None])
        found = np.where(limits > 1, found, np.inf)  # the plan itself touches her
        steps = (found / limits).argmin(axis=1)
        return [
            Replay(ship.label, float(found[at, step]), float(times[step]), float(limits[at, step]))
            for at, (ship, step) in enumerate(zip(self.others, steps, strict=True))
        ]

    def replay(self, path: Path) -> Replay | None:
        """The worst close pass, or else the nearest ship under way. None if no ship was heard."""
        heard = [each for each in self.passings(path) if np.isfinite(each.distance)]
        telling = [each for each in heard if each.entered or each.domain_radius > CONTACT]
        return min(telling or heard, key=lambda each: each.closeness, default=None)
