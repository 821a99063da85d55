"""Gaussian track noise, and the probability that it carries a ship into the domain.

A ship's errors of speed and course are Ornstein-Uhlenbeck processes. Their integrals, kept as a few
smooth modes, are how far it is ahead of its plan and to port of it:

    error(t) = heading(t) * (along * Re Z(t) + i * across * Im Z(t)),    Z(t) = normals @ modes(t)

The heading is that of the plan, so a ship that is late on one leg is late on the next. It is
constant within a time step, which the exact integral needs. In a turn, the *segments* that a noisy
ship sails in successive steps therefore do not quite join, and each has its own two ends.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from cglo_dist.arrays import Array, Indices
from cglo_simulators.maritime.geo.geometry import (
    Points,
    direction,
    dot,
    nearest_on_segments,
    pick,
)

MODES = 6  # these hold over 99.9% of the variance at the default memory
REPORT_AGE = 30.0  # seconds for which the errors have grown already at the start


def position_variance(seconds: Array, memory: float) -> Array:
    """The variance of the integral of an Ornstein-Uhlenbeck process of variance 1."""
    return 2 * memory**2 * (seconds / memory + np.expm1(-seconds / memory))


def noise_modes(times: Array, memory: float) -> Array:
    """The leading Karhunen-Loeve modes, (MODES, times), scaled to the exact variance."""
    variance = position_variance(times + REPORT_AGE, memory)
    between = position_variance(np.abs(times[:, None] - times), memory)
    covariance = (variance[:, None] + variance - between) / 2
    # The correlation's modes are as accurate early on, when errors are small, as they are late.
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(variance, variance)))
    modes = (vectors * np.sqrt(np.maximum(values, 0.0))).T[::-1][:MODES]
    modes *= np.copysign(1.0, modes[:, :1])  # an eigenvector's sign is the library's whim
    return modes * np.sqrt(variance / np.sum(modes**2, axis=0))


@dataclass(frozen=True)
class TrackNoise:
    """The noise of some tracks. Their last axis but one runs over the rows of `headings`."""

    modes: Array
    headings: Points  # (tracks, time steps)
    along: Array  # metres per second
    across: Array

    def standard_paths(self, normals: Array) -> Points:
        """Z(t), from normals of shape (replications, tracks, 2, MODES)."""
        # One product per replication, so that rounding does not depend on the size of the batch.
        parts = normals.reshape(len(normals), -1, len(self.modes)) @ self.modes
        return parts[:, 0::2] + 1j * parts[:, 1::2]

    def errors(self, standard: Points) -> Points:
        """Metres ahead + i metres to port."""
        errors = np.empty_like(standard)
        np.multiply(self.along[:, None], standard.real, out=errors.real)
        np.multiply(self.across[:, None], standard.imag, out=errors.imag)
        return errors


def conflict_probability(
    offsets: Points, radius: Array, noise: TrackNoise, normals: Array
) -> Array:
    """For noise-free relative tracks, an unbiased estimate of entering the circle with noise.

    This is conditional Monte Carlo. The one normal variable that pushes a ship at the own ship
    when that is most dangerous is integrated exactly; `normals` supplies all the others.
    `radius` has one entry for each track.
    """
    deviation = np.linalg.norm(noise.modes, axis=0)
    radius = radius[:, None]
    step, worst, outward = _most_dangerous(offsets, radius, deviation)
    to_ship_axes = noise.headings.conj()
    outward = outward * to_ship_axes[np.arange(len(to_ship_axes)), step]
    mix = direction(outward.real * noise.along + 1j * outward.imag * noise.across)
    push = noise.along * mix.real + 1j * noise.across * mix.imag
    # Each unit of the variable moves the ship by growth(t), always one way in its own axes.
    growth = (noise.modes.T @ noise.modes / deviation[:, None])[worst] * np.abs(push)[..., None]

    standard = noise.standard_paths(normals)
    drawn = dot(mix, pick(standard, worst)) / deviation[worst]
    # Turn each segment about the circle's centre until that way is the real axis.
    to_push_axes = direction(push).conj()[..., None]
    errors = noise.errors(standard) * to_push_axes
    errors.real -= drawn[..., None] * growth
    rotation = to_ship_axes * to_push_axes
    starts = offsets[..., :-1] * rotation + errors[..., :-1]
    ends = offsets[..., 1:] * rotation + errors[..., 1:]
    return _measure_of_conflict(starts, ends, growth, radius)


def _most_dangerous(
    offsets: Points, radius: Array, deviation: Array
) -> tuple[Indices, Indices, Points]:
    """The time step that needs the least noise for a conflict, its nearer end, and the way out."""
    steps = np.diff(offsets)
    nearest, shares = nearest_on_segments(offsets[..., :-1], steps)
    worst = ((np.sqrt(dot(nearest, nearest)) - radius) / deviation[1:]).argmin(axis=-1)
    # A track through the very centre leaves the circle soonest at right angles.
    outward = pick(nearest, worst) + 1e-3j * direction(pick(steps, worst))
    return worst, worst + (pick(shares, worst).real > 0.5), direction(outward)


def _measure_of_conflict(starts: Points, ends: Points, growth: Array, radius: Array) -> Array:
    """The normal measure of all x for which some segment moved by x * growth touches the circle."""
    reachable = np.minimum(starts.imag, ends.imag) <= radius
    reachable &= np.maximum(starts.imag, ends.imag) >= -radius
    low, high = _touching_interval(
        np.stack([starts[reachable], ends[reachable]]),
        np.stack([growth[..., :-1][reachable], growth[..., 1:][reachable]]),
        np.broadcast_to(radius, reachable.shape)[reachable],
    )
    opens, closes = np.zeros(reachable.shape), np.zeros(reachable.shape)
    opens[reachable], closes[reachable] = ndtr(low), ndtr(high)
    # A union of intervals is unchanged if their two ends are sorted apart from each other.
    opens.sort(axis=-1)
    closes.sort(axis=-1)
    np.maximum(opens[..., 1:], closes[..., :-1], out=opens[..., 1:])
    return np.sum(closes - opens, axis=-1)


def _touching_interval(ends: Points, growth: Array, radius: Array) -> tuple[Array, Array]:
    """The least and greatest x at which segments with `ends + x * growth` touch the circle.

    Both arrays are (2, segments). At either extreme, an end lies on the circle or the segment is
    a tangent. Candidates that do not exist come out as NaN.
    """
    x, y = ends.real, ends.imag
    step, stretch = ends[1] - ends[0], growth[1] - growth[0]
    with np.errstate(invalid="ignore", divide="ignore"):
        half_chord = np.sqrt(radius**2 - y**2)
        # A tangent has |cross product of the ends| = radius * length, which is a quadratic in x.
        cross, cross_slope = x[0] * y[1] - x[1] * y[0], growth[0] * y[1] - growth[1] * y[0]
        square = cross_slope**2 - (radius * stretch) ** 2
        half_linear = cross * cross_slope - radius**2 * step.real * stretch
        constant = cross**2 - radius**2 * dot(step, step)
        root = np.sqrt(half_linear**2 - square * constant)
        stable = -(half_linear + np.copysign(root, half_linear))
        tangents = np.stack([stable / square, constant / stable])
        nearest, _ = nearest_on_segments(ends[0] + tangents * growth[0], step + tangents * stretch)
        tangents[~(dot(nearest, nearest) <= radius**2 * (1 + 1e-6))] = np.nan  # beyond an end
        candidates = np.vstack([(-x - half_chord) / growth, (-x + half_chord) / growth, tangents])
    low, high = np.fmin.reduce(candidates), np.fmax.reduce(candidates)
    return np.where(np.isnan(low), 0.0, low), np.where(np.isnan(low), 0.0, high)
