"""A recording in which ships keep to the water: plans in hindsight, and forecasts by the fairway.

The own ship's plan is the track that it went on to sail. Of the other ships a navigator knew only
the past, so their later reports serve for nothing but the replay.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import shapely
from shapely import Geometry

from cglo_dist.arrays import Array
from cglo_simulators.maritime.earth import Plane, geocentric
from cglo_simulators.maritime.geo.geometry import Path, direction, line
from cglo_simulators.maritime.geo.units import HOUR, KNOT
from cglo_simulators.maritime.scenes.encounters import STEERAGE_WAY
from cglo_simulators.maritime.settings import Rules
from cglo_simulators.maritime.traffic.fairway import BERTHING_WIDTH, is_confined, sailed_water
from cglo_simulators.maritime.traffic.history import STALE_STILL, Plans, RecordedHistory, Snapshot
from cglo_simulators.maritime.traffic.passage import Passage
from cglo_simulators.maritime.traffic.reports import AT_ANCHOR, Reports
from cglo_simulators.maritime.traffic.trails import UNDER_WAY, Trails, velocities

if TYPE_CHECKING:
    from cglo_simulators.maritime.readers import Recording

PLAN_STEP = 10.0  # seconds
PLAN_TOLERANCE, PACE_TOLERANCE = 12.0, 40.0  # metres beside the recorded track, and along it
TRAIL_HOURS = (-1, 2)  # from the start of a moment's hour


class HindsightHistory(RecordedHistory):
    def __init__(self, recording: Recording) -> None:
        super().__init__(recording)
        self._trails: dict[float, Trails] = {}

    def trails(self, time: float) -> Trails:
        """The tracks of the hours around a moment."""
        hour = time // HOUR * HOUR
        if hour not in self._trails:
            starts = hour + HOUR * np.arange(*TRAIL_HOURS)
            parts = [self.recording.between(t, t + HOUR - 1e-3).thinned() for t in starts]
            reports = Reports.join(parts)
            self._trails = {hour: Trails.of(reports[np.argsort(reports.mmsi, kind="stable")])}
        return self._trails[hour]

    def forecast(self, reports: Reports, now: Array, seconds: Array) -> tuple[Array, Array]:
        start = reports.latitude, reports.longitude, velocities(reports)
        trails = self.trails(float(now[0]) if len(now) else self.recording.start)
        return trails.forecast(reports.mmsi, now, start, seconds)

    def snapshot(self, time: float, seconds: Array) -> Snapshot:
        snapshot = super().snapshot(time, seconds)
        trails = self.trails(time)
        runs = trails.current(time)
        rows = [row for row, key in enumerate(snapshot.keys.tolist()) if key in runs]
        latitude, longitude = snapshot.latitude.copy(), snapshot.longitude.copy()
        recorded, lasts = np.zeros(len(latitude)), np.full(len(latitude), np.inf)
        for row in rows:
            run = runs[int(snapshot.keys[row])]
            times = trails.time[run] - time
            latitude[row] = np.interp(seconds, times, trails.latitude[run])
            longitude[row] = np.interp(seconds, times, trails.longitude[run])
            recorded[row] = times[-1]
            lasts[row] = times[-1] if trails.stops[trails.run[run.start]] else np.inf

        # Where the reports end and the ship does not, its plan follows the fairway from there.
        rows = [row for row in rows if recorded[row] < seconds[-1] and np.isinf(lasts[row])]
        last = np.array([runs[key].stop - 1 for key in snapshot.keys[rows].tolist()], dtype=int)
        start = trails.latitude[last], trails.longitude[last], trails.velocity[last]
        beyond = np.maximum(seconds - recorded[rows, None], 0.0)
        onward = trails.forecast(snapshot.keys[rows], trails.time[last], start, beyond)
        for track, rest in zip((latitude, longitude), onward, strict=True):
            track[rows] = np.where(beyond > 0, rest, track[rows])
        among_berths = trails.is_near_a_berth(geocentric(latitude[:, 0], longitude[:, 0]))
        return replace(snapshot, plans=Plans(latitude, longitude, recorded, lasts, among_berths))

    def passage_on_water(
        self, snapshot: Snapshot, row: int, plane: Plane, rules: Rules, charted: bool
    ) -> tuple[Passage, Geometry | None]:
        """A ship's plan, and the water around it if the tracks tell and there is no chart."""
        assert snapshot.plans is not None
        own, trails = int(snapshot.keys[row]), self.trails(snapshot.time)
        recorded, lasts = snapshot.plans.recorded[row], snapshot.plans.lasts[row]
        points = plane.project(snapshot.plans.latitude[row], snapshot.plans.longitude[row])
        path = self._detailed(Path(snapshot.seconds, points), snapshot.time, own, plane)
        path = path.until(min(lasts, rules.horizon))
        outline = path.at(np.linspace(0, min(path.seconds[-1], rules.window), 26))
        ahead = path.at(np.linspace(0, min(path.seconds[-1], rules.look_ahead), 11))

        water = None
        long_enough = self.recording.end - self.recording.start >= rules.look_ahead / 2
        if long_enough and is_confined(trails, own, ahead, plane, self._berths(snapshot, plane)):
            water = sailed_water(trails, self.recording.vessels, own, outline, plane)
        times = np.append(np.arange(0.0, path.seconds[-1] - 1, PLAN_STEP), path.seconds[-1])
        places = path.at(times)
        # The plan ends as the ship comes to a berth, or where it is a guess and leaves the water.
        speeds = np.abs(np.diff(places)) / np.diff(times)
        over = np.append(False, (speeds < UNDER_WAY / 2) & (times[1:] > 3 * PLAN_STEP))
        if water is not None and not charted:
            over |= (times > recorded) & ~shapely.contains_xy(water, places.real, places.imag)
        end = times[max(int(over.argmax()) - 1, 1)] if over.any() else times[-1]
        path = path.until(end)
        passage = Passage.along(
            path.reduced(PLAN_TOLERANCE, PACE_TOLERANCE), rules.horizon, end < rules.horizon
        )
        velocity = np.diff(path.at(np.array([0.0, 1.0])))
        passage = replace(passage, heading=complex(direction(velocity)[0]), speed=abs(velocity[0]))
        if water is not None:
            water = water.union(line(path.points).buffer(PLAN_TOLERANCE + BERTHING_WIDTH))
        return passage, water

    def _detailed(self, path: Path, time: float, own: int, plane: Plane) -> Path:
        """The plan with every point of the ship's trail, as far as that goes."""
        trails = self.trails(time)
        if (run := trails.current(time).get(own)) is None:
            return path
        seconds = trails.time[run] - time
        points = plane.project(trails.latitude[run], trails.longitude[run])
        later, beyond = seconds > 1, path.seconds > seconds[-1] + 1
        return Path(
            np.concatenate([[0.0], seconds[later], path.seconds[beyond]]),
            np.concatenate([path.points[:1], points[later], path.points[beyond]]),
        )

    def _berths(self, snapshot: Snapshot, plane: Plane) -> np.ndarray:
        reports = self.recording.between(snapshot.time - STALE_STILL, snapshot.time).latest()
        still = reports[(reports.speed * KNOT < STEERAGE_WAY) & (reports.status != AT_ANCHOR)]
        return plane.project(still.latitude, still.longitude)
