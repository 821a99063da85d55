"""Search for the evasive routes of many scenarios at once, on one pool of workers."""

import os
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from cglo_dist import errors
from cglo_dist.api import open_session
from cglo_dist.arrays import Array
from cglo_dist.errors import CgloError
from cglo_dist.result import Result
from cglo_dist.search.settings import Settings
from cglo_dist.session import Session
from cglo_dist.study import MOST_SEED, Study, study_folder, whole_number
from cglo_simulators.maritime.routes.route import Route
from cglo_workflows.conflicts.assessing import Assessment, close_search, open_search
from cglo_workflows.conflicts.effort import ASKED, Effort
from cglo_workflows.conflicts.folder import Record, RunFolder, open_folder
from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.output import write_outputs
from cglo_workflows.conflicts.problems import SEARCHES, SafestRoute
from cglo_workflows.conflicts.renewing import Advice
from cglo_workflows.conflicts.scenario import Scenario

Watcher: TypeAlias = Callable[[str, Route, float], object]

PUBLISHING_SECONDS = 1.0
_REPLACED = "An earlier release began this folder, and its scenarios are no longer posed that way."
FEWEST_SENT = 3  # fewer tasks are done here, sooner than workers could start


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
    """Find each scenario's smallest lawful route that is safe enough. A failure spares the others.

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
        if front and any(SEARCHES[each.simulator.rules.problem] is SafestRoute for each in listed):
            raise ValueError("The paper's problem has the risk alone, and no front. Drop one.")
        if (records := folder.replaced(listed)) is None:
            outcomes = _Run(folder, effort, callback, session).solve(listed)
        else:
            outcomes = _as_stored(records)
            if not outcomes:
                raise errors.StudyError(
                    f"{path}: {_REPLACED} None had finished. Use another folder."
                )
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


def _as_stored(records: dict[str, Record]) -> list[Outcome]:
    unfinished = ", ".join(name for name, record in records.items() if record.outcome is None)
    note = (
        f"{_REPLACED} Its results are shown as they were stored. Use another folder to solve anew."
    )
    note += f" Unfinished, and not continued: {unfinished}." * bool(unfinished)
    outcomes = (record.outcome for record in records.values() if record.outcome)
    return [replace(outcome, notes=(*outcome.notes, note)) for outcome in outcomes]


def planning(task: Callable[[], Array], rng: np.random.Generator) -> dict[str, float]:
    """Runs a task that gives numbers as if it were a simulator. The progress shows this name."""
    numbers = task().tolist()
    return {"count": float(len(numbers))} | {f"number {at}": x for at, x in enumerate(numbers)}


class _Run:
    """The scenarios of one call, from their first assessment to their stored outcomes.

    Attributes:
        outcomes: By id, those that are known so far.
        live, published: The best routes so far, and when they were last written to the folder.
    """

    def __init__(
        self, folder: RunFolder, effort: Effort, callback: Watcher | None, session: Session
    ) -> None:
        self.folder, self.effort, self.callback, self.session = folder, effort, callback, session
        self.outcomes: dict[str, Outcome] = {}
        self.live: dict[str, Any] = {}
        self.published, self.interrupted = 0.0, False

    def solve(self, scenarios: Sequence[Scenario]) -> list[Outcome]:
        # Every refusal comes before anything is stored.
        unsolved = {each: self._effort(each) for each in scenarios if not self._recalled(each)}
        for scenario, effort in unsolved.items():
            self.folder.store(scenario, effort.to_json())
        self._plan({each: effort for each, effort in unsolved.items() if not each.renewed})
        self._renew([Advice(each, effort) for each, effort in unsolved.items() if each.renewed])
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

    def _plan(self, efforts: dict[Scenario, Effort]) -> None:
        """A single plan for each scenario: the openings, the search and the last choice."""
        posed = [(each, self._seed(each), effort) for each, effort in efforts.items()]
        opened = self._on_workers(
            [partial(open_search, s.simulator, seed, e) for s, seed, e in posed]
        )
        searches, studies = [], []
        for (scenario, seed, effort), numbers in zip(posed, opened, strict=True):
            assessment = Assessment.of(scenario, seed, effort, numbers)
            if outcome := assessment.settled():
                self._keep(scenario, effort, outcome)
                continue
            problem, watch = assessment.problem, partial(self._watch, scenario)
            arguments = problem.arguments(assessment.openings) | {"time_limit": effort.time_limit}
            searches.append(assessment)
            studies.append(
                self._study(scenario, 1, space=problem.space, callback=watch, **arguments)
            )

        found = []
        for each, result in zip(searches, self._run(studies), strict=True):
            if isinstance(result, Result):
                found.append((each, result))
            else:
                stopped = isinstance(result, errors.Interrupted)
                outcome = each.not_begun() if stopped else each.failed(result)
                self._keep(each.scenario, each.problem.effort, outcome)
        tasks = [partial(close_search, a.problem, r.points.to_pylist(), r.x) for a, r in found]
        try:
            closed = self._on_workers(tasks)
        except KeyboardInterrupt:  # the searches are paid for, so their routes are still given
            closed, self.interrupted = [task() for task in tasks], True
        for (each, result), numbers in zip(found, closed, strict=True):
            outcome = each.searched(result, numbers)
            self._announce(each.scenario, outcome.route, outcome.risk, outcome.delay_s)
            self._keep(each.scenario, each.problem.effort, outcome)

    def _renew(self, voyages: list[Advice]) -> None:
        """Sail all voyages together. In each round, every one that is not over has a search."""
        sailing = voyages
        # The searches are stored, so after Ctrl-C a second run soon gets to the same place.
        with suppress(KeyboardInterrupt):
            while sailing and not self.interrupted:
                studies = {}
                for advice in sailing:
                    if arguments := advice.next_search():
                        studies[advice] = self._study(advice.scenario, advice.searches, **arguments)
                    else:
                        self._keep(advice.scenario, advice.effort, advice.outcome())
                sailing = []
                for advice, result in zip(studies, self._run(list(studies.values())), strict=True):
                    if self.interrupted:
                        break
                    if isinstance(result, Result):
                        advice.take(result)
                        sailing.append(advice)
                        pilot = advice.pilots[0]
                        delay = pilot.steering.delay(pilot.sailed)
                        self._announce(advice.scenario, advice.route(pilot), pilot.risk, delay)
                    else:
                        self._keep(advice.scenario, advice.effort, advice.unfinished(result))
        for advice in voyages:
            if advice.scenario.id not in self.outcomes:
                self._keep(advice.scenario, advice.effort, advice.unfinished())

    def _study(self, scenario: Scenario, number: int, **arguments: Any) -> Study:
        out, seed = self.folder.study(scenario, number), self._seed(scenario)
        return Study(**arguments, width=self.effort.width, seed=seed, out=out, name=out.name)

    def _run(self, studies: list[Study]) -> list[Result | CgloError]:
        results = self.session.run(studies, report=False, resume=True) if studies else []
        self.interrupted |= bool(studies) and self.session.interrupted
        return results

    def _on_workers(self, tasks: Sequence[Callable[[], Array]]) -> list[Array]:
        if len(tasks) < FEWEST_SENT or self.interrupted:
            return [task() for task in tasks]
        outputs = self.session.replicate(planning, tasks, count=1, seed=0).outputs
        # A task that failed is done again here, where its error can be seen.
        return [
            task()
            if np.isnan(count)
            else np.array([outputs[f"number {at}"][row, 0] for at in range(int(count))])
            for row, (task, count) in enumerate(zip(tasks, outputs["count"][:, 0], strict=True))
        ]

    def _watch(self, scenario: Scenario, result: Result) -> None:
        if result.x is not None and not (
            result.outputs.get("fault") or result.outputs.get("breach")
        ):
            risk = result.outputs.get("risk", result.fun)
            route = scenario.simulator.route(result.x)
            self._announce(scenario, route, risk, scenario.simulator.decision.sail(route).delay)

    def _announce(
        self, scenario: Scenario, route: Route | None, risk: float | None, delay: float | None
    ) -> None:
        if route is None or risk is None:
            return
        self.live[scenario.id] = {"route": asdict(route), "risk": risk, "delay_s": delay}
        if time.monotonic() - self.published > PUBLISHING_SECONDS:
            self.folder.publish(self.live)
            self.published = time.monotonic()
        if self.callback is not None:
            self.callback(scenario.id, route, risk)

    def _keep(self, scenario: Scenario, effort: Effort, outcome: Outcome) -> None:
        self.outcomes[outcome.id] = outcome
        if outcome.verdict not in ("unfinished", "failed"):
            self.folder.store(scenario, effort.to_json(), outcome)
