"""Maximizing a criterion on a random discretization of the space (section 4.2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array, Mask
from cglo_dist.search.design import latin_hypercube, scatter
from cglo_dist.search.ledger import Ledger

ZOOM_SHARE = 0.2  # of the candidates, drawn again around the winner to make the grid fine there
SCATTERED_AROUND = 8  # sampled points, in `near_samples`


@dataclass(frozen=True, eq=False)
class Pick:
    """A point of the unit cube, and the criterion's value there."""

    unit: Array
    score: float


def best_new_point(
    ledger: Ledger,
    criterion: Callable[[Array], Array],
    count: int,
    box: tuple[Array, Array] | None = None,
    inside: Callable[[Array], Mask] | None = None,
    around: Array | None = None,
) -> Pick | None:
    """The allowed, unsampled candidate with the highest criterion, or None if there is none.

    Candidates are drawn in `box`, and count only where `inside` holds. Some more are drawn close to
    `around`, since in many dimensions a uniform draw is almost never near the best point.
    """
    space, rng = ledger.space, ledger.rng
    low, high = box or (np.zeros(space.dimensions), np.ones(space.dimensions))

    def best_of(units: Array) -> Pick | None:
        units = units[inside(units)] if inside else units
        if not len(units):
            return None
        scores = criterion(units)
        index = ledger.first_allowed(units, np.argsort(-scores, kind="stable"))
        return None if index is None else Pick(units[index].copy(), float(scores[index]))

    grid = space.snap(low + (high - low) * latin_hypercube(count, space.dimensions, rng))
    few = int(ZOOM_SHARE * count) + 1
    if around is not None:
        grid = np.vstack([grid, scatter(space, around, few, rng)])
    first = best_of(grid) or best_of(near_samples(ledger, count))
    if first is None:
        return None
    spacing = (high - low) * count ** (-1 / space.dimensions)
    second = best_of(scatter(space, first.unit, few, rng, spacing))
    return second if second and second.score > first.score else first


def near_samples(ledger: Ledger, count: int) -> Array:
    """Points around some of those sampled, for a constraint that uniform draws seldom meet."""
    centres = ledger.rng.choice(ledger.samples.units, SCATTERED_AROUND)
    each = count // SCATTERED_AROUND + 1
    return np.vstack([scatter(ledger.space, centre, each, ledger.rng) for centre in centres])
