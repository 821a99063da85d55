"""CGLOSolver beside SimOpt's own solvers, run and scored by SimOpt's harness.

    python -m quality.simopt_problems [PROBLEM...] [--runs 3]

Every solver gets the problem's default budget and start, and no gradients. The rivals do not
depend on our code, so their runs are recorded in `RIVALS_FILE`, and only missing ones are made.
"""

import argparse
import logging
import signal
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from cglo_dist.arrays import Array
from figures import headline, markdown_table, output_file, plus_minus, publish, run_all

RIVALS_FILE = Path(__file__).with_name("simopt_rivals.jsonl")
RIVALS_RUNS = 3
POST_REPLICATIONS = 30
CONTINUOUS = ("CGLO", "RNDSRCH", "NELDMD", "ASTRODF", "STRONG")
ANY = CONTINUOUS[:2]
PROBLEMS = {
    **dict.fromkeys(["EXAMPLE-1", "CNTNEWS-1", "PARAMESTI-1", "SSCONT-1"], CONTINUOUS),
    **dict.fromkeys(["DYNAMNEWS-1", "IRONORECONT-1", "AMBULANCE-1", "MM1-1"], CONTINUOUS),
    **dict.fromkeys(["SAN-1", "FIXEDSAN-1"], CONTINUOUS),
    **dict.fromkeys(["EXAMPLE-2", "TABLEALLOCATION-1", "IRONORE-1", "DUALSOURCING-1"], ANY),
    **dict.fromkeys(["RMITD-1", "FACSIZE-2", "NETWORK-1", "AMUSEMENTPARK-1", "HOTEL-1"], ANY),
}
GROUPS = {"Continuous, in a box": CONTINUOUS, "Discrete or constrained": ANY}
GRID = np.linspace(0, 1, 101)  # shares of the budget
STALL_SECONDS = 2.0
SOLVED = 0.1  # of the start's gap

Steps = list[tuple[float, float]]  # the share of the budget spent, and the recommendation's cost
Curves = dict[str, Array]  # by solver: a row on GRID for each run


def ending_when_stalled(solver_class: Any) -> Any:
    """STRONG can loop for ever without simulating. Such a run keeps its last recommendation."""
    from simopt.solver import BudgetExhaustedError

    def solve(self: Any, problem: Any) -> None:
        used_before = -1

        def check(*_: object) -> None:
            nonlocal used_before
            if self.budget.used == used_before:
                raise BudgetExhaustedError
            used_before = self.budget.used

        signal.signal(signal.SIGPROF, check)
        signal.setitimer(signal.ITIMER_PROF, STALL_SECONDS, STALL_SECONDS)
        try:
            solver_class.solve(self, problem)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    return type(solver_class)(solver_class.__name__, (solver_class,), {"solve": solve})


def recommendations(name: str, solver: str, runs: int) -> list[Steps]:
    """For each run. All are scored on the same new replications, whatever the solver."""
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as scratch, chdir(scratch):  # the harness makes folders where it runs
        from joblib import parallel_config
        from simopt.directory import problem_directory, solver_directory
        from simopt.experiment_base import ProblemSolver

        from cglo_dist.integrations.simopt import CGLOSolver

        kind = CGLOSolver if solver == "CGLO" else ending_when_stalled(solver_directory[solver])
        problem = problem_directory[name]()
        problem.gradient_available = False
        experiment = ProblemSolver(solver=kind(), problem=problem, create_pickle=False)
        experiment.run(runs, n_jobs=1)
        with parallel_config(backend="sequential"):
            experiment.post_replicate(POST_REPLICATIONS, crn_across_macroreps=True)
    budget, sign = problem.factors["budget"], -problem.minmax[0]
    return [
        [(round(at / budget, 4), float(f"{sign * y:.6g}")) for at, y in zip(*run, strict=True)]
        for run in zip(
            experiment.all_intermediate_budgets, experiment.all_est_objectives, strict=True
        )
    ]


