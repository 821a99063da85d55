"""`select` against equal shares on a budget, and against Kim and Nelson (2001) to a tolerance.

python -m quality.selection [--runs 100] [--first 0] [--alternatives 10000]
"""

import argparse
from itertools import product
from typing import NamedTuple

import numpy as np
import psutil

import cglo_dist as cglo
from cglo_dist.arrays import Array
from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.search.ending.answer import Answer
from cglo_dist.search.jobs import Replicate
from cglo_dist.search.selection.search import Selection
from figures import headline, markdown_table, plus_minus, publish, run_all, share

STREAMS = 4000
FIRST_STAGE = 10  # Kim and Nelson's
EQUAL_DRAWS = 20  # equal shares are cheap to try, so their loss is averaged over so many


class Case(NamedTuple):
    """`means` are None if each run draws 20 of its own. `shared` is the noise's common share."""

    means: list[float] | None
    noise: str = "normal"
    shared: float = 0.0
    budget: int = STREAMS
    tolerance: float | None = None


def just_beyond(count: int, tolerance: float, noise: str = "normal", shared: float = 0.0) -> Case:
    return Case([0.0] + [1.01 * tolerance] * (count - 1), noise, shared, tolerance=tolerance)


STEPS = [0.25 * step for step in range(10)]
ON_A_BUDGET = {
    "10 in even steps": Case(STEPS, budget=300),
    "10 in even steps, skewed noise": Case(STEPS, "lognormal", budget=300),
    "10 in even steps, noise that grows": Case(STEPS, "growing", 0.8, budget=150),
    "20 at random": Case(None, budget=500),
}
TO_A_TOLERANCE = {
    "2, just beyond it": just_beyond(2, 0.35),
    "8, just beyond it": just_beyond(8, 0.6),
    "8, just beyond it, skewed noise": just_beyond(8, 0.6, "lognormal"),
    "8, just beyond it, rare bad days": just_beyond(8, 0.6, "bad days"),
    "10 in even steps": Case(STEPS, tolerance=0.4),
    "12, just beyond it, 95% of the noise shared": just_beyond(12, 0.5, shared=0.95),
}
CASES = {"budget": ON_A_BUDGET, "tolerance": TO_A_TOLERANCE}


def draw(case: Case, rng: np.random.Generator) -> tuple[Array, Array]:
    """The means in a random order, and each alternative's value on each stream."""
    means = rng.permutation(rng.normal(0, 0.7, 20) if case.means is None else case.means)
    shape = (1 + len(means), STREAMS)
    if case.noise in ("lognormal", "growing"):
        noise = (rng.lognormal(size=shape) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))
    elif case.noise == "bad days":
        noise = rng.normal(size=shape) / 2 + 4 * ((rng.random(shape) < 0.05) - 0.05)
    else:
        noise = rng.normal(size=shape)
    noise = np.sqrt(case.shared) * noise[0] + np.sqrt(1 - case.shared) * noise[1:]
    scales = 1 + means[:, None] * (case.noise == "growing")
    return means, means[:, None] + scales * noise


def ours(values: Array, case: Case) -> tuple[Answer, int]:
    """The search that `select` runs, fed from the table. Also the replications that it took."""
    space = Alternatives({str(number): number for number in range(len(values))})
    search = Selection(
        space, cglo.CGLO(), seed=0, width=2, budget=case.budget, tolerance=case.tolerance
    )
    search.ask()
    while not search.done:
        job = next(iter(search.pending.values()))
        assert isinstance(job, Replicate)
        search.tell(job.id, values[job.point, job.streams, None])
        search.ask()
    answer = search.answer()
    assert answer is not None
    return answer, search.asked


def kim_nelson(values: Array, tolerance: float) -> tuple[int, int]:
    """Their fully sequential procedure at 95%, on the same streams: its pick and replications."""
    size, count = len(values), FIRST_STAGE
    h_squared = (count - 1) * ((0.1 / (size - 1)) ** (-2 / (count - 1)) - 1)
    variances = (values[:, None, :count] - values[:, :count]).var(axis=2, ddof=1)
    sums, left, spent = values.cumsum(axis=1), np.arange(size), size * count
    while True:
        room = h_squared * variances[np.ix_(left, left)] / (2 * tolerance) - tolerance * count / 2
        totals = sums[left, count - 1]
        left = left[(totals[:, None] <= totals + room.clip(0.0)).all(axis=1)]
        if len(left) == 1 or count == STREAMS:
            return int(left[0]), spent
        count, spent = count + 1, spent + len(left)


