"""The controller's loop: take the workers' replies, let the searches think, and hand out tasks.

A search thinks when it takes in new results and decides which jobs to ask for next.
"""

import sys
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from cglo_dist.errors import CgloError, ClusterError
from cglo_dist.result import Replications, Status
from cglo_dist.runtime.controller.journalled_run import JournalledRun
from cglo_dist.runtime.controller.memory_limits import MemoryLimits
from cglo_dist.runtime.controller.pool import Pool, WorkerSlot
from cglo_dist.runtime.controller.study_run import StudyRun
from cglo_dist.runtime.controller.work import PlainRun, Work
from cglo_dist.runtime.messages import News, Order, Proceed, RunJobs, RunPlain, RunStudy, Stop
from cglo_dist.runtime.tasks import Chunk, Fitting, Load, Reply, Resources, Task
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.storage.folder import RUNS
from cglo_dist.storage.records import Failure

THINKING_SECONDS = 0.002  # the searches think for this long before replies are checked again
WAITING_SECONDS = 0.05  # the longest wait for a reply, before new orders are checked
NEWS_SECONDS = 0.2  # between two reports of progress to the caller
SLOW_SETUP, SLOW_REPLICATION = 3.0, 30.0  # seconds after which the progress line mentions one
READY_FITTERS = 4  # this many workers take fits at once, though each must first import SciPy
FIT_PATIENCE = 1.0  # seconds until any worker may take a fit; about what that import costs
# A task gets a twin after this many seconds, if that is also this many times the longest so far.
STRAGGLING_SECONDS, STRAGGLING_RATIO = 30.0, 5.0
# With a timeout, a set-up may take this many seconds or this many timeouts, whichever is longer.
LEAST_SETUP_LIMIT, SETUP_TIMEOUTS = 600.0, 10
ABANDONED = -1  # the ticket of a task whose result is no longer wanted


@dataclass(eq=False)
class _Assignment:
    """A task that a worker is running.

    Attributes:
        ticket: The study or plain run that it belongs to.
        sent: The monotonic time at which it went out.
        twin: Another worker that runs the same task, because this one seems to be stuck. The first
            of the two to finish counts.
        was_doubled: Whether it has had a twin. No task gets a second.
        overdue: The failure to report, once a set-up has been recalled for taking too long.
    """

    ticket: int
    task: Task
    sent: float = field(default_factory=time.monotonic)
    twin: WorkerSlot | None = None
    was_doubled: bool = False
    overdue: Failure | None = None


