"""What the controller does for each ticket: queue its replications, and check what comes back.

`Work` is the shared part. A `PlainRun` replicates given points, and `study_run.py` adds a search.
"""

import math
import time
from abc import ABC, abstractmethod
from collections import Counter, deque

import numpy as np

from cglo_dist.errors import ClusterError, SimulatorError
from cglo_dist.result import Replications, Status, StopReason
from cglo_dist.runtime.controller.backlog import MOST_CHANCE_DEATHS, MOST_DEATHS, Backlog
from cglo_dist.runtime.controller.node_health import NodeHealth
from cglo_dist.runtime.controller.output_store import OutputStore
from cglo_dist.runtime.controller.pool import Pool, WorkerSlot
from cglo_dist.runtime.controller.result_checks import CounterSeeds, ResultChecks
from cglo_dist.runtime.controller.setup_failures import SetupFailures
from cglo_dist.runtime.messages import RunPlain
from cglo_dist.runtime.tasks import Chunk, Fitting, Load, Piece, Reply, SimulatorSpec, Task
from cglo_dist.simulation.masking import mask_bytes, remember_secrets
from cglo_dist.storage.records import Failure, Outcome
from cglo_dist.usercode.inputs import Digests

DEAR_SECONDS = 10.0  # a failure that takes longer than this counts tenfold towards giving up
PLAIN_STREAMS = 2**60  # the first stream of a plain run, far beyond those of any study
MOST_LOST_NODES = 20  # under one replication, which is then likely to be the cause
MOST_NOTES = 20
CHANCE_DEATHS = (
    "A worker died under a replication that then ran to its end. So something kills workers, or "
    f"the simulator crashes at random, and a replication is given up to {MOST_CHANCE_DEATHS} tries."
)