def progress_curves(steps: dict[str, list[Steps]]) -> Curves:
    """Scaled so that the start is at 1, and the best that any solver recommended at 0."""
    start = steps["CGLO"][0][0][1]
    best = min(cost for runs in steps.values() for run in runs for _, cost in run)

    def curve(run: Steps) -> Array:
        spent, costs = np.transpose(run)
        return np.r_[start, costs][np.searchsorted(spent, GRID, side="right")]

    return {
        solver: (np.array([curve(run) for run in runs]) - best) / (start - best)
        for solver, runs in steps.items()
    }


def measure(problems: list[str], runs: int) -> dict[str, Curves]:
    rivals = [(name, solver, RIVALS_RUNS) for name in problems for solver in PROBLEMS[name][1:]]
    theirs = run_all(recommendations, rivals, file=RIVALS_FILE)
    ours = [(name, "CGLO", runs) for name in problems]
    steps: dict[str, dict[str, list[Steps]]] = {name: {} for name in problems}
    found = run_all(recommendations, ours) + theirs
    for (name, solver, _), each in zip(ours + rivals, found, strict=True):
        steps[name][solver] = each
    return {name: progress_curves(each) for name, each in steps.items()}


def verdict(curves: Curves) -> str:
    """Our area against the best rival's, by Welch's t-test at the 5% level."""
    areas = {solver: runs.mean(axis=1) for solver, runs in curves.items()}
    ours = areas.pop("CGLO")
    theirs = min(areas.values(), key=lambda each: each.mean())
    if stats.ttest_ind(ours, theirs, equal_var=False).pvalue < 0.05:
        return "ahead" if ours.mean() < theirs.mean() else "behind"
    return "unclear"


def counted(group: list[Curves]) -> str:
    verdicts = [verdict(curves) for curves in group]
    return ", ".join(f"{word} on {verdicts.count(word)}" for word in ("ahead", "behind", "unclear"))


def draw(groups: dict[str, list[Curves]]) -> None:
    figure = Figure(figsize=(8.4, 3.2), layout="constrained")
    for axes, (title, group) in zip(figure.subplots(1, 2), groups.items(), strict=True):
        for solver in GROUPS[title] if group else ():
            runs = np.vstack([curves[solver] for curves in group])
            solved = np.logical_or.accumulate(runs <= SOLVED, axis=1).mean(axis=0)
            axes.step(GRID, solved, where="post", label=solver, lw=2.5 if solver == "CGLO" else 1.2)
        axes.set(title=f"{title}: {len(group)} problems", xlabel="Share of the budget")
        axes.set(ylabel="Runs that closed 90% of the gap", ylim=(0, 1.02))
        axes.spines[["top", "right"]].set_visible(False)
    lines = figure.axes[0].get_legend_handles_labels()
    figure.legend(*lines, loc="outside right center", frameon=False)
    figure.savefig(output_file("simopt.png"), dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--runs", type=int, default=3, help="our macroreplications")
    given = parser.parse_args()
    problems, rows = measure(given.problems, given.runs), []
    for name, curves in problems.items():
        areas = {solver: plus_minus(runs.mean(axis=1), 2) for solver, runs in curves.items()}
        rows.append([name, *(areas.get(solver, "") for solver in CONTINUOUS), verdict(curves)])
    publish("simopt", markdown_table(["Problem", *CONTINUOUS, "Against the best"], rows))
    groups = {
        title: [curves for name, curves in problems.items() if PROBLEMS[name] == solvers]
        for title, solvers in GROUPS.items()
    }
    draw(groups)
    continuous, others = groups.values()
    headline(
        f"[{len(problems)} problems of SimOpt](docs/integrations.md#beside-simopts-own-solvers), "
        f"by the area under the progress curve, in {given.runs} studies "
        f"against only {RIVALS_RUNS} of each rival",
        f"On {len(continuous)} continuous problems, against the best of four solvers on each: "
        f"{counted(continuous)}. On the {len(others)} others, where random search is the only "
        f"rival: {counted(others)}.",
    )


if __name__ == "__main__":
    main()
