"""Record a real search once, then time it on any number of imaginary workers.

An ordered search asks for the same jobs whatever the workers and the simulator's cost, so one
recording serves them all. The replay follows the controller's loop step for step: collect the
replies, hand out tasks, think for a while, hand out tasks again.
"""

import heapq
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Array
from cglo_dist.problem.space import Space
from cglo_dist.runtime.controller.backlog import chunk_lengths
from cglo_dist.runtime.controller.controller import FIT_PATIENCE, READY_FITTERS, THINKING_SECONDS
from cglo_dist.search.jobs import Fit, Replicate
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import CGLO

SPREAD = 0.5  # sigma of the lognormal time of a replication


class Landscape(Protocol):
    """A noisy function to minimize over the unit cube."""

    @property
    def dimensions(self) -> int: ...

    def sample(self, x: Array, rng: np.random.Generator, count: int) -> Array: ...


@dataclass
class Recording:
    """An entry per job, in the order asked for, which is also the order told.

    `counts` are replications, and 0 for a fit. `thinking` is the CPU time that telling the job
    took, and `asked` the number of jobs that existed afterwards.
    """

    first: int
    counts: list[int] = field(default_factory=list)
    fitting: list[float] = field(default_factory=list)
    thinking: list[float] = field(default_factory=list)
    asked: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Costs:
    """Seconds, as measured on Ray. All but the last two are the controller's."""

    send: float  # a task
    receive: float  # a reply
    job: float  # journal and bookkeeping
    round: float  # of the loop
    round_per_worker: float
    travel: float  # there and back, while the worker idles
    first_fit: float  # a worker's import of SciPy


@dataclass(frozen=True)
class Timing:
    """`told` is when each job's result had been taken in. The others are sums of seconds."""

    told: list[float]
    simulating: float
    controlling: float
    polling: float  # the part of that which a busier controller spreads over more replies


def record(
    landscape: Landscape,
    budget: int,
    width: int,
    seed: int,
    replicate: Callable[[Replicate], Array] | None = None,
) -> Recording:
    """`replicate` gives a job's results. By default they are drawn from the landscape."""
    space = Space.parse([(0.0, 1.0)] * landscape.dimensions)
    search = Search(space, CGLO(), seed=seed, width=width, budget=budget)
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):
        recording = Recording(first=(asked := len(search.ask())))
        while not search.done:
            job, start = next(iter(search.pending.values())), time.thread_time()
            if isinstance(job, Fit):
                count, outcome = 0, job.run()
            else:
                values = replicate(job) if replicate else landscape.sample(job.unit, rng, job.count)
                count, outcome = job.count, values[:, None]
            ready = time.thread_time()
            search.tell(job.id, outcome)
            asked += len(search.ask())
            recording.thinking.append(time.thread_time() - ready)
            recording.fitting.append(0.0 if count else ready - start)
            recording.counts.append(count)
            recording.asked.append(asked)
    return recording


def replication_seconds(mean: float, rng: np.random.Generator, count: int) -> Array:
    return mean * rng.lognormal(-(SPREAD**2) / 2, SPREAD, count)


class Replay:
    """One controller and its workers, all ready at time zero."""

    def __init__(self, recording: Recording, workers: int, seconds: float, costs: Costs) -> None:
        self.recording, self.workers, self.seconds, self.costs = recording, workers, seconds, costs
        times = replication_seconds(seconds, np.random.default_rng(0), sum(recording.counts))
        self.elapsed = [0.0, *times.cumsum().tolist()]  # simulator time before each replication
        self.owners = np.repeat(np.arange(len(recording.counts)), recording.counts).tolist()
        self.missing = [count or 1 for count in recording.counts]
        self.now = self.waited = self.polling = 0.0
        self.asked = self.queued = self.sent = 0  # jobs; replications; replications
        self.fits: deque[tuple[float, int]] = deque()
        self.fitters = 0
        self.idle = {True: 0, False: workers}  # by whether they have fitted before
        self.replies: list[tuple[float, bool, list[int]]] = []
        self.told: list[float] = []

    def run(self) -> Timing:
        costs, jobs = self.costs, len(self.recording.counts)
        each_round = costs.round + costs.round_per_worker * self.workers
        self._queue(self.recording.first)
        while len(self.told) < jobs:
            self._dispatch()
            if not self._can_think() and self.replies[0][0] > self.now:
                self.waited += self.replies[0][0] - self.now
                self.now = self.replies[0][0]
            self.now += each_round
            self.polling += each_round
            self._collect()
            self._dispatch()
            until = self.now + THINKING_SECONDS
            while self.now < until and self._can_think():
                job = len(self.told)
                self.now += self.recording.thinking[job] + costs.job
                self.told.append(self.now)
                self._queue(self.recording.asked[job])
        return Timing(self.told, self.elapsed[-1], self.now - self.waited, self.polling)

    def _can_think(self) -> bool:
        return len(self.told) < self.asked and not self.missing[len(self.told)]

    def _queue(self, asked: int) -> None:
        for job in range(self.asked, asked):
            self.queued += self.recording.counts[job]
            if not self.recording.counts[job]:
                self.fits.append((self.now, job))
        self.asked = asked

    def _collect(self) -> None:
        arrived = self.now
        while self.replies and self.replies[0][0] <= arrived:
            _, fitter, jobs = heapq.heappop(self.replies)
            self.now += self.costs.receive
            self.idle[fitter] += 1
            for job in jobs:
                self.missing[job] -= 1

    def _dispatch(self) -> None:
        idle = self.idle
        while self.fits:
            seconds = 0.0
            if idle[False] and not idle[True] and self._may_recruit():
                idle[False], idle[True] = idle[False] - 1, 1
                self.fitters += 1
                seconds = self.costs.first_fit if self.fitters > READY_FITTERS else 0.0
            if not idle[True]:
                break
            _, job = self.fits.popleft()
            self._send(True, seconds + self.recording.fitting[job], [job])
        while self.sent < self.queued and (idle[True] or idle[False]):
            first, self.sent = self.sent, min(self.sent + self._chunk_size(), self.queued)
            seconds = self.elapsed[self.sent] - self.elapsed[first]
            self._send(bool(idle[True]), seconds, self.owners[first : self.sent])

    def _may_recruit(self) -> bool:
        return self.fitters < READY_FITTERS or self.now - self.fits[0][0] > FIT_PATIENCE

    def _chunk_size(self) -> int:
        """The rule of `Backlog`, for a simulator whose cost is known."""
        waiting = self.queued - self.sent
        share = waiting / (2 * self.workers) if self.workers > 1 else waiting
        shortest, longest = chunk_lengths(self.workers)
        size = min(max(share, shortest / self.seconds), longest / self.seconds)
        return max(round(size), 1)

    def _send(self, fitter: bool, seconds: float, jobs: list[int]) -> None:
        self.idle[fitter] -= 1
        self.now += self.costs.send
        heapq.heappush(self.replies, (self.now + self.costs.travel + seconds, fitter, jobs))
