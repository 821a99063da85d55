"""How often `explain` is right: its intervals hold the true effects, and its safe ranges are safe.

    python -m quality.explanations [--half reporting] [--seeds 4] [--spend 0] [--keep DIR]

Odd seeds search with the larger budget, and two seeds in four start from the model's baseline.
`within` is 5% of the mean at the answer. "Width" is that of a safe range over the true one's, and
"Doubt" the width of an effect's interval over the true effect plus `within`; both are medians.
"""

import argparse
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

import cglo_dist as cglo
from cglo_dist.arrays import Array
from figures import markdown_table, publish, run_all
from real.models import HALVES, MODELS, Model

SHARE = 0.05
FIRST_SEEDS = {"tuning": 0, "reporting": 7000}

Verdict = tuple[float, ...]


def bowl(x: Array, rng: Generator, runs: int) -> Array:
    """Its noise is each point's own, so that shared streams cancel none of it."""
    noise = np.random.default_rng([rng.integers(2**32), *x.view(np.uint64)]).normal(size=runs)
    return 20 + (x - [6, 3, 5, 4]) ** 2 @ [0.5, 1.0, 0.2, 0.1] + noise - (runs > 1) * noise.mean()


def idle(x: Array, rng: Generator, runs: int) -> Array:
    """One variable sets a penalty, one has a parabola, and four do nothing."""
    return bowl(np.array([x[1], 3, 5, 4]), rng, runs) + [0, 2, 6][int(x[0])]


def skewed(x: Array, rng: Generator, runs: int) -> Array:
    """A bowl in two of three variables, times a long-tailed factor."""
    return (10 + (x[:2] - [2, 7]) ** 2 @ [1.0, 0.3]) * rng.lognormal(0, 0.6, runs)


SMOOTH = [
    Model("bowl", bowl, [(0, 10)] * 4, [4] * 4, [6, 3, 5, 4], truth_runs=2),
    Model("idle", idle, [(0, 2), *[(0, 10)] * 5], [1] * 6, [0, 6, 1, 1, 1, 1], [0], truth_runs=2),
    Model("skewed", skewed, [(0, 10)] * 3, [4] * 3, [2, 7, 4]),
]


@dataclass(frozen=True)
class Replicator:
    model: Model

    def fingerprint(self) -> str:
        return self.model.name

    def __call__(self, x: Array, rng: Generator) -> dict[str, float]:
        return dict(zip(("cost", "limited"), self.model.outputs(x, rng)[0], strict=False))


def searched(model: Model, seed: int, keep: Path) -> cglo.Result:
    """The study is kept, so that a change to `explain` is measured without searching again."""
    study = cglo.Study(
        Replicator(model),
        model.space,
        budget=300 if seed % 2 or model in SMOOTH else 100,
        seed=seed,
        width=4,
        maximize=model.maximize,
        baseline=model.baseline if seed % 4 > 1 else None,
        limits=None if model.limit is None else {"limited": (None, model.limit)},
        out=keep / f"{model.name}-{seed}",
    )
    [result] = cglo.run_studies([study], workers=0, progress=False, report=False, resume=True)
    assert isinstance(result, cglo.Result)
    return result


def true_lines(model: Model, result: cglo.Result) -> Array:
    """For each variable, places along it and how much worse than the answer each is."""
    assert result.out is not None
    if not (path := result.out / "truth.npy").exists():
        lines, shares = [], np.r_[np.geomspace(0.001, 0.1, 14), np.linspace(0.15, 1, 16)]
        at_answer = model.truth(result.x)[0]
        for index, (at, (low, high)) in enumerate(zip(result.x, model.box, strict=True)):
            places = np.r_[at - shares[::-1] * (at - low), at, at + shares * (high - at)]
            places = places.round() if index in model.whole else places
            moved = np.where(np.arange(len(result.x)) == index, places[:, None], result.x)
            lines.append([places, [model.sign * (model.truth(x)[0] - at_answer) for x in moved]])
        np.save(path, lines)
    return np.load(path)


def judged(model: Model, result: cglo.Result, spend: int) -> list[Verdict]:
    """For each variable: whether its interval holds and its range is safe, its width and doubt."""
    assert result.out is not None
    within, lines, rows = SHARE * abs(result.fun), true_lines(model, result), []
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(result.out, Path(scratch, "study"))
        simulator = Replicator(model) if spend else None
        found = cglo.explain(copy, within, simulator, spend, workers=0, progress=False)
    for at, each, (places, gaps) in zip(result.x, found.variables.values(), lines, strict=True):
        assert each.effect_interval is not None
        (least, most), (low, high) = each.effect_interval, each.safe
        worst = np.interp(np.linspace(low, high, 50), places, gaps).max()
        fine = np.linspace(places[0], places[-1], 20_001)
        bad = fine[np.interp(fine, places, gaps) > within]
        room = bad[bad > at].min(initial=fine[-1]) - bad[bad < at].max(initial=fine[0])
        doubt = (most - least) / (gaps.max() + within)
        row = least <= gaps.max() <= most, worst <= within, (high - low) / room, doubt
        rows.append(tuple(map(float, row)))
    return rows


def summary(name: str, rows: list[Verdict]) -> list[str]:
    held, safe, widths, doubts = np.array(rows).T
    counts = (f"{each.sum():.0f}/{len(rows)}" for each in (held, safe))
    return [name, *counts, f"{np.median(widths):.2f}", f"{np.median(doubts):.2g}"]


def one_study(name: str, seed: int, spend: int, keep: str | None) -> list[Verdict]:
    model = next(each for each in (*SMOOTH, *MODELS.values()) if each.name == name)
    with tempfile.TemporaryDirectory() as scratch:
        return judged(model, searched(model, seed, Path(keep or scratch)), spend)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=list(HALVES), default="reporting")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--spend", type=int, default=0, help="the budget of each explanation")
    parser.add_argument("--keep", help="a folder for the searches")
    parser.add_argument("--only", nargs="+", help="the models with these names")
    given = parser.parse_args()
    own = [model for model in HALVES[given.half] if model.name.islower()]  # SimOpt's truth is slow
    seeds = range(FIRST_SEEDS[given.half], FIRST_SEEDS[given.half] + given.seeds)
    found = {}
    for name in given.only or [model.name for model in (*SMOOTH, *own)]:
        studies = run_all(one_study, [(name, seed, given.spend, given.keep) for seed in seeds])
        found[name] = [row for rows in studies for row in rows]
    found["all"] = [row for rows in found.values() for row in rows]
    head = ["Model", "Intervals that hold", "Ranges that are safe", "Width", "Doubt"]
    publish("explanations", markdown_table(head, [summary(*each) for each in found.items()]))


if __name__ == "__main__":
    main()
