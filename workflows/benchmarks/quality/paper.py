"""The experiments of the paper's sections 6.1 and 6.2, beside its published figures.

    python -m quality.paper [wave] [widths] [table]

wave         how often cglo-paper comes within 1% of the optimum in 1,000 replications
widths       cglo-paper on sun at 5,000 replications, at widths 1 and 8
table        all methods on sun at 5,000 and 10,000 replications

Finished runs are kept in benchmark-results/paper/, so the script can be stopped and started again.
"""

import argparse
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pyarrow.compute as pc

from cglo_dist import CGLO, EQI, ETSSO, KG, MQ, TSSO, PaperCGLO, RandomSearch
from cglo_dist.arrays import Array
from cglo_dist.search.settings import Settings
from cglo_workflows.compare import Comparison, compare
from figures import RESULTS, markdown_table, plus_minus, publish
from testbed.trials import source_digest

SEEDS, SLOW_SEEDS = 30, 10
SIZES = argparse.Namespace(seeds=SEEDS, budgets=[5000, 10_000])  # the command line's
# The published methods' open settings were chosen on seeds below 20, and the default's below 5,000.
FIRST_SEED, DEFAULTS_FIRST_SEED = 1000, 5000
PEAK_RADIUS = 5.0
WAVE_BEST = -10.1316

SECTION_6_1 = PaperCGLO(initial_points=12, initial_replications=20, min_replications=20)
DESIGN: dict[str, Any] = {"initial_points": 40, "initial_replications": 20}
SECTION_6_2: dict[str, Settings] = {
    "cglo-paper": PaperCGLO(**DESIGN, min_replications=10),
    "tsso": TSSO(**DESIGN, min_replications=10),
    "eqi": EQI(**DESIGN, min_replications=10),
    "mq": MQ(**DESIGN, min_replications=10),
    "etsso": ETSSO(**DESIGN, min_replications=10),
    "kg": KG(**DESIGN, min_replications=10),
    "random": RandomSearch(**DESIGN),
    "cglo": CGLO(),
}

# The paper's table 3: the mean and standard deviation of the distance, then those of the regret.
PUBLISHED = {
    ("cglo-paper", 5000): (0.4821, 0.2371, 0.2298, 0.2005),
    ("tsso", 5000): (12.5764, 13.3413, 0.8746, 0.6880),
    ("eqi", 5000): (13.5894, 14.2587, 1.1919, 0.8992),
    ("mq", 5000): (20.4929, 14.9621, 1.6087, 1.4465),
    ("cglo-paper", 10_000): (0.3369, 0.1624, 0.1991, 0.2017),
    ("tsso", 10_000): (0.5166, 0.2656, 0.2106, 0.1931),
    ("eqi", 10_000): (0.5158, 0.2635, 0.2099, 0.1924),
    ("mq", 10_000): (20.4839, 14.9789, 1.5928, 1.4544),
}


def run(folder: str, target: str, methods: dict[str, Settings], **options: Any) -> Comparison:
    seed = DEFAULTS_FIRST_SEED if "cglo" in methods else FIRST_SEED
    runs = min(SIZES.seeds, SLOW_SEEDS if "kg" in methods else SEEDS)
    options = {"runs": runs, "seed": seed, "workers": 0, "progress": False} | options
    out = RESULTS / "paper" / source_digest() / f"{folder}-{'-'.join(methods)}"
    return compare(target, methods=methods, out=out, **options)


def on_sun(folder: str, methods: Sequence[str], **options: Any) -> Comparison:
    return run(folder, "sun", {method: SECTION_6_2[method] for method in methods}, **options)


def column(comparison: Comparison, method: str, name: str) -> Array:
    return comparison.runs.filter(pc.field("method") == method)[name].to_numpy()


def sun_cells(comparison: Comparison, method: str) -> list[str]:
    """Hits, distance, regret and median regret."""
    distances, regrets = (column(comparison, method, name) for name in ("distance", "regret"))
    hits = f"{np.sum(distances < PEAK_RADIUS)}/{len(distances)}"
    return [hits, plus_minus(distances), plus_minus(regrets), f"{np.median(regrets):.2g}"]


def wave(methods: Sequence[str]) -> str:
    settings = {"cglo-paper": SECTION_6_1, "cglo": CGLO()}
    rows = []
    for method in (method for method in settings if method in methods):
        comparison = run("wave", "wave", {method: settings[method]}, budget=1000)
        scores = column(comparison, method, "score")
        hits = f"{np.sum(np.abs(scores / WAVE_BEST - 1) <= 0.01)}/{len(scores)}"
        rows.append([f"`{method}`", hits, plus_minus(column(comparison, method, "regret"))])
    return markdown_table(["Method", "Within 1% of the optimum", "Regret"], rows)


def widths(methods: Sequence[str]) -> str:
    rows = [
        [width, *sun_cells(on_sun(folder, ["cglo-paper"], budget=5000, width=width), "cglo-paper")]
        for width, folder in ((1, "sun-5000"), (8, "sun-5000-wide"))
    ]
    return markdown_table(["Width", "Hits", "Distance", "Regret", "Median regret"], rows)


def table(methods: Sequence[str]) -> str:
    rows = []
    for budget, method in product(SIZES.budgets, methods):
        comparison, published = on_sun(f"sun-{budget}", [method], budget=budget), ["", ""]
        if figures := PUBLISHED.get((method, budget)):
            pairs = figures[:2], figures[2:]
            published = [f"{mean:.3g} ± {std / np.sqrt(SEEDS):.2g}" for mean, std in pairs]
        rows.append([f"{budget:,}", f"`{method}`", *sun_cells(comparison, method), *published])
    ours = ["Hits", "Distance", "Regret", "Median regret"]
    return markdown_table(["Budget", "Method", *ours, "Paper's distance", "Paper's regret"], rows)


PARTS: dict[str, Callable[[Sequence[str]], str]] = {
    part.__name__: part for part in (wave, widths, table)
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--methods", default=",".join(SECTION_6_2))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--budgets", type=int, nargs="+")
    arguments = parser.parse_args(namespace=SIZES)
    methods = arguments.methods.split(",")
    if unknown := {*arguments.parts} - {*PARTS} | {*methods} - {*SECTION_6_2}:
        parser.error(f"no such part or method: {', '.join(sorted(unknown))}")
    for part in arguments.parts:
        publish(f"paper-{part}", PARTS[part](methods))


if __name__ == "__main__":
    main()
