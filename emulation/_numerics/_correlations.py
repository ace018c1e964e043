"""Cholesky factors of many small correlation matrices. Unlike eigenvectors, they are continuous in the matrix."""

import numpy as np

from ._arrays import Array

# If the variables before one leave less than this fraction of its variance, what is left is rounding error.
_LEAST_PIVOT = 1e-12


def correlation_root(correlation: Array) -> Array:
    """Return the lower Cholesky factors (n, k, k) of correlation matrices, of which only the lower triangles are read.

    A matrix may be singular, as when two uses have one input. Correlations that were found pair by pair may also fall
    just short of a valid matrix. So no entry may take more than is left of its row's variance, which stays one.
    """
    root = np.zeros(correlation.shape)
    left = np.ones(correlation.shape[:2])  # of each row's variance
    for column in range(correlation.shape[1]):
        below = slice(column + 1, None)
        pivot = np.sqrt(left[:, [column]])
        explained = np.einsum("nrk,nk->nr", root[:, below, :column], root[:, column, :column])
        entries = (correlation[:, below, column] - explained) / np.where(pivot > 0, pivot, np.inf)
        most = np.sqrt(left[:, below])
        root[:, column, column] = pivot[:, 0]
        root[:, below, column] = np.clip(entries, -most, most)
        left[:, below] -= root[:, below, column] ** 2
        left[left < _LEAST_PIVOT] = 0.0
    return root


def correlations_of(covariance: Array) -> Array:
    """Return the correlations (n, k, k) of these covariances. A variable with no variance has none."""
    deviations = np.sqrt(np.einsum("nkk->nk", covariance))
    deviations = np.where(deviations > 0, deviations, np.inf)
    return covariance / deviations[:, :, None] / deviations[:, None, :]


def slopes_by_variables(root: Array, by_normals: Array) -> Array:
    """Turn slopes (n, d, ...) by standard normals z into slopes by the standardised variables `root @ z`.

    A variable that is a function of those before it gets none.
    """
    slopes = np.zeros(by_normals.shape)
    for k in reversed(range(root.shape[1])):
        left = by_normals[:, k] - np.einsum("nj,nj...->n...", root[:, :, k], slopes)
        slopes[:, k] = (left.T / np.where(root[:, k, k] > 0, root[:, k, k], np.inf)).T
    return slopes
