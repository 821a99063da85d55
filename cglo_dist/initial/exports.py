"""Tells which rows of another tool's table are finished runs."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from cglo_dist.arrays import Array, Mask

# The states of Optuna's trials, and of Ax's.
_FINISHED = {"COMPLETE", "COMPLETED"}
_UNFINISHED = {"PRUNED", "FAIL", "RUNNING", "WAITING"}
_UNFINISHED |= {"FAILED", "ABANDONED", "EARLY_STOPPED", "CANDIDATE", "STAGED"}


@dataclass(frozen=True)
class Finished:
    """Which `rows` to use, and `notes` for the user about the others."""

    rows: Mask
    notes: list[str] = field(default_factory=list)


def by_state(states: list[object]) -> Finished:
    """Keep the completed trials. A pruned one holds only the value at which it was stopped.

    A column with any value that is not a trial's state must mean something else, and is ignored.
    """
    names = [str(state).upper().rpartition(".")[2].strip() for state in states]
    if not set(names) <= _FINISHED | _UNFINISHED:
        return Finished(np.ones(len(names), dtype=bool))
    rows = np.array([name in _FINISHED for name in names])
    left = ", ".join(sorted(name.lower() for name in set(names) - _FINISHED))
    return Finished(rows, [f"Left out {(~rows).sum()} earlier trial(s): {left}."] * bool(left))


def by_last_step(runs: Array, steps: Array, place: Callable[[int], str]) -> Finished:
    """Keep each run's last row. NetLogo's BehaviorSpace may write a row for every step.

    The rows of parallel runs are interleaved. A run's steps only rise, so if they start again,
    another experiment has been pasted below.
    """
    rows = np.zeros(len(runs), dtype=bool)
    latest: dict[float, tuple[float, int]] = {}
    for row, (run, step) in enumerate(zip(runs.tolist(), steps.tolist(), strict=True)):
        if run != run or step != step:
            raise ValueError(f"{place(row)} has no run number or no step. Fill it in or remove it.")
        if run in latest and step > latest[run][0]:
            rows[latest[run][1]] = False
        rows[row], latest[run] = True, (step, row)
    text = f"Took the last step of each of {rows.sum()} earlier runs as its result."
    return Finished(rows, [] if rows.all() else [text])
