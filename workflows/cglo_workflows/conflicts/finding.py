"""From traffic files, or from none, to the scenarios worth solving."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime

from cglo_dist.report.numbers import format_count
from cglo_dist.study import whole_number
from cglo_dist.tables.files import PathLike
from cglo_simulators.maritime.areas import NoGoAreas
from cglo_simulators.maritime.readers import ReadOptions
from cglo_simulators.maritime.scenes.detection import find_conflicts
from cglo_simulators.maritime.settings import Behaviour, Rules
from cglo_simulators.maritime.traffic.history import RecordedHistory
from cglo_simulators.maritime.traffic.reports import Area
from cglo_simulators.maritime.traffic.strait import synthetic_strait
from cglo_workflows.conflicts.recordings import RecordedScenarios
from cglo_workflows.conflicts.request import Moment, Request, moments_in, single_plan
from cglo_workflows.conflicts.scenario import Scenario
from cglo_workflows.conflicts.selection import Selection
from cglo_workflows.conflicts.sources import read_histories

USUAL_COUNT = 10  # per source
MOST_SCENARIOS = 10_000


@dataclass(frozen=True)
class Survey:
    """The scenarios found in some traffic, and what to know about how they were found."""

    scenarios: tuple[Scenario, ...]
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.scenarios)

    def __len__(self) -> int:
        return len(self.scenarios)


def find_scenarios(
    files: PathLike | Sequence[PathLike] = (),
    count: int | None = None,
    *,
    ship: int | str | None = None,
    time: str | float | datetime | None = None,
    area: Area | str | Sequence[float] | None = None,
    shifted: bool = False,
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
        shifted: Make collision courses from a recording, by sailing recorded tracks at other times.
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
        shifted,
    )
    return survey(request, progress)


def read_areas(areas: PathLike | NoGoAreas | None) -> NoGoAreas | None:
    return areas if areas is None or isinstance(areas, NoGoAreas) else NoGoAreas.read(areas)


def survey(request: Request, progress: Callable[[int], None] | None = None) -> Survey:
    count = whole_number("The number of scenarios", request.count, 1, MOST_SCENARIOS)
    rules, selection, paths = request.rules, request.selection, request.paths
    if request.shifted and not rules.problem.real_ships:
        raise ValueError("--shifted renews the advice, and --paper makes a single plan. Drop one.")
    reading = selection.narrow(
        request.reading, rules, bool(request.fit_noise) or rules.problem.real_ships
    )
    with ExitStack() as stack:
        sources, notes = read_histories(paths, reading, rules, progress) if paths else ([], [])
        recorded = next((each for each in sources if isinstance(each, RecordedHistory)), None)
        if recorded is None:
            _refuse_recording_options(request)
        else:
            stack.enter_context(recorded.recording)
            selection.check(recorded.recording)

        def planned(moments: Iterable[Moment]) -> Iterable[Scenario]:
            return filter(
                None, (single_plan(m, request, request.behaviour, notes) for m in moments)
            )

        if paths:
            found = [
                RecordedScenarios(each, request, notes)
                if isinstance(each, RecordedHistory)
                else planned(moments_in(each, request, each.own))
                for each in sources
            ]
            scenarios = _shared_out(found, request, count, notes)
        else:
            scenarios = list(
                itertools.islice(planned(_strait_moments(rules)), count or USUAL_COUNT)
            )
            notes.append("The traffic is synthetic: a generated scene like the Singapore Strait.")
    return Survey(_with_distinct_ids(scenarios), tuple(dict.fromkeys(notes)))


def _refuse_recording_options(request: Request) -> None:
    given = {f"--{name}": value is not None for name, value in vars(request.selection).items()}
    given |= {"--fit-noise": bool(request.fit_noise), "--shifted": request.shifted}
    for option, used in given.items():
        if used:
            raise ValueError(
                f"{option} applies to AIS files, and none was given. Name one, or leave it out."
            )


def _strait_moments(rules: Rules) -> Iterator[Moment]:
    """The well-posed conflicts of one generated scene after another."""
    for number in itertools.count(1):
        history = synthetic_strait(number)
        conflicts = find_conflicts(history, rules)
        if not conflicts and number == 1:
            return  # these rules see no conflict here, and would see few in the next scenes
        for conflict in [seen for seen in conflicts if seen.well_posed] or conflicts:
            yield Moment(history, conflict.time, conflict.own, conflict)


def _shared_out(
    sources: list[Iterable[Scenario]], request: Request, count: int | None, notes: list[str]
) -> list[Scenario]:
    """Every source's first conflict before any source's second, listed source by source."""
    found = [list(itertools.islice(each, (count or USUAL_COUNT) + 1)) for each in sources]
    ranks = sorted((rank, source) for source, own in enumerate(found) for rank in range(len(own)))
    taken = ranks[:count] if count else [entry for entry in ranks if entry[0] < USUAL_COUNT]
    if len(taken) < len(ranks):
        notes.append("There are more conflicts; --scenarios N takes more of them.")
    elif not ranks and request.shifted:
        notes.append(
            "No track makes a close pass at another time. That takes a ship that keeps going for "
            "a look-ahead, and a recording of two look-aheads or more."
        )
    elif not ranks:
        notes.append("No conflict was found. A larger --domain-floor or --look-ahead finds more.")
    elif count and len(ranks) < count:
        notes.append(f"The traffic holds only {format_count(len(ranks), 'conflict')}.")
    return [found[source][rank] for rank, source in sorted(taken, key=lambda entry: entry[::-1])]


def _with_distinct_ids(scenarios: list[Scenario]) -> tuple[Scenario, ...]:
    """Files of one name in several folders would otherwise share their results."""
    taken: dict[str, Scenario] = {}
    for scenario in scenarios:
        names = (scenario.id + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
        name = next(name for name in names if name.casefold() not in taken)
        taken[name.casefold()] = replace(scenario, id=name)
    return tuple(taken.values())
