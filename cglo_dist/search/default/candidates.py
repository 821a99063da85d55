"""Where to look: the minimum of a model, and random points around it."""

from collections.abc import Sequence

import numpy as np
import scipy

from cglo_dist.arrays import Array
from cglo_dist.model.posterior import ResponseGP
from cglo_dist.problem.polytope import Polytope
from cglo_dist.search.default.acquisition import Limit
from cglo_dist.search.design import scatter
from cglo_dist.search.ledger import Ledger

STEP = 1e-4  # of the frame, for finite differences


def descend(
    model: ResponseGP, limits: Sequence[Limit], faces: Polytope | None, start: Array, bounds: Array
) -> Array:
    """Follow the posterior mean down from `start`, within the limits and two rows of `bounds`."""
    if (bounds[0] == bounds[1]).all():
        return start
    scales, size = model.frame.scales, len(start)
    stencil = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])

    def means(process: ResponseGP, move: Array) -> Array:
        return process.mean(start + scales * (move + stencil))

    def with_gradient(values: Array) -> tuple[float, Array]:
        return values[0], (values[1 : 1 + size] - values[1 + size :]) / (2 * STEP)

    def constraint(limit: Limit) -> dict[str, object]:
        margin = 1.02 * limit.margin(limit.model.look(start[None]).variances)

        def slack(move: Array) -> tuple[float, Array]:
            return with_gradient(limit.slack(means(limit.model, move)) - margin)

        return {"type": "ineq", "fun": lambda m: slack(m)[0], "jac": lambda m: slack(m)[1]}

    low, high = (bounds - start) / scales
    constraints: list[object] = [constraint(limit) for limit in limits]
    if faces is not None:
        equal, totals = faces.lows == faces.highs, faces.rows @ start
        constraints += [
            scipy.optimize.LinearConstraint(
                faces.rows[rows] * scales, (faces.lows - totals)[rows], (faces.highs - totals)[rows]
            )
            for rows in (equal, ~equal)
            if rows.any()
        ]
    found = scipy.optimize.minimize(
        lambda move: with_gradient(means(model, move)),
        np.zeros(size),
        jac=True,
        bounds=np.column_stack([low, high]),
        method="SLSQP" if constraints else "L-BFGS-B",
        constraints=constraints,
        options={"maxiter": 8 + 2 * size, "ftol": 1e-7},
    )
    return start + scales * np.clip(np.nan_to_num(found.x), low, high)


def level_set(model: ResponseGP, at: Array) -> Array:
    """Rows that span the model's level sets around a point: long where it is flat."""
    size, scales = len(at), model.frame.scales
    moves = 0.05 * scales * np.vstack([np.zeros(size), np.eye(size)])
    heights = model.mean(at + (moves[:, None] + moves).reshape(-1, size)).reshape(size + 1, -1)
    hessian = heights[1:, 1:] - heights[:1, 1:] - heights[1:, :1] + heights[0, 0]
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures = np.abs(curvatures) + 1e-300
    lengths = np.clip(np.sqrt(np.median(curvatures) / curvatures), 0.03, 5.0)
    return (axes * lengths).T * scales


def around(ledger: Ledger, model: ResponseGP, centre: Array, others: Array, count: int) -> Array:
    """Points in the model's level sets, near the centre and other good points, and far off."""
    space, rng, size = ledger.space, ledger.rng, len(centre)
    reach = model.frame.scales / np.sqrt(size)
    lengths = 2.0 * 100.0 ** -rng.random((2 * count, 1)) / np.sqrt(size)
    directions = rng.standard_normal((2 * count, size)) @ level_set(model, centre)
    shaped = centre + space.ordered * lengths * directions
    near = [scatter(space, centre, count, rng, 2 * reach)]
    near += [scatter(space, other, count // len(others), rng, reach) for other in others]
    far = model.frame.centre + reach * rng.uniform(-2.2, 2.2, (count, size))
    # Half keep most of the centre's coordinates, which finds the wells of separate variables.
    kept = rng.random(far.shape) < 1 - 1.2 / size
    kept[1::2] = False
    return np.vstack([shaped, *near, np.where(kept, centre, far)])
