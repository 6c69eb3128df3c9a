"""Maximum-likelihood parameters that depend on nothing but a region's set of members."""

import math

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import copy, inner, jit
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.likelihood import Conjugate, evaluate
from pymc_voronoi.region.gp.parameters import KERNEL
from pymc_voronoi.region.gp.priors import FITTED, ParameterPrior

_ROUGHNESS_RANGE, _NUGGET_RANGE = (-6.0, 10.0), (-18.0, 6.0)
_ROUGHNESS_STARTS, _NUGGET_STARTS = (-2.0, 1.0, 4.0), (-14.0, -3.0)
_FIRST_STEP, _LAST_STEP = 2.0, 0.25


@inner
def _climb(
    work: Workspace,
    conjugate: Conjugate,
    roles: Ints,
    members: Ints,
    params: Floats,
    block: Floats,
    best: float,
) -> float:
    """Search along each log parameter, halving the step whenever none improves."""
    d, step = len(params) - 2, _FIRST_STEP
    while step >= _LAST_STEP:
        before = best
        for index in range(d + 1):
            low, high = _ROUGHNESS_RANGE if index < d else _NUGGET_RANGE
            origin = params[index]
            for move in (-step, step):
                while roles[index] == FITTED and low <= params[index] + move <= high:
                    params[index] += move
                    value = evaluate(work, conjugate, members, params, block)
                    if not value > best + 1e-3:
                        params[index] -= move
                        break
                    best = value
                if params[index] != origin:
                    break
        if not best > before + 0.05:
            step /= 2
    return best


@jit
def maximise(
    work: Workspace,
    conjugate: Conjugate,
    prior: ParameterPrior,
    members: Ints,
    block: Floats,
    out: Floats,
) -> float:
    """Write the fitted parameters of the sorted ``members`` to ``out``; give their likelihood."""
    d, params, start = len(out) - 2, prior.scratch[0], prior.scratch[1]
    best = -math.inf
    for kernel in prior.kernels:
        params[KERNEL], best_start = kernel, -math.inf
        for roughness in _ROUGHNESS_STARTS:
            for nugget in _NUGGET_STARTS:
                for index in range(d + 1):
                    guess = roughness if index < d else nugget
                    params[index] = guess if prior.roles[index] == FITTED else prior.mu[index]
                value = evaluate(work, conjugate, members, params, block)
                if value >= best_start:
                    best_start = value
                    copy(params, start)
        value = _climb(work, conjugate, prior.roles, members, start, block, best_start)
        if value >= best:
            best = value
            copy(start, out)
    return best


def fitted_params(
    work: Workspace, conjugate: Conjugate, prior: ParameterPrior, members: Ints
) -> Floats:
    """Give the parameters that the sampler fits to the training points ``members``."""
    out = np.empty(work.U.shape[1] + 2)
    block = np.zeros((len(work.columns) + len(members), len(members)))
    maximise(work, conjugate, prior, np.sort(members).astype(np.int32), block, out)
    return out
