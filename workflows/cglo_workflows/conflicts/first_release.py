"""Finish a folder of the first release under the rules that it began with: the paper's."""

from collections.abc import Sequence
from dataclasses import replace

from cglo_dist.errors import StudyError
from cglo_simulators.maritime.areas import NoGoAreas
from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.settings import Behaviour, Rules
from cglo_workflows.conflicts.finding import Request, survey
from cglo_workflows.conflicts.folder import RunFolder
from cglo_workflows.conflicts.scenario import Scenario

NOTE = (
    "This folder was begun with the paper's problem, and is finished with it. Use another folder "
    "for routes that keep to the water and the rules."
)


def as_first_released(scenarios: Sequence[Scenario], folder: RunFolder) -> list[Scenario]:
    """The scenarios that the same request found then. They need not be the same ships."""
    requests = {scenario.origin[0]: None for scenario in scenarios if scenario.origin}
    found = [each for request in requests for each in _found_again(request, scenarios, folder)] + [
        _restated(scenario, folder) for scenario in scenarios if not scenario.origin
    ]
    if all(scenario.simulator.rules.paper for scenario in scenarios):
        return found
    return [replace(scenario, notes=(*scenario.notes, NOTE)) for scenario in found]


def _found_again(
    request: Request, scenarios: Sequence[Scenario], folder: RunFolder
) -> list[Scenario]:
    given = [each for each in scenarios if each.origin and each.origin[0] is request]
    if request.rules.paper and not request.fit_noise:
        return given
    # The noise was fitted in another way then, so its figures are taken from the folder.
    fitted = folder.behaviour() if request.fit_noise else None
    rules = _papers(request.rules, folder)
    found = survey(replace(request, rules=rules, fit_noise=request.fit_noise and not fitted))
    listed = [_behaving(each, fitted, request) for each in found]
    places = [each.origin[1:] for each in given if each.origin]
    if len(places) == places[0][1]:
        return listed
    return [listed[place] for place, _ in places if place < len(listed)]


def _behaving(scenario: Scenario, fitted: Behaviour | None, request: Request) -> Scenario:
    if fitted is None or scenario.recorded is None:
        return scenario
    simulator = scenario.simulator
    return replace(
        scenario,
        simulator=ConflictSimulator(simulator.scene, fitted, simulator.rules, request.no_go),
    )


def _restated(scenario: Scenario, folder: RunFolder) -> Scenario:
    """A scenario that a program made itself."""
    simulator = scenario.simulator
    if simulator.rules.paper:
        return scenario
    rules = _papers(simulator.rules, folder)
    areas = simulator.water.no_go if simulator.water else None
    no_go = None if areas is None else NoGoAreas(areas)
    return replace(
        scenario, simulator=type(simulator)(simulator.scene, simulator.behaviour, rules, no_go)
    )


def _papers(rules: Rules, folder: RunFolder) -> Rules:
    if rules.risk_target is not None or rules.speed_up:
        raise StudyError(
            f"{folder.path} was begun with the paper's problem, which has no risk target and its "
            "own speeds. Leave those settings out, or choose another folder."
        )
    return replace(rules, paper=True)
