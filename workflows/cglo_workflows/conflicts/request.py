"""What the user asks for, and the moments at which a single plan is to be made."""

from collections.abc import Sequence
from dataclasses import dataclass

from cglo_dist.tables.files import PathLike
from cglo_simulators.maritime.areas import NoGoAreas
from cglo_simulators.maritime.readers import ReadOptions
from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.scenes.detection import Conflict, find_conflicts
from cglo_simulators.maritime.scenes.merged_meetings import merged_meetings
from cglo_simulators.maritime.scenes.scene import Scene
from cglo_simulators.maritime.scenes.staging import set_scene
from cglo_simulators.maritime.settings import Behaviour, Rules
from cglo_simulators.maritime.traffic.history import TrafficHistory
from cglo_workflows.conflicts.scenario import Scenario, scenario_id, scene_notes
from cglo_workflows.conflicts.selection import Selection

NEAR_MISS = 50.0  # domain radii within which a chosen ship's nearest meeting is shown anyway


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
    shifted: bool = False

    def simulator(
        self, scene: Scene, behaviour: Behaviour, rules: Rules | None = None
    ) -> ConflictSimulator:
        return ConflictSimulator(
            scene, behaviour, rules or self.rules, self.no_go, water=self.water
        )


@dataclass(frozen=True)
class Moment:
    """When a ship is to decide on a route."""

    history: TrafficHistory
    time: float
    own: int  # the ship's key in the history
    conflict: Conflict | None = None
    rules: Rules | None = None  # if not the request's


def moments_in(history: TrafficHistory, request: Request, own: int | None) -> list[Moment]:
    """A source's conflicts. A ship that was asked for gets a moment even if it has none."""
    rules, is_situation = request.rules, history.own is not None
    selection = Selection() if is_situation else request.selection
    times = None if selection.time is None else [selection.time]

    def conflicts(within: float) -> list[Conflict]:
        return find_conflicts(history, rules, times, own, selection.area, within)

    merges = is_situation and not rules.problem.fixed_goal
    if merges and (merged := merged_meetings(history, rules)):
        return [Moment(history, m.time, m.first.own, m.first, m.rules) for m in merged]
    found = conflicts(1.0)
    if own is not None and not found:
        if times:
            return [Moment(history, times[0], own)]
        if passings := conflicts(NEAR_MISS):
            return [Moment(history, min(passings, key=lambda c: round(c.closeness, 1)).time, own)]
        if is_situation:
            return [Moment(history, 0.0, own)]
    if is_situation:
        found.sort(key=lambda conflict: conflict.time)
    return [Moment(history, conflict.time, conflict.own, conflict) for conflict in found]


def single_plan(
    moment: Moment, request: Request, behaviour: Behaviour, notes: list[str]
) -> Scenario | None:
    history, rules = moment.history, moment.rules or request.rules
    name = scenario_id(history, moment.time, moment.own)
    other = moment.conflict and moment.conflict.other
    if (staged := set_scene(history, moment.time, moment.own, rules)) is None:
        raise ValueError(
            f"Ship {moment.own} has no recent report at that time. Choose another --time, or "
            "leave it out to scan the whole recording."
        )
    try:
        simulator = request.simulator(staged.scene, behaviour, rules)
    except ValueError as error:
        if history.own is None and other is None:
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
        threat=staged.keys.index(other) if other in staged.keys else None,
        notes=scene_notes(staged),
    )
