"""The responses of one region before any data are seen. Its prior must be proper."""

import math

import numpy as np

from pymc_voronoi.aliases import Floats
from pymc_voronoi.core.gp.kernels import JITTER, correlation, variances_and_nuggets
from pymc_voronoi.core.gp.kriging import Noise, StudentT
from pymc_voronoi.core.gp.likelihood import Conjugate
from pymc_voronoi.core.gp.vecchia.kriging import draw_sequentially
from pymc_voronoi.core.maps import Axes


def marginal(
    conjugate: Conjugate, axes: Axes, U: Floats, H: Floats, params: Floats, noise: Noise
) -> StudentT:
    """Give the distribution of the response at each point.

    It is Student's t with ``2 * shape`` degrees of freedom, location zero and the squared scale
    ``rate / shape * (1 + nugget + h' h / precision)``, for a point with the basis ``h``.
    """
    shape, rate, precision = conjugate
    variances, nuggets = variances_and_nuggets(U, params, axes)
    spread = variances + nuggets * noise
    spread += np.square(H).sum(axis=1) / precision
    return StudentT(np.zeros(len(U)), np.sqrt(rate / shape * spread), 2 * shape)


def draw(
    rng: np.random.Generator,
    conjugate: Conjugate,
    axes: Axes,
    U: Floats,
    H: Floats,
    params: Floats,
    noise: Noise,
    *,
    exact: bool,
) -> Floats:
    """Draw the responses at all the points jointly, exactly or by Vecchia's approximation."""
    shape, rate, precision = conjugate
    unit = H @ rng.standard_normal(H.shape[1]) / math.sqrt(precision)
    if exact:
        A = correlation(U, U, params, axes)
        nuggets = variances_and_nuggets(U, params, axes)[1]
        A += np.eye(len(U)) * (JITTER + (nuggets - JITTER) * noise)
        unit += np.linalg.cholesky(A) @ rng.standard_normal(len(U))
    else:
        unit += draw_sequentially(rng, U, axes, noise * np.ones(len(U)), params)
    return math.sqrt(rate / rng.gamma(shape)) * unit