def one_run(kind: str, name: str, seed: int) -> dict[str, float]:
    case = CASES[kind][name]
    means, values = draw(case, np.random.default_rng([seed, 27]))
    losses, (answer, spent) = means - means.min(), ours(values, case)
    gaps = [
        (each.gap_interval, means[each.point] - means[answer.point]) for each in answer.standings
    ]
    figures = {
        "loss": losses[answer.point],
        "spent": spent,
        "in_set": any(each.may_be_best and not losses[each.point] for each in answer.standings),
        "mean_held": answer.interval
        and answer.interval[0] <= means[answer.point] <= answer.interval[1],
        "gaps_held": np.mean([ends and ends[0] <= truth <= ends[1] for ends, truth in gaps[1:]]),
    }
    if case.tolerance:
        pick, figures["rival_spent"] = kim_nelson(values, case.tolerance)
        figures["rival_loss"] = losses[pick]
    else:
        each = case.budget // len(means)
        blocks = values[:, : EQUAL_DRAWS * each].reshape(len(means), EQUAL_DRAWS, each)
        figures["rival_loss"] = losses[blocks.mean(axis=2).argmin(axis=0)].mean()
    return {key: float(figure or 0) for key, figure in figures.items()}


def seconds_per_replication(count: int) -> float:
    """The CPU time of the controller's process, while two Ray workers run a quick simulator."""

    def quick(x: float, rng: np.random.Generator) -> float:
        return x + rng.normal(size=7)[int(1e6 * x) % 7]

    def used() -> float:
        children = psutil.Process().children(recursive=True)
        [controller] = [each for each in children if "ControllerActor" in " ".join(each.cmdline())]
        return sum(controller.cpu_times()[:2])

    points = np.random.default_rng(0).random(count) * 5
    with cglo.open_session(workers=2, progress=False) as session:
        session.run([cglo.Study(quick, None, alternatives=points[:2], budget=10)])  # loads its code
        before = used()
        [result] = session.run([cglo.Study(quick, None, alternatives=points, budget=5 * count)])
        assert isinstance(result, cglo.Result)
        return (used() - before) / result.replications


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="of each case")
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--alternatives", type=int, default=10_000, help="for the CPU time")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.runs)
    names = [(kind, name) for kind, cases in CASES.items() for name in cases]
    runs = iter(run_all(one_run, [(*name, seed) for name, seed in product(names, seeds)]))
    tables: dict[str, list[list[object]]] = {"budget": [], "tolerance": []}
    good, ratios = [], []
    for kind, name in names:
        own = [next(runs) for _ in seeds]
        of = {key: np.array([run[key] for run in own]) for key in own[0]}
        held = [f"{of[key].mean():.0%}" for key in ("in_set", "mean_held", "gaps_held")]
        if tolerance := CASES[kind][name].tolerance:
            row = [f"{np.mean(of[key] <= tolerance):.0%}" for key in ("loss", "rival_loss")]
            row += [f"{of[key].mean():.0f}" for key in ("spent", "rival_spent")]
            good += (of["loss"] <= tolerance).tolist()
            ratios.append(of["spent"].mean() / of["rival_spent"].mean())
        else:
            row = [str(CASES[kind][name].budget)]
            row += [plus_minus(of["loss"] / of["rival_loss"].mean(), decimals=2)]
        tables[kind].append([name, *row, *held])

    held = ["Best in the set", "Mean held", "Gaps held"]
    header = ["Alternatives", "Budget", "Loss, over equal shares'", *held]
    publish("selection-budget", markdown_table(header, tables["budget"]))
    header = ["Alternatives", "Good picks", "KN's", "Replications", "KN's", *held]
    publish("selection-tolerance", markdown_table(header, tables["tolerance"]))
    [seconds] = run_all(seconds_per_replication, [(given.alternatives,)])
    publish(
        "selection-cost",
        f"With {given.alternatives:,} alternatives and five replications for each, the "
        f"controller takes {1000 * seconds:.2f} ms of CPU for a replication.",
    )
    headline(
        f"[`select` to a tolerance](docs/benchmarks.md#selection), {len(ratios)} synthetic cases",
        f"{share(good)} picks were within it, in {min(ratios):.2f} to {max(ratios):.2f} of the "
        "replications of Kim and Nelson's procedure.",
    )


if __name__ == "__main__":
    main()
