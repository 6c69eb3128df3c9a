"""The gradient of a region's likelihood in its roughnesses and its nugget."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs.axes import squared_differences
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.kernels import placed, slope
from pymc_voronoi.region.gp.likelihood import VARIANCE_FLOOR, Conjugate, solve
from pymc_voronoi.region.gp.parameters import CONTINUOUS, KERNEL, plain_fields

_STEP = 1e-4  # in a log parameter


def loglik_and_gradient(
    work: Workspace, prior: Conjugate, members: Ints, params: Floats
) -> tuple[float, Floats]:
    """Give the log likelihood, and its derivatives by the d roughnesses and the nugget (not logs).

    With ``P`` the inverse of ``A`` once the mean is integrated out and ``a = P z``, a change ``dA``
    adds ``trace((shape / rate * a a' - P) dA) / 2``. The gradient is zero if the likelihood is.
    """
    solved = solve(work, prior, members, params)
    if solved.loglik == -math.inf:
        return solved.loglik, np.zeros(work.U.shape[1] + 1)
    inverse = solve_triangular(solved.upper, np.eye(len(members)), check_finite=False)
    directions = solve_triangular(solved.gram, solved.basis, lower=True, check_finite=False)
    residual = inverse @ (solved.response - solved.projection @ directions)
    explained = inverse @ directions.T
    weights = explained @ explained.T - inverse @ inverse.T
    if prior.precision > 0 or solved.rate > solved.shape * VARIANCE_FLOOR:  # the floor is flat
        weights += solved.shape / solved.rate * np.outer(residual, residual)
    by_nugget = np.trace(weights)

    kernel, points = placed(work.U[members], params, work.axes)
    squares = partial(squared_differences, work.axes, points)
    along = points @ kernel.direction
    r2 = np.square(along[:, None] - along)
    for axis, roughness in enumerate(kernel.roughness):
        r2 += roughness * squares(axis)
    weights *= slope(int(params[KERNEL]), r2) / (1 + kernel.odds[0])
    by_roughness = [np.vdot(weights, squares(axis)) for axis in range(work.U.shape[1])]
    return solved.loglik, np.array([*by_roughness, by_nugget]) / 2


def by_differences(
    loglik: Callable[[Floats], float], params: Floats, d: int
) -> tuple[float, Floats]:
    """Do as `loglik_and_gradient` for any likelihood, by central differences."""
    fields = plain_fields(d, len(params))[CONTINUOUS]
    steps = _STEP * np.eye(len(params))[fields]
    with np.errstate(all="ignore"):
        rises = np.array([loglik(params + step) - loglik(params - step) for step in steps])
        slopes = rises / (2 * _STEP * np.exp(params[fields]))
    return loglik(params), np.where(np.isfinite(slopes), slopes, 0.0)
