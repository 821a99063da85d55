"""Hyperparameters, and their estimation by maximum likelihood with an optional prior."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np
import scipy  # loads `optimize` on first use, so that the first replications need not wait

from cglo_dist.arrays import Array


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """Process variance (sigma^2 or tau^2), `theta` (or alpha), and a weight per noise pattern."""

    variance: float
    theta: Array
    weights: Array = field(default_factory=lambda: np.empty(0))

    def logs(self) -> Array:
        return np.log(np.concatenate([[self.variance], self.theta, self.weights]))

    @classmethod
    def from_logs(cls, logs: Array, dimensions: int) -> Self:
        values = np.exp(logs)
        return cls(float(values[0]), values[1 : 1 + dimensions], values[1 + dimensions :])


@dataclass(frozen=True, eq=False)
class Range:
    """Bounds on a positive quantity, and a log-normal prior. An infinite spread is no prior."""

    low: float | Array
    high: float | Array
    typical: float | Array
    spread: float = np.inf


class Likelihood(Protocol):
    """Data that can score hyperparameters."""

    @property
    def points(self) -> Array: ...

    def negative_log_likelihood(self, hyper: Hyperparameters) -> tuple[float, Array]:
        """The value without its constant, and the gradient in `hyper.logs()`."""


@dataclass(frozen=True, eq=False)
class Estimation:
    """One likelihood maximization, as plain data that any worker can run.

    It climbs from each of `starts`, or from the typical values if there are none.
    """

    data: Likelihood
    variance: Range
    theta: Range
    weights: Sequence[Range] = ()
    starts: Sequence[Hyperparameters] = ()
    evaluations: int = 40

    def _logs(self, name: str) -> Array:
        """The logs of one field of the ranges, in the order of `Hyperparameters.logs`."""
        theta = np.broadcast_to(getattr(self.theta, name), self.data.points.shape[1])
        weights = np.array([getattr(weight, name) for weight in self.weights], dtype=float)
        return Hyperparameters(getattr(self.variance, name), theta, weights).logs()

    def _clip(self, logs: Array) -> Array:
        return np.maximum(np.minimum(logs, self._logs("high")), self._logs("low"))

    def fallback(self) -> Hyperparameters:
        """The first start within the bounds: the answer if no fit succeeds."""
        logs = self.starts[0].logs() if self.starts else self._logs("typical")
        return Hyperparameters.from_logs(self._clip(logs), self.data.points.shape[1])

    def run(self) -> Hyperparameters:
        """The best hyperparameters seen. Numerical trouble ends a climb, never the caller."""
        dimensions = self.data.points.shape[1]
        best, best_logs = np.inf, self.fallback().logs()
        if len(self.data.points) < 2:
            return self.fallback()
        low, typical = self._logs("low"), self._logs("typical")
        bounds = np.column_stack([low, np.maximum(low, self._logs("high"))])
        precision = np.exp(-2.0 * self._logs("spread"))

        def objective(logs: Array) -> tuple[float, Array]:
            nonlocal best, best_logs
            hyper = Hyperparameters.from_logs(logs, dimensions)
            value, gradient = self.data.negative_log_likelihood(hyper)
            value += float(0.5 * precision @ (logs - typical) ** 2)
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                raise FloatingPointError("the likelihood is not finite")
            if value < best:
                best, best_logs = value, logs.copy()
            return value, gradient + precision * (logs - typical)

        # The climb's first step is as long as the gradient, which a steep start makes huge.
        damping = 1.0 / max(len(self.data.points) / 8.0, 1.0)

        def damped(logs: Array) -> tuple[float, Array]:
            value, gradient = objective(logs)
            return damping * value, damping * gradient

        options = {"maxfun": self.evaluations, "ftol": 1e-4, "gtol": 0.05 * damping, "maxls": 8}
        for start in [start.logs() for start in self.starts] or [typical]:
            try:
                with np.errstate(all="ignore"):
                    scipy.optimize.minimize(
                        damped,
                        self._clip(start),
                        jac=True,
                        method="L-BFGS-B",
                        bounds=bounds,
                        options=options,
                    )
            except (np.linalg.LinAlgError, FloatingPointError):
                continue
        return Hyperparameters.from_logs(best_logs, dimensions)
