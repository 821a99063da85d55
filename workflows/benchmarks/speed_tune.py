"""Time to the same regret on `sun` with a 50 ms simulator and 16 workers, against Ray Tune.

    python workflows/benchmarks/speed_tune.py [--seeds 3] [--seconds 15] [--per-trial 10]

Needs the `peers` extra. Tune uses Optuna's default sampler and reuses its actors. A trial averages
`--per-trial` replications, and Tune's answer is its best trial. CGLO has its default settings and
the same time limit, and its answer is its leader. Each side's clock starts once all its
workers are up. The target is the median regret that Tune ends with, and a side has reached it once
its median regret over the seeds stays at or below it.
"""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import cglo_dist as cglo
from cglo_dist.arrays import Array
from cglo_dist.runtime.embedded import private_ray
from cglo_dist.session import Session
from cglo_simulators.functions import SUN_BEST_POINT, SUN_SPACE, sun_mean
from figures import markdown_table, publish
from speed_tools import Sleeping, run, start_workers, sun_study

WORKERS = 16
TUNE = "Ray Tune with Optuna"
SHOWN = (400, 1000, 2000)  # of the 2,001 moments at which regret is taken
SIMULATOR = Sleeping(0.05)

Answers = list[tuple[float, dict[str, float]]]  # when each answer came, and the point


def tune_answers(seed: int, seconds: float, per_trial: int, scratch: str) -> tuple[Answers, int]:
    import optuna
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    ready = Path(tempfile.mkdtemp(dir=scratch))
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(WORKERS)  # by default it stages one at a time

    def trial(x: dict[str, float]) -> dict[str, float]:
        (ready / str(os.getpid())).touch()
        while len(os.listdir(ready)) < WORKERS:
            time.sleep(0.02)
        began, rng = time.time(), np.random.default_rng([seed, abs(hash(tuple(x.values())))])
        value = float(np.mean([SIMULATOR(x, rng) for _ in range(per_trial)]))
        return {"value": value, "began": began, "ended": time.time()}

    trials: list[dict[str, Any]] = []

    class Watch(tune.Stopper):
        def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
            trials.append(result)
            return False

        def stop_all(self) -> bool:
            return bool(trials) and time.time() > trials[0]["began"] + seconds

    optuna.logging.set_verbosity(logging.ERROR)
    settings = tune.TuneConfig(
        metric="value",
        mode="max",
        search_alg=OptunaSearch(seed=seed),
        num_samples=-1,
        max_concurrent_trials=WORKERS,
        reuse_actors=True,
    )
    tune.Tuner(
        trial,
        param_space={name: tune.uniform(*bounds) for name, bounds in SUN_SPACE.items()},
        tune_config=settings,
        run_config=tune.RunConfig(storage_path=scratch, stop=Watch(), verbose=0),
    ).fit()
    trials = sorted({each["trial_id"]: each for each in trials}.values(), key=lambda t: t["ended"])
    first, answers, best = min(each["began"] for each in trials), [], -np.inf
    for each in trials:
        if each["value"] > best:
            best = each["value"]
            answers.append((each["ended"] - first, each["config"]))
    return answers, len(trials) * per_trial


def cglo_answers(session: Session, seed: int, seconds: float, scratch: str) -> tuple[Answers, int]:
    study = sun_study(SIMULATOR, Path(scratch, f"cglo-{seed}"), seed=seed, time_limit=seconds)
    result = run(session, study).result
    points = {row["point"]: row for row in result.points.to_pylist()}
    leaders = [(row["seconds"], points[row["point"]]) for row in result.history.to_pylist()]
    return leaders, result.replications


def regrets(answers: Answers, times: Array) -> Array:
    best = sun_mean(SUN_BEST_POINT)
    known = np.array([best, *(best - sun_mean(x) for _, x in answers)])
    return known[np.searchsorted([when for when, _ in answers], times, side="right")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=15.0)
    parser.add_argument("--per-trial", type=int, default=10)
    given = parser.parse_args()
    seeds, runs = range(1, given.seeds + 1), {}
    with tempfile.TemporaryDirectory() as scratch, private_ray(WORKERS):
        with cglo.open_session(WORKERS, progress=False) as session:
            start_workers(session, WORKERS)
            runs["cglo"] = [cglo_answers(session, seed, given.seconds, scratch) for seed in seeds]
        runs[TUNE] = [tune_answers(seed, given.seconds, given.per_trial, scratch) for seed in seeds]
    times = np.linspace(0, given.seconds, 2001)
    curves = {
        name: np.median([regrets(answers, times) for answers, _ in each], axis=0)
        for name, each in runs.items()
    }
    target, rows = curves[TUNE][-1], []
    for name, curve in curves.items():
        last_above = np.flatnonzero(curve > target).max(initial=-1)
        reached = f"{times[last_above + 1]:.1f} s" if curve[-1] <= target else "not reached"
        made = np.median([count for _, count in runs[name]])
        rows.append((name, f"{made:,.0f}", *(f"{curve[i]:.3f}" for i in SHOWN), reached))
    header = (
        "Optimizer",
        "Replications",
        *(f"Regret at {times[i]:.3g} s" for i in SHOWN),
        f"Time to {target:.3f}",
    )
    note = f"Medians of {given.seeds} seeds; Tune averages {given.per_trial} replications a trial."
    publish("speed_tune", f"{markdown_table(header, rows)}\n\n{note}")


if __name__ == "__main__":
    main()
