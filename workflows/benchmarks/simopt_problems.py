"""The default method beside SimOpt's own solvers, on nine problems of the SimOpt testbed.

Every solver gets the problem's default budget and no gradients. All answers to a problem are
scored on the same replications, which no search used. Each row is cached as soon as it is
finished; delete its file, or pass --afresh for our rows, to measure it again.
"""

import argparse
import json
import logging
import signal
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import cglo_dist as cglo
from cglo_dist.arrays import Array
from cglo_simulators.simopt import SimOptProblem
from figures import RESULTS, markdown_table, publish

OURS = "cglo"
CACHE = RESULTS / "simopt"
SCORING_SEED = 20_000_003
FIRST_SEED = 5000  # well clear of the seeds that the method was tuned on
STALL_SECONDS = 2.0
CONTINUOUS = ("RNDSRCH", "NELDMD", "ASTRODF", "STRONG", "SPSA", "ADAM", "ALOE")

Row = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """`box` bounds our search only: SimOpt's solvers start from the problem's own first point."""

    box: Sequence[tuple[float, float]]
    solvers: Sequence[str]
    scoring_replications: int = 2000
    runs: int = 10


CASES = {
    "SSCONT-1": Case([(0, 1000)] * 2, CONTINUOUS, 1000),
    "CNTNEWS-1": Case([(0, 1)], CONTINUOUS),
    "PARAMESTI-1": Case([], CONTINUOUS),
    "MM1-1": Case([(1.5, 10)], ("RNDSRCH", "NELDMD", "ASTRODF"), 200, runs=5),
    "SAN-1": Case([(0.01, 10)] * 13, CONTINUOUS, 1000, runs=5),
    "DUALSOURCING-1": Case([(0, 150)] * 2, ("RNDSRCH",), 200, runs=3),
    "TABLEALLOCATION-1": Case([(0, 40), (0, 20), (0, 13), (0, 10)], ("RNDSRCH",), 1000),
    "CONTAM-2": Case([], ("RNDSRCH", "FCSA"), runs=3),
    "FACSIZE-1": Case([(0, 500)] * 3, ("RNDSRCH", "FCSA"), runs=3),
}


def ending_when_stalled(solver_class: Any) -> Any:
    """STRONG can loop for ever without simulating. Such a run keeps its last recommendation."""

    def solve(self: Any, problem: Any) -> None:
        used_before = -1

        def check(*_: object) -> None:
            nonlocal used_before
            if self.budget.used == used_before:
                raise import_module("simopt.solver").BudgetExhaustedError
            used_before = self.budget.used

        signal.signal(signal.SIGPROF, check)
        signal.setitimer(signal.ITIMER_PROF, STALL_SECONDS, STALL_SECONDS)
        try:
            solver_class.solve(self, problem)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    return type(solver_class)(solver_class.__name__, (solver_class,), {"solve": solve})


def solve_with_simopt(name: str, solver_name: str, runs: int) -> list[list[float]]:
    directory = import_module("simopt.directory")
    problem = directory.problem_directory[name]()
    problem.gradient_available = False
    harness = import_module("simopt.experiment.run_solver")
    solver = ending_when_stalled(directory.solver_directory[solver_name])()
    steps, _ = harness.run_solver(solver, problem, runs, n_jobs=1)
    return [list(map(float, x)) for x in steps.groupby("mrep").tail(1)["solution"]]


def solve_with_cglo(problem: SimOptProblem, runs: int) -> list[list[float]]:
    space = problem.space(dict(zip(problem.variables, CASES[problem.name].box, strict=False)))
    optimize = cglo.maximize if problem.maximize else cglo.minimize
    results = (
        optimize(
            problem,
            space,
            budget=problem.budget,
            seed=FIRST_SEED + run,
            constraint=problem.allows,
            limits=problem.limits,
            workers=0,
            progress=False,
        )
        for run in range(runs)
    )
    return [[float(value) for value in result.x.values()] for result in results]


@cache
def score(problem: SimOptProblem, x: tuple[float, ...]) -> Array:
    """Shape (replications, 1 + constraints)."""
    streams = range(CASES[problem.name].scoring_replications)
    outputs = [problem(x, np.random.default_rng([SCORING_SEED, stream])) for stream in streams]
    return np.array([list(o.values()) if isinstance(o, dict) else [o] for o in outputs])


