"""Dividing the space into regions, and choosing inducing points (section 3.1)."""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.kernel import squared_distances

Boundaries: TypeAlias = Literal["centres", "svm"]

LLOYD_STEPS = 15
BLOCK = 4096  # rows whose distances are held in memory at once


def nearest(points: Array, centres: Array) -> Indices:
    """The index of the closest centre to each point."""
    blocks = [points[start : start + BLOCK] for start in range(0, max(len(points), 1), BLOCK)]
    return np.concatenate([squared_distances(block, centres).argmin(axis=1) for block in blocks])


def k_means(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` distinct centres, by Lloyd's method from a k-means++ start.

    A search clusters a handful of points thousands of times, where a library's checks and
    thread pools would cost more than the clustering.
    """
    if count == 1:
        return points.mean(axis=0, keepdims=True)
    chosen = [int(rng.integers(len(points)))]
    gaps = ((points - points[chosen[0]]) ** 2).sum(axis=1)
    while len(chosen) < count and gaps.any():
        odds = np.cumsum(gaps)
        chosen.append(int(np.searchsorted(odds, (1.0 - rng.random()) * odds[-1])))
        gaps = np.minimum(gaps, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    centres, labels = points[chosen], None
    for _ in range(LLOYD_STEPS):
        previous, labels = labels, nearest(points, centres)
        if previous is not None and np.array_equal(previous, labels):
            break
        members = (labels == np.unique(labels)[:, None]).astype(float)
        centres = members @ points / members.sum(axis=1, keepdims=True)
    return centres


@dataclass(frozen=True, eq=False)
class Regions:
    """A partition of the space, with one region per row of `centres`.

    A point belongs to the nearest centre. With `planes`, one row (normal, offset) per pair of
    regions, it belongs to the region that wins most of its pairs.
    """

    centres: Array
    planes: Array | None = None

    def __len__(self) -> int:
        return len(self.centres)

    def locate(self, points: Array) -> Indices:
        if self.planes is None:
            return nearest(points, self.centres)
        pairs = np.array(list(combinations(range(len(self)), 2)))
        first_wins = points @ self.planes[:, :-1].T + self.planes[:, -1] > 0
        ballots = np.eye(len(self))
        return (first_wins @ ballots[pairs[:, 0]] + ~first_wins @ ballots[pairs[:, 1]]).argmax(1)

    def split(self, region: int, members: Array, rng: np.random.Generator) -> "Regions":
        """Replace a centre with two that halve its points. The new region comes last."""
        halves = k_means(members, 2, rng)
        centres = np.vstack([self.centres, halves[1:]])
        centres[region] = halves[0]
        return Regions(centres)


def divide(
    points: Array, count: int, rng: np.random.Generator, boundaries: Boundaries = "centres"
) -> Regions:
    """Up to `count` regions around the k-means clusters of `points`."""
    centres = k_means(points, count, rng)
    centres = centres[np.unique(nearest(points, centres))]
    if boundaries == "centres" or len(centres) == 1:
        return Regions(centres)
    from sklearn.svm import SVC  # slow to import, and seldom needed

    # Clusters are separable by planes, so a large C gives the widest hard margin.
    machine = SVC(kernel="linear", C=1e4).fit(points, nearest(points, centres))
    planes = np.column_stack([machine.coef_, machine.intercept_])
    return Regions(centres, -planes if len(centres) == 2 else planes)  # two classes flip the sign


def inducing_points(points: Array, values: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` points that summarize one region: grouped by response, then by location."""
    count = min(count, len(points))
    bands = np.array_split(np.argsort(values, kind="stable"), round(np.sqrt(count)))
    shares = [len(share) for share in np.array_split(np.arange(count), len(bands))]
    clusters = [
        k_means(points[band], share, rng) for band, share in zip(bands, shares, strict=True)
    ]
    return np.vstack(clusters)


def spread_inducing_points(
    points: Array, values: Array, labels: Indices, total: int, rng: np.random.Generator
) -> Array:
    """About `total` inducing points, shared evenly between the regions that hold data."""
    occupied = np.unique(labels)
    each = max(round(total / len(occupied)), 1)
    groups = [
        inducing_points(points[labels == k], values[labels == k], each, rng) for k in occupied
    ]
    inducing = np.unique(np.vstack(groups), axis=0)
    # With more regions than inducing points, neighbouring regions share one.
    return k_means(inducing, total, rng) if len(occupied) > total else inducing
