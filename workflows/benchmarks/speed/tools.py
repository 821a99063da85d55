"""Simulators of a known cost, and the measures that the speed benchmarks share."""

import math
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import cglo_dist as cglo
from cglo_dist.session import Session
from cglo_simulators.functions import SUN_BEST_POINT, SUN_SPACE, sun
from testbed.instances import Instance


@dataclass(frozen=True)
class Computing:
    """`sun`, after `seconds` of CPU time. A worker that is kept from its core takes longer."""

    seconds: float

    def __call__(self, x: Any, rng: np.random.Generator) -> float:
        until = time.thread_time() + self.seconds
        while time.thread_time() < until:
            sum(range(200))
        return sun(x, rng)


@dataclass(frozen=True)
class Sleeping:
    """`sun`, after a lognormal sleep of mean `seconds`, drawn apart for every point and stream."""

    seconds: float
    sigma: float = 0.0

    def __call__(self, x: Any, rng: np.random.Generator) -> float:
        value = sun(x, rng)
        normal = np.random.default_rng(abs(hash(value))).normal()
        time.sleep(self.seconds * math.exp(self.sigma * normal - self.sigma**2 / 2))
        return value


@dataclass(frozen=True)
class SleepingProblem:
    problem: Instance
    seconds: float
    sigma: float = 0.0

    def __call__(self, x: Any, rng: np.random.Generator) -> float:
        # Points may share a stream, but should not share their times.
        time.sleep(
            self.seconds * np.random.default_rng().lognormal(-(self.sigma**2) / 2, self.sigma)
        )
        return float(self.problem.outputs(x, [rng])[0, 0])


def process_id(x: Any, rng: np.random.Generator) -> int:
    time.sleep(0.2)
    return os.getpid()


def start_workers(session: Session, workers: int) -> None:
    """Return once every worker has answered, so that what follows is after start-up."""
    seen: set[float] = set()
    while len(seen) < workers:
        seen.update(session.replicate(process_id, [SUN_BEST_POINT], 3 * workers, seed=0).values[0])


@dataclass(frozen=True)
class Timeline:
    """A study's jobs, in seconds from the start of the first."""

    result: cglo.Result
    kind: np.ndarray
    purpose: np.ndarray
    start: np.ndarray
    end: np.ndarray

    @property
    def seconds(self) -> float:
        return float(self.end.max())

    def simulating(self, until: float = math.inf) -> float:
        """Worker-seconds inside the simulator."""
        spans = np.minimum(self.end, until) - np.minimum(self.start, until)
        return float(spans[self.kind != "fit"].sum())


def run(session: Session, study: cglo.Study) -> Timeline:
    from cglo_dist.storage.reader import read_study

    [result] = session.run([study], report=False)
    if isinstance(result, cglo.CgloError):
        raise result
    assert result.out is not None
    jobs = read_study(result.out).jobs()
    start, end = (jobs[name].cast("int64").to_numpy() / 1e6 for name in ("start", "end"))
    kind, purpose = (np.array(jobs[name].to_pylist()) for name in ("kind", "purpose"))
    return Timeline(result, kind, purpose, start - start.min(), end - start.min())


def sun_study(simulator: Any, out: Path, seed: int = 1, **options: Any) -> cglo.Study:
    return cglo.Study(simulator, SUN_SPACE, maximize=True, out=out, seed=seed, **options)
