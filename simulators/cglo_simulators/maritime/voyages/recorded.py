"""The voyages of a recording: as they were sailed, or at another time among the other ships."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.earth import Plane, geocentric
from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import HOUR, KNOT, MINUTE
from cglo_simulators.maritime.readers import Recording
from cglo_simulators.maritime.settings import Behaviour, Rules
from cglo_simulators.maritime.traffic.fairway import Fairway
from cglo_simulators.maritime.traffic.forecast import forecast_error
from cglo_simulators.maritime.traffic.reports import Area, Reports
from cglo_simulators.maritime.traffic.tracks import LONGEST_GAP, UNDER_WAY, Tracks
from cglo_simulators.maritime.voyages.voyage import CLOSE, STEP, Voyage

SURROUNDINGS = 15_000.0  # metres from a voyage's start, for each ten minutes of look-ahead
IN_COMPANY = 150.0  # metres beyond the own length; a ship so near for half the way is a consort
FEWEST_ERRORS = 20

# A shifted voyage is one of a ship that keeps going, and it meets another ship well on its way.
STEADILY = 3 * KNOT
SOURCES_EVERY = 2.5 * MINUTE
SHIFT_STEP, LEAST_SHIFT, MOST_SHIFT = 30.0, MINUTE, 30 * MINUTE
WARM_UP = 2 * MINUTE  # of the recording, in which most ships are first heard
MEETING = (0.3, 0.8)  # shares of the look-ahead
SHIFTS_PER_SHIP = 3


class RecordedVoyages:
    """Cuts voyages out of a recording. `_hours` keeps the reports around the hour last asked for.

    Times are seconds since 1970. A `source` is the time at which a ship really set out on a track.
    """

    def __init__(self, recording: Recording, rules: Rules, behaviour: Behaviour) -> None:
        self.recording, self.rules, self.behaviour = recording, rules, behaviour
        self._hours: dict[float, tuple[Reports, Array]] = {}

    def tracks(self, plane: Plane, time: float) -> Tracks:
        """Those near a chart's centre for an hour and more around a moment, which is their zero."""
        if (hour := time // HOUR * HOUR) not in self._hours:
            starts = hour + HOUR * np.arange(-1, 3)
            parts = [self.recording.between(t, t + HOUR - 1e-3).thinned(20.0) for t in starts]
            reports = Reports.join(parts)
            reports = reports[np.argsort(reports.mmsi, kind="stable")]
            self._hours = {hour: (reports, geocentric(reports.latitude, reports.longitude))}
        reports, places = self._hours[hour]
        centre = geocentric(np.array(plane.latitude), np.array(plane.longitude))
        reach = SURROUNDINGS * max(self.rules.look_ahead / (10 * MINUTE), 1.0)
        return Tracks.of(reports[np.linalg.norm(places - centre, axis=1) < reach], plane, time)

    @cached_property
    def forecast_errors(self) -> tuple[float, float] | None:
        """Median metres after two minutes: by dead reckoning, and by following earlier tracks."""
        start, end = max(self.recording.spans(), key=lambda span: span[1] - span[0])
        end = min(end, start + HOUR)
        reports = self.recording.between(start, end)
        moving = reports[reports.speed * KNOT >= UNDER_WAY]
        if not len(moving):
            return None
        middle = np.argsort(moving.latitude)[len(moving) // 2]
        tracks = self.tracks(Plane(moving.latitude[middle], moving.longitude[middle]), start)
        moments = np.linspace(0.0, end - start, 10)[1:-1]
        reckoned, followed = (
            np.concatenate([forecast_error(tracks, now, by_place) for now in moments])
            for by_place in (False, True)
        )
        enough = len(reckoned) >= FEWEST_ERRORS
        return (float(np.median(reckoned)), float(np.median(followed))) if enough else None

    def ends(self, time: float) -> float:
        """For how many seconds the recording goes on."""
        return next((last for _, last in self.recording.spans() if last >= time), time) - time

    def among(self, own: int, time: float, plane: Plane, plan: Path, tracks: Tracks) -> Voyage:
        """Any plan among the other ships as they sailed, with their domains as the limits."""
        status = tracks.status[(tracks.ship == own) & (tracks.time <= 0)][-1:].sum()
        ship = own, int(status), plane, plan, tracks[tracks.ship != own], self.recording.vessels
        return Voyage(*ship, self.rules, self.behaviour, self.ends(time))

    def as_sailed(self, own: int, source: float) -> Voyage | None:
        """A ship's own track for a look-ahead, or until it stops or is lost, if it has one."""
        if (voyage := self._bare(own, source)) is None:
            return None
        plan, errors = voyage.plan, self.forecast_errors
        outline = plan.at(np.linspace(0.0, plan.seconds[-1], 11))
        fairway = Fairway(self.tracks(voyage.plane, source), own, outline)
        confined = fairway.is_confined()
        return replace(
            voyage,
            by_place=errors is not None and errors[1] < errors[0],
            between_hulls=confined and self.rules.has_usual_domain,
            fairway=fairway if confined else None,
        )

    def _bare(self, own: int, source: float) -> Voyage | None:
        """That voyage, before its kind of water and its forecast are worked out."""
        reports = self.recording.between(source - LONGEST_GAP, source)
        if not len(last := reports[reports.mmsi == own][-1:]):
            return None
        plane = Plane(float(last.latitude[0]), float(last.longitude[0]))
        tracks = self.tracks(plane, source)
        times = np.arange(0.0, self.rules.look_ahead + 1, STEP, dtype=np.float64)
        ships = np.unique(tracks.ship)
        points = tracks.at(ships, times)[0]
        track = points[np.searchsorted(ships, own)]
        count = int(np.argmin(np.append(np.abs(np.diff(track)) > UNDER_WAY / 2 * STEP, False))) + 1
        if count * STEP <= MINUTE:
            return None
        plan, vessel = Path(times[:count], track[:count]), self.recording.vessels[own]
        near = np.abs(points[:, :count] - plan.points) < IN_COMPANY + (vessel.length or 0.0)
        keeps_up = np.abs(np.diff(points[:, :count])) > UNDER_WAY / 2 * STEP
        company = ships[((near[:, 1:] & keeps_up).mean(axis=1) > 0.5) & (ships != own)]
        voyage = self.among(own, source, plane, plan, tracks[~np.isin(tracks.ship, company)])
        return replace(voyage, company=tuple(company.tolist()))

    def shifted(
        self, ship: int | None, start: float | None, area: Area | None
    ) -> Iterator[tuple[Voyage, float, float]]:
        """Voyages that make a close pass as planned, each with its source and its shift.

        They come in a fixed order, in which a pair of ships recurs only when all have had a turn.
        """
        sources = list(self._sources(ship, start, area))
        found: list[tuple[int, float, list[tuple[float, int]]]] = []
        rng, used = np.random.default_rng(0), Counter[int | frozenset[int]]()

        def searched() -> Iterator[tuple[int, float, list[tuple[float, int]]]]:
            # Hour by hour, since only one hour's reports are held at a time.
            shuffled = [sources[at] for at in rng.permutation(len(sources)).tolist()]
            for own, source in sorted(shuffled, key=lambda each: each[1] // HOUR):
                collisions = self._collisions(own, source, start)
                rng.shuffle(collisions)
                found.append((own, source, collisions))
                yield found[-1]

        for turn in itertools.count(1):
            for own, source, collisions in searched() if turn == 1 else found:
                fresh = (each for each in collisions if used[frozenset((own, each[1]))] < turn)
                if used[own] < SHIFTS_PER_SHIP * turn and (chosen := next(fresh, None)):
                    collisions.remove(chosen)
                    used.update([own, frozenset((own, chosen[1]))])
                    if voyage := self.as_sailed(own, source):
                        yield replace(voyage, threat=chosen[1]), source, chosen[0]
            if not any(collisions for _, _, collisions in found):
                return

    def _sources(
        self, ship: int | None, start: float | None, area: Area | None
    ) -> Iterator[tuple[int, float]]:
        for first, last in self.recording.spans():
            times = np.arange(first + STEP, last - self.rules.look_ahead, SOURCES_EVERY)
            for time in times.tolist():
                if start is None or abs(time - start) <= MOST_SHIFT:
                    latest = self.recording.between(time - 2 * MINUTE, time).latest()
                    chosen = latest.speed * KNOT >= STEADILY
                    chosen &= ship is None or latest.mmsi == ship
                    chosen &= area is None or area.contains(latest.latitude, latest.longitude)
                    yield from ((own, time) for own in latest.mmsi[chosen].tolist())

    def _collisions(self, own: int, source: float, start: float | None) -> list[tuple[float, int]]:
        """The shifts at which a track makes a close pass, each with the ship that it passes."""
        voyage, look_ahead = self._bare(own, source), self.rules.look_ahead
        if voyage is None or voyage.plan.seconds[-1] < look_ahead - STEP:
            return []
        if np.abs(np.diff(voyage.plan.points)).min() < STEADILY * STEP:
            return []
        every = np.arange(-MOST_SHIFT, MOST_SHIFT + 1, SHIFT_STEP)
        shifts = every if start is None else np.array([start - source])
        first, last = next(span for span in self.recording.spans() if span[1] >= source)
        room = (source + shifts >= first + WARM_UP) & (source + shifts + 1.5 * look_ahead < last)
        shifts, collisions = shifts[room & (np.abs(shifts) >= LEAST_SHIFT)], []
        for shift, ships, gaps in voyage.shifted_gaps(shifts):
            share = (gaps.min(axis=0) < CLOSE).argmax() / (gaps.shape[1] - 1)
            starts_clear = gaps[:, : int(MINUTE / STEP)].min() > 2 * CLOSE
            if starts_clear and MEETING[0] <= share <= MEETING[1]:
                collisions.append((shift, int(ships[gaps.min(axis=1).argmin()])))
        return collisions
