"""Which of the collision rules (COLREGs 13 to 15, and 18) applies to two ships."""

from enum import IntEnum

import numpy as np

from cglo_dist.arrays import Indices
from cglo_simulators.maritime.geo.geometry import Points, dot
from cglo_simulators.maritime.geo.units import KNOT

ABAFT_THE_BEAM = 112.5  # degrees from the bow; a ship that comes up from further aft overtakes
HEAD_ON_SECTOR = 6.0  # degrees; the rules give no figure, and those in use run from 5 to 22.5
STEERAGE_WAY = 0.5 * KNOT  # a slower ship counts as stationary


class Encounter(IntEnum):
    """An encounter, as one of its two ships sees it."""

    NONE = 0
    STATIONARY = 1
    OVERTAKING = 2
    OVERTAKEN = 3
    HEAD_ON = 4
    CROSSING_GIVE_WAY = 5
    CROSSING_STAND_ON = 6

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = (
    "",
    "stationary",
    "overtaking",
    "being overtaken",
    "head-on",
    "crossing, give way",
    "crossing, stand on",
)


def classify(offset: Points, velocity: Points, other_velocity: Points) -> Indices:
    """The `Encounter` of a ship with another that lies at `offset` from it."""
    bearing = np.angle(offset * velocity.conj(), deg=True)  # positive to port
    aspect = np.angle(-offset * other_velocity.conj(), deg=True)
    # From the last rule to the first, so that the earlier one prevails.
    kinds = np.where(bearing < aspect, Encounter.CROSSING_GIVE_WAY, Encounter.CROSSING_STAND_ON)
    kinds[np.maximum(np.abs(bearing), np.abs(aspect)) <= HEAD_ON_SECTOR] = Encounter.HEAD_ON
    kinds[np.abs(bearing) > ABAFT_THE_BEAM] = Encounter.OVERTAKEN
    kinds[np.abs(aspect) > ABAFT_THE_BEAM] = Encounter.OVERTAKING
    kinds[np.abs(other_velocity) < STEERAGE_WAY] = Encounter.STATIONARY
    kinds[dot(offset, other_velocity - velocity) >= 0] = Encounter.NONE
    return kinds
