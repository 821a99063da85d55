"""Random studies of every kind, each run through the public calls and checked for soundness.

    python -m faults.random_studies [--studies 3000] [--first 0] [--reports 10]

A study is sound if it ends with no error and no recovery from one, keeps to its budget, bounds and
constraint, estimates its answer on new streams, loads as it was returned, and gets its report and
its explanation. Those take longer than most studies, so only one study in `--reports` gets them.
"""

import argparse
import math
import tempfile
import traceback
import warnings
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

import cglo_dist as cglo
from cglo_dist.errors import Interrupted, SimulatorError
from cglo_dist.explanation.observations import CannotExplain
from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import ENDING
from cglo_dist.search.settings import METHODS, resolve_method
from cglo_dist.search.sizing import smallest_budget
from cglo_dist.storage.reader import read_study
from figures import markdown_table, publish

NOISES = ("none", "shared", "independent", "growing", "counts", "0/1", "heavy tails")
FAILURES = ("none", "none", "none", "by chance", "in an area", "mostly")


def _pick(rng: Generator, options: Any) -> Any:
    return options[rng.integers(len(options))]


def _variable(rng: Generator) -> Any:
    low, span = _pick(rng, [0.0, -5.0, 1e6]), _pick(rng, [1.0, 1e-3, 200.0])
    start = int(rng.integers(-3, 4))
    return _pick(
        rng,
        [
            (low, low + span),
            (0.0, 1.0),
            cglo.Real(1e-4, 1e-4 * _pick(rng, [3, 1e8]), log=True),
            cglo.Integer(start, start + _pick(rng, [1, 3, 20, 1000])),
            cglo.Choice(["a", "b", 3, True, "e"][: rng.integers(2, 6)], rng.random() < 0.3),
            _pick(
                rng, [cglo.Real(-1, 2, step=0.1), range(0, 99, 7), cglo.Integer(1, 500, log=True)]
            ),
        ],
    )


class RandomSimulator:
    """A bowl, ripples, steps or a constant. It notes each call, and any point out of bounds."""

    def __init__(self, space: Space, rng: Generator) -> None:
        self.space, self.best = space, rng.uniform(-0.1, 1.1, space.dimensions)
        self.shape = _pick(rng, ["bowl", "bowl", "ripples", "steps", "blow-up", "constant"])
        self.noise, self.failures = _pick(rng, NOISES), _pick(rng, FAILURES)
        self.deviation = _pick(rng, [1e-3, 0.1, 2.0])
        plain = self.noise == "0/1" or rng.random() < 0.6
        self.scale = 1.0 if plain else _pick(rng, [1e-30, 1e-9, -1.0, 1e7, 1e40])
        self.offset = 0.0 if plain else _pick(rng, [0.0, 1e6]) * self.scale
        self.calls = 0
        self.strays: list[Any] = []

    def fingerprint(self) -> str:
        return "random"

    def __call__(self, x: Any, rng: Generator) -> dict[str, float] | None:
        self.calls += 1
        shift = x.pop("shift", 0.0)  # a scenario's
        try:
            unit = self.space.encode(x)
            if not self.space.allows(unit):
                raise ValueError("forbidden")
        except ValueError:
            self.strays.append(x)
            raise
        if self.noise in ("independent", "heavy tails"):
            rng = np.random.default_rng([int(rng.integers(2**32)), zlib.crc32(unit.tobytes())])
        value = self._noisy(self._mean(unit + 0.1 * shift), unit, rng)
        load = unit.mean() + 0.1 * rng.normal() * (self.noise != "none")
        chance = {"by chance": 0.1, "mostly": 0.6, "in an area": unit[0] > 0.6}
        if rng.random() < chance.get(self.failures, 0.0):
            return None
        return {"cost": self.offset + self.scale * value, "load": load, "late": float(load > 0.6)}

    def _mean(self, unit: Any) -> float:
        squares = float(np.sum((unit - self.best) ** 2))
        match self.shape:
            case "ripples":
                return squares + float(np.mean(1 - np.cos(25 * (unit - self.best))))
            case "steps":
                return math.floor(4 * squares)
            case "blow-up":
                return math.expm1(min(12 * squares, 30))
        return squares * (self.shape != "constant")

    def _noisy(self, mean: float, unit: Any, rng: Generator) -> float:
        match self.noise:
            case "none":
                return mean
            case "counts":
                return rng.poisson(0.3 + min(mean, 1e6))
            case "0/1":
                return float(rng.random() < 0.02 + 0.9 * mean / (1 + mean))
            case "heavy tails":
                return mean + self.deviation * rng.standard_t(1.5)
            case "growing":
                return mean + self.deviation * (0.01 + 5 * unit[0]) * rng.normal()
        return mean + self.deviation * rng.normal()


