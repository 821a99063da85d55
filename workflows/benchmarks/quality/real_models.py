"""The default method on real models, from their baselines: what it gains, and what it claims.

python -m quality.real_models [--half tuning] [--runs 16] [--only spares]
"""

import argparse
from collections.abc import Sequence
from itertools import product

import numpy as np

from figures import headline, markdown_table, plus_minus, publish, run_all, share
from real.models import HALVES
from real.peers import RECORDED, numbers_of
from real.runs import Score, scored_run
from testbed.records import read_regrets

PEERS = {"tpe": "Optuna TPE", "cma": "CMA-ES", "bads": "PyBADS"}
HARMFUL = 1.25  # missed: worse than the baseline by over a quarter of the possible gain
WORST = 2.0  # in a mean, an answer misses at most this, lest one make the figure
SHARES = {
    "Called better": "claimed",
    "Falsely": "false_claim",
    "Mean held": "mean_held",
    "Gain held": "gain_held",
    "Limit held": "limit_held",
}

Scores = dict[str, list[Score]]  # by model


def mean_missed(missed: Sequence[float]) -> str:
    return plus_minus(np.minimum(missed, WORST), decimals=2)


def harmful(missed: Sequence[float]) -> int:
    return sum(each > HARMFUL for each in missed)


def count(flags: Sequence[bool | None]) -> str:
    known = [flag for flag in flags if flag is not None]
    return f"{sum(known)}/{len(known)}" if known else ""


def row(name: str, scores: Sequence[Score]) -> list[object]:
    missed = [score.missed for score in scores]
    counts = [count([score._asdict()[field] for score in scores]) for field in SHARES.values()]
    return [name, f"{np.median(missed):.2f}", mean_missed(missed), harmful(missed), *counts]


def paired(peer: str, scores: Scores) -> dict[str, list[tuple[float, float]]]:
    """What we and the peer missed, in the runs of each model that both have made."""
    return {
        name: [
            (scores[name][number].missed, missed)
            for number, missed in zip(numbers_of(peer), runs, strict=False)
            if number < len(scores[name])
        ]
        for name, runs in read_regrets(RECORDED / f"{peer}.json").items()
        if name in scores
    }


def report_peers(scores: Scores) -> None:
    rows, results = [], []
    for peer, title in PEERS.items():
        if not (pairs := paired(peer, scores)):
            continue
        ours, theirs = zip(*(pair for runs in pairs.values() for pair in runs), strict=True)
        lost = [name for name, runs in pairs.items() if np.diff(np.median(runs, axis=0)) < 0]
        sides = [mean_missed(ours), mean_missed(theirs), harmful(ours), harmful(theirs)]
        rows.append([title, len(ours), *sides, ", ".join(lost) or "none"])
        results.append(
            f"{sides[0]} against {sides[1]} for {title} ({len(ours)} studies; "
            f"it was ahead on {len(lost)} of {len(pairs)} models)"
        )
    header = ["Peer", "Studies", "We missed", "It missed", "Our harmful", "Its harmful"]
    publish("real-peers", markdown_table([*header, "Where its median is better"], rows))

    every = [score for runs in scores.values() for score in runs]
    headline(
        f"[{len(scores)} small models](docs/benchmarks.md#real-models) of queues, stocks and the "
        "like, from a sound baseline in wide bounds, in 60 to 500 runs",
        f"Share of the possible gain that is missed: {'; '.join(results)}. "
        f"{harmful([score.missed for score in every])} of our {len(every)} answers were clearly "
        "worse than the baseline. The 95% interval held the answer's true mean in "
        f"{share(score.mean_held for score in every)} studies.",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="reporting")
    parser.add_argument("--runs", type=int, default=16, help="of each model")
    parser.add_argument("--only", default="", help="the models whose name holds this")
    given = parser.parse_args()
    scores: Scores = {m.name: [] for m in HALVES[given.half] if given.only in m.name}
    tasks = list(product(scores, range(given.runs)))
    for (name, _), fields in zip(tasks, run_all(scored_run, tasks), strict=True):
        scores[name].append(Score(*fields))
    rows = [row(name, runs) for name, runs in scores.items()]
    rows.append(row("**All**", [score for runs in scores.values() for score in runs]))
    header = ["Model", "Median missed", "Mean missed", "Harmful", *SHARES]
    publish("real-models", markdown_table(header, rows))
    report_peers(scores)


if __name__ == "__main__":
    main()
