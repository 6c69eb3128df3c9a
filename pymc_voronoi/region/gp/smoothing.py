"""One region's values at its members, given Gaussian observations of them.

The prior is ``Normal(0, K)`` with ``K = C + G G'``, where ``C = L L'`` is the process and ``G`` the
scaled basis of its mean. The observations have the variances ``S``.
"""

import math
from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

from pymc_voronoi.aliases import Floats, Ints


class Factors(Protocol):
    """The linear algebra of ``C``, for vectors and for matrices of columns."""

    log_determinant: float
    """That of ``C + S``."""

    def colour(self, normals: Floats) -> Floats:
        """Multiply a vector by ``L``."""

    def whiten(self, values: Floats) -> Floats:
        """Multiply by the inverse of ``L``."""

    def solve(self, values: Floats) -> Floats:
        """Multiply by the inverse of ``C + S``."""


def _lower_factor(matrix: Floats, diagonal: Floats) -> Floats:
    factor, failure = lapack.dpotrf(matrix.T + np.diag(diagonal), lower=1, overwrite_a=1, clean=0)
    if failure:
        raise np.linalg.LinAlgError("A region's covariance cannot be factorised.")
    return np.asarray(factor)


class DenseFactors:
    """`Factors` of the exact solver, whose ``C`` is a ``covariance`` plus a diagonal."""

    def __init__(self, covariance: Floats, diagonal: Floats, variances: Floats) -> None:
        self._prior = _lower_factor(covariance, diagonal)
        self._noisy = _lower_factor(covariance, diagonal + variances)
        self.log_determinant = 2 * float(np.log(self._noisy.diagonal()).sum())

    def colour(self, normals: Floats) -> Floats:
        return np.asarray(blas.dtrmv(self._prior, normals, lower=1))

    def whiten(self, values: Floats) -> Floats:
        return np.asarray(lapack.dtrtrs(self._prior, values, lower=1)[0])

    def solve(self, values: Floats) -> Floats:
        if values.ndim > 1:
            return np.asarray(lapack.dpotrs(self._noisy, values, lower=1)[0])
        half = blas.dtrsv(self._noisy, values, lower=1)
        return np.asarray(blas.dtrsv(self._noisy, half, lower=1, trans=1))


class SparseFactors:
    """`Factors` of Vecchia's approximation, given its triangular inverse root for unit variance."""

    def __init__(self, whitener: sparse.csr_array, variance: float, variances: Floats) -> None:
        root = sparse.csc_array(whitener / math.sqrt(variance))
        root.sum_duplicates()
        root.eliminate_zeros()
        if not np.isfinite(root.data).all():
            raise np.linalg.LinAlgError("A region's covariance cannot be factorised.")
        self._root, self._variances = root, variances
        unpivoted = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        precision = sparse.csc_array(root.T @ root + sparse.diags_array(1 / variances))
        self._posterior = splu(precision, "MMD_AT_PLUS_A", **unpivoted)
        self._triangle = splu(root, "NATURAL", **unpivoted)
        pivots = np.abs(self._posterior.U.diagonal())
        self.log_determinant = float(
            np.log(pivots).sum() + np.log(variances).sum() - 2 * np.log(root.diagonal()).sum()
        )

    def colour(self, normals: Floats) -> Floats:
        return np.asarray(self._triangle.solve(normals))

    def whiten(self, values: Floats) -> Floats:
        return np.asarray(self._root @ values)

    def solve(self, values: Floats) -> Floats:
        variances = self._variances.reshape(-1, *[1] * (values.ndim - 1))
        return np.asarray((values - self._posterior.solve(values / variances)) / variances)


class Smoother:
    """A region's prior and posterior. Vectors run over its ``members``, in their order."""

    def __init__(self, members: Ints, factors: Factors, basis: Floats, variances: Floats) -> None:
        self.members, self._factors = members, factors
        self._basis, self._variances = basis, variances
        identity = np.eye(basis.shape[1])
        self._solved_basis, self._white_basis = factors.solve(basis), factors.whiten(basis)
        gram = identity + basis.T @ self._solved_basis
        self._gram_inverse = linalg.inv(gram, check_finite=False)
        self._white_gram = identity + self._white_basis.T @ self._white_basis
        self._log_determinant = factors.log_determinant + np.linalg.slogdet(gram)[1]

    def _solve(self, values: Floats) -> Floats:
        """Multiply by the inverse of ``K + S``."""
        through_mean = self._gram_inverse @ (values @ self._solved_basis)
        return self._factors.solve(values) - self._solved_basis @ through_mean

    def smooth(self, observed: Floats) -> Floats:
        """Give the posterior mean."""
        return observed - self._variances * self._solve(observed)

    def log_evidence(self, observed: Floats) -> float:
        """Give the log density of the observations."""
        constant = self._log_determinant + len(observed) * math.log(2 * math.pi)
        return float(-(observed @ self._solve(observed) + constant) / 2)

    def from_normals(self, process: Floats, mean: Floats) -> Floats:
        """Give the prior draw that standard normals for the process and the mean stand for."""
        return self._factors.colour(process) + self._basis @ mean

    def to_normals(self, values: Floats) -> tuple[Floats, Floats]:
        """Give the shortest normals that `from_normals` turns into some values.

        Their squares sum to ``values' inv(K) values``.
        """
        white = self._factors.whiten(values)
        mean = np.asarray(np.linalg.solve(self._white_gram, white @ self._white_basis), float)
        return white - self._white_basis @ mean, mean
