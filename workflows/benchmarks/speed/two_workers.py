"""CPU-bound simulators on two workers: the speed-up, and the share of the time spent simulating.

    python -m speed.two_workers [--scale 1]

Needs two idle cores, which the controller shares with the workers. Settings are the defaults.
Times run from a study's first job to its last, after the workers have started. The share counts
only the simulator's own CPU time. The bare actors get one call a message, with the next always
queued, and have no search to wait for.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import ray

import cglo_dist as cglo
from cglo_dist.runtime.ray.embedded import private_ray
from cglo_simulators.functions import SUN_BEST_POINT
from figures import markdown_table, publish
from speed.tools import Computing, run, start_workers, sun_study


def on_bare_actors(seconds: float, calls: int) -> float:
    class Bare:
        def call(self, seed: int) -> float:
            return simulator(SUN_BEST_POINT, np.random.default_rng(seed))

    simulator = Computing(seconds)
    ray.cloudpickle.register_pickle_by_value(sys.modules[Computing.__module__])
    with private_ray(2):
        actors: list[Any] = [ray.remote(Bare).remote() for _ in range(2)]
        ray.get([actor.call.remote(0) for actor in actors])
        started = time.perf_counter()
        running = {actor.call.remote(0): actor for actor in 2 * actors}
        for seed in range(calls - len(running)):
            [done], _ = ray.wait(list(running))
            ray.get(done)
            actor = running.pop(done)
            running[actor.call.remote(seed)] = actor
        ray.get(list(running))
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies both budgets")
    scale = parser.parse_args().scale
    few, many = round(2000 * scale), round(10_000 * scale)
    with tempfile.TemporaryDirectory() as scratch:
        with cglo.open_session(workers=0, progress=False) as session:
            alone = run(session, sun_study(Computing(0.02), Path(scratch, "alone"), budget=few))
        with cglo.open_session(workers=2, progress=False) as session:
            start_workers(session, 2)
            pair = run(session, sun_study(Computing(0.02), Path(scratch, "pair"), budget=few))
            short = run(session, sun_study(Computing(0.006), Path(scratch, "short"), budget=many))
    bare = on_bare_actors(0.006, many)
    rows = [
        (
            f"20 ms simulator, {few:,} replications: 2 workers against `workers=0`",
            f"{alone.seconds / pair.seconds:.2f} times faster "
            f"({pair.seconds:.1f} s against {alone.seconds:.1f} s)",
        ),
        (
            f"6 ms simulator, {many:,} replications on 2 workers: time spent simulating",
            f"{0.006 * many / (2 * short.seconds):.1%} of {short.seconds:.1f} s",
        ),
        (
            "The same calls on two bare Ray actors",
            f"{0.006 * many / (2 * bare):.1%}, of which ours is {bare / short.seconds:.0%}",
        ),
    ]
    publish("speed_two_workers", markdown_table(("Measure", "Result"), rows))


if __name__ == "__main__":
    main()