class Controller:
    """Runs any number of studies on one pool of workers, and gives each a fair share.

    It has no thread of its own. Its owner calls `step` again and again.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._works: dict[int, Work] = {}  # by ticket
        self._running: dict[WorkerSlot, _Assignment] = {}  # what each busy worker is doing
        self._memory = MemoryLimits()
        self._news = News()  # gathered since the last report to the caller
        self._news_due = 0.0

    def step(self, orders: list[Order]) -> News | None:
        """Carry out the orders and one round of the loop. Returns the news, if any are due."""
        with limited_threads(1):
            for order in orders:
                with self._failing(order.ticket):
                    self._obey(order)
            self._dispatch()
            for slot, reply in self._wait():
                self._settle(slot, reply)
            self._flush()
            self._dispatch()
            self._think()
            self._dispatch()
            self._flush()
            self._end_finished()
            return self._report()

    def _obey(self, order: Order) -> None:
        match order:
            case RunStudy():
                self._admit(order.ticket, StudyRun(order, self._pool))
            case RunJobs():
                self._admit(order.ticket, JournalledRun(order, self._pool))
            case RunPlain():
                self._admit(order.ticket, PlainRun(order, self._pool))
            case Proceed() if order.ticket in self._works:
                self._works[order.ticket].paused = False
            case Stop() if order.ticket in self._works:
                work = self._works[order.ticket]
                work.stopping = work.stopping or order.reason
                self._recall(order.ticket)

    def _admit(self, ticket: int, work: Work) -> None:
        """Add a study.

        It starts level with the least served one, so that it takes no unfair share.
        """
        work.used = min((other.used for other in self._works.values()), default=0.0)
        self._works[ticket] = work
        self._news_due = 0.0

    def _wait(self) -> list[tuple[WorkerSlot, Reply]]:
        start, idle = time.monotonic(), max(len(self._pool.slots) - len(self._running), 0)
        replies = self._pool.wait(self._patience())
        for work in self._works.values():
            work.waited(time.monotonic() - start, idle / len(self._works))
        return replies

    def _patience(self) -> float:
        """How many seconds to wait for a reply."""
        if self._thinkers():
            return 0.0
        paused = any(work.paused for work in self._works.values())
        return THINKING_SECONDS if paused else WAITING_SECONDS

    def _settle(self, slot: WorkerSlot, reply: Reply) -> None:
        """Free a worker, and pass its reply to the study that the task belongs to."""
        given = self._running.pop(slot)
        ticket, task = given.ticket, given.task
        if isinstance(task, Load):
            slot.loaded = (slot.loaded & task.keep) | ({task.key} if reply.cut is None else set())
            if given.overdue is not None and reply.cut == "recalled":
                reply.cut, reply.failure = "overdue", given.overdue
        if reply.cut == "interrupted":
            self._news.interrupted = True
            for each in self._works:
                self._obey(Stop(each, "interrupted"))
        others = self._simulating(slot.node) if reply.cut == "memory" else 0
        if reply.cut == "memory":
            self._memory.overflowed(slot.node, others)
        elif reply.cut is None:
            self._memory.finished(slot.node)
        if (work := self._works.get(ticket)) is None:
            return
        work.busy -= 1
        if given.twin is not None and not self._outruns(self._running[given.twin], given, reply):
            return
        if not (reply.imported or isinstance(task, Load)):  # warm-up is charged to no study
            work.used += max(reply.end - reply.start, 0.0)
        with self._failing(ticket):
            work.settle(slot, task, reply)
            if reply.cut in ("memory", "lost") and not isinstance(task, Fitting):
                work.note_mishap(task, reply, alone=not others)

    def _outruns(self, twin: _Assignment, given: _Assignment, reply: Reply) -> bool:
        """Whether this reply, the first of two for one task, is the one that counts.

        If so, the twin is recalled. If this worker was cut short, the twin goes on alone.
        """
        assert given.twin is not None
        twin.twin = None
        if reply.cut is None:
            self._works[twin.ticket].busy -= 1
            twin.ticket = ABANDONED
            self._pool.recall(given.twin)
        return reply.cut is None

    def _simulating(self, node: str, ticket: int | None = None) -> int:
        """How many workers on a node are in a simulator, for one ticket or for all."""
        return sum(
            slot.node == node and ticket in (None, given.ticket)
            for slot, given in self._running.items()
            if not isinstance(given.task, Fitting)
        )

    def _thinkers(self) -> list[int]:
        works = self._works.items()
        return [t for t, work in works if not (work.paused or work.stopping) and work.can_think]

    def _think(self) -> None:
        """Give the searches a moment to think, the least served first."""
        until = (now := time.monotonic()) + THINKING_SECONDS
        while now < until and (thinkers := self._thinkers()):
            ticket = min(thinkers, key=lambda each: self._works[each].used)
            work, start, modules = self._works[ticket], now, len(sys.modules)
            with self._failing(ticket):
                work.think(max(len(self._pool.slots), 1) / len(self._works))
            now = time.monotonic()
            if len(sys.modules) == modules:  # the time of an import is charged to no study
                work.used += now - start
            if work.paused:
                self._news.paused.append(ticket)

    def _dispatch(self) -> None:
        for slot in self._pool.slots:
            if slot in self._running:
                continue
            if not any(work.has_tasks for work in self._works.values()):
                return
            if (chosen := self._choose(slot)) is not None:
                self._assign(slot, _Assignment(*chosen))

    def _assign(self, slot: WorkerSlot, given: _Assignment) -> None:
        work, self._running[slot] = self._works[given.ticket], given
        work.busy += 1
        work.dispatched()
        slot.has_fitted |= isinstance(given.task, Fitting)
        self._pool.submit(slot, given.task, work.deadline)

    def _choose(self, slot: WorkerSlot) -> tuple[int, Task] | None:
        """The next task for an idle worker, with its ticket.

        Fits go before replications, since a search is waiting for them. Within each kind, the study
        with the fewest busy workers goes first, and then the one that has had the least time.
        """
        turns = sorted(
            (work.busy, work.used, ticket)
            for ticket, work in self._works.items()
            if work.has_tasks and not work.stopping and slot.shape in (None, work.spec.shape)
        )
        for *_, ticket in turns:
            fits = self._works[ticket].fits
            if fits and self._should_fit(slot, asked_at=fits[0][0]):
                return ticket, fits.popleft()[1]
        for *_, ticket in turns:
            work = self._works[ticket]
            if not ((work.backlog.size or work.health.held) and self._has_room(slot, ticket)):
                continue
            if (key := work.spec.recipe.key) in slot.loaded:
                if chunk := work.next_chunk(slot, max(len(self._pool.slots) // len(turns), 1)):
                    return ticket, chunk
            elif work.setups.allow(slot) and not self._has_idle_rival(slot, work):
                keep = frozenset(other.spec.recipe.key for other in self._works.values())
                return ticket, Load(key, work.spec.simulator, keep)
        return None

    def _has_room(self, slot: WorkerSlot, ticket: int) -> bool:
        """Whether one more replication may start on this worker's node."""
        in_turn = (other for other, work in self._works.items() if work.takes_turns)
        if self._works[ticket].takes_turns and any(self._simulating(slot.node, t) for t in in_turn):
            return False  # other studies may use the same file
        return not self._memory or self._memory.has_room(slot.node, self._simulating(slot.node))

    def _has_idle_rival(self, slot: WorkerSlot, work: Work) -> bool:
        """Whether another idle worker on this node has the simulator set up already.

        That matters only where few replications may run at once. A needless set-up would take the
        place of one.
        """
        return bool(work.takes_turns or self._memory) and any(
            other.node == slot.node and work.spec.recipe.key in other.loaded
            for other in self._pool.slots
            if other not in self._running and work.health.allows(other)
        )

    def _watch_slow_tasks(self) -> None:
        """Give a twin to a task that seems stuck, and recall a set-up that takes too long."""
        now = time.monotonic()
        for slot, given in list(self._running.items()):
            work, seconds = self._works.get(given.ticket), now - given.sent
            if work is None or work.stopping or seconds < STRAGGLING_SECONDS:
                continue
            if not isinstance(given.task, Load):
                if not given.was_doubled and 0 < STRAGGLING_RATIO * work.longest < seconds:
                    self._double(slot, given, work)
            elif timeout := work.spec.recipe.timeout:
                limit = max(LEAST_SETUP_LIMIT, SETUP_TIMEOUTS * timeout)
                if seconds > limit:
                    given.overdue = Failure("timeout", f"Its set-up took over {limit:,.0f} s.")
                    self._pool.recall(slot)

    def _double(self, slow: WorkerSlot, given: _Assignment, work: Work) -> None:
        """Give the same task to an idle worker too, in case the first worker is what is slow."""
        recipe = work.spec.recipe
        if recipe.out is not None and (recipe.out / RUNS).exists():
            return  # the two would share a run folder
        idle = [
            slot
            for slot in self._pool.slots
            if slot not in self._running and recipe.key in slot.loaded
            if self._has_room(slot, given.ticket) and work.health.allows(slot)
        ]
        if idle:
            given.twin = max(idle, key=lambda slot: slot.node != slow.node)
            given.was_doubled = True
            self._assign(given.twin, replace(given, sent=time.monotonic(), twin=slow))

    def _should_fit(self, slot: WorkerSlot, asked_at: float) -> bool:
        """Whether this worker should take a fit, given that its first one must import SciPy."""
        return (
            slot.has_fitted
            or sum(other.has_fitted for other in self._pool.slots) < READY_FITTERS
            or time.monotonic() - asked_at > FIT_PATIENCE
        )

    def _flush(self) -> None:
        for ticket, work in list(self._works.items()):
            try:
                work.flush()
            except CgloError as error:
                self._end(ticket, error)

    def _end_finished(self) -> None:
        now = time.monotonic()
        for ticket, work in list(self._works.items()):
            if not work.stopping and (deadline := work.deadline) is not None and now >= deadline:
                self._obey(Stop(ticket, "time_limit"))
            if (work.done or work.stopping) and not self._awaits_results(ticket):
                with self._failing(ticket):
                    if work.started is None and work.stopping == "time_limit":
                        obstacle = self._pool.obstacle(work.spec.shape)
                        raise ClusterError(f"No worker started within the time limit: {obstacle}.")
                    self._end(ticket, work.finish())

    def _awaits_results(self, ticket: int) -> bool:
        tasks = (given.task for given in self._running.values() if given.ticket == ticket)
        return not all(isinstance(task, Load) for task in tasks)

    def _recall(self, ticket: int) -> None:
        """End a ticket's running tasks, and any set-up that no other study needs."""
        needed = {work.spec.recipe.key for other, work in self._works.items() if other != ticket}
        for slot, given in self._running.items():
            task = given.task
            if task.key not in needed if isinstance(task, Load) else given.ticket == ticket:
                self._pool.recall(slot)

    def _end(self, ticket: int, outcome: Replications | CgloError | None) -> None:
        self._news.ended[ticket] = outcome
        self._recall(ticket)
        if (work := self._works.pop(ticket, None)) is not None:
            with suppress(CgloError):
                work.flush()
            work.close()
            self._news.said += work.said
            self._news.statuses[ticket] = self._status(work, None)

    @contextmanager
    def _failing(self, ticket: int) -> Iterator[None]:
        """Catch an error in one study, and end that study alone."""
        try:
            yield
        except CgloError as error:
            self._end(ticket, error)
        except Exception:
            message = "The study met an unexpected error. Its journal is safe.\n"
            self._end(ticket, CgloError(message + traceback.format_exc()))

    def _report(self) -> News | None:
        """Do the periodic checks if they are due, and return any news for the caller."""
        if time.monotonic() >= self._news_due:
            self._news_due = time.monotonic() + NEWS_SECONDS
            demand: Counter[Resources] = Counter()
            for work in self._works.values():
                demand[work.spec.shape] += work.demand()
            self._pool.provide(demand)
            self._watch_slow_tasks()
            for ticket, work in list(self._works.items()):
                self._news.said += work.said
                work.said.clear()
                with self._failing(ticket):
                    work.review()
                    waiting = self._pool.obstacle(work.spec.shape) or self._delay(ticket)
                    self._news.statuses[ticket] = self._status(work, waiting)
                if work.started is not None:
                    self._news.started[ticket] = work.started
        elif not (self._news.paused or self._news.ended or self._news.interrupted):
            return None
        news, self._news = self._news, News()
        return news

    def _delay(self, ticket: int) -> str | None:
        """Words for the progress line, if a study's oldest task has taken suspiciously long."""
        oldest = next((given for given in self._running.values() if given.ticket == ticket), None)
        if oldest is None:
            return None
        seconds, task = time.monotonic() - oldest.sent, oldest.task
        if isinstance(task, Load) and seconds > SLOW_SETUP:
            return f"a worker has been setting the simulator up for {seconds:,.0f} s"
        usual = self._works[ticket].backlog.cost or 0.0
        if isinstance(task, Chunk) and seconds > max(SLOW_REPLICATION, 20 * usual):
            remedy = "" if task.recipe.timeout else ", and no timeout is set"
            return f"a replication has been running for {seconds:,.0f} s{remedy}"
        return None

    def _status(self, work: Work, waiting: str | None) -> Status:
        return replace(
            work.status(), busy=work.busy, workers=len(self._pool.slots), waiting=waiting
        )

    def close(self) -> None:
        for ticket in list(self._works):
            self._end(ticket, None)
        self._pool.close()
