"""What the rules of the published methods have in common."""

from typing import Generic, TypeVar

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.fitting import Hyperparameters
from cglo_dist.model.local_gp import LocalData, LocalGP
from cglo_dist.search.ledger import Ledger
from cglo_dist.search.rules import Rules, V
from cglo_dist.search.settings import Modelled, Replicated
from cglo_dist.search.sizing import design_size

S = TypeVar("S", bound=Replicated)


class ReplicatedRules(Rules[V], Generic[V, S]):
    """A Latin hypercube start, and independent replications everywhere."""

    def __init__(self, ledger: Ledger, settings: S) -> None:
        super().__init__(ledger)
        self.settings = settings

    def design_points(self) -> int:
        return self.settings.design(self.ledger.budget, self.space.free)[0]

    def design_streams(self, number: int) -> Indices:
        return self.ledger.new_streams(self.settings.design(self.ledger.budget, self.space.free)[1])

    def spread(self, points: Indices, counts: Indices) -> None:
        """Ask for so many more replications at each point, the largest count first."""
        for index in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            self.ledger.replicate(points[index], counts[index], "ocba")


def min_replications(settings: Modelled, ledger: Ledger) -> int:
    """r_min, the fewest replications of a new point. By default half of an initial point's."""
    return settings.min_replications or max(
        design_size(ledger.budget, ledger.space.free)[1] // 2, 2
    )


def is_outgrown(points: int, fitted_at: int, settings: Modelled) -> bool:
    """Whether hyperparameters estimated from `fitted_at` points are due again."""
    return points > fitted_at and points >= settings.refit_growth * fitted_at


def spatial_model(units: Array, hyper: Hyperparameters) -> LocalGP:
    """A model without noise, whose variance is mEI's s_z^2 and vanishes at every one of `units`."""
    zeros = np.zeros(len(units))
    return LocalGP(LocalData(units, zeros, zeros), hyper)
