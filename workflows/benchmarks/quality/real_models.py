"""The default method on real models, from their baselines: what it gains, and what it claims.

    python -m quality.real_models [--half tuning] [--runs 16] [--only spares]

It can be stopped and started again.
"""

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from cglo_dist.search.default.tuning import Tuning
from figures import markdown_table, publish
from real.models import HALVES
from real.peers import RECORDED, RUNS, numbers_of
from real.runs import Score, run_models, runnable
from testbed.records import read_regrets

PEERS = {"tpe": "TPE", "cma": "CMA-ES", "bads": "PyBADS"}
HARMFUL = 1.25  # missed: worse than the baseline by over a quarter of the possible gain
COLUMNS = ["Median missed", "Harmful", "Called better", "Falsely", "Mean held", "Gain held"]


def _share(flags: Sequence[bool | None]) -> str:
    known = [flag for flag in flags if flag is not None]
    return f"{np.mean(known):.0%}" if known else ""


def _row(name: str, scores: Sequence[Score]) -> list[str]:
    missed = np.array([score.missed for score in scores])
    fields = ["claimed", "false_claim", "mean_held", "gain_held", "limit_held"]
    shares = [_share([getattr(score, field) for score in scores]) for field in fields]
    return [name, f"{np.median(missed):.2f}", _share(list(missed > HARMFUL)), *shares]


def _against(peer: str, scores: dict[str, list[Score]]) -> list[object]:
    """On the runs that both have made."""
    pairs = [
        (scores[name][number].missed, missed)
        for name, runs in read_regrets(RECORDED / f"{peer}.json").items()
        for number, missed in zip(numbers_of(peer), runs, strict=False)
        if number < len(scores.get(name, ()))
    ]
    ours, theirs = np.reshape(pairs, (-1, 2)).T
    if not pairs:
        return [PEERS[peer], 0, "", "", ""]
    medians = [f"{np.median(each):.2f}" for each in (ours, theirs)]
    return [PEERS[peer], len(pairs), *medians, _share(list(theirs > HARMFUL))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--runs", type=int, default=2 * RUNS, help="of each model")
    parser.add_argument("--only", default="", help="the models whose name holds this")
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    models = [model for model in runnable(HALVES[given.half]) if given.only in model.name]
    with ProcessPoolExecutor(given.processes) as pool:
        scores = run_models(pool, models, given.runs, Tuning())
    rows = [_row(name, runs) for name, runs in scores.items()]
    rows.append(_row("**All**", [score for runs in scores.values() for score in runs]))
    publish("real-models", markdown_table(["Model", *COLUMNS, "Limit held"], rows))
    header = ["Peer", "Runs", "Our median missed", "Its median missed", "Its harmful answers"]
    publish("real-peers", markdown_table(header, [_against(peer, scores) for peer in PEERS]))


if __name__ == "__main__":
    main()
