"""Find the ships that are heading into a conflict."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.earth import geocentric
from cglo_simulators.maritime.geo.geometry import Points, closest_approach, from_appearance
from cglo_simulators.maritime.geo.units import KNOT
from cglo_simulators.maritime.scenes.encounters import Encounter, classify
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.traffic.history import Snapshot, TrafficHistory
from cglo_simulators.maritime.traffic.reports import AT_ANCHOR, Area
from cglo_simulators.maritime.traffic.tracks import UNDER_WAY

IN_COMPANY = 2 * KNOT  # close ships whose velocities differ by less are a tow or an escort
SCANS_PER_LOOK_AHEAD = 10

# Shares of the look-ahead. Sooner there is no time to act, and later the ships meet at B, which
# every route must visit. The best moment to decide is halfway.
SOONEST, LATEST = 0.15, 0.85
TIMELY = 0.2
CLEAR_GOAL = 2.0  # domain radii around B in which no ship should be when the plan gets there


@dataclass(frozen=True)
class Conflict:
    """At `time`, the plan of ship `own` passes ship `other` at `closeness` domain radii.

    It is `too_late` if some ship is in the domain already, or is about to be. Otherwise it is
    `well_posed` if they meet near the middle of the look-ahead, and B is clear of traffic.
    """

    time: float
    own: int
    other: int
    lead: float  # seconds from `time` until they meet
    closeness: float
    stands_on: bool
    too_late: bool
    well_posed: bool

    @property
    def meeting(self) -> float:
        return self.time + self.lead

    def covers(self, seen: "Conflict", rules: Rules, every_ship: bool = False) -> bool:
        """Whether solving this one deals with `seen` too."""
        if {self.own, self.other} == {seen.own, seen.other}:
            return abs(self.meeting - seen.meeting) < rules.look_ahead
        is_within = 0 < seen.meeting - self.time < LATEST * rules.look_ahead
        return self.own == seen.own and is_within and not every_ship


def find_conflicts(
    history: TrafficHistory,
    rules: Rules,
    times: Iterable[float] | None = None,
    own: int | None = None,
    area: Area | None = None,
    within: float = 1.0,
    every_ship: bool = False,
) -> list[Conflict]:
    """Meetings closer than `within` domain radii: the well posed first, then the most direct.

    A meeting is seen at many moments and from both ships, and is kept once: if possible well
    posed, from the ship that must give way, and halfway through the look-ahead. Unless
    `every_ship` is asked for, it stands for the ship's other meetings in that look-ahead too.
    """
    step = rules.look_ahead / SCANS_PER_LOOK_AHEAD
    seconds = np.linspace(0.0, rules.look_ahead, SCANS_PER_LOOK_AHEAD + 1)
    sightings = [
        conflict
        for time in (history.scan_times(step) if times is None else times)
        for conflict in _sightings(
            _Pairs(history, float(time), seconds, rules, within, own, area), rules, within
        )
    ]

    def mistiming(conflict: Conflict) -> float:
        return abs(conflict.lead / rules.look_ahead - 0.5)

    sightings.sort(key=lambda c: (c.too_late, not c.well_posed, c.stands_on, mistiming(c)))
    kept: list[Conflict] = []
    by_ship: defaultdict[int, list[Conflict]] = defaultdict(list)
    for seen in sightings:
        if not any(earlier.covers(seen, rules, every_ship) for earlier in by_ship[seen.own]):
            kept.append(seen)
            by_ship[seen.own].append(seen)
            by_ship[seen.other].append(seen)
    return sorted(kept, key=lambda seen: (not seen.well_posed, round(seen.closeness, 3)))


class _Pairs:
    """Each ship that could be routed at a moment, with each ship that is near enough to meet it.

    Attributes:
        own, other: Each pair's two rows in the `snapshot`.
        own_tracks, tracks, offsets: Both plans, from the own ship's start, and their difference.
        scripted, opening: Whether this is a situation file, and whether it is at its very start.
    """

    def __init__(
        self,
        history: TrafficHistory,
        time: float,
        seconds: Array,
        rules: Rules,
        within: float,
        own_key: int | None,
        area: Area | None,
    ) -> None:
        self.snapshot = snapshot = history.snapshot(time, seconds)
        self.scripted = history.own is not None
        self.opening = self.scripted and time == 0 and rules.problem.shrinking > 0
        places = geocentric(snapshot.latitude, snapshot.longitude)
        run = _run(places)
        self.under_way = run >= UNDER_WAY * seconds[-1]
        routed = self.under_way & (snapshot.appears == 0)
        if own_key is not None:
            routed &= snapshot.keys == own_key
        if area is not None:
            routed &= area.contains(snapshot.latitude[:, 0], snapshot.longitude[:, 0])
        lengths = np.array([vessel.length or 0.0 for vessel in snapshot.vessels])
        reach = rules.domain_radii(lengths, lengths) * max(within, CLEAR_GOAL)
        reach += run
        own, other = _near(
            places[:, 0], reach, routed, self.under_way | (not rules.problem.fixed_goal)
        )

        self.own, self.other = own, other
        self.radius = rules.domain_radii(lengths[own], lengths[other])
        self.their_radius = rules.domain_radii(lengths[other], lengths[own])
        self.own_tracks = _seen_from(snapshot, own, places[own] - places[own, :1])
        self.tracks = _seen_from(snapshot, own, places[other] - places[own, :1])
        offsets = self.tracks - self.own_tracks
        self.offsets = from_appearance(offsets, seconds, snapshot.appears[other])

    def stands_on(self, precedence: Mapping[int, int]) -> Mask:
        velocities = np.diff(self.own_tracks)[:, 0], np.diff(self.tracks)[:, 0]
        kinds = classify(self.offsets[:, 0], *velocities)
        ranks = np.array([precedence.get(status, 0) for status in self.snapshot.status.tolist()])
        rank = (ranks[self.own] - ranks[self.other]) * (kinds >= Encounter.HEAD_ON)
        by_bearing = np.isin(kinds, (Encounter.CROSSING_STAND_ON, Encounter.OVERTAKEN))
        return np.where(rank == 0, by_bearing, rank > 0)

    def in_the_way(self) -> Mask:
        """Which ships can set off a scenario. A real ship passes berths as closely as it must."""
        at_anchor = self.snapshot.status[self.other] == AT_ANCHOR
        return self.under_way[self.other] | self.scripted | at_anchor


def _sightings(pairs: _Pairs, rules: Rules, within: float) -> Iterator[Conflict]:
    snapshot, own, other, offsets = pairs.snapshot, pairs.own, pairs.other, pairs.offsets
    seconds, radius = snapshot.seconds, pairs.radius
    apart = ~_alongside(offsets, seconds, np.maximum(radius, pairs.their_radius))
    if pairs.opening:  # a situation may begin with its conflict, which no earlier scan has seen
        inside = np.abs(offsets[:, 0]) < radius
        radius = np.where(inside, rules.problem.shrinking * np.abs(offsets[:, 0]) + 1e-6, radius)
        apart[:] = True
    approach = closest_approach(offsets, seconds)
    closeness, stands_on = approach.distance / radius, pairs.stands_on(rules.problem.precedence)
    counts = pairs.in_the_way()
    crowded = set(own[apart & counts & (np.abs(offsets[:, -1]) < CLEAR_GOAL * radius)])
    first_steps = math.ceil(SOONEST * SCANS_PER_LOOK_AHEAD) + 1
    imminent = closest_approach(offsets[:, :first_steps], seconds).distance < radius
    cornered = set(own[imminent & counts])
    for pair in np.flatnonzero((closeness < within) & apart & counts):
        lead = _lead(offsets[pair], seconds, radius[pair], approach.seconds[pair])
        share = lead / rules.look_ahead
        soon = share < SOONEST and not (pairs.opening and lead > 0)
        timely = abs(share - 0.5) <= TIMELY
        if not soon and share <= LATEST:
            yield Conflict(
                time=snapshot.time,
                own=int(snapshot.keys[own[pair]]),
                other=int(snapshot.keys[other[pair]]),
                lead=lead,
                closeness=float(closeness[pair]),
                stands_on=bool(stands_on[pair]),
                too_late=own[pair] in cornered,
                well_posed=timely and own[pair] not in crowded | cornered,
            )


def _run(tracks: Array) -> Array:
    return np.linalg.norm(np.diff(tracks, axis=1), axis=-1).sum(axis=1)


def _near(places: Array, reach: Array, routed: Mask, counted: Mask) -> tuple[Indices, Indices]:
    """Ordered pairs of ships whose reaches overlap, of which the first can be routed."""
    ships = np.flatnonzero(counted)
    furthest = 2 * reach[ships].max(initial=0.0)
    pairs = KDTree(places[ships]).query_pairs(furthest, output_type="ndarray")
    own, other = ships[np.concatenate([pairs, pairs[:, ::-1]])].T
    own, other = own[routed[own]], other[routed[own]]
    near = np.linalg.norm(places[own] - places[other], axis=-1) < reach[own] + reach[other]
    return own[near], other[near]


def _seen_from(snapshot: Snapshot, viewers: Indices, tracks: Array) -> Points:
    """Geocentric tracks, taken from their viewers, on the plane that touches the Earth there."""
    north, east = np.radians([snapshot.latitude[viewers, 0], snapshot.longitude[viewers, 0]])
    eastward = np.stack([-np.sin(east), np.cos(east), np.zeros_like(east)], axis=-1)
    northward = np.stack(
        [-np.sin(north) * np.cos(east), -np.sin(north) * np.sin(east), np.cos(north)], axis=-1
    )
    return np.einsum("stk,sk->st", tracks, eastward + 1j * northward)


def _lead(offsets: Points, seconds: Array, radius: float, closest: float) -> float:
    """Halfway from entering the domain to the closest approach, which can be minutes apart."""
    times = np.linspace(0.0, closest, 101)
    inside = np.abs(np.interp(times, seconds, offsets)) < radius
    return float((times[inside].min(initial=closest) + closest) / 2)


def _alongside(offsets: Points, seconds: Array, radius: Array) -> Mask:
    """Which ships are within the domain already, or keep station just outside it."""
    distance = np.abs(offsets[:, 0])
    parting = np.abs(offsets[:, 1] - offsets[:, 0]) / seconds[1]
    return (distance < radius) | ((distance < 1.5 * radius) & (parting < IN_COMPANY))
