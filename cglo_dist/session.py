"""The caller's side of a run: it admits studies, shows progress and collects results."""

import math
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import count as counter
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from cglo_dist.errors import CgloError, Interrupted, SimulatorError
from cglo_dist.explanation.unstored import remember
from cglo_dist.initial.records import given_records
from cglo_dist.report.live import LivePages, forgiven, is_live
from cglo_dist.report.progress import open_progress
from cglo_dist.result import Replications, Result, Status
from cglo_dist.runtime.caller.handle import StudyHandle
from cglo_dist.runtime.caller.link import Link, LocalLink
from cglo_dist.runtime.caller.same_model import UNSTORED, ModelRecord, StoredReplication
from cglo_dist.runtime.caller.supervisor import Supervisor
from cglo_dist.runtime.messages import News, Proceed, RunJobs, RunPlain, RunStudy, Stop
from cglo_dist.runtime.tasks import Piece, Recipe, SimulatorSpec
from cglo_dist.search.sizing import MOST_REPLICATIONS, idle_workers
from cglo_dist.simulation.calling import calling_of
from cglo_dist.simulation.simulator import (
    SimulatorFunction,
    check_simulator,
    files_of,
    has_batch,
    name_of,
    resources_of,
)
from cglo_dist.storage.folder import PLAN, REPORT, RESULT
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.reader import StoredStudy
from cglo_dist.study import MOST_SEED, Study, seconds, whole_number
from cglo_dist.usercode.fingerprint import running
from cglo_dist.usercode.inputs import Inputs
from cglo_dist.usercode.packed import PackedObject

OnFinish: TypeAlias = Callable[[int, Result | CgloError], object]

MOST_WORKERS = 4096
AT_ONCE = 64


