"""The maths of a trust-region step: where the model's minimum is, and where to look next."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from cglo_dist.arrays import Array, Mask
from cglo_dist.model.kernel import whiten
from cglo_dist.model.local_gp import LocalGP, Lookahead


@dataclass(frozen=True, eq=False)
class Side:
    """One side of a limit: `sign` times the model's mean must stay below `bound`."""

    model: LocalGP
    sign: float
    bound: float
    scale: float

    def excess(self, points: Array) -> Array:
        return np.maximum(self.sign * self.model.predict_mean(points) - self.bound, 0) / self.scale


def lowest_mean(
    model: LocalGP, centre: Array, reach: Array, scale: float, sides: Sequence[Side] = ()
) -> Array:
    """Descend the posterior mean from `centre`, within `reach` of it, the unit cube and `sides`."""
    steps = np.where(reach > 0, reach, 1.0)
    low, high = np.maximum(-reach, -centre) / steps, np.minimum(reach, 1.0 - centre) / steps
    level = model.mean_and_gradient(centre)[0]

    def objective(step: Array) -> tuple[float, Array]:
        value, gradient = model.mean_and_gradient(centre + steps * step)
        value, gradient = (value - level) / scale, gradient * steps / scale
        return value, gradient

    def slack(step: Array) -> Array:
        at = centre + steps * step
        return np.array(
            [(s.bound - s.sign * s.model.mean_and_gradient(at)[0]) / s.scale for s in sides]
        )

    def slack_slopes(step: Array) -> Array:
        at = centre + steps * step
        return np.array(
            [-s.sign * s.model.mean_and_gradient(at)[1] * steps / s.scale for s in sides]
        )

    common = {"x0": np.zeros(len(centre)), "jac": True, "bounds": np.column_stack([low, high])}
    if sides:
        limits = {"type": "ineq", "fun": slack, "jac": slack_slopes}
        found = minimize(
            objective, method="SLSQP", constraints=limits, options={"maxiter": 25}, **common
        )
    else:
        options = {"maxfun": 20 + 3 * len(centre), "ftol": 1e-8, "gtol": 1e-6}
        found = minimize(objective, method="L-BFGS-B", options=options, **common)
    return centre + steps * np.clip(np.nan_to_num(found.x), low, high)


class Curvature:
    """What is known of the minimum near `centre`, in coordinates scaled by `reach`.

    An error e in the gradient misplaces the minimum by H^-1 e, which costs e'H^-1 e / 2. So an
    observation is worth what it takes off that cost: a knowledge gradient with no grid. `root`
    is H^(-1/2), with flat directions stiffened so that the minimum stays within reach.
    """

    def __init__(self, model: LocalGP, centre: Array, reach: Array, movable: Mask) -> None:
        self.model, self.centre = model, centre
        gradient = model.mean_and_gradient(centre)[1]
        self.explained = whiten(model.factor, model.prior_slopes(centre, model.points))
        doubt = model.prior_gradient_covariance(centre) - self.explained.T @ self.explained
        deviations = np.sqrt(np.maximum(doubt.diagonal(), 0.0))
        outward = np.where(centre <= 0.0, gradient, np.where(centre >= 1.0, -gradient, 0.0))
        self.scales = reach * np.where(outward > 2.0 * deviations, 0.05, 1.0) * movable

        outer = np.outer(self.scales, self.scales)
        curvatures, axes = np.linalg.eigh(model.hessian(centre) * outer)
        doubts = np.maximum(np.einsum("ji,jk,ki->i", axes, doubt * outer, axes), 0.0)
        curvatures = np.maximum(np.abs(curvatures) + np.sqrt(doubts), 1e-300)
        curvatures = np.maximum(curvatures, 1e-8 * curvatures.max())
        self.root = axes / np.sqrt(curvatures)
        self.cost = float(0.5 * (doubts / curvatures).sum())
        lengths = np.minimum(np.sqrt(np.median(curvatures) / curvatures), 3.0)
        self.ellipsoid = (axes * lengths).T * self.scales  # rows span the level sets' shape

    def lessons(self, look: Lookahead) -> Array:
        """Covariance of H^(-1/2) times the gradient with each candidate: shape (d, candidates)."""
        prior = self.model.prior_slopes(self.centre, look.candidates)
        return self.root.T @ ((prior - look.projection.T @ self.explained) * self.scales).T
