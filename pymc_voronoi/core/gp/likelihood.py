"""A region's likelihood, with the mean's coefficients and the variance integrated out.

For the ``m`` members of a region, with a basis ``H`` of ``q`` columns::

    z | beta, sigma2 ~ Normal(H beta, sigma2 * A),    A = correlations + nugget * I
    beta | sigma2    ~ Normal(0, sigma2 / precision * I)
    sigma2           ~ InverseGamma(a, b)

The prior is conjugate, and the posterior of ``sigma2`` is ``InverseGamma(shape, rate)``::

    G = H' inv(A) H + precision * I
    S = z' inv(A) z - z' inv(A) H inv(G) H' inv(A) z
    shape = a + m / 2,    rate = b + S / 2

Integrating over ``beta`` and ``sigma2`` leaves a multivariate t density::

    p(z) = c * Gamma(shape) * rate**-shape * (2 pi)**-(shape - a) / sqrt(det(A) det(G))
    c = b**a * precision**(q / 2) / Gamma(a)

The paper [1]_ follows [2]_ in using the improper reference prior ``1 / sigma2``. The same formula
then holds with ``a = b = precision = 0``, ``c = 1`` and ``shape = (m - q) / 2``. It is one factor
of the posterior in the paper's section 3.1, where ``S`` is written ``(m - q - 2) sigma_hat**2``.
The power of ``2 pi`` is kept here, since its product over the regions depends on their number.

To *whiten* a vector is to multiply it by ``inv(R')``, where ``A = R' R`` is the Cholesky
factorisation. The data enter only through ``det(A)`` and the Gram matrix of the whitened columns of
``[H, z]``, so `integrate` serves Vecchia's approximation too.

References
----------
.. [1] Pope et al. Gaussian process modeling of heterogeneity and discontinuities using Voronoi
   tessellations. arXiv:1802.05530.
.. [2] O'Hagan, A. (1992). Some Bayesian numerical analysis. Bayesian Statistics 4, 345-363.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.compiled.jit import jit, jit_internal
from pymc_voronoi.core.compiled.reference import compile_methods, reference
from pymc_voronoi.core.gp.exact.cholesky import factorise
from pymc_voronoi.core.gp.parameters import NUGGET
from pymc_voronoi.core.gp.workspace import Workspace


class Conjugate(NamedTuple):
    """The normal-inverse-gamma prior, whose ``shape`` and ``rate`` are ``a`` and ``b`` above.

    All zeros stand for the reference prior.
    """

    shape: float
    rate: float
    precision: float


CONJUGATE = Conjugate(shape=0.6, rate=0.5, precision=0.03)
"""The default prior, chosen by judgement for a standardised response.

The shape is about the smallest that gives a one-point region a finite predictive variance. The rate
keeps a small region's variance from falling far below that of all the data. The precision is vague.
"""
REFERENCE = Conjugate(shape=0.0, rate=0.0, precision=0.0)

VARIANCE_FLOOR = 1e-12
"""The least estimate of the variance under the reference prior, chosen by judgement.

Without it, a region whose values are all equal would have an infinite likelihood.
"""

_POINT_MASS_SHAPE = 1e7  # an inverse gamma with this shape has a relative spread of only 0.03%
_MIN_PRODUCT, _MAX_PRODUCT = 1e-100, 1e100  # a product in this range is far from under- or overflow


@jit
def variance_prior(prior: Conjugate, noise_unit: float, log_nugget: float) -> Conjugate:
    """Give the conjugate prior that applies to one region.

    That is ``prior`` unless the noise is known, which a positive ``noise_unit`` indicates. The
    nugget then determines ``sigma2 = noise_unit / nugget``, so the prior is concentrated there.
    """
    shape, rate = prior.shape, prior.rate
    if noise_unit > 0:
        shape, rate = _POINT_MASS_SHAPE, _POINT_MASS_SHAPE * noise_unit * np.exp(-log_nugget)
    return Conjugate(shape, rate, prior.precision)


def region_prior(work: Workspace, prior: Conjugate, params: Floats) -> Conjugate:
    """Give `variance_prior` from Python, and save the compiled call if the noise is unknown."""
    noise_unit = work.noise_unit[0]
    return variance_prior(prior, noise_unit, float(params[NUGGET])) if noise_unit else prior


@jit_internal
def _variance_posterior(prior: Conjugate, m: int, gram: Floats) -> tuple[float, float]:
    """Give the posterior shape and rate of ``sigma2``, and factorise ``gram`` in place.

    With the precision added to its first ``q`` diagonal entries, the Gram matrix has ``G`` as its
    leading block. The last pivot of its Cholesky factorisation is then ``S``.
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
    prior: Conjugate, m: int, gram: Floats, half_log_det: float
) -> tuple[float, float, float]:
    """Give ``log p(z)`` by the module's formula, and the posterior shape and rate of ``sigma2``.

    ``gram`` (q + 1, q + 1) holds the lower triangle of ``[H, z]' inv(A) [H, z]``, and is
    overwritten by a Cholesky factor. ``half_log_det`` is ``log(det(A)) / 2``.
    """
    q = len(gram) - 1
    shape, rate = _variance_posterior(prior, m, gram)
    total = math.lgamma(shape) - shape * np.log(rate) - half_log_det
    total -= (shape - prior.shape) * math.log(2 * math.pi)
    if prior.precision > 0:
        total += prior.shape * np.log(prior.rate) - math.lgamma(prior.shape)
        total += q / 2 * math.log(prior.precision)
    for a in range(q):
        total -= np.log(gram[a, a])
    return total if math.isfinite(total) else -math.inf, shape, rate


