"""The Gaussian correlation function, and the linear algebra that every model shares.

Points are rows in the unit cube. `theta` holds one inverse squared length per coordinate.
"""

import numpy as np
from scipy.linalg import blas, lapack

from cglo_dist.arrays import Array

JITTERS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)  # as shares of the mean diagonal
LOWEST_EXPONENT = -200.0  # smaller correlations lead to subnormal numbers, which are very slow


def squared_distances(a: Array, b: Array) -> Array:
    """Shape (len(a), len(b))."""
    origin = b[0] if len(b) else 0.0  # a nearby origin keeps the digits of close points
    a, b = a - origin, b - origin
    squares = a @ (-2.0 * b.T)
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.maximum(squares, 0.0, out=squares)


def correlation(a: Array, b: Array, theta: Array) -> Array:
    """exp(-sum_j theta_j (a_j - b_j)^2) for every pair of rows (section 3.1)."""
    root = np.sqrt(theta)
    exponents = np.negative(squared_distances(a * root, b * root))
    return np.exp(np.maximum(exponents, LOWEST_EXPONENT, out=exponents), out=exponents)


def weighted_squares(weights: Array, a: Array, b: Array) -> Array:
    """sum_ik weights_ik (a_ij - b_kj)^2 for each coordinate j, the core of a gradient in theta."""
    a, b = a - b[0], b - b[0]
    cross = np.einsum("ij,ij->j", a, weights @ b)
    return weights.sum(axis=1) @ a**2 + weights.sum(axis=0) @ b**2 - 2.0 * cross


def cholesky(matrix: Array) -> Array:
    """The lower factor, with as little jitter as clustered points allow."""
    for jitter in JITTERS:
        lifted = matrix
        if jitter:
            lifted = matrix + jitter * np.mean(matrix.diagonal()) * np.eye(len(matrix))
        factor, failed = lapack.dpotrf(lifted.T, lower=True)
        if not failed and np.isfinite(factor.diagonal()).all():
            return factor
    raise np.linalg.LinAlgError("the covariance matrix is not positive definite")


def whiten(factor: Array, columns: Array) -> Array:
    """L^-1 columns, for a lower factor L and a vector or matrix."""
    if not len(factor):
        return columns
    if columns.ndim == 1:
        return blas.dtrsv(factor, columns, lower=True)
    # Solving the transposed system spares a copy of a row-major matrix.
    return blas.dtrsm(1.0, factor, columns.T, side=1, lower=True, trans_a=True).T


def solve(factor: Array, columns: Array) -> Array:
    """(L L')^-1 columns."""
    return lapack.dpotrs(factor, columns, lower=True)[0] if len(factor) else columns


def invert(factor: Array) -> Array:
    """(L L')^-1."""
    root = lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root
