"""The interface of a pool of workers, and the pool for `workers=0`. The other is `ray/pool.py`."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from types import FrameType
from typing import Protocol

import numpy as np

from cglo_dist.runtime.controller.main_thread_timer import main_thread_timer
from cglo_dist.runtime.tasks import Chunk, Reply, Resources, Task
from cglo_dist.runtime.worker.outputs import timed_out
from cglo_dist.runtime.worker.printing import copied_to
from cglo_dist.runtime.worker.randomness import global_generators_kept
from cglo_dist.runtime.worker.worker import TimeIsUp, Worker


@dataclass(eq=False)
class WorkerSlot:
    """A worker that has started, as the controller sees it.

    Attributes:
        shape: The resources that it holds. None means that it suits any simulator.
        loaded: The keys of the simulators that it has set up.
        has_fitted: Whether it has been given a fit, and so has imported SciPy.
        node: The id of the machine that it runs on.
    """

    shape: Resources | None
    loaded: set[str] = field(default_factory=set)
    has_fitted: bool = False
    node: str = ""


class Pool(Protocol):
    """A pool of workers. Every task gets exactly one reply, whatever happens to its worker.

    Attributes:
        slots: The workers that have started, whether busy or idle.
        most: The largest number of workers that it will hold.
    """

    slots: list[WorkerSlot]
    most: int

    def is_starting(self, shape: Resources) -> bool:
        """Whether further workers have been asked for."""

    def provide(self, demand: Mapping[Resources, int]) -> None:
        """Start or release workers, given how many of each shape could be kept busy."""

    def submit(self, slot: WorkerSlot, task: Task, deadline: float | None) -> None:
        """Give an idle worker a task. The study's time is up at the monotonic time `deadline`."""

    def recall(self, slot: WorkerSlot) -> None:
        """End a task soon, keeping what it has finished."""

    def wait(self, seconds: float) -> list[tuple[WorkerSlot, Reply]]:
        """The replies that have come, waiting up to `seconds` for the first."""

    def obstacle(self, shape: Resources) -> str | None:
        """Why there is no worker of this shape yet. Raises ClusterError if none can come."""

    def close(self) -> None: ...


class LocalPool:
    """A pool of one worker, which is the caller's own process. A task runs during `wait`."""

    def __init__(self) -> None:
        self.slots, self.most = [WorkerSlot(None)], 1
        self._worker = Worker("local")
        self._task: Task | None = None
        self._deadline: float | None = None

    def is_starting(self, shape: Resources) -> bool:
        return False

    def provide(self, demand: Mapping[Resources, int]) -> None:
        """There is always exactly one worker."""

    def submit(self, slot: WorkerSlot, task: Task, deadline: float | None) -> None:
        self._task, self._deadline = task, deadline

    def recall(self, slot: WorkerSlot) -> None:
        self._deadline = -np.inf

    def interrupt(self) -> None:
        """Leave the simulator at once, if it is running. A signal handler calls this."""
        if self._worker.busy_since is not None:
            raise KeyboardInterrupt

    def wait(self, seconds: float) -> list[tuple[WorkerSlot, Reply]]:
        task = self._task
        if task is None or seconds == 0:
            return []
        self._task = None
        if self._time_left() <= 0:
            return [(self.slots[0], Reply(self._worker.name, time.time(), cut="recalled"))]
        timeout = task.recipe.timeout if isinstance(task, Chunk) else None
        with global_generators_kept(), ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():  # it alone gets signals
                stack.enter_context(copied_to(self._worker.printed))
                if timeout is not None or self._deadline is not None:
                    stack.enter_context(self._timer(timeout))
            reply = self._worker.run(task)
        reply.printed = self._worker.printed.take()
        if reply.cut == "overdue" and timeout is not None and self._time_left() > 0:
            reply.failure = timed_out(timeout)
        return [(self.slots[0], reply)]

    def _time_left(self) -> float:
        return np.inf if self._deadline is None else self._deadline - time.monotonic()

    @contextmanager
    def _timer(self, timeout: float | None) -> Iterator[None]:
        """Raise `TimeIsUp` inside the simulator once it passes its timeout or the deadline."""

        def check(number: int = 0, frame: FrameType | None = None) -> None:
            since = self._worker.busy_since
            taken = 0.0 if since is None else time.perf_counter() - since
            left = min(self._time_left(), (timeout or np.inf) - taken)
            # The timer is set again, in case the simulator swallows the exception.
            set_timer(min(left, 3600.0) if left > 1e-3 else 0.1)
            if left <= 0 and since is not None:
                raise TimeIsUp

        with main_thread_timer(check) as set_timer:
            check()
            yield

    def obstacle(self, shape: Resources) -> str | None:
        return None

    def close(self) -> None:
        self._worker.simulators.clear()
