"""From traffic files, or from none, to the scenarios worth solving."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache

import numpy as np

from cglo_dist.report.numbers import format_count
from cglo_dist.study import whole_number
from cglo_dist.tables.files import PathLike
from cglo_simulators.maritime.areas import NoGoAreas
from cglo_simulators.maritime.geo.geometry import closest_approach
from cglo_simulators.maritime.readers import ReadOptions
from cglo_simulators.maritime.risk.fitting import Fit
from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.routes.colregs import AT_RISK
from cglo_simulators.maritime.scenes.detection import Conflict, find_conflicts
from cglo_simulators.maritime.scenes.hindsight import HindsightHistory
from cglo_simulators.maritime.scenes.merged_meetings import merged_meetings
from cglo_simulators.maritime.scenes.replay import RecordedTraffic
from cglo_simulators.maritime.scenes.staging import StagedScene, set_scene
from cglo_simulators.maritime.settings import Behaviour, Rules
from cglo_simulators.maritime.traffic.history import RecordedHistory, TrafficHistory
from cglo_simulators.maritime.traffic.reports import Area
from cglo_simulators.maritime.traffic.strait import synthetic_strait
from cglo_workflows.conflicts.scenario import Scenario, scenario_id, scene_notes
from cglo_workflows.conflicts.selection import Selection
from cglo_workflows.conflicts.sources import read_histories

USUAL_COUNT = 10  # per source
MOST_SCENARIOS = 10_000
NEAR_MISS = 50.0  # domain radii within which a chosen ship's nearest meeting is shown anyway


@dataclass(frozen=True)
class Survey:
    """The scenarios found in some traffic, and what to know about how they were found."""

    scenarios: tuple[Scenario, ...]
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.scenarios)

    def __len__(self) -> int:
        return len(self.scenarios)


@dataclass(frozen=True, eq=False)
class Request:
    """The checked arguments of `find_scenarios`. A `fit_noise` of None fits where it can."""

    paths: Sequence[PathLike]
    count: int | None
    selection: Selection
    rules: Rules
    behaviour: Behaviour
    fit_noise: bool | None
    no_go: NoGoAreas | None
    water: NoGoAreas | None
    reading: ReadOptions


@dataclass(frozen=True)
class _Moment:
    history: TrafficHistory
    time: float
    own: int
    other: int | None = None
    rules: Rules | None = None  # if not the request's


def find_scenarios(
    files: PathLike | Sequence[PathLike] = (),
    count: int | None = None,
    *,
    ship: int | str | None = None,
    time: str | float | datetime | None = None,
    area: Area | str | Sequence[float] | None = None,
    rules: Rules | None = None,
    behaviour: Behaviour | None = None,
    fit_noise: bool | None = None,
    no_go: PathLike | NoGoAreas | None = None,
    water: PathLike | NoGoAreas | None = None,
    reading: ReadOptions | None = None,
    progress: Callable[[int], None] | None = None,
) -> Survey:
    """Find the ships that are heading into a conflict.

    Args:
        files: AIS files, which form one recording, Traffic Situation files, or folders of them.
            Without any, the traffic is a synthetic strait.
        count: The most scenarios in all. The default is 10 from each recording or situation.
        ship: Route only this ship, given by its MMSI or its name.
        time: Decide at this moment (UTC), instead of scanning the recording.
        area: Route only ships within west, south, east, north. Their neighbours still count.
        fit_noise: Fit the noise, turns and stops of `behaviour` to the recording. By default
            that is done where there are enough tracks, unless `behaviour` is given.
        no_go: A GeoJSON file of polygons that routes must stay out of.
        water: One of polygons that they must stay in. With neither, routes in a recording keep
            to where ships were seen to sail.
        reading: Column names, encoding and the like, where a file leaves them open.
        progress: Called now and then with the number of reports read so far.
    """
    request = Request(
        [files] if isinstance(files, str | os.PathLike) else list(files),
        count,
        Selection.parse(ship, time, area),
        rules or Rules(),
        behaviour or Behaviour(),
        False if fit_noise is None and behaviour is not None else fit_noise,
        read_areas(no_go),
        read_areas(water),
        reading or ReadOptions(),
    )
    return survey(request, progress)


def read_areas(areas: PathLike | NoGoAreas | None) -> NoGoAreas | None:
    return areas if areas is None or isinstance(areas, NoGoAreas) else NoGoAreas.read(areas)


def survey(request: Request, progress: Callable[[int], None] | None = None) -> Survey:
    count = whole_number("The number of scenarios", request.count, 1, MOST_SCENARIOS)
    rules, selection, paths = request.rules, request.selection, request.paths
    reading = selection.narrow(request.reading, rules, bool(request.fit_noise) or not rules.paper)
    with ExitStack() as stack:
        sources, notes = (
            read_histories(paths, reading, rules.paper, progress) if paths else ([], [])
        )
        recorded = next((each for each in sources if isinstance(each, RecordedHistory)), None)
        if recorded is None:
            _refuse_recording_options(selection, request.fit_noise)
        else:
            stack.enter_context(recorded.recording)
            selection.check(recorded.recording)
        fit = _fit(recorded, request, notes) if recorded else None

        @cache
        def scenario_at(moment: _Moment) -> Scenario | None:
            return _scenario(moment, request, fit if moment.history is recorded else None, notes)

        if paths:
            found = [_moments(history, selection, rules) for history in sources]
            if isinstance(recorded, HindsightHistory) and selection.ship is None:
                at = sources.index(recorded)
                found[at] = _confirmed(found[at], scenario_at, count or USUAL_COUNT)
            moments = _shared_out(found, count, notes)
        else:
            moments = list(itertools.islice(_strait_moments(rules), count or USUAL_COUNT))
            notes.append("The traffic is synthetic: a generated scene like the Singapore Strait.")
        made = list(map(scenario_at, moments))
    named = _with_distinct_ids([scenario for scenario in made if scenario])
    scenarios = (replace(s, origin=(request, at, len(named))) for at, s in enumerate(named))
    return Survey(tuple(scenarios), tuple(notes))


def _refuse_recording_options(selection: Selection, fit_noise: bool | None) -> None:
    given = {f"--{name}": value is not None for name, value in vars(selection).items()}
    for option, used in {**given, "--fit-noise": fit_noise}.items():
        if used:
            raise ValueError(
                f"{option} applies to AIS files, and none was given. Name one, or leave it out."
            )


def _fit(history: RecordedHistory, request: Request, notes: list[str]) -> Fit | None:
    if not request.fit_noise and (request.fit_noise is not None or request.rules.paper):
        return None
    fit = Fit(history, request.behaviour, request.rules.look_ahead)
    if not (request.fit_noise or fit.is_ample):
        notes.append("The recording has too few tracks to fit the noise, so the default is used.")
        return None
    fitted = fit.behaviour
    notes.append(
        f"Fitted to the tracks: speed spread {fitted.speed_spread:.2g} kn, course spread "
        f"{fitted.course_spread:.2g} degrees, memory {fitted.memory:.0f} s; each hour "
        f"{fitted.turns_per_hour:.2g} turns of up to {fitted.largest_turn:.0f} degrees and "
        f"{fitted.stops_per_hour:.2g} stops."
    )
    return fit


def _moments(history: TrafficHistory, selection: Selection, rules: Rules) -> list[_Moment]:
    """A source's conflicts. A ship that was asked for gets a scenario even if it has none."""
    if not isinstance(history, RecordedHistory):
        selection = Selection()
    own = selection.mmsi(history.recording) if isinstance(history, RecordedHistory) else history.own
    times = None if selection.time is None else [selection.time]

    def conflicts(within: float) -> list[Conflict]:
        return find_conflicts(history, rules, times, own, selection.area, within)

    if history.own is not None and not rules.paper and (spells := merged_meetings(history, rules)):
        return [_Moment(history, s.time, s.first.own, s.first.other, s.rules) for s in spells]
    found = conflicts(1.0)
    if own is not None and not found:
        if times:
            return [_Moment(history, times[0], own)]
        if passings := conflicts(NEAR_MISS):
            return [_Moment(history, min(passings, key=lambda c: round(c.closeness, 1)).time, own)]
        if history.own is not None:
            return [_Moment(history, 0.0, own)]
    if history.own is not None:
        found.sort(key=lambda conflict: conflict.time)
    return [_Moment(history, conflict.time, conflict.own, conflict.other) for conflict in found]


