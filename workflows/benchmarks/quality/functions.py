"""How good the default method's answers are on well-known functions.

    python -m quality.functions [peers] [sun] [budgets] [--processes 2]

peers     regret on the test problems, beside the cached results of peers.py
sun       the paper's two-dimensional function at 5,000 replications, at two widths
budgets   regret as the budget grows

Runs are in-process, since the workers change nothing but the speed. Each is cached until the
optimizer's source changes, so the script can be stopped and started again.
"""

import argparse
import json
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

import cglo_dist as cglo
from cglo_workflows.inputs.targets import load_target
from figures import RESULTS, markdown_table, mean_and_error, plus_minus, publish
from testbed.peers import cached_regrets
from testbed.problems import REPORT, TUNING
from testbed.trials import source_digest

PROBLEMS = REPORT | TUNING
PROBLEMS_FILE = Path(__file__).parents[1] / "testbed/problems.py"
FIRST_SEED = 5000  # tuning uses seeds below this
SUN_OPTIMUM = np.array([90.0, 90.0])
SUN_PEAK_RADIUS = 5.0
PEER_COLUMNS = {"TPE": ("tpe",), "CMA-ES": ("cma", "cma-large"), "PyBADS": ("bads",)}


@dataclass(frozen=True)
class Run:
    problem: str
    budget: int
    seed: int
    width: int | None = None
    common_noise: bool = False


@dataclass(frozen=True)
class Outcome:
    x: list[float]
    regret: float
    cpu_seconds: float


def optimize(run: Run) -> Outcome:
    started = time.process_time()
    if run.problem == "sun":
        sun = load_target("sun")
        assert sun.true_value is not None and sun.best_value is not None
        result = cglo.maximize(
            sun.simulator, sun.space, budget=run.budget, seed=run.seed, width=run.width, workers=0,
            progress=False,
        )  # fmt: skip
        truth, best = sun.true_value(result.x), sun.best_value
    else:
        problem = replace(PROBLEMS[run.problem], common=run.common_noise)
        result = cglo.minimize(
            problem, problem.space, budget=run.budget, seed=run.seed, width=run.width, workers=0,
            progress=False,
        )  # fmt: skip
        truth, best = problem.true_value(np.asarray(result.x)), problem.best_value
    x = result.x.values() if isinstance(result.x, dict) else result.x
    return Outcome(
        x=[float(value) for value in x],
        regret=abs(truth - best),
        cpu_seconds=time.process_time() - started,
    )


