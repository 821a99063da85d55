"""Section 3 of the paper with explicit inverses: slow, plain, and independent of the package."""

import numpy as np
from numpy.linalg import inv


def covariance(a, b, hyper):
    return hyper.variance * np.exp(-((a[:, None] - b) ** 2 * hyper.theta).sum(axis=2))


class DenseTrend:
    """The symbols of equations (5) to (8). `jitter` is added to G_m's correlations."""

    def __init__(self, data, hyper, jitter):
        self.data, self.hyper = data, hyper
        self.G_m = covariance(data.inducing, data.inducing, hyper)
        self.G_m += jitter * hyper.variance * np.eye(len(self.G_m))
        self.G_mn = covariance(data.inducing, data.points, hyper)
        self.low_rank = self.G_mn.T @ inv(self.G_m) @ self.G_mn
        self.Lambda = np.diag(hyper.variance - np.diag(self.low_rank))
        self.D = self.Lambda + np.diag(data.noise + hyper.weights.sum())
        self.Q_m = self.G_m + self.G_mn @ inv(self.D) @ self.G_mn.T
        self.mu = least_squares_mean(self.low_rank + self.D, data.values)

    def predict(self, points):
        """Equations (7) and (8)."""
        g = covariance(self.data.inducing, points, self.hyper)
        centred = self.data.values - self.mu
        mean = self.mu + g.T @ inv(self.Q_m) @ self.G_mn @ inv(self.D) @ centred
        return mean, self.hyper.variance + np.diag(g.T @ (inv(self.Q_m) - inv(self.G_m)) @ g)


class DenseAGLGP(DenseTrend):
    """Adds the local models: `hypers[k]` holds in the region whose label is k."""

    def __init__(self, data, hyper, jitter, labels, hypers):
        super().__init__(data, hyper, jitter)
        self.labels, self.hypers = labels, hypers
        self.L = self.local_covariance(data.points, labels)
        self.Sigma = np.diag(data.noise)

    def local_covariance(self, points, labels):
        """The vectors l, as columns: zero outside a point's own region."""
        return sum(
            np.outer(self.labels == k, labels == k) * covariance(self.data.points, points, hyper)
            for k, hyper in enumerate(self.hypers)
        )

    def tau_squared(self, labels):
        return np.array([self.hypers[k].variance for k in labels])

    def predict_local(self, points, labels):
        """Equations (9) and (10)."""
        cross, solver = self.local_covariance(points, labels), inv(self.L + self.Sigma)
        leftover = (self.D - self.G_mn.T @ inv(self.Q_m) @ self.G_mn) @ inv(self.D)
        mean = cross.T @ solver @ leftover @ (self.data.values - self.mu)
        return mean, self.tau_squared(labels) - np.diag(cross.T @ solver @ cross)

    def predict_one_stage(self, points, labels):
        """Equations (5) and (6)."""
        g = covariance(self.data.inducing, points, self.hyper)
        row = g.T @ inv(self.G_m) @ self.G_mn + self.local_covariance(points, labels).T
        solver = inv(self.low_rank + self.Lambda + self.L + self.Sigma)
        prior = self.hyper.variance + self.tau_squared(labels)
        mean = self.mu + row @ solver @ (self.data.values - self.mu)
        return mean, prior - np.diag(row @ solver @ row.T)


def least_squares_mean(matrix, values):
    weights = inv(matrix).sum(axis=0)
    return weights @ values / weights.sum()


def negative_log_likelihood(matrix, centred):
    return 0.5 * (centred @ inv(matrix) @ centred + np.linalg.slogdet(matrix)[1])