def _confirmed(
    moments: list[_Moment], scenario_at: Callable[[_Moment], Scenario | None], count: int
) -> list[_Moment]:
    """The first `count` are checked: a plan may end at a berth before the meeting that was seen."""
    rest = iter(moments)
    real = (each for each in rest if _meets_its_threat(scenario_at(each)))
    return [*itertools.islice(real, count), *rest]


def _meets_its_threat(scenario: Scenario | None) -> bool:
    if scenario is None or scenario.threat is None:
        return False
    simulator = scenario.simulator
    plan, threat = simulator.decision.sail(None), simulator.scene.others[scenario.threat]
    times = np.linspace(0.0, plan.exposure, 61)
    approach = closest_approach(threat.plan.at(times) - plan.path.at(times), times)
    return bool(approach.distance < AT_RISK * simulator.radii[scenario.threat])


def _strait_moments(rules: Rules) -> Iterator[_Moment]:
    """The well-posed conflicts of one generated scene after another."""
    for number in itertools.count(1):
        history = synthetic_strait(number)
        conflicts = find_conflicts(history, rules)
        if not conflicts and number == 1:
            return  # these rules see no conflict here, and would see few in the next scenes
        for conflict in [seen for seen in conflicts if seen.well_posed] or conflicts:
            yield _Moment(history, conflict.time, conflict.own, conflict.other)


