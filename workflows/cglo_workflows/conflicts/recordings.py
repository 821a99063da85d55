"""The scenarios of an AIS recording: voyages where it shows what came next, else single plans."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely

from cglo_simulators.maritime.geo.geometry import Path, line
from cglo_simulators.maritime.geo.units import MINUTE
from cglo_simulators.maritime.risk.fitting import Fit
from cglo_simulators.maritime.scenes.detection import SOONEST, Conflict, find_conflicts
from cglo_simulators.maritime.scenes.scene import Scene, Ship
from cglo_simulators.maritime.settings import Behaviour
from cglo_simulators.maritime.traffic.fairway import Fairway
from cglo_simulators.maritime.traffic.forecast import recent
from cglo_simulators.maritime.traffic.history import Hindsight, RecordedHistory
from cglo_simulators.maritime.traffic.passage import Passage
from cglo_simulators.maritime.voyages.recorded import RecordedVoyages
from cglo_simulators.maritime.voyages.voyage import Voyage
from cglo_workflows.conflicts.request import Moment, Request, moments_in, single_plan
from cglo_workflows.conflicts.scenario import Scenario, left_out, scenario_id

PLAN_TOLERANCE, PACE_TOLERANCE = 12.0, 40.0  # metres beside the recorded track, and along it


class RecordedScenarios:
    """A recording's scenarios. Each takes work to find, so they are yielded one at a time.

    Attributes:
        notes: The caller's list, to which is added what the user should know.
        ship: The key of the only ship to route, if one was asked for.
    """

    def __init__(self, history: RecordedHistory, request: Request, notes: list[str]) -> None:
        self.history, self.request, self.notes, self.rules = history, request, notes, request.rules
        self.voyages = RecordedVoyages(history.recording, request.rules, request.behaviour)
        self.ship = request.selection.mmsi(history.recording)
        self.behaviour = self._fitted if request.fit_noise else request.behaviour

    def __iter__(self) -> Iterator[Scenario]:
        if self.request.shifted:
            time, area = self.request.selection.time, self.request.selection.area
            for voyage, source, shift in self.voyages.shifted(self.ship, time, area):
                yield self._renewed(voyage, source, shift)
            return
        moments = moments_in(self.history, self.request, self.ship)
        if self.rules.problem.real_ships:
            yield from self._real(moments)
        else:
            yield from filter(None, map(self._single, moments))

    def _real(self, reckoned: list[Moment]) -> Iterator[Scenario]:
        """Real close passes, then those that the reports foretold, then any yet to come."""
        selection, seen = self.request.selection, list[Conflict]()
        times = None if selection.time is None else [selection.time]
        hindsight = Hindsight(self.history.recording)
        passed = find_conflicts(
            hindsight, self.rules, times, self.ship, selection.area, every_ship=True
        )
        ahead = []
        for conflict in (*passed, *(moment.conflict for moment in reckoned if moment.conflict)):
            if any(each.covers(conflict, self.rules) for each in seen):
                continue
            voyage = self.voyages.as_sailed(conflict.own, conflict.time)
            if voyage is None or voyage.plan.seconds[-1] < conflict.lead + MINUTE / 2:
                if conflict not in passed and (not voyage or voyage.ends < conflict.lead + MINUTE):
                    ahead.append(Moment(self.history, conflict.time, conflict.own, conflict))
            elif _is_real(voyage := replace(voyage, threat=conflict.other), self.rules.look_ahead):
                seen.append(conflict)
                yield self._renewed(voyage, conflict.time)
        found = bool(seen)
        for scenario in filter(None, map(self._single, ahead)):
            found = True
            yield scenario
        if self.ship is not None and not found and reckoned:
            yield from filter(None, [self._asked_for(reckoned[0])])

    def _asked_for(self, moment: Moment) -> Scenario | None:
        voyage = self.voyages.as_sailed(moment.own, moment.time)
        if voyage is None or voyage.ends < voyage.plan.seconds[-1] + 10 < self.rules.look_ahead / 2:
            return self._single(moment)
        return self._renewed(voyage, moment.time)

    @cached_property
    def _fitted(self) -> Behaviour:
        request = self.request
        by_default = request.fit_noise is None and self.rules.problem.real_ships
        if not (request.fit_noise or by_default):
            return request.behaviour
        fit = Fit(self.history.recording, request.behaviour, self.rules.look_ahead)
        if not (request.fit_noise or fit.is_ample):
            self.notes.append(
                "The recording has too few tracks to fit the noise, so the default is used."
            )
            return request.behaviour
        fitted = fit.behaviour
        self.notes.append(
            f"Fitted to the tracks: speed spread {fitted.speed_spread:.2g} kn, course spread "
            f"{fitted.course_spread:.2g} degrees, memory {fitted.memory:.0f} s; each hour "
            f"{fitted.turns_per_hour:.2g} turns of up to {fitted.largest_turn:.0f} degrees and "
            f"{fitted.stops_per_hour:.2g} stops."
        )
        return fitted

    def _single(self, moment: Moment) -> Scenario | None:
        scenario = single_plan(moment, self.request, self.behaviour, self.notes)
        if scenario is None:
            return None
        scene, recording = scenario.simulator.scene, self.history.recording
        tracks = self.voyages.tracks(scene.plane, moment.time)
        plan = scene.own.plan.until(self.rules.look_ahead)
        recorded = self.voyages.among(moment.own, moment.time, scene.plane, plan, tracks)
        is_long = recording.end - recording.start >= self.rules.look_ahead / 2
        if is_long and self.rules.problem.real_ships:
            fairway = Fairway(tracks, moment.own, plan.at(np.linspace(0, plan.seconds[-1], 11)))
            if fairway.is_confined():
                if self.ship is None:
                    return None  # here a straight line says little of where a ship will be
                scene = replace(scene, fairway=fairway.water(recording.vessels))
        simulator = self.request.simulator(scene, self._fitted)
        return replace(scenario, simulator=simulator, recorded=recorded)

    def _renewed(self, voyage: Voyage, source: float, shift: float | None = None) -> Scenario:
        """The scenario of a voyage that really began at `source`."""
        master, start = voyage.replay(voyage.plan), source + (shift or 0.0)
        voyage = voyage.later(shift or 0.0)
        if errors := self.voyages.forecast_errors:
            chosen = "follow earlier ships' tracks" if voyage.by_place else "are by dead reckoning"
            self.notes.append(
                f"Forecasts {chosen}. Two minutes ahead, the median error is {errors[0]:.0f} m by "
                f"dead reckoning and {errors[1]:.0f} m by following tracks."
            )
        # The scene at the start, by dead reckoning, is for programs that study it themselves.
        latest, minute = recent(voyage.traffic, 0.0)[1], np.array([0.0, MINUTE])
        run = np.nan_to_num(latest.velocity)[:, None] * (minute - latest.time[:, None])
        keys, vessels = latest.ship.tolist(), voyage.vessels
        tracks = (Path(minute, points) for points in latest.point[:, None] + run)
        others = tuple(map(Ship, map(vessels.__getitem__, keys), tracks, latest.status.tolist()))
        plan = voyage.plan.reduced(PLAN_TOLERANCE, PACE_TOLERANCE)
        own = Ship(voyage.own, plan, voyage.status, passage=Passage.along(plan, np.inf, ends=True))
        water = None
        if voyage.fairway and self.request.no_go is None and self.request.water is None:
            own_track = line(voyage.plan.points).buffer(2 * PLAN_TOLERANCE)
            water = shapely.union(voyage.fairway.water(vessels), own_track)
        name = scenario_id(self.history, start, voyage.key)
        return Scenario(
            id=name if shift is None else f"{name}{shift:+.0f}s",
            simulator=self.request.simulator(
                Scene(own, others, voyage.plane, water), self.behaviour
            ),
            source=self.history.source,
            start=start,
            threat=keys.index(voyage.threat) if voyage.threat in keys else None,
            notes=left_out("in company", [vessels[key] for key in voyage.company]),
            recorded=voyage,
            renewed=True,
            shift=shift,
            master=master,
        )


def _is_real(voyage: Voyage, look_ahead: float) -> bool:
    """Whether the ships passed too close, or were on course to, with time to do something."""
    passings = dict(zip(voyage.ships.tolist(), voyage.passings(voyage.plan), strict=True))
    if voyage.threat not in passings:
        return False
    if any(each.entered and each.seconds < SOONEST * look_ahead for each in passings.values()):
        return False
    return passings[voyage.threat].entered or voyage.is_foreseen()