class Bench:
    """Makes the runs that its cache does not hold yet."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.path = RESULTS / f"quality-{arguments.cache or source_digest(PROBLEMS_FILE)}.jsonl"
        self.path.parent.mkdir(exist_ok=True)
        self.path.touch()
        records = map(json.loads, self.path.read_text().splitlines())
        self.outcomes = {Run(**run): Outcome(**outcome) for run, outcome in records}
        self.cpu_seconds = 0.0

    def repeat(
        self, problem: str, budget: int, seeds: int, width: int | None = None
    ) -> list[Outcome]:
        first, common = self.arguments.first_seed, self.arguments.common_noise
        last = first + (self.arguments.seeds or seeds)
        runs = [Run(problem, budget, seed, width, common) for seed in range(first, last)]
        missing = [run for run in runs if run not in self.outcomes]
        if self.arguments.processes == 1:
            self._keep(missing, map(optimize, missing))
        else:
            with ProcessPoolExecutor(self.arguments.processes) as pool:
                self._keep(missing, pool.map(optimize, missing))
        return [self.outcomes[run] for run in runs]

    def _keep(self, runs: Sequence[Run], outcomes: Iterable[Outcome]) -> None:
        for run, outcome in zip(runs, outcomes, strict=True):
            self.outcomes[run] = outcome
            with self.path.open("a") as cache:
                print(json.dumps([asdict(run), asdict(outcome)]), file=cache)
            self.cpu_seconds += outcome.cpu_seconds
            if self.cpu_seconds > self.arguments.seconds:
                raise SystemExit("Out of CPU time. Run the same command again to go on.")


def regrets(outcomes: Sequence[Outcome]) -> list[float]:
    return [outcome.regret for outcome in outcomes]


def cpu_seconds(outcomes: Sequence[Outcome]) -> str:
    return f"{np.mean([outcome.cpu_seconds for outcome in outcomes]):.1f}"


def verdict(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """Whether two mean regrets lie more than two standard errors of their difference apart."""
    (our_mean, our_error), (their_mean, their_error) = mean_and_error(ours), mean_and_error(theirs)
    if abs(our_mean - their_mean) <= 2 * np.hypot(our_error, their_error):
        return "level"
    return "better" if our_mean < their_mean else "**worse**"


def against_peers(bench: Bench) -> str:
    rows = []
    for problem in (PROBLEMS[name] for name in bench.arguments.problems.split(",")):
        ours = bench.repeat(problem.name, problem.budget, seeds=10)
        cached = {peer: runs for peer, runs in cached_regrets(problem).items() if len(runs) > 1}
        # A peer with several set-ups is shown at its best.
        peers = [
            min((cached[name] for name in names if name in cached), key=sum, default=[])
            for names in PEER_COLUMNS.values()
        ]
        best = min(filter(None, peers), key=lambda runs: float(np.mean(runs)), default=[])
        rows.append(
            [
                f"`{problem.name}`",
                problem.kind,
                f"{problem.budget:,}",
                plus_minus(regrets(ours)),
                *(plus_minus(runs) if runs else "not run" for runs in peers),
                verdict(regrets(ours), best) if best else "",
                cpu_seconds(ours),
            ]
        )
    header = ["Problem", "Kind", "Budget", "cglo", *PEER_COLUMNS, "Against the best", "CPU s"]
    return markdown_table(header, rows)


def on_sun(bench: Bench) -> str:
    rows = []
    for width in (None, 32):
        outcomes = bench.repeat("sun", 5000, seeds=100, width=width)
        distances = np.linalg.norm([outcome.x - SUN_OPTIMUM for outcome in outcomes], axis=1)
        hits = f"{np.sum(distances < SUN_PEAK_RADIUS)}/{len(outcomes)}"
        regret = plus_minus(regrets(outcomes))
        rows.append(
            [width or "default", hits, plus_minus(distances), regret, cpu_seconds(outcomes)]
        )
    return markdown_table(["Width", "On the best peak", "Distance", "Regret", "CPU s"], rows)


def growing_budgets(bench: Bench) -> str:
    budgets = (300, 1000, 3000, 10_000, 30_000)
    rows = [
        [f"`{name}`", *(plus_minus(regrets(bench.repeat(name, n, seeds=5))) for n in budgets)]
        for name in ("sun", "rosenbrock4")
    ]
    return markdown_table(["Regret at a budget of", *(f"{n:,}" for n in budgets)], rows)


PARTS: dict[str, Callable[[Bench], str]] = {
    "peers": against_peers,
    "sun": on_sun,
    "budgets": growing_budgets,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--problems", default=",".join(REPORT), help="for the part `peers`")
    parser.add_argument("--seeds", type=int, help="instead of each part's own number")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--common-noise", action="store_true", help="let streams share noise")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=np.inf, help="stop after this CPU time")
    parser.add_argument("--cache", help="name a cache, to keep it although the source changes")
    arguments = parser.parse_args()
    if unknown := {*arguments.parts} - {*PARTS} | {*arguments.problems.split(",")} - {*PROBLEMS}:
        parser.error(f"no such part or problem: {', '.join(sorted(unknown))}")
    bench = Bench(arguments)
    for part in arguments.parts:
        publish(f"quality-{part}", PARTS[part](bench))


if __name__ == "__main__":
    main()
