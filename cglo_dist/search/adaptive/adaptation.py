"""How a trust region's radius and replications respond to what a round has shown."""

from dataclasses import dataclass

import numpy as np

from cglo_dist.search.adaptive.probes import Round
from cglo_dist.search.adaptive.window import Surface

VISIBLE = 3.0  # the rise within the region, in standard errors of a point's mean
SHRINK, GROW = 0.8, 1.2  # per round


@dataclass(frozen=True, eq=False)
class Review:
    """The state of a trust region as it plans a round.

    `progress` and `failed` judge the last move by the results since, and `moved` is this move's
    length in radii. `crowded` says that the region holds enough points to judge its model, and
    `cost` is the regret expected from not knowing the gradient.
    """

    surface: Surface
    plan: Round
    replications: float
    progress: bool
    failed: bool
    moved: float
    crowded: bool
    cost: float

    @property
    def noise(self) -> float:
        """The variance of a new point's mean."""
        return self.surface.noise / self.replications

    @property
    def rough(self) -> bool:
        """The model passes over detail that matters."""
        return bool(self.surface.nugget > 0.5 * self.noise + (0.1 * self.plan.rise) ** 2)

    @property
    def faint(self) -> bool:
        """The response varies too little within reach to be seen with few replications."""
        shared = self.surface.tilt / self.replications
        return bool(self.plan.rise < VISIBLE * np.sqrt(self.noise + shared))


def radius_factor(review: Review) -> float:
    """Follow the probes and the progress; shrink for misfit, and grow against noise."""
    surface, plan, noise = review.surface, review.plan, review.noise
    # Probes that are all chosen from the rim ask for more room, and those from the middle for less.
    factor = float(np.clip(1.8 * np.median(plan.sizes), 0.7, GROW)) if plan.sizes else 1.0
    if surface.has_walls:
        factor = min(factor, 0.85)
    if review.progress:
        factor = max(factor, min(2.5 * review.moved, 1.0 if surface.has_walls else 1.6))
    elif review.failed:
        factor = min(factor, 0.7)
    elif review.crowded and (surface.nugget > 0.5 * noise or plan.doubt > 2.0 * noise):
        factor = min(factor, SHRINK)

    if surface.tilt > 0.2 * surface.noise and not review.progress:
        # Under common random numbers the noise shrinks with the region, so size buys only bias.
        return min(factor, SHRINK) if review.cost < 0.5 * plan.rise else factor
    visible = VISIBLE * np.sqrt(noise)
    if plan.rise < visible and not (review.rough or surface.has_walls):
        return max(factor, min((visible / max(plan.rise, 1e-3 * visible)) ** 0.25, GROW))
    return factor


def replication_trend(review: Review) -> int:
    """1 while noise is what holds the search back, -1 while something else is, else 0."""
    surface = review.surface
    noise = review.noise + surface.tilt / review.replications
    # Noise far below the rise is no obstacle: shrinking the region costs less than repeating.
    obstacle = noise > max(surface.nugget, (0.01 * review.plan.rise) ** 2)
    if obstacle and review.crowded and not review.progress:
        return 1
    return -1 if review.progress or surface.nugget > 2.0 * noise else 0