class Session:
    """One pool of workers, for any number of studies. Ray starts when it is first needed."""

    def __init__(self, workers: int | None, address: str | None, progress: bool | None) -> None:
        workers = whole_number("workers", workers, 0, MOST_WORKERS)
        if address is not None and not isinstance(address, str):
            raise TypeError(f"address must be a text such as '10.0.0.5:6379', not {address!r}.")
        if workers == 0 and address is not None:
            raise ValueError("workers=0 runs in this process, without Ray. Drop it or the address.")
        self._in_process = workers == 0
        self._shows_progress = progress is None or progress
        self._link = _link_for(workers, address)
        self._tickets = counter()
        self._supervisor = Supervisor(self._link)

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C or SIGTERM ended the last call."""
        return self._supervisor.interrupted

    def run(
        self,
        studies: Iterable[Study],
        *,
        on_finish: OnFinish | None = None,
        report: bool = True,
        at_once: int | None = None,
        resume: bool = False,
    ) -> list[Result | CgloError]:
        """Run studies side by side. See `run_studies`."""
        if isinstance(studies, Study):
            raise TypeError("studies must be a list. For one study, write [study].")
        studies = list(studies)
        for study in studies:
            if not isinstance(study, Study):
                raise TypeError(f"studies must be Study objects, not {study!r}.")
        folders = [study.out for study in studies if study.out is not None]
        if len(set(folders)) < len(folders):
            twice = next(folder for folder in folders if folders.count(folder) > 1)
            raise ValueError(f"Two studies have the folder {twice}. Give each its own `out`.")
        at_once = whole_number("at_once", at_once, 1)
        with ExitStack() as stack:
            entries = [stack.enter_context(closing(entry_for(study, resume))) for study in studies]
            return self.run_entries(entries, on_finish, report, at_once)

    def run_entries(
        self,
        entries: Sequence[StudyHandle],
        on_finish: OnFinish | None = None,
        report: bool = True,
        at_once: int | None = None,
        called: float | None = None,
    ) -> list[Result | CgloError]:
        """`called` is the monotonic time from which a single study's time limit counts."""
        todo = [entry for entry in entries if not entry.is_finished]
        simulators = [entry.simulator for entry in todo if self._in_process]
        with running([*simulators, *(entry.plan.space.constraint for entry in todo)]):
            return self._run_entries(entries, on_finish, report, at_once, called)

    def _run_entries(
        self,
        entries: Sequence[StudyHandle],
        on_finish: OnFinish | None,
        report: bool,
        at_once: int | None,
        called: float | None,
    ) -> list[Result | CgloError]:
        supervisor, at_once = self._supervisor, at_once or (1 if self._in_process else AT_ONCE)
        orders = self._orders_for(entries, called)
        for index, order in orders.items():
            entries[index].check_by_rerun(partial(self.rerun, order.spec))
        index_of = {order.ticket: index for index, order in orders.items()}
        statuses = [_before_start(entry) for entry in entries]
        waiting = deque(orders)
        ended: dict[int, object] = {i: None for i, entry in enumerate(entries) if entry.is_finished}
        outcomes: dict[int, Result | CgloError] = {}
        hooks = _Hooks(supervisor)
        with ExitStack() as stack:
            progress = stack.enter_context(open_progress(self._shows_progress))
            pages = stack.enter_context(closing(LivePages()))
            if waiting:
                if not self._in_process:
                    statuses[waiting[0]] = replace(statuses[waiting[0]], waiting="starting Ray")
                    progress.update(statuses)
                workers = self._link.start(orders[waiting[0]].spec.shape)
            stack.enter_context(supervisor.attending())  # not before: Ctrl-C must end a slow start
            while supervisor.running or ended or (waiting and not self.interrupted):
                while waiting and len(supervisor.running) < at_once and not self.interrupted:
                    index = waiting.popleft()
                    try:
                        entries[index].open(workers)
                        plan = entries[index].plan
                        if report and entries[index].out is not None:
                            pages.follow(index, entries[index].folder, statuses[index])
                        if len(orders) == 1 and (
                            why := idle_workers(plan.budget, plan.width * plan.group, workers)
                        ):
                            progress.say(why)
                        supervisor.send(replace(orders[index], folder=entries[index].folder))
                    except CgloError as error:
                        ended[index] = error
                # On Ray the next studies get going while the last ones' files are written.
                news = News() if self._in_process and ended else supervisor.exchange(progress.say)
                for index, outcome in ended.items():
                    with closing(entries[index]) as entry:
                        outcomes[index] = _conclude(entry, outcome, report, pages.follows(index))
                        pages.leave(index)
                    hooks.call(on_finish, index, outcomes[index])
                for ticket in news.paused:
                    entry = entries[index_of[ticket]]
                    if ticket in supervisor.running and not self.interrupted:
                        stop = hooks.call(entry.callback, entry.result())
                        supervisor.send(Stop(ticket, "callback") if stop else Proceed(ticket))
                for ticket in news.statuses.keys() & index_of.keys():
                    statuses[index_of[ticket]] = news.statuses[ticket]
                progress.update(statuses)
                pages.update(statuses)
                ended = {index_of[ticket]: outcome for ticket, outcome in news.ended.items()}
        if hooks.raised is not None:
            raise hooks.raised
        never_begun = Interrupted("The run was stopped before this study began.")
        return [outcomes.get(index, never_begun) for index in range(len(entries))]

    def _orders_for(
        self, entries: Sequence[StudyHandle], called: float | None
    ) -> dict[int, RunStudy]:
        """Pack the code of the unfinished studies, which shows early whether it can travel."""
        todo = {index: entry for index, entry in enumerate(entries) if not entry.is_finished}
        simulators = {f"simulator#{id(e.simulator)}": e.simulator for e in todo.values()}
        rules = {f"constraint#{index}": e.plan.space.constraint for index, e in todo.items()}
        files = {path for simulator in simulators.values() for path in files_of(simulator)}
        packed = self._link.pack(simulators | rules, files) if todo else {}
        run, orders = secrets.token_hex(4), {}
        for index, entry in todo.items():
            plan, name = entry.plan, f"simulator#{id(entry.simulator)}"
            recipe = Recipe(
                run + name, plan.seed, plan.objective, tuple(plan.columns), plan.timeout
            )
            recipe = replace(recipe, out=entry.out)
            orders[index] = RunStudy(
                next(self._tickets),
                replace(_spec(entry.simulator, packed[name], recipe), inputs=entry.inputs),
                entry.folder,
                packed[f"constraint#{index}"],
                seconds_before=entry.accounts.seconds,
                started=called,
                watched=entry.callback is not None,
                kept=entry.out is not None or not self._in_process,
            )
        return orders

    def replicate(
        self,
        simulator: SimulatorFunction,
        points: Iterable[Any],
        count: int,
        seed: int,
        *,
        objective: str | None = None,
        timeout: float | None = None,
    ) -> Replications:
        """Run `count` replications at each point, given as the simulator receives it.

        All points get the same random streams, and no study ever uses those. Nothing is stored.
        Ctrl-C raises KeyboardInterrupt.
        """
        check_simulator(simulator)
        count, seed = (
            whole_number("count", count, 1) or 1,
            whole_number("seed", seed, 0, MOST_SEED) or 0,
        )
        points = [*islice(points, MOST_REPLICATIONS // count + 1)]
        if len(points) * count > MOST_REPLICATIONS:
            raise ValueError(
                f"One call may run {MOST_REPLICATIONS:,} replications in all. Lower count, or "
                "give fewer points."
            )
        recipe = Recipe(secrets.token_hex(4), seed, objective, (), seconds("timeout", timeout))
        packed = self._link.pack({"simulator": simulator, "points": points}, files_of(simulator))
        spec = _spec(simulator, packed["simulator"], recipe)
        order = RunPlain(next(self._tickets), spec, packed["points"], count, name_of(simulator))
        with running([simulator] * self._in_process):
            outcome = self._run_alone(order, self._shows_progress)
        assert outcome is not None
        return outcome

    def spec_for_jobs(self, entry: StudyHandle, folder: Path) -> SimulatorSpec:
        """A stored study's simulator, for replications that are kept apart from it in `folder`."""
        spec = self._orders_for([entry], None)[0].spec
        return replace(spec, recipe=replace(spec.recipe, out=folder))

    def run_jobs(self, spec: SimulatorSpec, pieces: list[Piece], folder: Path) -> None:
        """The results go to the journal in `folder` as they come, also before a Ctrl-C."""
        order = RunJobs(next(self._tickets), spec, PackedObject(pieces), folder, "explain")
        self._run_alone(order, self._shows_progress)

    def rerun(self, spec: SimulatorSpec, sample: StoredReplication) -> float:
        """The value of a stored replication today. NaN if it fails, as the study will then show."""
        recipe = replace(spec.recipe, seed=sample.seed, objective=sample.objective, out=None)
        spec = replace(spec, recipe=replace(recipe, limited=()), inputs=Inputs())
        order = RunPlain(next(self._tickets), spec, PackedObject([sample.x]), 1, "", sample.stream)
        try:
            outcome = self._run_alone(order, shows_progress=False)
        except SimulatorError:
            return math.nan
        assert outcome is not None
        return float(outcome.values[0, 0])

    def _run_alone(self, order: RunPlain | RunJobs, shows_progress: bool) -> Replications | None:
        self._link.start(order.spec.shape)
        with open_progress(shows_progress) as progress, self._supervisor.attending():
            self._supervisor.send(order)
            while self._supervisor.running:
                news = self._supervisor.exchange(progress.say)
                progress.update([s for t, s in news.statuses.items() if t == order.ticket])
        outcome = news.ended[order.ticket]
        if isinstance(outcome, CgloError) and not self.interrupted:
            raise outcome
        if self.interrupted or isinstance(outcome, CgloError):
            raise KeyboardInterrupt
        return outcome

    def close(self) -> None:
        self._link.close()


def _link_for(workers: int | None, address: str | None) -> Link:
    if workers == 0:
        return LocalLink()
    if find_spec("fcntl") is None:
        raise ValueError("On Windows only workers=0 (--workers 0) can run. For more, use WSL.")
    from cglo_dist.runtime.ray.link import RayLink  # Ray takes a second to import

    return RayLink(workers, address)


def _spec(simulator: SimulatorFunction, packed: PackedObject, recipe: Recipe) -> SimulatorSpec:
    shape = tuple(sorted(resources_of(simulator).items()))
    recipe = replace(recipe, calling=calling_of(simulator, name_of(simulator)))
    return SimulatorSpec(packed, recipe, shape, has_batch(simulator))


def _before_start(entry: StudyHandle) -> Status:
    plan, accounts = entry.plan, entry.accounts
    return Status(
        name=plan.name,
        replications=accounts.replications,
        failures=accounts.failures,
        budget=plan.budget,
        seconds=accounts.seconds,
        time_limit=plan.time_limit,
        stop_reason=accounts.end["reason"] if accounts.end and entry.is_finished else None,
    )


class _Hooks:
    """Calls the user's functions. An error of theirs stops the studies cleanly, and is kept."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.raised: Exception | None = None

    def call(self, function: Callable[..., object] | None, *arguments: object) -> object:
        try:
            return None if function is None or self.raised else function(*arguments)
        except KeyboardInterrupt:
            if self._supervisor.interrupted:
                raise
        except Exception as error:
            self.raised = error
        self._supervisor.interrupted = True
        return None


def entry_for(study: Study, resume: bool = False) -> StudyHandle:
    """Check all that can be checked of a study without Ray, and read its `initial`."""
    if resume and study.out is not None and Path(study.out, PLAN).exists():
        entry = StudyHandle.stored(Path(study.out), study.simulator, study.callback)
        with ExitStack() as on_error:
            on_error.callback(entry.close)
            entry.plan.check_same_question(Plan.of(study), entry.out)
            entry.check_unchanged(study.space, study.constraint, study.accept_changes)
            entry.extend(None if study.budget == entry.plan.budget else study.budget, None, None)
            on_error.pop_all()
        return entry
    with running([study.constraint]):
        given = given_records(study)
    return StudyHandle.new(study, given)


def _conclude(
    entry: StudyHandle, outcome: object, report: bool, has_live_page: bool
) -> Result | CgloError:
    """Write the files of a study that has ended."""
    if isinstance(outcome, SimulatorError):
        entry.discard_if_empty()
    if isinstance(outcome, CgloError):
        if has_live_page and (entry.folder / PLAN).exists():  # it shows what failed
            _write_report(entry)
        return outcome
    page = entry.folder / REPORT
    is_current = (entry.folder / RESULT).exists() and page.exists() and not is_live(entry.folder)
    try:
        stored = entry.conclude()
    except CgloError as error:
        return error
    if entry.out is not None and not is_current:
        if report:
            _write_report(entry, stored)
        else:
            page.unlink(missing_ok=True)
    if stored.result.x is None:
        return Interrupted("The study was stopped before any replication had succeeded.")
    result = replace(stored.result, out=entry.out)
    if entry.out is None:
        UNSTORED[result] = ModelRecord.read(entry.folder, entry.plan)
        remember(result, entry.folder)
    return result


def _write_report(entry: StudyHandle, stored: StoredStudy | None = None) -> None:
    with forgiven(entry.folder):
        from cglo_dist.report.page import write_report  # Matplotlib is slow to import

        folder = entry.folder
        stored = stored or StoredStudy(folder, entry.plan, entry.accounts.catch_up(folder))
        stored.running = False  # the folder's lock is our own
        write_report(stored)
