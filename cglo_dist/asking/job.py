"""A job as the user gets it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Job:
    """One replication for you to run: simulate `x` with `seed`, and report the result by `id`.

    `seed` is from 1 to 2**31 - 2. Jobs at different points may share one, so that luck cancels.
    """

    id: int
    x: Any
    seed: int
