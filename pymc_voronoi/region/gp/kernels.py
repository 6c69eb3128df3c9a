"""Correlation functions of ``r2 = sum(roughness * (u - v) ** 2)``.

For a periodic input or one with levels, `pymc_voronoi.inputs.axes` says what ``u - v`` is. With
`structure`, inputs are bent first, and ``r2`` gains the squared step along an oblique direction.
The variance is shared with an additive part: the mean over the inputs of
``1 / (1 + roughness * (u - v) ** 2)``, which has roughnesses of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.elementary import decay
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.compiled.reference import reference
from pymc_voronoi.inputs.axes import ALL_STRAIGHT, STRAIGHT, add_squares, kind_of, squared_gap
from pymc_voronoi.region.gp.parameters import (
    KERNEL,
    PITCH,
    STRENGTH,
    additive_at,
    bend_at,
    direction_at,
    has_structure,
    is_additive,
    is_oblique,
)
from pymc_voronoi.region.gp.structure import bend_all, length_of, odds_of, rate_of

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


class Kernel(NamedTuple):
    """A region's correlation function, in the form in which it is evaluated. See `take`."""

    axes: Ints
    code: Ints  # (1,): a position in KERNELS
    roughness: Floats  # (d,)
    rates: Floats  # (d,): of the bends
    additive: Floats  # (d,): the additive part's roughnesses
    direction: Floats  # (d,): the square of a step along it is added to r2
    odds: Floats  # (1,): that part's variance over the other's

    @classmethod
    def of(cls, axes: Ints, d: int) -> "Kernel":
        """Allocate for ``d`` inputs."""
        roughness, rates, additive, direction = np.zeros((4, d))
        return cls(axes, np.zeros(1, np.int64), roughness, rates, additive, direction, np.zeros(1))


@inner
def take(kernel: Kernel, params: Floats) -> None:
    """Make a kernel that of a region's parameters."""
    d = len(kernel.roughness)
    kernel.code[0] = int(params[KERNEL])
    kernel.odds[0] = odds_of(params[STRENGTH]) if is_additive(d, params) else 0.0
    length = length_of(params[PITCH]) if is_oblique(d, params) else 0.0
    for axis in range(d):
        kernel.roughness[axis] = np.exp(params[axis])
        bends = has_structure(d, params) and kind_of(kernel.axes, axis) == STRAIGHT
        kernel.rates[axis] = rate_of(params[bend_at(d, axis)]) if bends else 0.0
        kernel.direction[axis] = length * rate_of(params[direction_at(d, axis)]) if bends else 0.0
        if kernel.odds[0] > 0:
            kernel.additive[axis] = np.exp(params[additive_at(d, axis)])


@inner
def place(kernel: Kernel, points: Floats, count: int) -> None:
    """Bend the first few columns of ``points`` (d, n), as `correlations_with` takes them."""
    for axis in range(len(points)):
        bend_all(kernel.rates[axis], points[axis, :count])


@inner
def _start_obliquely(
    kernel: Kernel, first: Floats, index: int, others: Floats, start: int, out: Floats
) -> None:
    """Write the squared steps along the oblique direction."""
    oblique = False
    for i in range(len(out)):
        out[i] = 0.0
    for axis in range(len(first)):
        weight, row, here = kernel.direction[axis], others[axis, start:], first[axis, index]
        if weight != 0:
            oblique = True
            for i in range(len(out)):
                out[i] += weight * (row[i] - here)
    if oblique:
        for i in range(len(out)):
            out[i] *= out[i]


@inner
def _share_with_additive(
    kernel: Kernel, first: Floats, index: int, others: Floats, start: int, out: Floats
) -> None:
    rest = 1 / (1 + kernel.odds[0])
    each = kernel.odds[0] * rest / len(first)
    for axis in range(len(first)):
        row, here, roughness = others[axis, start:], first[axis, index], kernel.additive[axis]
        kind, kept = kind_of(kernel.axes, axis), rest if axis == 0 else 1.0
        if kind == STRAIGHT:  # Only a loop that knows its kind vectorises well.
            for i in range(len(out)):
                out[i] = kept * out[i] + each / (
                    1 + roughness * squared_gap(STRAIGHT, row[i], here)
                )
        else:
            for i in range(len(out)):
                out[i] = kept * out[i] + each / (1 + roughness * squared_gap(kind, row[i], here))


@inner
def correlations_with(
    kernel: Kernel, first: Floats, index: int, others: Floats, start: int, out: Floats
) -> None:
    """Correlate a column of ``first`` with ``len(out)`` of ``others``, from ``start`` on.

    Both have a row for each input, and have been through `place`.
    """
    _start_obliquely(kernel, first, index, others, start, out)
    add_squares(kernel.axes, first[:, index], others, start, kernel.roughness, out)
    correlate(kernel.code[0], out)
    if kernel.odds[0] > 0:
        _share_with_additive(kernel, first, index, others, start, out)


@jit
def _fill(kernel: Kernel, params: Floats, first: Floats, second: Floats, out: Floats) -> None:
    kernel = reference(kernel)
    take(kernel, params)
    place(kernel, first, first.shape[1])
    place(kernel, second, second.shape[1])
    for i in range(len(out)):
        correlations_with(kernel, first, i, second, 0, out[i])


def correlation(first: Floats, second: Floats, params: Floats, axes: Ints = ALL_STRAIGHT) -> Floats:
    """Correlate the rows of ``first`` (a, d) with those of ``second`` (b, d), without a nugget."""
    out, kernel = np.empty((len(first), len(second))), Kernel.of(axes, first.shape[1])
    first, second = np.array(first.T, float, order="C"), np.array(second.T, float, order="C")
    _fill(kernel, np.array(params, float), first, second, out)
    return out


def placed(U: Floats, params: Floats, axes: Ints) -> tuple[Kernel, Floats]:
    """Give the kernel of a region's parameters, and some points (p, d) as it bends them."""
    kernel, points = Kernel.of(axes, U.shape[1]), np.array(U.T, float, order="C")
    _fill(kernel, np.array(params, float), np.empty((len(points), 0)), points, np.empty((0, 0)))
    return kernel, points.T


@jit
def nugget_of(log_nugget: float) -> float:
    """Give the noise variance relative to the region's, as it enters the diagonal."""
    return np.exp(log_nugget) + JITTER


@inner
def diagonal(nugget: float, weight: float) -> float:
    """Give the variance of an observation that has ``weight`` times the usual noise variance."""
    return 1 + JITTER + (nugget - JITTER) * weight
