"""Search for the evasive routes of many scenarios at once, on one pool of workers."""

import os
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

from cglo_dist import errors
from cglo_dist.api import open_session
from cglo_dist.errors import CgloError
from cglo_dist.result import Result
from cglo_dist.search.settings import Settings
from cglo_dist.session import Session
from cglo_dist.study import MOST_SEED, Study, study_folder, whole_number
from cglo_simulators.maritime.routes.route import Route
from cglo_workflows.conflicts.assessing import Assessment
from cglo_workflows.conflicts.effort import ASKED, Effort
from cglo_workflows.conflicts.first_release import as_first_released
from cglo_workflows.conflicts.folder import PAPER_FORMAT, RunFolder, open_folder
from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.output import write_outputs
from cglo_workflows.conflicts.scenario import Scenario

Watcher: TypeAlias = Callable[[str, Route, float], object]

PUBLISHING_SECONDS = 1.0


def solve_scenarios(
    scenarios: Iterable[Scenario],
    *,
    budget: int | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    method: str | Settings = "cglo",
    workers: int | None = None,
    address: str | None = None,
    width: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    callback: Watcher | None = None,
    front: bool = False,
) -> list[Outcome]:
    """Find each scenario's smallest route that is safe enough. A failure spares the others.

    Ctrl-C ends the searches early, and their outcomes are "unfinished" with the best route so far.
    Arguments that are not described here are those of `cglo_dist.minimize`.

    Args:
        budget: Replications for each scenario; 4,000 if there is no time limit either.
        time_limit: Seconds for each scenario, from when its search begins.
        out: A folder for the table, the routes and the page. A second call with the same folder
            skips the scenarios that are finished, and continues the others.
        callback: Called with a scenario's id, its best route so far and the model's view of that
            route's risk, as the search goes on.
        front: Trade risk against deviation, and give several routes in each outcome's `front`.
    """
    effort = Effort.checked(budget, time_limit, method, width, front)
    seed = whole_number("seed", seed, 0, MOST_SEED)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of (id, route, risk), not {callback!r}.")
    notes = getattr(scenarios, "notes", ())
    listed = _checked(scenarios)
    with ExitStack() as stack:
        session = stack.enter_context(open_session(workers, address, progress))
        path = Path(stack.enter_context(TemporaryDirectory())) if out is None else study_folder(out)
        folder = stack.enter_context(open_folder(path, seed))
        if folder.version == PAPER_FORMAT:
            listed = as_first_released(listed, folder)
        if front and any(scenario.simulator.rules.paper for scenario in listed):
            raise ValueError("The paper's problem has the risk alone, and no front. Drop one.")
        outcomes = _Run(folder, effort, callback).solve(listed, session)
        if out is not None:
            write_outputs(outcomes, path, notes)
    return outcomes


def _checked(scenarios: Iterable[Scenario]) -> list[Scenario]:
    listed = list(scenarios)
    if not all(isinstance(scenario, Scenario) for scenario in listed):
        raise TypeError("scenarios must be what find_scenarios(files) returns, or a part of that.")
    if len({scenario.id.casefold() for scenario in listed}) < len(listed):
        raise ValueError("Two scenarios have the same id. Give each its own.")
    return listed


class _Run:
    """The scenarios of one call, from their first assessment to their stored outcomes."""

    def __init__(self, folder: RunFolder, effort: Effort, callback: Watcher | None) -> None:
        self.folder, self.effort, self.callback = folder, effort, callback
        self.outcomes: dict[str, Outcome] = {}
        self.live: dict[str, Any] = {}
        self.published = 0.0

    def solve(self, scenarios: Sequence[Scenario], session: Session) -> list[Outcome]:
        # Every refusal comes before anything is stored.
        unsolved = [scenario for scenario in scenarios if not self._recalled(scenario)]
        searches = []
        for scenario in unsolved:
            effort = self._effort(scenario)
            assessment = Assessment.of(scenario, self._seed(scenario), effort)
            if (outcome := assessment.settled()) is None:
                searches.append(assessment)
            else:
                self.outcomes[scenario.id] = outcome
            self.folder.store(scenario, effort.to_json(), outcome)
        if searches:
            self._search(searches, session)
        return [self.outcomes[scenario.id] for scenario in scenarios]

    def _recalled(self, scenario: Scenario) -> bool:
        record = self.folder.recall(scenario)
        if record is None or record.outcome is None:
            return False
        outcome = record.outcome
        stored = {name: record.effort.get(name) for name in ASKED}
        if not stored.items() <= self.effort.to_json().items() and outcome.route is not None:
            earlier = ", ".join(f"{name} {value}" for name, value in stored.items() if value)
            note = f"Kept from an earlier run with {earlier}. Use another folder to solve it anew."
            outcome = replace(outcome, notes=(*outcome.notes, note))
        self.outcomes[scenario.id] = outcome
        return True

    def _effort(self, scenario: Scenario) -> Effort:
        record = self.folder.recall(scenario)
        return self.effort if record is None else self.effort.continuing(record.effort)

    def _seed(self, scenario: Scenario) -> int:
        """A scenario's search is the same whichever others are solved with it."""
        return self.folder.seed ^ zlib.crc32(scenario.id.encode())

    def _search(self, searches: Sequence[Assessment], session: Session) -> None:
        def finished(index: int, result: Result | CgloError) -> None:
            self._finish(searches[index], result)

        studies = [self._study(assessment) for assessment in searches]
        results = session.run(studies, on_finish=finished, report=False, resume=True)
        for assessment, result in zip(searches, results, strict=True):
            if assessment.scenario.id not in self.outcomes:
                self._finish(assessment, result)

    def _study(self, assessment: Assessment) -> Study:
        scenario = assessment.scenario
        return Study(
            **assessment.problem.arguments(),
            seed=assessment.seed,
            out=self.folder.study(scenario),
            name=scenario.id,
            callback=partial(self._watch, scenario),
        )

    def _watch(self, scenario: Scenario, result: Result) -> None:
        if result.x is not None and not result.outputs.get("fault"):
            risk = result.outputs.get("risk", result.fun)
            self._announce(scenario, scenario.simulator.route(result.x), risk)

    def _announce(self, scenario: Scenario, route: Route | None, risk: float | None) -> None:
        if route is None or risk is None:
            return
        delay = scenario.simulator.decision.sail(route).delay
        self.live[scenario.id] = {"route": asdict(route), "risk": risk, "delay_s": delay}
        if time.monotonic() - self.published > PUBLISHING_SECONDS:
            self.folder.publish(self.live)
            self.published = time.monotonic()
        if self.callback is not None:
            self.callback(scenario.id, route, risk)

    def _finish(self, assessment: Assessment, result: Result | CgloError) -> None:
        if isinstance(result, Result):
            outcome = assessment.searched(result)
            self._announce(assessment.scenario, outcome.route, outcome.risk)
        elif isinstance(result, errors.Interrupted):
            outcome = assessment.not_begun()
        else:
            outcome = assessment.failed(result)
        self.outcomes[outcome.id] = outcome
        if outcome.verdict not in ("unfinished", "failed"):
            self.folder.store(assessment.scenario, assessment.effort.to_json(), outcome)