class Work(ABC):
    """A study or a plain run, as the controller sees it.

    Attributes:
        spec: The simulator, and how to call it.
        backlog: The replications that are waiting for a worker.
        fits: The fits that are waiting, each with the monotonic time at which it was asked for.
        setups: The workers on which the simulator's set-up failed.
        health: The nodes and workers that fail where others succeed.
        stopping: The reason, once it has been told to stop.
        paused: Whether it is waiting for the user's callback.
        takes_turns: Whether its replications have used the same file. Only one then runs at a time
            on each node.
        started: The monotonic time at which its clock started.
        used: The seconds of the workers and of the controller that it has had. The least served
            goes first.
        longest: The seconds of its longest chunk so far.
        busy: The number of workers that are running its tasks.
        said: Messages that have yet to be sent to the caller.
    """

    def __init__(self, spec: SimulatorSpec, pool: Pool) -> None:
        self.spec = spec
        remember_secrets(spec.inputs.caller.environment)
        self.backlog = Backlog(spec)
        self.fits: deque[tuple[float, Fitting]] = deque()
        self.setups = SetupFailures(spec.recipe.key)
        self.health = NodeHealth(spec.recipe.key, self._sound_slots)
        self.stopping: StopReason | None = None
        self.paused = self.takes_turns = False
        self.started: float | None = None
        self.used = self.longest = 0.0
        self.busy = 0
        self.said: list[str] = []
        self._pool = pool
        self._notes: set[str] = set()
        self._output = OutputStore(spec.recipe.out, self.said.append)
        self._checks = ResultChecks(spec.recipe, self.note)
        self._counter = CounterSeeds()
        self._streak = _FailureStreak()
        self._mishaps: Counter[tuple[str, int, int]] = Counter()  # by kind, job and offset

    def _slots(self) -> list[WorkerSlot]:
        return [slot for slot in self._pool.slots if slot.shape in (None, self.spec.shape)]

    def _sound_slots(self) -> list[WorkerSlot]:
        return [slot for slot in self._slots() if slot not in self.setups.refused]

    @property
    def has_tasks(self) -> bool:
        return bool(self.fits or self.backlog.size or self.health.held)

    def next_chunk(self, slot: WorkerSlot, workers: int) -> Chunk | None:
        """Replications for this worker, sized as one of so many `workers`.

        None if it may have none.
        """
        if (piece := self.health.second_opinion(slot)) is not None:
            return Chunk(self.spec.recipe, [piece])
        if self.backlog.size and self.health.allows(slot):
            return self.backlog.take(workers)
        return None

    def settle(self, slot: WorkerSlot, task: Task, reply: Reply) -> None:
        """Take a worker's reply."""
        reply.printed = mask_bytes(reply.printed)  # a worker that died has not masked it
        self._output.put(task, reply)
        if digests := self.spec.inputs.take(reply.reads, has_results=bool(reply.replications)):
            self.keep_inputs(digests)
        for text in (*reply.notes, *self.spec.inputs.notes):
            self.note(text)
        if isinstance(task, Load):
            if self.spec.recipe.calling.doubt and not self.spec.batched:
                self.note(self.spec.recipe.calling.doubt)
            self.setups.settle(slot, reply)
            if reply.cut is not None:
                self.review()
        elif isinstance(task, Chunk):
            self.takes_turns |= reply.cut == "collided"
            self._settle_chunk(slot, task, reply)

    def _settle_chunk(self, slot: WorkerSlot, chunk: Chunk, reply: Reply) -> None:
        if reply.cut is None:
            self.longest = max(self.longest, reply.end - reply.start)
        if reply.calls_before is not None:
            points = (self.point_of(piece.job) for piece in chunk.pieces for _ in piece.streams)
            for call, each in enumerate(reply.replications, reply.calls_before):
                self._counter.check(next(points), call, each.value)
        for whole in self.backlog.settle(chunk, reply):
            piece, point = _piece_at(chunk, whole), self.point_of(whole.job)
            for outcome in self.health.screen(slot, piece, point, whole):
                self._checks.apply(outcome, point, reply.seeded)
                self.record(outcome)
                self._streak.extend(point, piece.x, outcome)
        if self.backlog.die_by_chance:
            self.note(CHANCE_DEATHS)
        while self.health.notes:
            self.note(self.health.notes.pop())
        if self._streak.hopeless:
            raise self.all_failed()

    def note_mishap(self, task: Task, reply: Reply, alone: bool) -> None:
        """Count a task that was cut short by a lost node or a lack of memory.

        That never fails a replication. But if it keeps happening to the same one, the study stops.
        `alone` says that nothing else was running on the node.
        """
        if reply.cut == "memory" and not alone:
            self.note(
                "A node ran short of memory, so fewer replications were run at once. None was "
                "counted as failed. State their need with resources = {'memory': BYTES}."
            )
            return
        piece = task.pieces[0] if isinstance(task, Chunk) else Piece(-1, 0, None, [])
        which = f"replication at x={piece.x!r:.200}" if isinstance(task, Chunk) else "set-up"
        self._mishaps[key := (str(reply.cut), piece.job, piece.offset)] += 1
        if reply.cut == "memory" and self._mishaps[key] >= MOST_DEATHS:
            raise ClusterError(
                f"A node ran out of memory {MOST_DEATHS} times during the {which}, with no other "
                "running there. Free some memory or use a larger machine, and resume the study."
            )
        if isinstance(task, Chunk) and self._mishaps[key] >= MOST_LOST_NODES:
            raise ClusterError(
                f"{MOST_LOST_NODES} nodes were lost under the {which}. Use machines that last "
                "longer than a replication, and resume the study."
            )

    def review(self) -> None:
        """Raises if the simulator can be set up nowhere."""
        if text := self.setups.review(self._slots(), self._pool.is_starting(self.spec.shape)):
            self.note(text)

    def note(self, text: str) -> None:
        """Tell the user now, and again with the result."""
        if text not in self._notes and len(self._notes) < MOST_NOTES:
            self._notes.add(text)
            self.said.append(text)
            self.keep_note(text)

    def keep_note(self, text: str) -> None:  # noqa: B027
        """Store a note, if there is a result to put it in."""

    def keep_inputs(self, digests: Digests) -> None:  # noqa: B027
        """Store what the simulator has been seen to read, if there is a study to store it in."""

    @property
    def saw_failures(self) -> bool:
        """Whether a replication has failed in this run since the last success."""
        return self._streak.count > 0

    def all_failed(self) -> SimulatorError:
        """The error to raise when nothing but failures come back."""
        streak = self._streak
        which = "The last" if streak.has_succeeded else "All"
        points = "one point" if len(streak.points) == 1 else f"{len(streak.points)} points"
        cause = ""
        if streak.first is not None:
            cause = f" The first was simulator(x={streak.x!r:.200}, rng):\n{streak.first.shown()}"
        return SimulatorError(
            f"{which} {streak.count:,} replications failed, at {points}, "
            f"so the study was stopped.{cause}"
        )

    def demand(self) -> int:
        """How many workers to ask the pool for.

        It asks for few until a replication has shown its cost. Workers that cannot run the
        simulator are added, so that the pool starts others.
        """
        queued = self.backlog.demand()
        if self.backlog.cost is None and time.monotonic() - (self.started or math.inf) < 2.0:
            queued = min(queued, 2)
        useless = len(self.setups.refused) + sum(not self.health.allows(s) for s in self._slots())
        return max(self.busy + len(self.fits) + len(self.health.held) + queued, 1) + useless

    def dispatched(self) -> None:
        """Note that one of its tasks has gone to a worker."""
        self.started = self.started or time.monotonic()

    @property
    def deadline(self) -> float | None:
        """The monotonic time at which its time limit is reached."""
        return None

    @property
    def can_think(self) -> bool:
        return False

    def think(self, workers: float) -> None:  # noqa: B027
        """Take results, and decide what to ask for next."""

    def waited(self, seconds: float, idle: float) -> None:  # noqa: B027
        """Note that the controller waited for so many `seconds`, with this many workers `idle`."""

    def flush(self) -> None:  # noqa: B027
        """Write what has been recorded to the journal."""

    def close(self) -> None:  # noqa: B027
        """Let go of any files."""

    @property
    @abstractmethod
    def done(self) -> bool: ...

    @abstractmethod
    def point_of(self, job: int) -> int:
        """The number of the point that a job replicates."""

    @abstractmethod
    def record(self, outcome: Outcome) -> None: ...

    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    def finish(self) -> Replications | None:
        """End it, once it is done or stopping and no worker is busy with it."""


