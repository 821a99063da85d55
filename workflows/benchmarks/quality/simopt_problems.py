"""CGLOSolver beside SimOpt's own solvers, judged by SimOpt's own harness.

    python -m quality.simopt_problems [PROBLEM...] [--runs 2] [--post 30]

Every solver gets the problem's default budget and start, and no gradients. The harness
post-replicates each recommended solution and scales the progress curves so that the start is at 1
and the best solution that any solver found at 0. It redraws docs/simopt.png.
"""

import argparse
import json
import logging
import signal
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.report import canvas
from figures import PICTURES, RESULTS, markdown_table, publish
from testbed.trials import source_digest

CONTINUOUS = ("CGLO", "RNDSRCH", "NELDMD", "ASTRODF", "STRONG")
ANY = CONTINUOUS[:2]
PROBLEMS = {
    **dict.fromkeys(["EXAMPLE-1", "CNTNEWS-1", "PARAMESTI-1", "SSCONT-1"], CONTINUOUS),
    **dict.fromkeys(["DYNAMNEWS-1", "IRONORECONT-1", "AMBULANCE-1", "MM1-1"], CONTINUOUS),
    **dict.fromkeys(["SAN-1", "FIXEDSAN-1"], CONTINUOUS),
    **dict.fromkeys(["EXAMPLE-2", "TABLEALLOCATION-1", "IRONORE-1", "DUALSOURCING-1"], ANY),
    **dict.fromkeys(["RMITD-1", "FACSIZE-2", "NETWORK-1", "AMUSEMENTPARK-1", "HOTEL-1"], ANY),
}
GRID = np.linspace(0, 1, 101)
STALL_SECONDS = 2.0
SOLVED = 0.1  # of the start's gap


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


def on_the_grid(curve: Any) -> list[float]:
    """Until a solver's first recommendation, it counts as being at the start."""
    return np.nan_to_num([curve.lookup(at) for at in GRID], nan=1.0).tolist()


def progress_curves(name: str, runs: int, post: int) -> dict[str, list[list[float]]]:
    """Each solver's, on `GRID`."""
    from joblib import parallel_config
    from simopt.directory import problem_directory, solver_directory
    from simopt.experiment_base import ProblemSolver, post_normalize

    from cglo_dist.integrations.simopt import CGLOSolver

    experiments = {}
    for solver in PROBLEMS[name]:
        kind = CGLOSolver if solver == "CGLO" else ending_when_stalled(solver_directory[solver])
        problem = problem_directory[name]()
        problem.gradient_available = False
        experiments[solver] = each = ProblemSolver(
            solver=kind(), problem=problem, create_pickle=False
        )
        each.run(runs, n_jobs=1)
        with parallel_config(backend="sequential"):
            each.post_replicate(post)
    post_normalize(list(experiments.values()), post)
    return {
        solver: [on_the_grid(curve) for curve in each.progress_curves]
        for solver, each in experiments.items()
    }


def kept_curves(runs: int, post: int, name: str) -> dict[str, list[list[float]]]:
    path = (RESULTS / "simopt" / source_digest() / f"{name}-{runs}-{post}.json").absolute()
    if not path.exists():
        logging.disable(logging.WARNING)
        with TemporaryDirectory() as scratch, chdir(scratch), threadpool_limits(1):
            curves = progress_curves(name, runs, post)  # the harness makes folders where it runs
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(curves))
    return json.loads(path.read_text())


def draw(curves: list[dict[str, Any]], path: Path) -> None:
    with canvas.house_style():
        figure = canvas.Picture(figsize=(8.4, 3.2), layout="constrained")
        groups = {"Continuous, in a box": CONTINUOUS, "Discrete or constrained": ANY}
        for axes, (title, solvers) in zip(figure.subplots(1, 2), groups.items(), strict=True):
            group = [each for each in curves if tuple(each) == solvers]
            for solver, colour in zip(solvers * bool(group), canvas.REGION_COLOURS, strict=False):
                runs = np.vstack([each[solver] for each in group])
                solved = np.logical_or.accumulate(runs <= SOLVED, axis=1).mean(axis=0)
                axes.step(GRID, solved, where="post", color=colour, label=solver)
            axes.set(title=f"{title}: {len(group)} problems", xlabel="Share of the budget")
            axes.set(ylabel="Runs that closed 90% of the gap", ylim=(0, 1.02))
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center")
        figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--runs", type=int, default=2, help="macroreplications")
    parser.add_argument("--post", type=int, default=30, help="post-replications")
    given = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        curves = list(pool.map(partial(kept_curves, given.runs, given.post), given.problems))
    areas = [{solver: np.mean(runs) for solver, runs in each.items()} for each in curves]
    rows: list[tuple[str, dict[str, Any]]] = list(zip(given.problems, areas, strict=True))
    for title, solvers in (("continuous", CONTINUOUS), ("others", ANY)):
        if group := [each for each in areas if tuple(each) == solvers]:
            for name, middle in (("Mean", np.mean), ("Median", np.median)):
                middles = {solver: middle([each[solver] for each in group]) for solver in solvers}
                rows.append((f"**{name}, {title}**", middles))
    cells = [[name, *(f"{a[s]:.2f}" if s in a else "" for s in CONTINUOUS)] for name, a in rows]
    publish("simopt", markdown_table(["Area under the progress curve", *CONTINUOUS], cells))
    draw(curves, PICTURES / "simopt.png")


if __name__ == "__main__":
    main()
