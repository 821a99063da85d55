"""Measure what Ray's messages cost, for the virtual clock to charge."""

import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import ray

import cglo_dist as cglo
from cglo_dist.runtime.caller import link
from cglo_dist.runtime.ray.embedded import private_ray
from cglo_dist.runtime.ray.pool import RayPool
from speed.virtual_pool import Costs

MANY = 1024
TIME_FIRST_FIT = """
import time, numpy
start = time.process_time()
import cglo_dist.model.priors
print(time.process_time() - start)
"""


class Probe:
    """A worker for timing single calls."""

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


def measure_costs() -> Costs:
    with private_ray(3):
        send, receive, poll = _time_a_study()
        probe: Any = ray.remote(Probe).remote()
        travel = float(np.median([_travel(probe) for _ in range(300)]))
        awaited = [probe.sleep.remote(60) for _ in range(MANY)]
        # The pool waits twice a round: for the first reply, then for any others.
        per_worker = 2 * _typical(lambda: ray.wait(awaited, timeout=0)) / MANY
        ray.kill(probe)
    first_fit = float(subprocess.check_output([sys.executable, "-c", TIME_FIRST_FIT]))
    return Costs(send, receive, poll, per_worker, travel, first_fit)


def _time_a_study() -> tuple[float, float, float]:
    """Run the real controller in this thread, on real workers, and time the pool's calls."""

    def simulator(x: Any, rng: np.random.Generator) -> float:
        time.sleep(0.013 * rng.lognormal(0, 0.5))  # short chunks, as from a slow simulator
        return float(x @ x + rng.normal())

    with ExitStack() as stack:
        on_ray = partial(RayPool, 2, private=True, mark=secrets.token_hex(6))
        stack.enter_context(mock.patch.object(link, "LocalPool", on_ray))
        sends, replies, waits = (
            stack.enter_context(_timed(RayPool, name)) for name in ("submit", "_replied", "wait")
        )
        cglo.minimize(simulator, [(-1, 1)] * 2, budget=600, workers=0, width=6, progress=False)
    poll = (sum(waits) - sum(replies)) / len(waits)
    return float(np.mean(sends)), float(np.mean(replies)), poll


@contextmanager
def _timed(owner: type, name: str) -> Iterator[list[float]]:
    """The CPU time of each call of a method."""
    method, seconds = getattr(owner, name), []

    def timed(*arguments: Any) -> Any:
        start = time.thread_time()
        outcome = method(*arguments)
        seconds.append(time.thread_time() - start)
        return outcome

    with mock.patch.object(owner, name, timed):
        yield seconds


def _travel(probe: Any) -> float:
    """A call's round trip, less the caller's own work, which is charged apart."""
    start, used = time.perf_counter(), time.thread_time()
    ray.get(probe.sleep.remote(0))
    return time.perf_counter() - start - (time.thread_time() - used)


def _typical(call: Callable[[], object]) -> float:
    seconds = []
    for _ in range(30):
        start = time.thread_time()
        call()
        seconds.append(time.thread_time() - start)
    return float(np.median(seconds))
