"""The additive global and local Gaussian process of equation (2), for use on its own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from cglo_dist.arrays import Array, Indices
from cglo_dist.model.global_gp import GlobalData, GlobalGP
from cglo_dist.model.local_gp import LocalData, LocalGP
from cglo_dist.model.one_stage import OneStagePredictor
from cglo_dist.model.priors import NUGGET, residual_estimation, trend_estimation
from cglo_dist.model.regions import Boundaries, divide, spread_inducing_points

POINTS_PER_REGION = 100
MOST_INDUCING = 64
MOST_FITTED = 1000  # the trend's few hyperparameters gain little from more points


@dataclass(frozen=True, eq=False)
class Prediction:
    """The mean response at each point, its standard deviation without noise, and their parts."""

    mean: Array
    deviation: Array
    global_mean: Array
    global_deviation: Array
    local_mean: Array
    local_deviation: Array
    region: Indices


class AGLGP:
    """A smooth global trend plus an independent Gaussian process in each region.

    Args:
        regions: how many; by default one per 100 points, and more for very few variables.
        boundaries: `"centres"` gives a point to the nearest k-means centre; `"svm"` separates
            the clusters by maximum-margin planes.
        inducing: how many points summarize the trend; by default one per three, up to 64.
        seed: for the clustering.

    Example:
        >>> X = np.linspace(0, 1, 60)
        >>> model = AGLGP().fit(X, np.sin(9 * X), noise=1e-4)
        >>> round(float(model.predict([0.5]).mean[0]), 2)
        -0.98
    """

    def __init__(
        self,
        regions: int | None = None,
        *,
        boundaries: Boundaries = "centres",
        inducing: int | None = None,
        seed: int = 0,
    ) -> None:
        for name, count in (("regions", regions), ("inducing", inducing)):
            if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
                raise ValueError(f"{name} must be a whole number from 1, or None, not {count!r}.")
        if boundaries not in ("centres", "svm"):
            raise ValueError(f"boundaries must be 'centres' or 'svm', not {boundaries!r}.")
        self.regions = regions
        self.boundaries: Boundaries = boundaries
        self.inducing = inducing
        self.seed = seed
        self._locals: list[LocalGP] = []

    def fit(self, X: ArrayLike, y: ArrayLike, noise: ArrayLike | None = None) -> Self:
        """Fit the trend, then each region's model of its residuals (section 3.2).

        `X` has shape (n, d) or (n,), and `y` shape (n,), in any units. `noise` is the variance
        of each `y`: for a mean, the sample variance over the number of replications. Without
        it, each region estimates one noise level.
        """
        points, values, variances = _checked_data(X, y, noise)
        self._low, span = points.min(axis=0), np.ptp(points, axis=0)
        self._span = np.where(span > 0, span, 1.0)
        largest = np.abs(values).max() or 1.0  # squares of very small values would underflow
        self._offset, self._scale = values.mean(), largest * ((values / largest).std() or 1.0)
        self._values = values
        with threadpool_limits(1):
            self._fit_stages(
                (points - self._low) / self._span,
                (values - self._offset) / self._scale,
                variances / self._scale / self._scale,
            )
        return self

    def _fit_stages(self, points: Array, values: Array, noise: Array) -> None:
        rng = np.random.default_rng(self.seed)
        count, dimensions = points.shape
        usual = max(round(count / POINTS_PER_REGION), min(count // (15 * dimensions), 3), 1)
        self._regions = divide(points, self.regions or usual, rng, self.boundaries)
        self._labels = labels = self._regions.locate(points)
        total = self.inducing or min(max(count // 3, 1), MOST_INDUCING)
        inducing = spread_inducing_points(points, values, labels, total, rng)

        some = np.sort(rng.permutation(count)[:MOST_FITTED])
        hyper = trend_estimation(
            GlobalData(points[some], values[some], noise[some], inducing)
        ).run()
        self._trend = GlobalGP(GlobalData(points, values, noise, inducing), hyper)

        self._observed, self._locals = [], []
        for region in range(len(self._regions)):
            inside = labels == region
            data = LocalData(points[inside], values[inside], noise[inside], [np.ones(inside.sum())])
            residuals = replace(data, values=data.values - self._trend.predict_mean(data.points))
            self._observed.append(data)
            local_hyper = residual_estimation(residuals, hyper, [NUGGET]).run()
            self._locals.append(LocalGP(residuals, local_hyper))

    @property
    def inducing_points_(self) -> Array:
        """Shape (m, d), in the units of `X`."""
        self._require_fit()
        return self._low + self._span * self._trend.inducing

    def predict(self, X: ArrayLike) -> Prediction:
        """The two-stage prediction, equations (7) to (10)."""
        points = self._unit_points(X)
        labels = self._regions.locate(points)
        trend, trend_variance = self._trend.predict(points)
        local, local_variance = np.empty(len(points)), np.empty(len(points))
        for region in np.unique(labels):
            inside = labels == region
            local[inside], local_variance[inside] = self._locals[region].predict(points[inside])
        return Prediction(
            mean=self._offset + self._scale * (trend + local),
            deviation=self._scale * np.sqrt(trend_variance + local_variance),
            global_mean=self._offset + self._scale * trend,
            global_deviation=self._scale * np.sqrt(trend_variance),
            local_mean=self._scale * local,
            local_deviation=self._scale * np.sqrt(local_variance),
            region=labels,
        )

    def predict_one_stage(self, X: ArrayLike) -> tuple[Array, Array]:
        """The mean and deviation of equations (5) and (6), which have no separate parts."""
        points = self._unit_points(X)
        hypers = [local.hyper for local in self._locals]
        predictor = OneStagePredictor(self._trend, self._observed, hypers)
        mean, variance = predictor.predict(points, self._regions.locate(points))
        return self._offset + self._scale * mean, self._scale * np.sqrt(variance)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each `y` as its region's other points predict it, and the deviation of the error.

        The deviation includes noise. The trend and the hyperparameters are not refitted.
        """
        self._require_fit()
        errors, variances = np.empty(len(self._values)), np.empty(len(self._values))
        for region, local in enumerate(self._locals):
            inside = self._labels == region
            errors[inside], variances[inside] = local.leave_one_out()
        return self._values - self._scale * errors, self._scale * np.sqrt(variances)

    def _require_fit(self) -> None:
        if not self._locals:
            raise ValueError("The model has no data yet. Call fit(X, y) first.")

    def _unit_points(self, X: ArrayLike) -> Array:
        self._require_fit()
        points, dimensions = np.asarray(X, dtype=float), len(self._low)
        if points.ndim < 2:
            points = points.reshape(-1, 1) if dimensions == 1 else points.reshape(1, -1)
        if points.shape[1:] != (dimensions,) or not np.isfinite(points).all():
            raise ValueError(f"X must be finite, of shape (n, {dimensions}), not {np.shape(X)}.")
        return (points - self._low) / self._span


def _checked_data(X: ArrayLike, y: ArrayLike, noise: ArrayLike | None) -> tuple[Array, ...]:
    points, values = np.array(X, dtype=float), np.array(y, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or values.shape != points.shape[:1] or len(values) < 2:
        raise ValueError(
            "fit needs X of shape (n, d) and y of shape (n,) with n >= 2, "
            f"not {np.shape(X)} and {np.shape(y)}."
        )
    variances = np.asarray(0.0 if noise is None else noise, dtype=float)
    if variances.shape not in ((), values.shape) or (variances < 0).any():
        raise ValueError("noise must be one variance, or one for each y, and none negative.")
    for name, array in (("X", points), ("y", values), ("noise", variances)):
        if not np.isfinite(array).all():
            raise ValueError(f"{name} holds NaN or infinity. Leave those rows out.")
    return points, values, np.broadcast_to(variances, values.shape)
