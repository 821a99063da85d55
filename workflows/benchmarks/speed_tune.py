"""Time to the same regret on `sun` with a 50 ms simulator and 16 workers, against Ray Tune.

    python workflows/benchmarks/speed_tune.py [--seeds 5] [--seconds 50] [--per-trial 10 ...]

Needs the `peers` extra. Tune uses Optuna's default sampler and reuses its actors. A trial averages
`--per-trial` replications, and Tune's answer is its best trial so far. CGLO has its default
settings. It paces itself by its time limit, so it makes a whole run for each time in the table, on
twice as many seeds. Each side's clock starts once all its workers are up. Tune has matched a regret
as soon as its median over the seeds first does, with any of its trial sizes.
"""

import argparse
import logging
import os
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import cglo_dist as cglo
from cglo_dist.arrays import Array
from cglo_dist.runtime.ray.embedded import private_ray
from cglo_simulators.functions import SUN_BEST_POINT, SUN_SPACE, sun_mean
from figures import markdown_table, publish
from speed_tools import Sleeping, run, start_workers, sun_study

WORKERS = 16
FIRST_SEED = 5000
LIMITS = (0.05, 0.1, 0.2)  # of the time that Tune gets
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


def cglo_regrets(seeds: int, limits: list[float], scratch: str) -> dict[float, list[float]]:
    found: dict[float, list[float]] = {limit: [] for limit in limits}
    with cglo.open_session(WORKERS, progress=False) as session:
        start_workers(session, WORKERS)
        run(session, sun_study(SIMULATOR, Path(scratch, "imports"), budget=600))
        for limit, seed in product(limits, range(FIRST_SEED, FIRST_SEED + seeds)):
            out = Path(scratch, f"cglo-{limit}-{seed}")
            result = run(session, sun_study(SIMULATOR, out, seed=seed, time_limit=limit)).result
            found[limit].append(regret := sun_mean(SUN_BEST_POINT) - sun_mean(result.x))
            print(f"cglo, {limit:g} s: {result.replications:,} replications, regret {regret:.2g}")
    return found


def regrets(answers: Answers, times: Array) -> Array:
    best = sun_mean(SUN_BEST_POINT)
    known = np.array([best, *(best - sun_mean(x) for _, x in answers)])
    return known[np.searchsorted([when for when, _ in answers], times, side="right")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=50.0)
    parser.add_argument("--per-trial", type=int, nargs="+", default=[10])
    given = parser.parse_args()
    limits, times = [share * given.seconds for share in LIMITS], np.linspace(0, given.seconds, 2001)
    curves, made = {}, []
    with tempfile.TemporaryDirectory() as scratch, private_ray(WORKERS):
        ours = cglo_regrets(2 * given.seeds, limits, scratch)
        for size in given.per_trial:
            seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
            runs = [tune_answers(seed, given.seconds, size, scratch) for seed in seeds]
            curves[size] = np.median([regrets(answers, times) for answers, _ in runs], axis=0)
            made.append(f"{np.median([count for _, count in runs]):,.0f}")
    lowest, rows = np.min(list(curves.values()), axis=0), []
    for limit in [*limits, given.seconds]:
        theirs = [f"{np.interp(limit, times, curve):.2g}" for curve in curves.values()]
        if limit not in ours:
            rows.append((f"{limit:g}", "", *theirs, "", ""))
            continue
        regret = np.median(ours[limit])
        matched = times[lowest <= regret]
        over, when = ("", matched[0]) if len(matched) else ("over ", given.seconds)
        later = (f"{over}{when:.3g} s", f"{over}{when / limit:.2g}")
        rows.append((f"{limit:g}", f"{regret:.2g}", *theirs, *later))
    tunes = (f"Tune, {size} a trial" for size in curves)
    header = ("Seconds", "cglo", *tunes, "Tune matches cglo after", "Times later")
    note = f"Median regrets. Tune made {' and '.join(made)} replications."
    publish("speed_tune", f"{markdown_table(header, rows)}\n\n{note}")


if __name__ == "__main__":
    main()
