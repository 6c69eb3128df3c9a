"""Moves on one region's parameters. All are symmetric, so none has a proposal ratio."""

import math

import numpy as np

from pymc_voronoi._jit import Floats, inner
from pymc_voronoi._random import log_uniform, pick
from pymc_voronoi.region.gp.priors import SAMPLED, ParameterPrior

# Roughly how the best log roughness for the same data differs between the kernels.
_KERNEL_OFFSETS = np.array([0.0, -1.0, -1.7, -3.0, -0.8])
_LEAP_CHANCE, _LEAP = 0.2, 6.0


@inner
def _shift_all(prior: ParameterPrior, params: Floats, shift: float, nugget_shift: float) -> None:
    for i in range(len(prior.roles)):
        if prior.roles[i] == SAMPLED:
            params[i] += shift if i < len(prior.roles) - 1 else nugget_shift


@inner
def _draw_shift(rng: np.random.Generator, step: float, points: int) -> float:
    """Draw a step that suits a region of so many points or, now and then, a leap."""
    size = _LEAP if rng.random() < _LEAP_CHANCE else step * (0.3 + 3 / math.sqrt(points))
    return size * rng.standard_normal()


@inner
def roughen(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> None:
    """Change one roughness, or all together.

    A rougher function needs less variance, and so a larger relative nugget for the same noise.
    """
    d, shift = len(params) - 2, _draw_shift(rng, step, size)
    choice = pick(rng, d + 1 + d // 4)
    if choice < d:
        params[choice] += shift
    else:
        shift /= math.sqrt(d)
        _shift_all(prior, params, shift, 2 * rng.random() * shift)


@inner
def renoise(rng: np.random.Generator, params: Floats, step: float, size: int) -> None:
    """Change the nugget."""
    params[-2] += _draw_shift(rng, step, size)


@inner
def switch_kernel(rng: np.random.Generator, prior: ParameterPrior, params: Floats) -> None:
    """Change the kernel, and the roughnesses and nugget in the way that tends to go with it."""
    old, new = int(params[-1]), prior.kernels[pick(rng, len(prior.kernels) - 1)]
    new = prior.kernels[-1] if new == old else new
    shift = (_KERNEL_OFFSETS[new] - _KERNEL_OFFSETS[old]) * log_uniform(rng, 0.2, 3.0)
    _shift_all(prior, params, shift, 2 * rng.random() * shift)
    params[-1] = new
