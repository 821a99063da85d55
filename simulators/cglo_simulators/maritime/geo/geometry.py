"""Tracks in a plane. A position is a complex number of metres, east + i north.

Multiplying a velocity by exp(i angle) therefore turns it to port. The last axis of a track is time.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from cglo_dist.arrays import Array, Indices

Points: TypeAlias = NDArray[np.complexfloating[Any, Any]]

_TINY = 1e-12
_ABSENT = 1e6  # metres away


def direction(vectors: Points | Array) -> Points:
    """Unit vectors; east for a vector of no length."""
    lengths = np.abs(vectors)
    return np.where(lengths > _TINY, vectors / np.maximum(lengths, _TINY), 1.0)


def dot(first: Points, second: Points) -> Array:
    return first.real * second.real + first.imag * second.imag


def nearest_on_segments(starts: Points, steps: Points) -> tuple[Points, Array]:
    """Each segment's nearest point to the origin, and how far along it that lies, from 0 to 1."""
    shares = -dot(starts, steps) / (dot(steps, steps) + _TINY)
    np.clip(shares, 0.0, 1.0, out=shares)
    return starts + shares * steps, shares


def line(points: Points) -> shapely.LineString:
    return shapely.linestrings(points.real, points.imag)


def from_appearance(offsets: Points, times: Array, appears: Array) -> Points:
    """Relative tracks of ships that may not exist yet, so that no earlier approach counts.

    The last axis but one runs over `appears`. Until then, a ship keeps its first real offset.
    """
    if not appears.any():
        return offsets
    first = np.searchsorted(times, appears)
    steps = np.minimum(np.maximum(np.arange(len(times)), first[:, None]), len(times) - 1)
    held = np.take_along_axis(offsets, np.broadcast_to(steps, offsets.shape), axis=-1)
    return np.where((first < len(times))[:, None], held, _ABSENT)


def pick(values: NDArray[np.generic], steps: Indices) -> Points:
    """One entry of the last axis per row."""
    return np.take_along_axis(values, steps[..., None], axis=-1)[..., 0].astype(np.complex128)


@dataclass(frozen=True)
class Approach:
    """The closest point of approach: where the other ship then lies, and when."""

    offset: Points
    seconds: Array

    @property
    def distance(self) -> Array:
        return np.abs(self.offset)


def closest_approach(offsets: Points, times: Array) -> Approach:
    """The closest approach of relative tracks, between the time steps as well as on them."""
    nearest, shares = nearest_on_segments(offsets[..., :-1], np.diff(offsets))
    step = dot(nearest, nearest).argmin(axis=-1)
    seconds = times[step] + pick(shares, step).real * (times[step + 1] - times[step])
    return Approach(pick(nearest, step), seconds)


def integrate(starts: Points, velocities: Points, times: Array) -> Points:
    """The tracks of ships that hold one velocity per time step."""
    tracks = np.empty((*velocities.shape[:-1], len(times)), dtype=np.complex128)
    tracks[..., 0] = starts
    np.multiply(velocities, np.diff(times), out=tracks[..., 1:])
    return np.cumsum(tracks, axis=-1, out=tracks)


@dataclass(frozen=True, eq=False)
class Path:
    """Positions at two or more rising times. After the last, the ship holds course and speed."""

    seconds: Array
    points: Points

    def at(self, times: Array) -> Points:
        velocity = (self.points[-1] - self.points[-2]) / (self.seconds[-1] - self.seconds[-2])
        beyond = np.maximum(times - self.seconds[-1], 0.0)
        return np.interp(times, self.seconds, self.points) + beyond * velocity

    def between(self, start: float, end: float) -> "Path":
        inner = self.seconds[(self.seconds > start + 1e-6) & (self.seconds < end - 1e-6)]
        seconds = np.concatenate([[start], inner, [end]])
        return Path(seconds, self.at(seconds))

    def until(self, end: float) -> "Path":
        return self.between(0.0, end)

    def reduced(self, beside: float, along: float) -> "Path":
        """The fewest positions that keep within these metres of the track (Douglas-Peucker)."""
        kept, spans = [0], [(0, len(self.seconds) - 1)]
        while spans:
            first, last = spans.pop()
            ends, inner = [first, last], slice(first, last + 1)
            even = np.interp(self.seconds[inner], self.seconds[ends], self.points[ends])
            error = (self.points[inner] - even) / direction(np.diff(self.points[ends]))
            excess = np.hypot(error.real / along, error.imag / beside)
            if excess.max() <= 1:
                kept.append(last)
            else:
                split = first + int(excess.argmax())
                spans += [(split, last), (first, split)]
        return Path(self.seconds[kept], self.points[kept])

    def simplified(self) -> "Path":
        """The same track without the positions at which its velocity does not change."""
        velocities = np.diff(self.points) / np.diff(self.seconds)
        kept = np.concatenate([[True], np.abs(np.diff(velocities)) > 1e-3, [True]])
        return Path(self.seconds[kept], self.points[kept])