class RandomStudy:
    """All follows from `number`. The methods take turns, the default every other time."""

    def __init__(self, number: int) -> None:
        rng = np.random.default_rng([number, 13])
        free = _pick(rng, [1, 1, 2, 2, 3, 4, 6, 9])
        variables = {f"v{index}": _variable(rng) for index in range(free)}
        variables |= {"fixed": 2.5} if rng.random() < 0.2 else {}
        plain = Space.parse(variables)
        edge = _pick(rng, [0.3, 0.8])
        constraint: Any = (lambda x: plain.encode(x)[0] <= edge) if rng.random() < 0.2 else None
        if constraint is None and free > 2 and rng.random() < 0.3:
            variables |= {"v0": (0.0, 2.0), "v1": _pick(rng, [(0.0, 1.0), cglo.Integer(0, 4)])}
            constraint = cglo.Linear({"v0": 1, "v1": 0.5}, _pick(rng, [None, 1.5]), 1.5)
        self.space = Space.parse(variables, constraint)
        self.simulator = RandomSimulator(self.space, rng)
        self.method = "cglo" if number % 2 else list(METHODS)[number // 2 % len(METHODS)]
        self.budget = int(smallest_budget(free) * _pick(rng, [1, 1, 1.3, 2, 4, 12 / free**0.5]))
        self.pause_at = int(rng.integers(2, self.budget)) if rng.random() < 0.3 else 0
        self.extension = _pick(rng, [0, 0, 0, 1, 7, self.budget])
        self.options: dict[str, Any] = self._options(rng) | {
            "seed": number,
            "constraint": constraint,
        }
        self._vary_the_question(rng)

    def _vary_the_question(self, rng: Generator) -> None:
        question = rng.random()
        options: dict[str, Any] = self.options
        if options["method"].logit:
            return
        if question < 0.15:
            options["statistic"] = _pick(rng, [cglo.CVaR(0.75), cglo.Quantile(0.75)])
            options.pop("initial", None)
            self.budget, self.pause_at = 4 * self.budget, 4 * self.pause_at
        elif question < 0.35 and self.method == "cglo":
            for name in ("objective", "baseline", "stop_at", "patience"):
                options.pop(name, None)
            aims = [("cost", "min"), ("load", "max"), ("late", "min")]
            options["objectives"] = dict(aims[: rng.integers(2, 4)])
        elif question < 0.5:
            self._add_scenarios(rng)
        elif question < 0.65 and self.method == "cglo":
            self._list_alternatives(rng)
            if rng.random() < 0.3:
                self._add_scenarios(rng)

    def _add_scenarios(self, rng: Generator) -> None:
        count, options = int(_pick(rng, [1, 2, 3, 7])), self.options
        options["scenarios"] = {"shift": rng.normal(size=count), "weight": rng.random(count)}
        is_worst = self.method == "cglo" and rng.random() < 0.5
        options["over"] = "worst" if is_worst else "mean"
        options.pop("initial", None)
        rounds = count if is_worst or "alternatives" in options else max(count // 3, 1)
        self.budget, self.pause_at = rounds * self.budget, rounds * self.pause_at

    def _list_alternatives(self, rng: Generator) -> None:
        options, space = self.options, self.space
        units = [*filter(space.allows, space.snap(rng.random((80, space.dimensions))))]
        options["alternatives"] = [*map(space.decode, units[: _pick(rng, [1, 2, 5, 15])])]
        for name in ("constraint", "initial", "stop_at", "patience"):
            options.pop(name, None)
        if "baseline" in options:
            options["baseline"] = "1"
        options["tolerance"] = _pick(rng, [None, 0.05 * abs(self.simulator.scale)])

    def _options(self, rng: Generator) -> dict[str, Any]:
        simulator, space = self.simulator, self.space
        units = filter(space.allows, space.snap(rng.random((80, space.dimensions))))
        points = [space.decode(unit) for unit in units]
        settings = type(resolve_method(self.method))
        outcome = {"cost": simulator.offset + simulator.scale, "load": 0.4, "late": 0.0}
        limits = [{"load": (None, 0.5)}, {"late": (None, 0.1), "load": (0.2, 0.9)}]
        sometimes = {
            "limits": _pick(rng, [*limits, {"load": (5.0, None)}]),
            "initial": _pick(rng, [points[:1], points[:7], [(x, outcome) for x in points[:5]]]),
            "baseline": points[-1],
            "stop_at": simulator.offset + simulator.scale * _pick(rng, [0.1, 1.0]),
            "patience": _pick(rng, [1, 20, 100]),
        }
        return {name: value for name, value in sometimes.items() if rng.random() < 0.2} | {
            "method": settings(logit=simulator.noise == "0/1" and bool(rng.random() < 0.5)),
            "width": _pick(rng, [1, 2, 3, 4, 6, 8, 16, 32, 64]),
            "maximize": bool(rng.random() < 0.3),
            "objective": "cost",
        }

    def run(self, folder: Path) -> cglo.Result:
        """To any pause, then to the end, then through any extension."""
        if self.pause_at:
            self._run(folder, lambda so_far: so_far.replications >= self.pause_at)
        result = self._run(folder)
        if self.extension:
            self.budget += self.extension
            result = self._run(folder)
        if isinstance(result, Exception):
            raise result
        return result

    def _run(self, folder: Path, callback: Any = None) -> cglo.Result | cglo.CgloError:
        options: dict[str, Any] = self.options | {"budget": self.budget, "callback": callback}
        space = None if "alternatives" in options else self.space
        study = cglo.Study(self.simulator, space, out=folder, **options)
        [result] = cglo.run_studies([study], workers=0, progress=False, report=False, resume=True)
        if not isinstance(result, cglo.Result | SimulatorError | Interrupted):
            raise result
        return result


def check_study(number: int, folder: Path, report: bool) -> str:
    """Run one study, and raise AssertionError unless it is sound. Returns how it ended."""
    study = RandomStudy(number)
    simulator = study.simulator
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            result = study.run(folder)
        except SimulatorError:
            assert simulator.failures != "none" and not simulator.strays
            assert cglo.load(folder).replications == cglo.load(folder).failures
            return "nothing succeeded"
        if report:
            assert cglo.write_report(folder).stat().st_size > 10_000
    assert not simulator.strays, simulator.strays
    assert simulator.calls == result.replications <= study.budget
    assert result.stop_reason in ("budget", "stop_at", "patience", "settled")
    assert cglo.load(folder).to_json() == result.to_json()
    assert study.space.allows(study.space.encode(result.x)) and math.isfinite(result.fun)
    simulated = set(result.points["point"].to_pylist())
    assert {result.point, *(rival.point for rival in result.runners_up)} <= simulated
    _check_streams(read_study(folder).replications().to_pylist())
    if simulator.failures == "none":
        assert result.interval and result.interval[0] <= result.fun <= result.interval[1]
        assert (result.gain_interval is None) == ("baseline" not in study.options)
        group = read_study(folder).plan.group
        assert bool(result.front) == ("objectives" in study.options)
        assert all(all(member.intervals.values()) for member in result.front)
        options: dict[str, Any] = study.options
        assert len(result.scenarios) == len(options.get("scenarios", {}).get("shift", ()))
        assert all(each.interval for each in result.scenarios)
        if "alternatives" in study.options:
            assert len(result.alternatives) == len(options["alternatives"])
        if result.alternatives:
            assert result.alternatives[0].x == result.x and result.alternatives[0].may_be_best
        spent = result.replications > study.budget - group or result.stop_reason != "budget"
        assert spent or any("not spent" in note for note in result.notes)
    if report:
        _check_explanation(study, result, folder)
    return result.stop_reason


def _check_explanation(study: RandomStudy, result: cglo.Result, folder: Path) -> None:
    """It keeps to its budget and the space, agrees with itself, and leaves the answer alone."""
    simulator, before, budget = study.simulator, study.simulator.calls, 24
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            found = cglo.explain(result, None, simulator, budget, workers=0, progress=False)
    except CannotExplain:
        assert simulator.calls == before
        return
    assert simulator.calls - before == found.replications <= budget and not simulator.strays
    assert cglo.load(folder).to_json() == result.to_json()
    for each in found.variables.values():
        least, most = each.effect_interval or (math.nan, math.nan)
        assert math.isnan(each.effect) or 0 <= least <= each.effect <= most
        is_range = isinstance(each.safe, tuple)
        assert each.safe[0] <= each.value <= each.safe[1] if is_range else each.value in each.safe
    prediction = found.predict(result.x)
    assert prediction.interval[0] <= prediction.mean <= prediction.interval[1]


def _check_streams(rows: list[dict[str, Any]]) -> None:
    rows = [row for row in rows if row["stream"] is not None]
    assert len({(row["point"], row["stream"]) for row in rows}) == len(rows)
    fresh = {row["stream"] for row in rows if row["purpose"] == "estimate"}
    assert not fresh & {r["stream"] for r in rows if r["purpose"] not in ENDING[1:]}


def ending_of(reports: int, number: int) -> str:
    report = zlib.crc32(bytes(str(number), "ascii")) % reports == 0
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        try:
            return check_study(number, Path(folder), report)
        except Exception:
            print(f"Study {number}:\n{traceback.format_exc()}", flush=True)
            return "error"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--reports", type=int, default=10)
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    numbers = range(given.first, given.first + given.studies)
    with ProcessPoolExecutor(given.processes) as pool:
        endings = Counter(pool.map(partial(ending_of, given.reports), numbers))
    rows = [[name, count] for name, count in ({"error": 0} | endings).items()]
    publish("random-studies", markdown_table(["Ending", "Studies"], rows))
    raise SystemExit(bool(endings["error"]))


if __name__ == "__main__":
    main()
