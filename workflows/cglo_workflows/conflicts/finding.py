"""From traffic files, or from none, to the scenarios worth solving."""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime

from cglo_dist.report.numbers import format_count
from cglo_dist.study import whole_number
from cglo_dist.tables.files import PathLike
from cglo_simulators.maritime.detection import Conflict, find_conflicts
from cglo_simulators.maritime.fitting import fit_behaviour
from cglo_simulators.maritime.nogo import NoGoAreas
from cglo_simulators.maritime.readers import ReadOptions, Recording
from cglo_simulators.maritime.settings import Behaviour, Rules
from cglo_simulators.maritime.simulator import ConflictSimulator
from cglo_simulators.maritime.staging import set_scene
from cglo_simulators.maritime.strait import synthetic_strait
from cglo_simulators.maritime.traffic import Area
from cglo_simulators.maritime.waters import RecordedWaters, Waters
from cglo_workflows.conflicts.scenario import Scenario, left_out_notes, scenario_id
from cglo_workflows.conflicts.selection import Selection
from cglo_workflows.conflicts.sources import read_waters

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


@dataclass(frozen=True)
class _Moment:
    waters: Waters
    time: float
    own: int
    other: int | None = None


def find_scenarios(
    files: PathLike | Sequence[PathLike] = (),
    count: int | None = None,
    *,
    ship: int | str | None = None,
    time: str | float | datetime | None = None,
    area: Area | str | Sequence[float] | None = None,
    rules: Rules | None = None,
    behaviour: Behaviour | None = None,
    fit_noise: bool = False,
    no_go: PathLike | NoGoAreas | None = None,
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
        fit_noise: Fit the noise, turns and stops of `behaviour` to the recording.
        no_go: A GeoJSON file of polygons that routes must stay out of.
        reading: Column names, encoding and the like, where a file leaves them open.
        progress: Called now and then with the number of reports read so far.
    """
    count = whole_number("The number of scenarios", count, 1, MOST_SCENARIOS)
    rules, behaviour = rules or Rules(), behaviour or Behaviour()
    areas = no_go if no_go is None or isinstance(no_go, NoGoAreas) else NoGoAreas.read(no_go)
    selection = Selection.parse(ship, time, area)
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    reading = selection.narrow(reading or ReadOptions(), rules, keep_history=fit_noise)

    with ExitStack() as stack:
        sources, notes = read_waters(paths, reading, progress) if paths else ([], [])
        recording = next((s.recording for s in sources if isinstance(s, RecordedWaters)), None)
        if recording is None:
            _refuse_recording_options(selection, fit_noise)
        else:
            stack.enter_context(recording)
            selection.check(recording)
            if fit_noise:
                behaviour = _fitted(recording, behaviour, rules, notes)
        if paths:
            found = [_moments(waters, selection, rules) for waters in sources]
            moments = _shared_out(found, count, notes)
        else:
            moments = list(itertools.islice(_strait_moments(rules), count or USUAL_COUNT))
            notes.append("The traffic is synthetic: a generated scene like the Singapore Strait.")
        scenarios = [_scenario(moment, behaviour, rules, areas, notes) for moment in moments]
    return Survey(_with_distinct_ids([s for s in scenarios if s]), tuple(notes))


def _refuse_recording_options(selection: Selection, fit_noise: bool) -> None:
    given = {f"--{name}": value is not None for name, value in vars(selection).items()}
    for option, used in {**given, "--fit-noise": fit_noise}.items():
        if used:
            raise ValueError(
                f"{option} applies to AIS files, and none was given. Name one, or leave it out."
            )


def _fitted(recording: Recording, base: Behaviour, rules: Rules, notes: list[str]) -> Behaviour:
    fitted = fit_behaviour(recording, base, rules.look_ahead)
    notes.append(
        f"Fitted to the tracks: speed spread {fitted.speed_spread:.2g} kn, course spread "
        f"{fitted.course_spread:.2g} degrees, memory {fitted.memory:.0f} s; each hour "
        f"{fitted.turns_per_hour:.2g} turns of up to {fitted.largest_turn:.0f} degrees and "
        f"{fitted.stops_per_hour:.2g} stops."
    )
    return fitted


def _moments(waters: Waters, selection: Selection, rules: Rules) -> list[_Moment]:
    """A source's conflicts. A ship that was asked for gets a scenario even if it has none."""
    if not isinstance(waters, RecordedWaters):
        selection = Selection()
    own = selection.mmsi(waters.recording) if isinstance(waters, RecordedWaters) else waters.own
    times = None if selection.time is None else [selection.time]

    def conflicts(within: float) -> list[Conflict]:
        return find_conflicts(waters, rules, times, own, selection.area, within)

    found = conflicts(1.0)
    if own is not None and not found:
        if times:
            return [_Moment(waters, times[0], own)]
        if passings := conflicts(NEAR_MISS):
            return [_Moment(waters, min(passings, key=lambda c: round(c.closeness, 1)).time, own)]
        if waters.own is not None:
            return [_Moment(waters, 0.0, own)]
    if waters.own is not None:
        found.sort(key=lambda conflict: conflict.time)
    return [_Moment(waters, conflict.time, conflict.own, conflict.other) for conflict in found]


def _strait_moments(rules: Rules) -> Iterator[_Moment]:
    """The well-posed conflicts of one generated scene after another."""
    for number in itertools.count(1):
        waters = synthetic_strait(number)
        conflicts = find_conflicts(waters, rules)
        if not conflicts and number == 1:
            return  # these rules see no conflict here, and would see few in the next scenes
        for conflict in [seen for seen in conflicts if seen.well_posed] or conflicts:
            yield _Moment(waters, conflict.time, conflict.own, conflict.other)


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
    moment: _Moment, behaviour: Behaviour, rules: Rules, areas: NoGoAreas | None, notes: list[str]
) -> Scenario | None:
    waters = moment.waters
    name = scenario_id(waters, moment.time, moment.own)
    staged = set_scene(waters, moment.time, moment.own, rules)
    if staged is None:
        raise ValueError(
            f"Ship {moment.own} has no recent report at that time. Choose another --time, or "
            "leave it out to scan the whole recording."
        )
    try:
        simulator = ConflictSimulator(staged.scene, behaviour, rules, areas)
    except ValueError as error:
        if waters.own is None:
            raise  # a scan finds only ships under way, so this one was asked for
        notes.append(f"{name} is left out. {error}")
        return None
    return Scenario(
        id=name,
        simulator=simulator,
        source=waters.source,
        title=waters.title,
        synthetic=waters.synthetic,
        start=None if waters.epoch is None else waters.epoch + moment.time,
        threat=staged.keys.index(moment.other) if moment.other in staged.keys else None,
        notes=left_out_notes(staged),
    )


def _with_distinct_ids(scenarios: list[Scenario]) -> tuple[Scenario, ...]:
    """Files of one name in several folders would otherwise share their results."""
    taken: dict[str, Scenario] = {}
    for scenario in scenarios:
        names = (scenario.id + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
        name = next(name for name in names if name.casefold() not in taken)
        taken[name.casefold()] = replace(scenario, id=name)
    return tuple(taken.values())
