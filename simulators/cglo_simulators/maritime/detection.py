"""Find the ships that are heading into a conflict."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cglo_dist.arrays import Array, Indices, Mask
from cglo_simulators.maritime.earth import geocentric
from cglo_simulators.maritime.encounters import Encounter, classify
from cglo_simulators.maritime.geometry import Points, closest_approach
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.traffic import Area
from cglo_simulators.maritime.units import KNOT
from cglo_simulators.maritime.waters import Snapshot, Waters

UNDER_WAY = 2 * KNOT  # a slower ship is berthing, drifting or at work, and is not routed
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
    `well_posed` if they meet near the middle of the look-ahead and B is clear of traffic.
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


def find_conflicts(
    waters: Waters,
    rules: Rules,
    times: Iterable[float] | None = None,
    own: int | None = None,
    area: Area | None = None,
    within: float = 1.0,
) -> list[Conflict]:
    """Meetings closer than `within` domain radii: the well posed first, then the most direct.

    A meeting is seen at many moments and from both ships, and is kept once: if possible well
    posed, from the ship that must give way, and halfway through the look-ahead.
    """
    step = rules.look_ahead / SCANS_PER_LOOK_AHEAD
    seconds = np.linspace(0.0, rules.look_ahead, SCANS_PER_LOOK_AHEAD + 1)
    sightings = [
        conflict
        for time in (waters.scan_times(step) if times is None else times)
        for conflict in _sightings(waters.snapshot(float(time), seconds), rules, own, area, within)
    ]

    def mistiming(conflict: Conflict) -> float:
        return abs(conflict.lead / rules.look_ahead - 0.5)

    sightings.sort(key=lambda c: (c.too_late, not c.well_posed, c.stands_on, mistiming(c)))
    kept: list[Conflict] = []
    by_ship: defaultdict[int, list[Conflict]] = defaultdict(list)
    for seen in sightings:
        if not any(_covers(earlier, seen, rules) for earlier in by_ship[seen.own]):
            kept.append(seen)
            by_ship[seen.own].append(seen)
            by_ship[seen.other].append(seen)
    return sorted(kept, key=lambda seen: (not seen.well_posed, round(seen.closeness, 3)))


def _covers(kept: Conflict, seen: Conflict, rules: Rules) -> bool:
    """Whether solving `kept` deals with `seen` too."""
    if {kept.own, kept.other} == {seen.own, seen.other}:
        return abs(kept.meeting - seen.meeting) < rules.look_ahead
    return kept.own == seen.own and 0 < seen.meeting - kept.time < LATEST * rules.look_ahead


def _sightings(
    snapshot: Snapshot, rules: Rules, own_key: int | None, area: Area | None, within: float
) -> Iterator[Conflict]:
    seconds = snapshot.seconds
    places = geocentric(snapshot.latitude, snapshot.longitude)
    run = np.linalg.norm(np.diff(places, axis=1), axis=-1).sum(axis=1)
    radii = np.array([rules.domain_radius(vessel) for vessel in snapshot.vessels])
    own, other = _pairs(
        places[:, 0], run, radii * max(within, CLEAR_GOAL), run >= UNDER_WAY * seconds[-1]
    )
    chosen = np.full(len(own), True) if own_key is None else snapshot.keys[own] == own_key
    if area is not None:
        chosen &= area.contains(snapshot.latitude[own, 0], snapshot.longitude[own, 0])
    own, other = own[chosen], other[chosen]

    own_tracks, tracks = (_seen_from(snapshot, own, places, ships) for ships in (own, other))
    offsets = tracks - own_tracks
    approach = closest_approach(offsets, seconds)
    closeness = approach.distance / radii[own]
    kinds = classify(offsets[:, 0], np.diff(own_tracks)[:, 0], np.diff(tracks)[:, 0])
    apart = ~_alongside(offsets, seconds, np.maximum(radii[own], radii[other]))
    found = (closeness < within) & apart
    crowded = set(own[apart & (np.abs(offsets[:, -1]) < CLEAR_GOAL * radii[own])])
    first_steps = math.ceil(SOONEST * SCANS_PER_LOOK_AHEAD) + 1
    imminent = closest_approach(offsets[:, :first_steps], seconds).distance < radii[own]
    cornered = set(own[imminent])
    for pair in np.flatnonzero(found):
        lead = _lead(offsets[pair], seconds, radii[own[pair]], approach.seconds[pair])
        timely = abs(lead / rules.look_ahead - 0.5) <= TIMELY
        if SOONEST <= lead / rules.look_ahead <= LATEST:
            yield Conflict(
                time=snapshot.time,
                own=int(snapshot.keys[own[pair]]),
                other=int(snapshot.keys[other[pair]]),
                lead=lead,
                closeness=float(closeness[pair]),
                stands_on=kinds[pair] in (Encounter.CROSSING_STAND_ON, Encounter.OVERTAKEN),
                too_late=own[pair] in cornered,
                well_posed=timely and own[pair] not in crowded | cornered,
            )


def _pairs(places: Array, run: Array, radii: Array, under_way: Mask) -> tuple[Indices, Indices]:
    """Ordered pairs of ships under way that are near enough to meet."""
    ships = np.flatnonzero(under_way)
    reach = (run + radii)[ships].max(initial=0.0) + run.max(initial=0.0)
    pairs = ships[KDTree(places[ships]).query_pairs(reach, output_type="ndarray")]
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    apart = np.linalg.norm(places[own] - places[other], axis=-1)
    near = apart < run[own] + run[other] + radii[own]
    return own[near], other[near]


def _seen_from(snapshot: Snapshot, viewers: Indices, places: Array, ships: Indices) -> Points:
    """Each ship's track on the plane that touches the Earth at its viewer."""
    north, east = np.radians([snapshot.latitude[viewers, 0], snapshot.longitude[viewers, 0]])
    eastward = np.stack([-np.sin(east), np.cos(east), np.zeros_like(east)], axis=-1)
    northward = np.stack(
        [-np.sin(north) * np.cos(east), -np.sin(north) * np.sin(east), np.cos(north)], axis=-1
    )
    return np.einsum("stk,sk->st", places[ships] - places[viewers, :1], eastward + 1j * northward)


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
