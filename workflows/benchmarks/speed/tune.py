"""A race against Ray Tune, on real workers and a simulator that sleeps for uneven times.

    python -m speed.tune [--problems 4] [--scale 1]

It needs the `bench` extra. Tune uses Optuna's default sampler and reuses its actors, and its answer
is its best trial so far. We use the default settings, and take results as they come. Each side's
clock starts once all its workers are up.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import cglo_dist as cglo
from cglo_dist.runtime.ray.embedded import private_ray
from cglo_dist.storage.reader import read_study
from figures import GeometricMean, headline, markdown_table, publish, run_all
from speed.sleeping import Sleeping, process_id
from testbed.cells import WIDE

WORKERS = 8
MEAN_SECONDS = 1.0  # of a replication, whose time is log-normal
TIME_LIMIT = 12.0  # ours. Tune goes on for `LONGER` times as long.
LONGER = 2


def our_studies(problems: int, workers: int, scale: float) -> list[dict[str, float]]:
    """The seconds from first job to last, the replications and the regret of each."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        cglo.open_session(workers, progress=False) as session,
    ):
        started: set[float] = set()
        while len(started) < workers:
            started.update(session.replicate(process_id, [[0.0]], 3 * workers, seed=0).values[0])

        def solve(number: int, seconds: float, **limit: Any) -> dict[str, float]:
            problem, out = WIDE.instance("reporting", number), tempfile.mkdtemp(dir=scratch)
            options: dict[str, Any] = {"seed": number, "ordered": False, "out": out, **limit}
            study = cglo.Study(Sleeping(problem, seconds), problem.space, **options)
            [result] = session.run([study], report=False)
            if isinstance(result, Exception):
                raise result
            jobs = read_study(out).jobs()
            start, end = (jobs[name].cast("int64").to_numpy() / 1e6 for name in ("start", "end"))
            return {
                "seconds": float(end.max() - start.min()),
                "runs": result.replications,
                "regret": problem.regret(result.x),
            }

        solve(0, 0.05 * scale, budget=100)  # the workers import what they need
        limit = TIME_LIMIT * scale
        return [solve(n, MEAN_SECONDS * scale**2, time_limit=limit) for n in range(problems)]


def tune_trials(number: int, workers: int, scale: float) -> list[tuple[float, float, float]]:
    """When each trial ended, its value, and its point's true regret."""
    os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)  # Tune ships no code to its workers
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(workers)  # or it would stage one at a time
    os.environ["TUNE_DISABLE_AUTO_CALLBACK_LOGGERS"] = "1"  # writing logs would slow it down
    problem = WIDE.instance("reporting", number)
    with tempfile.TemporaryDirectory() as scratch, private_ray(workers):
        simulator = Sleeping(problem, MEAN_SECONDS * scale**2)
        trials = run_tune(simulator, number, workers, LONGER * TIME_LIMIT * scale, scratch)
    began = min(trial["began"] for trial in trials)
    return sorted((t["ended"] - began, t["value"], t["regret"]) for t in trials)


def run_tune(
    simulator: Sleeping, seed: int, workers: int, seconds: float, scratch: str
) -> list[dict[str, Any]]:
    import optuna
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    ready = Path(tempfile.mkdtemp(dir=scratch))
    names = [f"x{number}" for number in range(simulator.problem.dimensions)]
    results: dict[str, dict[str, Any]] = {}

    def trial(config: dict[str, float]) -> dict[str, float]:
        (ready / str(os.getpid())).touch()
        while len(os.listdir(ready)) < workers:
            time.sleep(0.02)
        began, x = time.time(), np.array([config[name] for name in names])
        value = simulator(x, np.random.default_rng([seed, abs(hash(tuple(x)))]))
        regret = float(simulator.problem.regret(x))
        return {"value": value, "regret": regret, "began": began, "ended": time.time()}

    class TimeLimit(tune.Stopper):
        def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
            results[trial_id] = result
            return False

        def stop_all(self) -> bool:
            return any(time.time() > result["began"] + seconds for result in results.values())

    optuna.logging.set_verbosity(logging.ERROR)
    settings = tune.TuneConfig(
        metric="value",
        mode="min",
        search_alg=OptunaSearch(seed=seed),
        num_samples=-1,
        max_concurrent_trials=workers,
        reuse_actors=True,
    )
    tune.Tuner(
        trial,
        param_space={name: tune.uniform(0, 1) for name in names},
        tune_config=settings,
        run_config=tune.RunConfig(storage_path=scratch, stop=TimeLimit(), verbose=0),
    ).fit()
    return list(results.values())


def tune_after(trials: list[list[float]], seconds: float) -> dict[str, float]:
    finished = [trial for trial in trials if trial[0] <= seconds] or trials[:1]
    best = min(finished, key=lambda trial: trial[1])
    return {"seconds": seconds, "runs": len(finished), "regret": best[2]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=4)
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks the workers and times")
    given = parser.parse_args()
    workers, limit = round(WORKERS * given.scale), TIME_LIMIT * given.scale
    [ours] = run_all(our_studies, [(given.problems, workers, given.scale)], processes=1)
    theirs = [  # each in a new process, with a Ray of its own
        run_all(tune_trials, [(number, workers, given.scale)], processes=1)[0]
        for number in range(given.problems)
    ]
    sides = {
        "cglo-dist": ours,
        "Tune, in the same time": [
            tune_after(trials, max(study["seconds"], limit))
            for study, trials in zip(ours, theirs, strict=True)
        ],
        "Tune, in twice the time": [tune_after(trials, LONGER * limit) for trials in theirs],
    }
    rows, results = [], []
    for side, studies in sides.items():
        seconds, runs, regrets = np.transpose([list(study.values()) for study in studies])
        rows.append(
            [side, f"{seconds.mean():.1f}", f"{runs.mean():.0f}", GeometricMean.of(regrets)]
        )
        ratios = [study["regret"] for study in ours] / regrets
        rows[-1].append("" if studies is ours else GeometricMean.of(ratios))
        results.append(f"(it was ahead on {sum(ratios > 1)})")
    header = ["Optimizer", "Seconds", "Runs finished", "Regret", "Our regret over it"]
    publish("tune", markdown_table(header, rows))
    headline(
        f"[Against Ray Tune with Optuna](docs/benchmarks.md#against-ray-tune): {limit:g} s on "
        f"{workers} real workers, uneven runs of about a second, only {given.problems} problems",
        f"Our regret is {rows[1][-1]} of Tune's in the same time {results[1]}, and {rows[2][-1]} "
        f"of what it reaches in twice the time {results[2]}.",
    )


if __name__ == "__main__":
    main()