@jit_internal
def integrate_factor(
    work: Workspace, prior: Conjugate, params: Floats, block: Floats, m: int
) -> tuple[float, float, float]:
    """Call `integrate` for ``m`` points, whose factor and whitened data are in ``block``."""
    gram, product, half_log_det = work.gram, 1.0, 0.0
    for a in range(len(gram)):
        for b in range(a + 1):
            value = 0.0
            for j in range(m):
                value += block[a, j] * block[b, j]
            gram[a, b] = value
    # Logs are slow, so the diagonal of R is multiplied up, and a log is taken only now and then.
    for j in range(m):
        product *= block[len(gram) + j, j]
        if not _MIN_PRODUCT < product < _MAX_PRODUCT or j == m - 1:
            product, half_log_det = 1.0, half_log_det + np.log(product)
    prior = variance_prior(prior, work.noise_unit[0], params[NUGGET])
    return integrate(prior, m, gram, half_log_det)


@jit_internal
def log_likelihood(
    work: Workspace, prior: Conjugate, members: Ints, params: Floats, block: Floats
) -> float:
    """Factorise ``members`` into ``block``, and give ``log p(z)``, or -inf if that fails."""
    if not factorise(work, members, params, block):
        return -math.inf
    return integrate_factor(work, prior, params, block, len(members))[0]


@jit
def _solve(
    work: Workspace, prior: Conjugate, members: Ints, params: Floats, block: Floats
) -> tuple[float, float, float]:
    work = reference(work)
    if not factorise(work, members, params, block):
        return -math.inf, math.nan, math.nan
    return integrate_factor(work, prior, params, block, len(members))


@compile_methods
class Likelihood(Protocol):
    """The likelihood of any training points, computed from scratch."""

    def log_marginal(self, members: Ints, params: Floats) -> float:
        """Give ``log p(z)`` at the ``members``, which are 32-bit integers."""


class ExactLikelihood(NamedTuple):
    """The `Likelihood` that only compiled code can call. ``block`` has room for all points."""

    work: Workspace
    prior: Conjugate
    block: Floats

    @classmethod
    def of(cls, work: Workspace, prior: Conjugate) -> "ExactLikelihood":
        """Allocate for some training data."""
        columns, n = work.columns.shape
        return cls(work, prior, np.zeros((columns + n, n)))

    def log_marginal(self, members: Ints, params: Floats) -> float:
        return log_likelihood(self.work, self.prior, members, params, self.block)


class PythonLikelihood(NamedTuple):
    """The `Likelihood` that only Python can call."""

    function: Callable[[Ints, Floats], float]

    def log_marginal(self, members: Ints, params: Floats) -> float:
        return self.function(members, params)


class Solved(NamedTuple):
    """A region's likelihood and the factors behind it. If ``loglik`` is -inf, ignore the rest."""

    loglik: float
    shape: float  # of the inverse-gamma posterior of sigma2
    rate: float  # of the same
    upper: Floats  # (m, m): R, with A = R' R; arbitrary below the diagonal
    basis: Floats  # (q, m): the whitened basis, (inv(R') H)'
    response: Floats  # (m,): the whitened response, inv(R') z
    gram: Floats  # (q, q): the lower Cholesky factor of G; arbitrary above the diagonal
    projection: Floats  # (q,): inv(gram) H' inv(A) z
    prior: Conjugate  # as `variance_prior` gives it
    whitener: sparse.csr_array | None = None  # inv(R'), which Vecchia's solver has in place of R

    def whiten(self, z: Floats) -> Floats:
        """Multiply columns (m, ...) by ``inv(R')``."""
        if self.whitener is None:
            return np.asarray(blas.dtrsm(1.0, self.upper.T, z, lower=1))
        return np.asarray(self.whitener @ z)


def solve(work: Workspace, prior: Conjugate, members: Ints, params: Floats) -> Solved:
    """Compute the exact likelihood of the training points ``members``, and keep its factors."""
    m, q = len(members), len(work.columns) - 1
    block = np.zeros((q + 1 + m, m))
    scalars = _solve(work, prior, members.astype(np.int32), np.array(params, float), block)
    gram = work.gram.copy()
    return Solved(
        *scalars,
        upper=block[q + 1 :],
        basis=block[:q],
        response=block[q],
        gram=gram[:q, :q],
        projection=gram[q, :q],
        prior=region_prior(work, prior, params),
    )


def posterior_rates(solved: Solved, z: Floats) -> Floats:
    """Give ``b + S / 2`` for each row of ``z`` as the region's responses. The prior is proper."""
    response = solved.whiten(z.T)
    projection = blas.dtrsm(1.0, solved.gram, solved.basis @ response, lower=1)
    residual = np.square(response).sum(axis=0) - np.square(projection).sum(axis=0)
    return np.asarray(solved.prior.rate + residual.clip(0) / 2)
