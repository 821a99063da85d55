"""Which rows of another tool's table are finished runs."""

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
    rows: Mask
    notes: list[str] = field(default_factory=list)


def by_state(states: list[object]) -> Finished:
    """A pruned trial holds the value that it had when it was stopped, which is no result.

    A column that holds anything but trials' states is some other state, and says nothing.
    """
    names = [str(state).upper().rpartition(".")[2].strip() for state in states]
    if not set(names) <= _FINISHED | _UNFINISHED:
        return Finished(np.ones(len(names), dtype=bool))
    rows = np.array([name in _FINISHED for name in names])
    left = ", ".join(sorted(name.lower() for name in set(names) - _FINISHED))
    return Finished(rows, [f"Left out {(~rows).sum()} earlier trial(s): {left}."] * bool(left))


def by_last_step(runs: Array, steps: Array, place: Callable[[int], str]) -> Finished:
    """NetLogo's BehaviorSpace may write a row for every step of a run, and the last is its result.

    Runs in parallel are interleaved. A run's steps only rise, so one whose steps start again is
    another experiment's, pasted below.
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
