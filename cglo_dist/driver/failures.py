"""What the search is told of a failed replication, when the study has a `failure_value`."""

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.storage.accounts import Accounts
from cglo_dist.storage.plan import Plan


def with_failures_valued(rows: Array, unit: Array, plan: Plan, accounts: Accounts) -> Array:
    """The rows of a job at `unit`, with the stated values in place of each failure's NaN.

    A limited output without a stated value is to be judged by the replications that succeed. The
    search takes only whole rows, so their mean stands in, which leaves that mean as it is.
    """
    stated, failed = plan.failure_row, np.isnan(rows[:, 0])
    if stated is None or not failed.any():
        return rows
    filled = np.array(stated, dtype=float)
    if (unstated := np.isnan(filled)).any():
        usual = rows[~failed, 1:].mean(axis=0) if not failed.all() else _near(unit, plan, accounts)
        filled[unstated] = usual[unstated[1:]]
    return np.where(failed[:, None], filled, rows)


def _near(unit: Array, plan: Plan, accounts: Accounts) -> Array:
    """The outputs' means at the nearest point that has succeeded; before any has, their limits."""
    tallies = accounts.told_tallies()
    if points := [point for point, tally in tallies.items() if tally.count]:
        distances = np.linalg.norm([accounts.units[point] - unit for point in points], axis=1)
        means = tallies[points[int(distances.argmin())]].output_means()
        return np.array([means[name] for name in plan.columns])
    bounds = (plan.limits.get(name, (0.0, 0.0)) for name in plan.columns)
    return np.array([low if high is None else high for low, high in bounds], dtype=float)
