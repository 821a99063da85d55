"""Reads what a user tells: the results, and the point that they belong to."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Real, is_number
from cglo_dist.runtime.tasks import Recipe
from cglo_dist.runtime.worker.outputs import read_result
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import Failure, Replication

# Rounding may move a real variable by these shares of its range: the first in any way, and the
# second to a round number.
CLOSE, COARSEST = 0.005, 0.05
ROUND_STEPS = np.outer(10.0 ** np.arange(-12, 13), [1, 2, 2.5, 5]).ravel()


def read_values(values: Any, plan: Plan, first_output: str | None) -> list[Replication]:
    """One result or several, each as a simulator would return it.

    Unless the objective is named, it is the `first_output` of the study's first result.
    """
    single = isinstance(values, Mapping | str) or hasattr(values, "_asdict")
    several = isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0 and not single
    if several and isinstance(values, tuple) and len(values) == 2 and is_number(values[0]):
        raise TypeError(
            f"The pair {values!r} may be a mean with its standard error, or two replications. "
            "Give the mean alone, or replications as a list."
        )
    replications = []
    for value in values if several else [values]:
        is_named = isinstance(value, Mapping) or hasattr(value, "_asdict")
        objective = plan.objective or (first_output if is_named else None)
        each = read_result(value, 0.0, Recipe("", plan.seed, objective, tuple(plan.columns)), [])
        if each.failure and each.failure.status == "malformed":
            raise TypeError(each.failure.message.replace("The simulator r", "A job r"))
        if value is None:
            each = each._replace(failure=Failure("invalid", "It was reported as failed."))
        first_output = first_output or next(iter(each.outputs or ()), None)
        replications.append(each)
    if not replications:
        raise ValueError("At least one value is needed. For a failed job, give None.")
    return replications


def is_rounded(told: Array, asked: Array, space: Space) -> bool:
    """Whether the point `told` is the one `asked` for, as a rig or a spreadsheet would round it.

    Each real variable must be very close, or the nearest multiple of a round step such as 0.25.
    """
    shifts = np.abs(told - asked)
    if shifts.max() > COARSEST:
        return False
    ran, wanted = space.named(told), space.named(asked)
    for name, variable in space.variables.items():
        if ran[name] == wanted[name]:
            continue
        if not isinstance(variable, Real) or variable.step:
            return False
        multiples = ran[name] / ROUND_STEPS[2 * abs(ran[name] - wanted[name]) <= ROUND_STEPS]
        is_round = np.isclose(multiples, multiples.round(), rtol=1e-9, atol=0).any()
        if not (is_round or shifts[space.columns[name]].max() <= CLOSE):
            return False
    return True