def _piece_at(chunk: Chunk, outcome: Outcome) -> Piece:
    """The piece of a chunk that an outcome came from."""
    return next(
        piece
        for piece in chunk.pieces
        if piece.job == outcome.job and 0 <= outcome.offset - piece.offset < len(piece.streams)
    )


class _FailureStreak:
    """The failures since the last success, and whether they show that going on is useless.

    A sound simulator may fail in much of its space, so failures count for more the more points they
    span. Crashes and slow failures are costly, and count tenfold. A result of the wrong form is a
    mistake in the code, wherever it occurs.

    Attributes:
        has_succeeded: Whether any replication of this run has.
        points: The numbers of the points in the streak.
        first, x: The streak's first failure, and its point.
        count: The number of failures in it.
    """

    def __init__(self) -> None:
        self.has_succeeded = False
        self.points: set[int] = set()
        self.first: Failure | None = None
        self.x: object = None
        self.count = self._weight = self._malformed = 0

    def extend(self, point: int, x: object, outcome: Outcome) -> None:
        failures = [each.failure for each in outcome.replications if each.failure]
        if len(failures) < len(outcome.replications):
            self.has_succeeded, self.points, self.first = True, set(), None
            self.count = self._weight = 0
            return
        self.points.add(point)
        if self.first is None:
            self.first, self.x = failures[0], x
        self.count += len(failures)
        for each, failure in zip(outcome.replications, failures, strict=True):
            dear = failure.status in ("crashed", "timeout") or each.seconds > DEAR_SECONDS
            self._weight += 10 if dear else 1
            self._malformed += failure.status == "malformed"

    @property
    def hopeless(self) -> bool:
        points = len(self.points)
        if self.has_succeeded:
            return points >= 100
        return self._malformed >= 4 or (points >= 5 and points * self._weight >= 1000)


class PlainRun(Work):
    """Replicates given points without a search or a journal. All points get the same streams.

    Each point is one job, whose number is its row in the table of values.
    """

    def __init__(self, order: RunPlain, pool: Pool) -> None:
        super().__init__(order.spec, pool)
        points = order.points.open()
        self._name = order.name
        self._values = np.full((len(points), order.count), np.nan)
        self._outputs: dict[str, np.ndarray] = {}
        self._finished = self._failures = 0
        first = PLAIN_STREAMS if order.first_stream is None else order.first_stream
        streams = list(range(first, first + order.count))
        for number, x in enumerate(points):
            self.backlog.add(Piece(number, 0, x, streams))

    def point_of(self, job: int) -> int:
        return job

    def record(self, outcome: Outcome) -> None:
        for column, each in enumerate(outcome.replications, outcome.offset):
            if each.failure is not None:
                self._failures += 1
                continue
            self._values[outcome.job, column] = each.value
            for name, item in (each.outputs or {}).items():
                if isinstance(item, float):
                    if name not in self._outputs:
                        self._outputs[name] = np.full_like(self._values, np.nan)
                    self._outputs[name][outcome.job, column] = item
        self._finished += len(outcome.replications)

    @property
    def done(self) -> bool:
        return self._finished == self._values.size

    def status(self) -> Status:
        return Status(
            name=self._name,
            replications=self._finished,
            failures=self._failures,
            budget=self._values.size,
            seconds=time.monotonic() - self.started if self.started else 0.0,
            stop_reason="budget" if self.done else None,
        )

    def finish(self) -> Replications:
        return Replications(self._values, self._outputs)
