"""Simulators that sleep, so that two cores can stand in for many workers."""

import os
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from testbed.instances import Instance

SIGMA = 0.7  # of the logarithm of a replication's time


@dataclass(frozen=True)
class Sleeping:
    """A problem of the testbed, whose replications take `seconds` on average."""

    problem: Instance
    seconds: float

    def __call__(self, x: Any, rng: np.random.Generator) -> float:
        # Points may share a stream, but should not share their times.
        time.sleep(self.seconds * np.random.default_rng().lognormal(-(SIGMA**2) / 2, SIGMA))
        return float(self.problem.outputs(x, [rng])[0, 0])


def process_id(x: Any, rng: np.random.Generator) -> int:
    time.sleep(0.2)
    return os.getpid()
