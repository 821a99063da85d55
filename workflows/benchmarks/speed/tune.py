"""Time to the same regret as Ray Tune, on real workers and a simulator that sleeps.

    python -m speed.tune {quick,slow,uneven} [--seeds 5] [--scale 1] [--virtual]

Needs the `bench` extra. Tune uses Optuna's default sampler and reuses its actors, and its answer is
its best trial so far. CGLO has its default settings,
and takes results as they come. It paces itself by its time limit, so it makes a whole run for each
time in the table. Each side's clock starts once all its workers are up. Tune has matched a regret
as soon as its geometric mean over the seeds first does.

With --virtual both sides run on a virtual clock, without Ray. Tune's side is then Optuna's sampler
alone, which is charged no time at all, while CGLO is charged for its search.
"""

import argparse
import heapq
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

import cglo_dist as cglo
from cglo_dist.arrays import Array
from cglo_dist.runtime.ray.embedded import private_ray
from figures import markdown_table, publish
from speed.tools import SleepingProblem, run, start_workers
from speed.virtual_pool import lognormal, run_virtually
from testbed.cells import CELLS
from testbed.instances import Instance

CELL = next(cell for cell in CELLS if cell.group == "wide")

Answers = list[tuple[float, Array]]  # when each answer came, and the point


@dataclass(frozen=True)
class Race:
    """A trial of Tune's averages `per_trial` replications, since it is too slow for more trials."""

    workers: int
    replication: float
    per_trial: int
    seconds: float
    sigma: float = 0.0  # of the logarithm of a replication's time
    limits: tuple[float, ...] = (0.2, 0.4)  # CGLO's, as shares of the time that Tune gets


RACES = {
    "quick": Race(16, 0.05, 10, 25.0),
    "slow": Race(32, 2.0, 1, 50.0),
    "uneven": Race(32, 2.0, 1, 100.0, 0.7, (0.1, 0.16)),
}


def tune_answers(race: Race, problem: Instance, seed: int, scratch: str) -> Answers:
    import optuna
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    ready = Path(tempfile.mkdtemp(dir=scratch))
    os.environ["TUNE_MAX_PENDING_TRIALS_PG"] = str(
        race.workers
    )  # by default it stages one at a time

    simulator = SleepingProblem(problem, race.replication, race.sigma)
    names = [f"x{number}" for number in range(problem.dimensions)]

    def point(config: dict[str, float]) -> Array:
        return np.array([config[name] for name in names])

    def trial(x: dict[str, float]) -> dict[str, float]:
        (ready / str(os.getpid())).touch()
        while len(os.listdir(ready)) < race.workers:
            time.sleep(0.02)
        began, rng = time.time(), np.random.default_rng([seed, abs(hash(tuple(x.values())))])
        value = float(np.mean([simulator(point(x), rng) for _ in range(race.per_trial)]))
        return {"value": value, "began": began, "ended": time.time()}

    trials: list[dict[str, Any]] = []

    class Watch(tune.Stopper):
        def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
            trials.append(result)
            return False

        def stop_all(self) -> bool:
            return bool(trials) and time.time() > trials[0]["began"] + race.seconds

    optuna.logging.set_verbosity(logging.ERROR)
    settings = tune.TuneConfig(
        metric="value",
        mode="min",
        search_alg=OptunaSearch(seed=seed),
        num_samples=-1,
        max_concurrent_trials=race.workers,
        reuse_actors=True,
    )
    tune.Tuner(
        trial,
        param_space={name: tune.uniform(0, 1) for name in names},
        tune_config=settings,
        run_config=tune.RunConfig(storage_path=scratch, stop=Watch(), verbose=0),
    ).fit()
    trials = sorted({each["trial_id"]: each for each in trials}.values(), key=lambda t: t["ended"])
    first, answers, best = min(each["began"] for each in trials), [], np.inf
    for each in trials:
        if each["value"] < best:
            best = each["value"]
            answers.append((each["ended"] - first, point(each["config"])))
    return answers


