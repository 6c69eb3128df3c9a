"""A region's likelihood, with its mean coefficients and its variance integrated out."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from pymc_voronoi._jit import Floats, Ints, inner, jit
from pymc_voronoi._reference import reference
from pymc_voronoi.region.gp.cholesky import Workspace, factorise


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


@inner
def _posterior(prior: Conjugate, block: Floats, m: int, gram: Floats) -> tuple[float, float]:
    """Give the variance's posterior shape and rate; leave the lower factor of ``gram`` in it."""
    q = len(gram) - 1
    residual = 0.0
    for a in range(q + 1):
        for b in range(a + 1):
            value = prior.precision if a == b and a < q else 0.0
            for j in range(m):
                value += block[a, j] * block[b, j]
            for j in range(b):
                value -= gram[a, j] * gram[b, j]
            residual = value
            gram[a, b] = np.sqrt(value) if a == b else value / gram[b, b]
    if prior.precision > 0:
        return prior.shape + m / 2, prior.rate + max(residual, 0.0) / 2
    return (m - q) / 2, max(residual, (m - q) * VARIANCE_FLOOR) / 2


@inner
def log_evidence(prior: Conjugate, block: Floats, m: int, gram: Floats) -> float:
    """Give the log density of the standardised responses in a factor of ``m`` points."""
    q = len(gram) - 1
    shape, rate = _posterior(prior, block, m, gram)
    total = math.lgamma(shape) - shape * math.log(rate)
    total -= (shape - prior.shape) * math.log(2 * math.pi)
    if prior.precision > 0:
        total += prior.shape * math.log(prior.rate) - math.lgamma(prior.shape)
        total += q / 2 * math.log(prior.precision)
    for a in range(q):
        total -= np.log(gram[a, a])
    product = 1.0
    for j in range(m):  # one log for many pivots
        product *= block[q + 1 + j, j]
        if not 1e-100 < product < 1e100 or j == m - 1:
            total -= np.log(product)
            product = 1.0
    return total if math.isfinite(total) else -math.inf


@inner
def evaluate(
    work: Workspace, prior: Conjugate, members: Ints, params: Floats, block: Floats
) -> float:
    """Factorise ``members`` into ``block`` and give their log density, or -inf on failure."""
    if not factorise(work, members, params, block):
        return -math.inf
    return log_evidence(prior, block, len(members), work.gram)


@jit
def _solve(
    work: Workspace, prior: Conjugate, members: Ints, params: Floats, block: Floats
) -> tuple[float, float, float]:
    loglik = evaluate(reference(work), prior, members, params, block)
    shape, rate = _posterior(prior, block, len(members), work.gram)
    return loglik, shape, rate


class Solved(NamedTuple):
    """One region given its data. Only ``loglik`` means anything if that is -inf."""

    loglik: float
    shape: float  # of the variance's inverse-gamma posterior
    rate: float
    upper: Floats  # (m, m): R, with A = R' R; arbitrary below the diagonal
    basis: Floats  # (q, m): (inv(R') H)'
    response: Floats  # (m,): inv(R') z
    gram: Floats  # (q, q): lower factor of H' inv(A) H + precision * I
    projection: Floats  # (q,): inv(gram) H' inv(A) z


def solve(work: Workspace, prior: Conjugate, members: Ints, params: Floats) -> Solved:
    """Condition a region with the given ``params`` on the training points ``members``."""
    m, q = len(members), len(work.columns) - 1
    block = np.zeros((q + 1 + m, m))
    scalars = _solve(work, prior, members.astype(np.int16), np.array(params, float), block)
    gram = np.tril(work.gram)
    return Solved(*scalars, block[q + 1 :], block[:q], block[q], gram[:q, :q], gram[q, :q])


def posterior_rates(prior: Conjugate, solved: Solved, z: Floats) -> Floats:
    """Give the ``rate`` of a region under a proper prior, were its responses each row of ``z``."""
    response = blas.dtrsm(1.0, solved.upper.T, z.T, lower=1)
    projection = blas.dtrsm(1.0, solved.gram, solved.basis @ response, lower=1)
    residual = np.square(response).sum(axis=0) - np.square(projection).sum(axis=0)
    return np.asarray(prior.rate + residual.clip(0) / 2)
