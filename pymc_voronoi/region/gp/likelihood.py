"""A region's likelihood, with its mean coefficients and its variance integrated out."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.compiled.reference import reference
from pymc_voronoi.region.gp.cholesky import Workspace, factorise
from pymc_voronoi.region.gp.parameters import NUGGET


class Conjugate(NamedTuple):
    """``variance ~ InverseGamma(shape, rate)`` and ``beta ~ Normal(0, variance / precision)``.

    All zero stands for the reference prior, ``1 / variance``.
    """

    shape: float
    rate: float
    precision: float


CONJUGATE = Conjugate(0.6, 0.5, 0.03)
REFERENCE = Conjugate(0.0, 0.0, 0.0)
VARIANCE_FLOOR = 1e-12
"""Keeps the likelihood of equal values finite under the reference prior."""


_CERTAIN = 1e7  # the shape of a prior that leaves the variance no room


@jit
def variance_prior(prior: Conjugate, tied: float, log_nugget: float) -> Conjugate:
    """Give a region's own prior.

    If the noise is known, with mean variance ``tied``, the nugget fixes the region's variance.
    """
    shape, rate = prior.shape, prior.rate
    if tied > 0:
        shape, rate = _CERTAIN, _CERTAIN * tied * np.exp(-log_nugget)
    return Conjugate(shape, rate, prior.precision)


def own_prior(work: Workspace, prior: Conjugate, params: Floats) -> Conjugate:
    """Give `variance_prior` to Python, without the cost of a call where it changes nothing."""
    return variance_prior(prior, work.tied[0], float(params[NUGGET])) if work.tied[0] else prior


@inner
def _posterior(prior: Conjugate, m: int, gram: Floats) -> tuple[float, float]:
    """Give the variance's posterior shape and rate.

    The lower triangle of ``gram`` holds the products of the ``m`` points' whitened basis and
    response, and is replaced by its factor.
    """
    q = len(gram) - 1
    residual = 0.0
    for a in range(q + 1):
        for b in range(a + 1):
            value = gram[a, b] + (prior.precision if a == b and a < q else 0.0)
            for j in range(b):
                value -= gram[a, j] * gram[b, j]
            residual = value
            gram[a, b] = np.sqrt(value) if a == b else value / gram[b, b]
    if prior.precision > 0:
        return prior.shape + m / 2, prior.rate + max(residual, 0.0) / 2
    return (m - q) / 2, max(residual, (m - q) * VARIANCE_FLOOR) / 2


@jit
def integrate(
    prior: Conjugate, m: int, gram: Floats, log_root: float
) -> tuple[float, float, float]:
    """Give the log density of ``m`` responses, and the rest as `_posterior` does.

    ``log_root`` is half the log determinant of their correlations.
    """
    q = len(gram) - 1
    shape, rate = _posterior(prior, m, gram)
    total = math.lgamma(shape) - shape * np.log(rate) - log_root
    total -= (shape - prior.shape) * math.log(2 * math.pi)
    if prior.precision > 0:
        total += prior.shape * np.log(prior.rate) - math.lgamma(prior.shape)
        total += q / 2 * math.log(prior.precision)
    for a in range(q):
        total -= np.log(gram[a, a])
    return total if math.isfinite(total) else -math.inf, shape, rate


@inner
def log_evidence(
    work: Workspace, prior: Conjugate, params: Floats, block: Floats, m: int
) -> tuple[float, float, float]:
    """Do as `integrate`, for a factor of ``m`` points."""
    gram, product, log_root = work.gram, 1.0, 0.0
    for a in range(len(gram)):
        for b in range(a + 1):
            value = 0.0
            for j in range(m):
                value += block[a, j] * block[b, j]
            gram[a, b] = value
    for j in range(m):  # one log for many pivots
        product *= block[len(gram) + j, j]
        if not 1e-100 < product < 1e100 or j == m - 1:
            product, log_root = 1.0, log_root + np.log(product)
    return integrate(variance_prior(prior, work.tied[0], params[NUGGET]), m, gram, log_root)


@inner
def evaluate(
    work: Workspace, prior: Conjugate, members: Ints, params: Floats, block: Floats
) -> float:
    """Factorise ``members`` into ``block`` and give their log density, or -inf on failure."""
    if not factorise(work, members, params, block):
        return -math.inf
    return log_evidence(work, prior, params, block, len(members))[0]


@jit
def _solve(
    work: Workspace, prior: Conjugate, members: Ints, params: Floats, block: Floats
) -> tuple[float, float, float]:
    work = reference(work)
    if not factorise(work, members, params, block):
        return -math.inf, math.nan, math.nan
    return log_evidence(work, prior, params, block, len(members))


class Solved(NamedTuple):
    """One region given its data. Only ``loglik`` means anything if that is -inf."""

    loglik: float
    shape: float  # of the variance's inverse-gamma posterior
    rate: float
    upper: Floats  # (m, m): R, with A = R' R; arbitrary below the diagonal
    basis: Floats  # (q, m): (inv(R') H)'
    response: Floats  # (m,): inv(R') z
    gram: Floats  # (q, q): lower factor of H' inv(A) H + precision * I; arbitrary above
    projection: Floats  # (q,): inv(gram) H' inv(A) z
    prior: Conjugate  # the region's own
    whitener: sparse.csr_array | None = None  # inv(R'), which then stands in for `upper`

    def whiten(self, z: Floats) -> Floats:
        """Multiply columns (m, ...) by ``inv(R')``."""
        if self.whitener is None:
            return np.asarray(blas.dtrsm(1.0, self.upper.T, z, lower=1))
        return np.asarray(self.whitener @ z)


def solve(work: Workspace, prior: Conjugate, members: Ints, params: Floats) -> Solved:
    """Condition a region with the given ``params`` on the training points ``members``."""
    m, q = len(members), len(work.columns) - 1
    block = np.zeros((q + 1 + m, m))
    scalars = _solve(work, prior, members.astype(np.int32), np.array(params, float), block)
    gram, own = work.gram.copy(), own_prior(work, prior, params)
    return Solved(*scalars, block[q + 1 :], block[:q], block[q], gram[:q, :q], gram[q, :q], own)


def posterior_rates(solved: Solved, z: Floats) -> Floats:
    """Give the ``rate`` of a region under a proper prior, were its responses each row of ``z``."""
    response = solved.whiten(z.T)
    projection = blas.dtrsm(1.0, solved.gram, solved.basis @ response, lower=1)
    residual = np.square(response).sum(axis=0) - np.square(projection).sum(axis=0)
    return np.asarray(solved.prior.rate + residual.clip(0) / 2)