def virtual_answers(race: Race, problem: Instance, seed: int) -> Answers:
    import optuna

    optuna.logging.set_verbosity(logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    durations, rng = lognormal(race.replication, race.sigma, seed), np.random.default_rng(seed)
    running: list[tuple[float, int, Array]] = []
    now, answers, best = 0.0, [], np.inf
    while now < race.seconds:
        while len(running) < race.workers:
            trial = study.ask()
            x = np.array([trial.suggest_float(f"x{n}", 0, 1) for n in range(problem.dimensions)])
            seconds = sum(durations(x) for _ in range(race.per_trial))
            heapq.heappush(running, (now + seconds, trial.number, x))
        now, number, x = heapq.heappop(running)
        study.tell(number, value := float(problem.sample(x, rng, race.per_trial).mean()))
        if value < best:
            best = value
            answers.append((now, x))
    return answers


def virtual_regrets(race: Race, problems: list[Instance]) -> list[tuple[float, float]]:
    def solved(seed: int, limit: float) -> tuple[float, float]:
        problem = problems[seed]
        options: dict[str, Any] = {"seed": seed, "ordered": False, "time_limit": limit}
        study = cglo.Study(SleepingProblem(problem, 0.0), problem.space, **options)
        durations = lognormal(race.replication, race.sigma, seed)
        result = run_virtually(study, race.workers, durations)[0]
        return result.seconds, problem.regret(result.x)

    solved(0, race.limits[0] * race.seconds)  # for the imports
    seeds = range(len(problems))
    runs = np.array([[solved(n, share * race.seconds) for n in seeds] for share in race.limits])
    return [(each[:, 0].mean(), gmean(each[:, 1])) for each in runs]


def tune_regrets(
    answers_to: Callable[[Instance, int], Answers], problems: list[Instance], times: Array
) -> Array:
    curves = []
    for seed, problem in enumerate(problems):
        answers = answers_to(problem, seed)
        known = np.array([problem.regret(x) for _, x in answers[:1] + answers])
        curves.append(known[np.searchsorted([when for when, _ in answers], times, side="right")])
    return gmean(curves)


def cglo_regrets(race: Race, problems: list[Instance], scratch: str) -> list[tuple[float, float]]:
    """For each time limit, the mean time really taken and the regret."""
    found = []
    with cglo.open_session(race.workers, progress=False) as session:
        start_workers(session, race.workers)

        def solved(seed: int, limit: float) -> tuple[float, float]:
            problem, out = problems[seed], tempfile.mkdtemp(dir=scratch)
            simulator = SleepingProblem(problem, race.replication, race.sigma)
            options: dict[str, Any] = {"seed": seed, "ordered": False, "time_limit": limit}
            study = cglo.Study(simulator, problem.space, out=out, **options)
            jobs = run(session, study)
            return jobs.seconds, problem.regret(jobs.result.x)

        solved(0, race.limits[0] * race.seconds)  # the workers import what they need
        for share in race.limits:
            runs = np.array([solved(seed, share * race.seconds) for seed in range(len(problems))])
            found.append((runs[:, 0].mean(), gmean(runs[:, 1])))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("race", choices=RACES)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies workers and time")
    parser.add_argument("--virtual", action="store_true")
    given = parser.parse_args()
    race = RACES[given.race]
    race = replace(
        race, workers=round(given.scale * race.workers), seconds=given.scale * race.seconds
    )
    problems = [CELL.instance("reporting", number) for number in range(given.seeds)]
    times, rows = np.linspace(0, race.seconds, 2001), []
    os.environ["PYTHONPATH"] = os.pathsep.join(sys.path)  # Tune ships no code to its workers
    if given.virtual:
        ours = virtual_regrets(race, problems)
        theirs = tune_regrets(partial(virtual_answers, race), problems, times)
    else:
        with tempfile.TemporaryDirectory() as scratch, private_ray(race.workers):
            ours = cglo_regrets(race, problems, scratch)
            theirs = tune_regrets(partial(tune_answers, race, scratch=scratch), problems, times)
    for seconds, regret in ours:
        matched = times[theirs <= regret]
        over, when = ("", matched[0]) if len(matched) else ("over ", race.seconds)
        regrets = (f"{regret:.2g}", f"{np.interp(seconds, times, theirs):.2g}")
        rows.append(
            (f"{seconds:.1f}", *regrets, f"{over}{when:.3g} s", f"{over}{when / seconds:.2g}")
        )
    rows.append((f"{race.seconds:g}", "", f"{theirs[-1]:.2g}", "", ""))
    header = ("Seconds", "cglo's regret", "Tune's", "Tune matches cglo after", "Times later")
    publish(f"speed_tune-{given.race}", markdown_table(header, rows))


if __name__ == "__main__":
    main()
