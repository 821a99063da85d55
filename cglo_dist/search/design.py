"""Space-filling points: the Latin hypercube start, and more of the same when needed."""

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.model.kernel import squared_distances
from cglo_dist.problem.space import Space

HYPERCUBES_TRIED = 8
MOST_DRAWS = 200_000  # before a constraint is taken to allow nothing


def search_generator(seed: int, number: int) -> np.random.Generator:
    """The spawn key keeps it apart from every replication's generator."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**31, number)))


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Each coordinate has one point in each of `count` equal slices."""
    slices = rng.random((dimensions, count)).argsort(axis=1).T
    return (slices + rng.random((count, dimensions))) / count


def _closest_pair(points: Array) -> float:
    return float((squared_distances(points, points) + np.diag(np.full(len(points), np.inf))).min())


def initial_design(space: Space, count: int, seed: int, allowed: list[Array]) -> Array:
    """Up to `count` distinct points that the constraint allows, the same for every method.

    `allowed` holds points known to be allowed, which help if a random draw almost never is.
    """
    rng = search_generator(seed, 0)
    tries = HYPERCUBES_TRIED if count <= 500 else 1
    if space.polytope is None:
        cubes = [latin_hypercube(count, space.dimensions, rng) for _ in range(tries)]
    else:
        cubes = np.split(space.draw(tries * count, rng), tries)
        anchors = space.snap(np.reshape(space.polytope.anchor, (1, -1)))  # type: ignore[arg-type]
        allowed = [*allowed, *filter(space.allows, anchors)]
    found = {u.tobytes(): u for u in space.snap(max(cubes, key=_closest_pair)) if space.allows(u)}
    wanted, draws = min(count, space.size), 0
    while len(found) < wanted and draws < (100 * count if found or allowed else MOST_DRAWS):
        fresh = space.draw(count, rng)
        found.update((unit.tobytes(), unit) for unit in fresh if space.allows(unit))
        draws += count
    if not (found or allowed):
        raise ValueError(
            f"constraint allowed none of {MOST_DRAWS:,} random points. Check it, narrow the "
            "bounds, or give an allowed point as initial. State an equality with Linear."
        )
    for _ in range(200 * count):
        if len(found) >= wanted:
            break
        known = [*allowed, *found.values()]
        unit = scatter(space, known[rng.integers(len(known))], 1, rng)[0]
        if space.allows(unit):
            found[unit.tobytes()] = unit
    if not found and space.polytope is not None:
        found = {unit.tobytes(): unit for unit in allowed}
    return np.array(list(found.values())[:count]).reshape(-1, space.dimensions)


def scatter(
    space: Space, centre: Array, count: int, rng: np.random.Generator, reach: float | Array = 0.5
) -> Array:
    """Points around `centre`, or each of its rows, from `reach` away to a thirtieth of that.

    In many dimensions most of them move only a few coordinates, since a move in all of them at
    once is almost never an improvement.
    """
    shape = (count, space.dimensions)
    moved = rng.random(shape) < np.maximum(rng.random((count, 1)), 2.0 / space.dimensions)
    scales = reach * 30.0 ** -rng.random((count, 1))

    points = centre + moved * np.maximum(scales, 0.6 * space.cells) * rng.standard_normal(shape)
    for columns in space.choices:
        redrawn = rng.random((count, 1)) < 0.5 / len(space.choices)
        points[:, columns] = np.where(redrawn, rng.random(shape)[:, columns], centre[..., columns])
    return space.snap(points)
