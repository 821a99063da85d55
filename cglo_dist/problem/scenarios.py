"""The conditions under which one setting must serve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.storable import from_storable, storable


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Each scenario has a name, `values` that join the point, and a weight. These add up to 1.

    `over` says whether the objective is the weighted mean of the scenarios' means, or the worst.
    """

    names: list[str]
    values: list[dict[str, Any]]
    weights: list[float]
    over: Literal["mean", "worst"]

    def __len__(self) -> int:
        return len(self.names)

    def joined(self, x: Mapping[str, Any], stream: int) -> dict[str, Any]:
        """What the simulator receives. The search picks a scenario by its choice of the stream."""
        return {**x, **self.values[stream % len(self)]}

    def combine(self, means: Array, maximize: bool) -> float:
        """The objective, from its mean in each scenario."""
        if self.over == "mean":
            return float(np.dot(self.weights, means))
        return float(means.min() if maximize else means.max())

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"values": storable(self.values)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "values": from_storable(stored["values"])})
