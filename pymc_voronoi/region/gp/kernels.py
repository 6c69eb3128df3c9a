"""Correlation functions of ``r2 = sum(roughness * (u - v) ** 2)``.

For a periodic input or one with levels, `pymc_voronoi.inputs.axes` says what ``u - v`` is.
"""

import math

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.elementary import decay
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.inputs.axes import ALL_STRAIGHT, add_squares
from pymc_voronoi.region.gp.parameters import KERNEL, ROUGHNESS

KERNELS = ("gaussian", "matern52", "matern32", "matern12", "ratquad", "trend")
GAUSSIAN, MATERN52, MATERN32, MATERN12, RATQUAD, TREND = range(len(KERNELS))

JITTER = 1e-10
"""Added to every nugget, so that repeated points can be factorised."""

_UNKNOWN = "Unknown kernel code. It must be a position in KERNELS."
# In the last kernel: the trend's share of the variance, and its roughness over that of the rest.
_TREND_SHARE, _TREND_ROUGHNESS = 0.97, 0.003


@inner
def _matern32(r2: float) -> float:
    s = min(math.sqrt(6 * r2), 60.0)
    return (1 + s) * decay(s)


@jit
def correlate(kernel: int, r2: Floats) -> None:
    """Replace a vector of scaled squared distances by their correlations."""
    if kernel == GAUSSIAN:
        for i in range(len(r2)):
            r2[i] = decay(r2[i])
    elif kernel == MATERN52:
        for i in range(len(r2)):
            s = min(math.sqrt(10 * r2[i]), 60.0)
            r2[i] = (1 + s + s * s / 3) * decay(s)
    elif kernel == MATERN32:
        for i in range(len(r2)):
            r2[i] = _matern32(r2[i])
    elif kernel == MATERN12:
        for i in range(len(r2)):
            r2[i] = decay(math.sqrt(2 * r2[i]))
    elif kernel == RATQUAD:
        for i in range(len(r2)):
            r2[i] = 1 / math.sqrt(1 + 2 * r2[i])
    elif kernel == TREND:
        for i in range(len(r2)):
            slow = 1 / (1 + _TREND_ROUGHNESS * r2[i])
            r2[i] = _TREND_SHARE * slow + (1 - _TREND_SHARE) * _matern32(r2[i])
    else:
        raise ValueError(_UNKNOWN)


def slope(kernel: int, r2: Floats) -> Floats:
    """Differentiate the correlation with respect to ``r2``."""
    if kernel == GAUSSIAN:
        return -np.exp(-r2)
    if kernel == MATERN52:
        s = np.sqrt(10 * r2)
        return -5 / 3 * (1 + s) * np.exp(-s)
    if kernel == MATERN32:
        return -3 * np.exp(-np.sqrt(6 * r2))
    if kernel == MATERN12:  # it has a kink at zero, where no roughness changes r2
        s = np.sqrt(2 * r2)
        return -np.exp(-s) / np.where(s > 0, s, np.inf)
    if kernel == RATQUAD:
        return -((1 + 2 * r2) ** -1.5)
    if kernel == TREND:
        slow = -_TREND_ROUGHNESS / (1 + _TREND_ROUGHNESS * r2) ** 2
        return _TREND_SHARE * slow + (1 - _TREND_SHARE) * slope(MATERN32, r2)
    raise ValueError(_UNKNOWN)


@inner
def correlations_with(
    axes: Ints,
    point: Floats,
    others: Floats,
    start: int,
    roughness: Floats,
    kernel: int,
    out: Floats,
) -> None:
    """Correlate a point with ``len(out)`` columns of ``others`` (d, n), from ``start`` on."""
    for j in range(len(out)):
        out[j] = 0.0
    add_squares(axes, point, others, start, roughness, out)
    correlate(kernel, out)


@jit
def _fill(
    axes: Ints, first: Floats, second: Floats, roughness: Floats, kernel: int, out: Floats
) -> None:
    for i in range(len(first)):
        correlations_with(axes, first[i], second, 0, roughness, kernel, out[i])


def correlation(first: Floats, second: Floats, params: Floats, axes: Ints = ALL_STRAIGHT) -> Floats:
    """Correlate the rows of ``first`` (a, d) with those of ``second`` (b, d), without a nugget."""
    out = np.empty((len(first), len(second)))
    first, second = np.array(first, order="C"), np.array(second.T, order="C")
    _fill(axes, first, second, np.exp(params[ROUGHNESS]), int(params[KERNEL]), out)
    return out


@jit
def nugget_of(log_nugget: float) -> float:
    """Give the noise variance relative to the region's, as it enters the diagonal."""
    return np.exp(log_nugget) + JITTER


@inner
def diagonal(nugget: float, weight: float) -> float:
    """Give the variance of an observation that has ``weight`` times the usual noise variance."""
    return 1 + JITTER + (nugget - JITTER) * weight
