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
from pymc_voronoi.compiled.jit import copy, inner, jit, lanewise, wide
from pymc_voronoi.compiled.lanes import LANES, in_all_lanes, load, load_span, store, store_span
from pymc_voronoi.compiled.reference import reference
from pymc_voronoi.inputs.axes import ALL_STRAIGHT, CIRCULAR, STRAIGHT, kind_of, squared_gap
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

_WHOLE, UPPER = 0, 1  # parts of a matrix
_QUEUE = 32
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
    padded: Floats  # (d, LANES); this and the rest are scratch for `correlate_columns`
    squares: Floats  # (1, LANES)
    queued: Floats  # (_QUEUE, LANES)
    totals: Floats  # (_QUEUE, LANES)
    places: Ints  # (_QUEUE, 2): each span's row and first column

    @classmethod
    def of(cls, axes: Ints, d: int) -> "Kernel":
        """Allocate for ``d`` inputs."""
        own = np.zeros(1, np.int64), *np.zeros((4, d)), np.zeros(1)
        scratch = (np.zeros((rows, LANES)) for rows in (d, 1, _QUEUE, _QUEUE))
        return cls._make([axes, *own, *scratch, np.zeros((_QUEUE, 2), np.int64)])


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
    """Bend the first few columns of ``points`` (d, n), as `correlate_columns` takes them."""
    for axis in range(len(points)):
        bend_all(kernel.rates[axis], points[axis, :count])


@lanewise
def _square_span(kernel: Kernel, axis: int, here: float, others: Floats, column: int) -> None:
    """Write the squared gaps from a value to a span of others, along a circle or among levels."""
    kind, squares = kernel.axes[axis], kernel.squares
    store(squares, 0, load_span(others, axis, column))
    if kind == CIRCULAR:  # Only a loop that knows its kind vectorises.
        for lane in range(LANES):
            squares[0, lane] = squared_gap(CIRCULAR, squares[0, lane], here)
    elif kind > 0:
        for lane in range(LANES):
            squares[0, lane] = squared_gap(kind, squares[0, lane], here)


@lanewise
def _queue(
    kernel: Kernel,
    first: Floats,
    index: int,
    others: Floats,
    column: int,
    slot: int,
    straight: bool,
) -> None:
    """Put the ``r2`` of a point and a span of others in the queue, and their additive part.

    ``straight`` says whether all axes are.
    """
    additive, one = kernel.odds[0] > 0, in_all_lanes(1.0)
    r2 = along = total = in_all_lanes(0.0)
    for axis in range(len(first)):
        here = first[axis, np.uint64(index)]
        gap = load_span(others, axis, column) - in_all_lanes(here)
        square = gap * gap
        if not straight and kernel.axes[axis] != STRAIGHT:
            _square_span(kernel, axis, here, others, column)
            square = load(kernel.squares, 0)
        r2 = r2 + in_all_lanes(kernel.roughness[axis]) * square
        along = along + in_all_lanes(kernel.direction[axis]) * gap
        if additive:
            total = total + one / (one + in_all_lanes(kernel.additive[axis]) * square)
    store(kernel.queued, slot, r2 + along * along)
    store(kernel.totals, slot, total)


@inner
def _deliver(kernel: Kernel, count: int, out: Floats, width: int) -> None:
    """Turn the spans in the queue into correlations, and write their first ``width`` lanes."""
    queued, rest = kernel.queued, 1 / (1 + kernel.odds[0])
    each = in_all_lanes(kernel.odds[0] * rest / len(kernel.roughness))
    correlate(kernel.code[0], queued.reshape(queued.size)[: count * LANES])
    for slot in range(count):
        value = in_all_lanes(rest) * load(queued, slot) + each * load(kernel.totals, slot)
        row, column = kernel.places[slot, 0], kernel.places[slot, 1]
        if width >= LANES:
            store_span(out, row, column, value)
        else:
            store(queued, slot, value)
            copy(queued[slot, :width], out[row])


@inner
def correlate_columns(
    kernel: Kernel, first: Floats, start: int, others: Floats, m: int, out: Floats, part: int
) -> None:
    """Correlate ``len(out)`` columns of ``first``, from ``start`` on, with ``m`` of ``others``.

    Both have a row for each input, and have been through `place`. If ``part`` is `UPPER`, what lies
    below the diagonal of ``out`` is arbitrary.

    Rows are too short for the compiler to vectorise well. So spans of `LANES` pairs wait in a
    queue, which `correlate` takes as one vector. A row's last span ends with it, so its first
    may overlap the second.
    """
    if m < LANES:
        for axis in range(len(others)):
            copy(others[axis, :m], kernel.padded[axis])
        others = kernel.padded
    count, straight = 0, True
    for kind in kernel.axes:
        straight &= kind == STRAIGHT
    for row in range(len(out)):
        for end in range(m, row if part == UPPER else 0, -LANES):
            column = max(end - LANES, 0)
            _queue(kernel, first, start + row, others, column, count, straight)
            kernel.places[count, 0], kernel.places[count, 1] = row, column
            count += 1
            if count == _QUEUE:
                _deliver(kernel, count, out, m)
                count = 0
    _deliver(kernel, count, out, m)


@inner
def correlations_with(
    kernel: Kernel, first: Floats, index: int, others: Floats, out: Floats
) -> None:
    """Do as `correlate_columns` for one column of ``first``, and ``len(out)`` of ``others``."""
    m = len(out)
    correlate_columns(kernel, first, index, others, m, out.reshape((1, m)), wide(_WHOLE))


@jit
def _fill(kernel: Kernel, params: Floats, first: Floats, second: Floats, out: Floats) -> None:
    kernel = reference(kernel)
    take(kernel, params)
    place(kernel, first, first.shape[1])
    place(kernel, second, second.shape[1])
    correlate_columns(kernel, first, wide(0), second, out.shape[1], out, wide(_WHOLE))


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
