"""The water between two ships. A hull is a straight keel, widened by half the beam all round."""

from typing import NamedTuple

import numpy as np

from cglo_dist.arrays import Array
from cglo_simulators.maritime.geo.geometry import Points, direction, dot, nearest_on_segments


class Hull(NamedTuple):
    """Metres, for one ship or for many. With all three 0, a ship is the point of its antenna."""

    stern: Array  # where the keel begins and ends, ahead of the antenna
    bow: Array
    half_beam: Array

    @property
    def reach(self) -> Array:
        """The furthest that any part of it lies from the antenna."""
        return np.maximum(-self.stern, self.bow) + self.half_beam


def gaps(
    offsets: Points, own: Points, hull: Hull, headings: Points, theirs: Hull, exact: Array | float
) -> Array:
    """Metres, (ships, ..., times), from the `own` track to ships on these relative tracks.

    A gap of more than `exact` may come out too small, and an unheard ship's is infinite.
    """
    offsets = _nearest_around(offsets)
    found = (np.abs(offsets).T - hull.reach - theirs.reach).T
    near = np.nonzero(found < exact)
    heading = direction(np.gradient(own))[near[-1]]
    others = Hull(*(each[near[0]] for each in theirs))
    found[near] = _gap(offsets[near], heading, hull, headings[near], others)
    return np.where(np.isnan(found), np.inf, found)


def _nearest_around(offsets: Points) -> Points:
    """Each point of relative tracks, moved to where they come nearest within half a time step."""
    step = np.gradient(offsets, axis=-1)
    return offsets + step * np.clip(-dot(offsets, step) / (dot(step, step) + 1e-9), -0.5, 0.5)


def _gap(offset: Points, heading: Points, hull: Hull, their_heading: Points, theirs: Hull) -> Array:
    """Metres between a ship and another at `offset`. A heading of 0 shrinks a keel to a point."""
    start, keel = heading * hull.stern, heading * (hull.bow - hull.stern)
    other, their_keel = their_heading * theirs.stern, their_heading * (theirs.bow - theirs.stern)
    apart = offset + other - start
    ends = (
        (-apart, keel),
        (-apart - their_keel, keel),
        (apart, their_keel),
        (apart - keel, their_keel),
    )
    least = np.min([np.abs(nearest_on_segments(*each)[0]) for each in ends], axis=0)
    sides = [(end.conj() * line).imag for end, line in ends]
    crossed = (sides[0] * sides[1] < 0) & (sides[2] * sides[3] < 0)
    return np.maximum(least * ~crossed - hull.half_beam - theirs.half_beam, 0.0)