def _shared_out(found: list[list[_Moment]], count: int | None, notes: list[str]) -> list[_Moment]:
    """Every source's first conflict before any source's second, listed source by source."""
    ranks = sorted((rank, source) for source, own in enumerate(found) for rank in range(len(own)))
    taken = ranks[:count] if count else [entry for entry in ranks if entry[0] < USUAL_COUNT]
    if len(taken) < len(ranks):
        notes.append(f"{len(ranks):,} conflicts were found; --scenarios N takes more of them.")
    elif not ranks:
        notes.append("No conflict was found. A larger --domain-floor or --look-ahead finds more.")
    elif count and len(ranks) < count:
        notes.append(f"The traffic holds only {format_count(len(ranks), 'conflict')}.")
    return [found[source][rank] for rank, source in sorted(taken, key=lambda entry: entry[::-1])]


def _scenario(
    moment: _Moment, request: Request, fit: Fit | None, notes: list[str]
) -> Scenario | None:
    history, rules = moment.history, moment.rules or request.rules
    name = scenario_id(history, moment.time, moment.own)
    charted = request.no_go is not None or request.water is not None
    staged = set_scene(history, moment.time, moment.own, rules, charted)
    if staged is None:
        raise ValueError(
            f"Ship {moment.own} has no recent report at that time. Choose another --time, or "
            "leave it out to scan the whole recording."
        )
    scene, behaviour = staged.scene, fit.behaviour if fit else request.behaviour
    if fit and not rules.paper:
        scene = replace(scene, others=tuple(map(fit.applied, scene.others, staged.keys)))
    try:
        simulator = ConflictSimulator(scene, behaviour, rules, request.no_go, water=request.water)
    except ValueError as error:
        if history.own is None and moment.other is None:
            raise  # this ship was asked for
        notes.append(f"{name} is left out. {error}")
        return None
    return Scenario(
        id=name,
        simulator=simulator,
        source=history.source,
        title=history.title,
        synthetic=history.synthetic,
        start=None if history.epoch is None else history.epoch + moment.time,
        threat=staged.keys.index(moment.other) if moment.other in staged.keys else None,
        notes=scene_notes(staged),
        recorded=_recorded(moment, staged, rules),
    )


def _recorded(moment: _Moment, staged: StagedScene, rules: Rules) -> RecordedTraffic | None:
    if not isinstance(moment.history, RecordedHistory):
        return None
    ships = zip(staged.keys, staged.scene.others, strict=True)
    domains = {key: ship.domain for key, ship in ships if ship.domain}
    domains |= dict.fromkeys([moment.own, *staged.alongside, *staged.moored_at_goal], 0.0)
    recording = moment.history.recording
    return RecordedTraffic.around(recording, moment.time, staged.scene, rules, domains)


def _with_distinct_ids(scenarios: list[Scenario]) -> tuple[Scenario, ...]:
    """Files of one name in several folders would otherwise share their results."""
    taken: dict[str, Scenario] = {}
    for scenario in scenarios:
        names = (scenario.id + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
        name = next(name for name in names if name.casefold() not in taken)
        taken[name.casefold()] = replace(scenario, id=name)
    return tuple(taken.values())