def is_feasible(scores: Array) -> bool:
    """No constraint is broken by more than two standard errors of the scoring."""
    constraints = scores[:, 1:]
    return all(c.mean() <= 2 * c.std(ddof=1) / np.sqrt(len(c)) for c in constraints.T)


def measure(problem: SimOptProblem, solver: str, runs: int) -> Row:
    started = time.process_time()
    if solver == OURS:
        answers = solve_with_cglo(problem, runs)
    else:
        answers = solve_with_simopt(problem.name, solver, runs)
    seconds = (time.process_time() - started) / runs
    scores = [score(problem, tuple(x)) for x in answers]
    objectives = np.array([table[:, 0] for table in scores])
    return {
        "answers": answers,
        "by_run": objectives.mean(axis=1).tolist(),
        "by_replication": objectives.mean(axis=0).tolist(),
        "feasible": sum(map(is_feasible, scores)),
        "cpu_seconds": seconds,
    }


def cached_row(problem: SimOptProblem, solver: str, runs: int, afresh: bool) -> Row:
    path: Path = CACHE / f"{problem.name}-{solver}-{runs}.json"
    if afresh or not path.exists():
        row = measure(problem, solver, runs)
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(row))
    return json.loads(path.read_text())


def standard_error(values: Any) -> float:
    return float(stats.sem(values))


def advantage(ours: Row, theirs: Row, maximize: bool) -> tuple[float, float]:
    """How much better our mean is, and its standard error over runs and scoring together."""
    paired = np.subtract(ours["by_replication"], theirs["by_replication"])
    errors = [standard_error(values) for values in (ours["by_run"], theirs["by_run"], paired)]
    return float(paired.mean()) * (1 if maximize else -1), float(np.linalg.norm(errors))


def describe(row: Row, problem: SimOptProblem) -> str:
    text = f"{np.mean(row['by_run']):.5g} ± {standard_error(row['by_run']):.2g}"
    return f"{text} ({row['feasible']}/{len(row['by_run'])} feasible)" if problem.limits else text


def feasible_share(row: Row) -> float:
    return row["feasible"] / len(row["by_run"])


def summary_line(problem: SimOptProblem, rows: dict[str, Row]) -> list[str]:
    # By objective alone: ranking by feasibility would pick a solver that never left its safe start.
    best, *others = sorted(
        CASES[problem.name].solvers,
        key=lambda solver: np.mean(rows[solver]["by_run"]),
        reverse=problem.maximize,
    )
    gain, error = advantage(rows[OURS], rows[best], problem.maximize)
    verdict = "level" if abs(gain) <= 2 * error else "better" if gain > 0 else "worse"
    if feasible_share(rows[OURS]) < feasible_share(rows[best]):
        verdict = "less often feasible"
    return [
        f"{problem.name} ({'max' if problem.maximize else 'min'}, {problem.budget:,})",
        describe(rows[OURS], problem),
        f"{best} {describe(rows[best], problem)}",
        f"{gain:+.3g} ± {error:.2g}, {verdict}",
        "; ".join(f"{solver} {describe(rows[solver], problem)}" for solver in others),
        f"{rows[OURS]['cpu_seconds']:.2g} / {rows[best]['cpu_seconds']:.2g}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(CASES), help="default: all")
    parser.add_argument("--runs", type=int, help="runs of the default method; default: 3 to 10")
    parser.add_argument("--solver-runs", type=int, default=10, help="runs of each SimOpt solver")
    parser.add_argument("--solvers-only", action="store_true", help="only fill their cache")
    parser.add_argument("--afresh", action="store_true", help="ignore our cached rows")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # SimOpt's solvers log every step that they correct
    lines = []
    for name in arguments.problems:
        problem = SimOptProblem(name)
        solvers = CASES[problem.name].solvers
        rows = {s: cached_row(problem, s, arguments.solver_runs, afresh=False) for s in solvers}
        if not arguments.solvers_only:
            runs = arguments.runs or CASES[problem.name].runs
            rows[OURS] = cached_row(problem, OURS, runs, arguments.afresh)
            lines.append(summary_line(problem, rows))
    if lines:
        header = ["Problem", "cglo", "Best SimOpt solver", "Our gain", "Others", "CPU s per run"]
        publish("simopt", markdown_table(header, lines))


if __name__ == "__main__":
    main()
