"""What studies and plain runs have in common: a backlog of replications, and a way to end."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from cglo_dist.errors import SimulatorError
from cglo_dist.result import Replications, Status, StopReason
from cglo_dist.runtime.controller.backlog import MOST_DEATHS, Backlog
from cglo_dist.runtime.messages import RunPlain
from cglo_dist.runtime.tasks import Chunk, Fitting, Load, Piece, Reply, SimulatorSpec, Task
from cglo_dist.storage.records import Failure, Outcome

DEAR_SECONDS = 10.0
PLAIN_STREAMS = 2**60  # far beyond those of any study, so that their draws are fresh


class Work(ABC):
    """One ticket in the controller. `used` is the time it has had, by which turns are fair."""

    def __init__(self, spec: SimulatorSpec) -> None:
        self.spec = spec
        self.backlog = Backlog(spec)
        self.fits: deque[tuple[float, Fitting]] = deque()  # with the time each was asked for
        self.stopping: StopReason | None = None
        self.paused = False
        self.started: float | None = None
        self.used = 0.0
        self.busy = 0
        self._streak = _Streak()
        self._lost_loads = 0

    def settle(self, task: Task, reply: Reply) -> None:
        """Take a worker's reply."""
        match task:
            case Chunk():
                xs = {piece.job: piece.x for piece in task.pieces}
                for outcome in self.backlog.settle(task, reply):
                    self.record(outcome)
                    self._streak.extend(self.point_of(outcome.job), xs[outcome.job], outcome)
                if self._streak.hopeless:
                    raise self.all_failed()
            case Load() if reply.failure is None:
                self._lost_loads = 0
            case Load() if reply.failure is not None:
                self._lost_loads += 1
                if reply.cut != "died" or self._lost_loads >= MOST_DEATHS * (1 + self.busy):
                    raise SimulatorError(
                        f"The simulator could not be set up on a worker:\n{_shown(reply.failure)}\n"
                        "Every node needs the packages that it imports. List data files in its "
                        "`files` attribute."
                    )

    @property
    def saw_failures(self) -> bool:
        return self._streak.count > 0

    def all_failed(self) -> SimulatorError:
        streak = self._streak
        which = "The last" if streak.has_succeeded else "All"
        points = "one point" if len(streak.points) == 1 else f"{len(streak.points)} points"
        cause = ""
        if streak.first is not None:
            cause = f" The first was simulator(x={streak.x!r:.200}, rng):\n{_shown(streak.first)}"
        return SimulatorError(
            f"{which} {streak.count:,} replications failed, at {points}, "
            f"so the study was stopped.{cause}"
        )

    def demand(self) -> int:
        """How many workers it could keep busy. Until a replication has shown its cost, few."""
        queued = self.backlog.demand()
        if self.backlog.cost is None and time.monotonic() - (self.started or math.inf) < 2.0:
            queued = min(queued, 2)
        return max(self.busy + len(self.fits) + queued, 1)

    def dispatched(self) -> None:
        """Note that one of its tasks has gone to a worker."""
        self.started = self.started or time.monotonic()

    @property
    def deadline(self) -> float | None:
        return None

    @property
    def can_think(self) -> bool:
        return False

    def think(self, workers: float) -> None:  # noqa: B027
        """Take one result, and decide what to ask for next."""

    def flush(self) -> None:  # noqa: B027
        """Make what has been recorded safe."""

    def close(self) -> None:  # noqa: B027
        """Let go of any files."""

    @property
    @abstractmethod
    def done(self) -> bool: ...

    @abstractmethod
    def point_of(self, job: int) -> int: ...

    @abstractmethod
    def record(self, outcome: Outcome) -> None: ...

    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    def finish(self) -> Replications | None:
        """End it, once it is done or stopping and no worker is busy with it."""


def _shown(failure: Failure) -> str:
    return (failure.traceback or failure.message).rstrip()


class _Streak:
    """The failures since the last success, and whether they show that going on is useless.

    A simulator may well fail in much of its space, so failures count for more the more points
    they span. Crashes and slow failures are dear, and count tenfold. A result of the wrong form
    is a mistake in the code, wherever it occurs.
    """

    def __init__(self) -> None:
        self.has_succeeded = False
        self.points: set[int] = set()
        self.first: Failure | None = None
        self.x: object = None  # where the first one failed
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
    """Plain replications of given points, on the same streams at each."""

    def __init__(self, order: RunPlain) -> None:
        super().__init__(order.spec)
        points = order.points.open()
        self._name = order.name
        self._values = np.full((len(points), order.count), np.nan)
        self._outputs: dict[str, np.ndarray] = {}
        self._finished = self._failures = 0
        streams = list(range(PLAIN_STREAMS, PLAIN_STREAMS + order.count))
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
