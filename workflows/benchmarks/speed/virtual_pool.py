"""The real controller, search and journal, with imaginary workers on a virtual clock.

The clock runs while the controller computes, and jumps when it would wait. Tasks are run at once,
off the clock, and their replies are held back for as long as they would have taken.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from unittest import mock

import numpy as np

import cglo_dist as cglo
from cglo_dist.runtime.caller.link import LocalLink
from cglo_dist.runtime.controller import controller, pace, study_run, work
from cglo_dist.runtime.controller.pool import WorkerSlot
from cglo_dist.runtime.messages import News, Order
from cglo_dist.runtime.tasks import Chunk, Fitting, Reply, Resources, Task
from cglo_dist.runtime.worker.worker import Worker

Durations = Callable[[Any], float]  # the seconds of one more replication at a point


def lognormal(mean: float, sigma: float, seed: int) -> Durations:
    rng = np.random.default_rng(seed)
    return lambda x: mean * rng.lognormal(-(sigma**2) / 2, sigma)


def bare_queue_seconds(calls: list[float], workers: int) -> float:
    """How long the calls take if each worker starts the next as soon as it is free."""
    free = [0.0] * workers
    for seconds in calls:
        heapq.heapreplace(free, free[0] + seconds)
    return max(free)


class Clock:
    """Stands in for the `time` module. It shows the CPU time used, plus `skipped` seconds."""

    def __init__(self) -> None:
        self.skipped = 1.0

    def monotonic(self) -> float:
        return self.skipped + time.thread_time()

    @contextmanager
    def stopped(self) -> Iterator[None]:
        start = time.thread_time()
        yield
        self.skipped -= time.thread_time() - start


@dataclass
class Timing:
    """How long a study took.

    `calls` are the seconds of each replication, in the order in which they were sent. `first` is
    when the first began, and `last` when the last ended.
    """

    workers: int
    calls: list[float] = field(default_factory=list)
    first: float = math.inf
    last: float = 0.0

    @property
    def seconds(self) -> float:
        return self.last - self.first

    @property
    def speed_up(self) -> float:
        return sum(self.calls) / self.seconds

    @property
    def over_bare_queue(self) -> float:
        return self.seconds / bare_queue_seconds(self.calls, self.workers)


class VirtualPool:
    """All its workers are ready at the start, none dies, and messages take no time.

    `_replies` is a heap of the replies that are held back, by the time when each is due.
    """

    def __init__(self, workers: int, durations: Durations) -> None:
        self.slots, self.most = [WorkerSlot(None) for _ in range(workers)], workers
        self.clock, self.timing = Clock(), Timing(workers)
        self._durations = durations
        self._worker, self._numbers = Worker("virtual"), count()
        self._replies: list[tuple[float, int, WorkerSlot, Reply]] = []
        self._deadline = math.inf

    def submit(self, slot: WorkerSlot, task: Task, deadline: float | None) -> None:
        self._deadline, start = deadline or math.inf, self.clock.monotonic()
        with self.clock.stopped():
            computing = time.thread_time()
            reply, seconds = self._worker.run(task), 0.0
            if isinstance(task, Chunk):
                seconds = self._time(task, reply)
                self.timing.first = min(self.timing.first, start)
                self.timing.last = max(self.timing.last, start + seconds)
            elif isinstance(task, Fitting):
                seconds = time.thread_time() - computing
            reply.start, reply.end, reply.imported = start, start + seconds, False
            heapq.heappush(self._replies, (reply.end, next(self._numbers), slot, reply))

    def _time(self, chunk: Chunk, reply: Reply) -> float:
        """Like a real worker, it hands back what it has not begun when the chunk's time is up."""
        points, total = [piece.x for piece in chunk.pieces for _ in piece.streams], 0.0
        for index, each in enumerate(reply.replications):
            if total > chunk.seconds:
                del reply.replications[index:]
                break
            reply.replications[index] = each._replace(seconds=self._durations(points[index]))
            self.timing.calls.append(reply.replications[index].seconds)
            total += self.timing.calls[-1]
        return total

    def wait(self, seconds: float) -> list[tuple[WorkerSlot, Reply]]:
        if seconds:
            due = min(self._replies[0][0] if self._replies else math.inf, self._deadline)
            pause = max(due - self.clock.monotonic(), 0.0) if due < math.inf else seconds
            self.clock.skipped += pause
        now, replies = self.clock.monotonic(), []
        while self._replies and self._replies[0][0] <= now:
            replies.append(heapq.heappop(self._replies)[2:])
        return replies

    def recall(self, slot: WorkerSlot) -> None:
        now = self.clock.monotonic()
        for index, (due, number, other, reply) in enumerate(self._replies):
            if other is slot and due > now:
                cut = Reply(reply.worker, reply.start, now, cut="recalled")
                self._replies[index] = (now, number, slot, cut)
        heapq.heapify(self._replies)

    def is_starting(self, shape: Resources) -> bool:
        return False

    def provide(self, demand: Mapping[Resources, int]) -> None:
        """Their number is fixed."""

    def obstacle(self, shape: Resources) -> str | None:
        return None

    def close(self) -> None:
        """There is nothing to end."""


class VirtualLink(LocalLink):
    def __init__(self, pool: VirtualPool) -> None:
        super().__init__()
        self.pool, self._controller = pool, controller.Controller(pool)

    def start(self, shape: Resources) -> int:
        return self.pool.most

    def exchange(self, orders: list[Order]) -> News:
        """As on Ray, the controller's loop runs on without the caller."""
        assert self._controller is not None
        while (news := self._controller.step(orders)) is None:
            orders = []
        return news


def run_on(link: VirtualLink, study: cglo.Study) -> cglo.Result:
    with ExitStack() as stack:
        for module in (controller, pace, study_run, work):
            stack.enter_context(mock.patch.object(module, "time", link.pool.clock))
        stack.enter_context(mock.patch("cglo_dist.session._link_for", lambda *_: link))
        [result] = cglo.run_studies([study], workers=link.pool.most, progress=False, report=False)
    if isinstance(result, Exception):
        raise result
    return result


def run_virtually(
    study: cglo.Study, workers: int, durations: Durations
) -> tuple[cglo.Result, Timing]:
    pool = VirtualPool(workers, durations)
    return run_on(VirtualLink(pool), study), pool.timing
