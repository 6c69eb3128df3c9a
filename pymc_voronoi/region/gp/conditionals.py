"""The distribution of one point given a few others, for `LANES` points at a time."""

from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.compiled.lanes import LANES, load, store
from pymc_voronoi.compiled.reference import reference
from pymc_voronoi.inputs.axes import STRAIGHT, kind_of, squared_gap
from pymc_voronoi.region.gp.graph import NOBODY
from pymc_voronoi.region.gp.kernels import Kernel, correlate, diagonal, nugget_of, take
from pymc_voronoi.region.gp.parameters import NUGGET
from pymc_voronoi.region.gp.structure import bend_all

_FAR = 1e40  # the squared distance to a neighbour that is absent


class Batch(NamedTuple):
    """Each lane is a point and its ``m`` neighbours. Rows of a triangle are packed end to end."""

    points: Ints  # (m + 1, LANES): neighbours or NOBODY, and last the point itself
    weights: Floats  # (m + 1, LANES): the result; its last row is the conditional variance
    kernel: Kernel  # whose only structure is its bends
    scales: Floats  # (d,): the roots of its roughnesses
    places: Floats  # ((m + 1) * d, LANES)
    absent: Floats  # (m + 1, LANES)
    pivots: Floats  # (m + 1, LANES): first the variances, then the inverses of what is left of them
    triangle: Floats  # (m * (m + 1) / 2, LANES): below the diagonal

    @classmethod
    def of(cls, m: int, axes: Ints, d: int) -> "Batch":
        """Allocate for ``m`` neighbours in ``d`` dimensions."""
        rows = m + 1, (m + 1) * d, m + 1, m + 1, m * (m + 1) // 2
        weights, *scratch = (np.zeros((count, LANES)) for count in rows)
        points = np.full((m + 1, LANES), NOBODY, np.int32)
        return cls(points, weights, Kernel.of(axes, d), np.zeros(d), *scratch)


@inner
def _gather(batch: Batch, U: Floats, axes: Ints, noise: Floats, nugget: float) -> None:
    points, places, absent, pivots = batch.points, batch.places, batch.absent, batch.pivots
    scales, d = batch.scales, U.shape[1]
    for i in range(len(points)):
        for lane in range(LANES):
            point = np.uint32(max(points[i, lane], 0))
            absent[i, lane] = _FAR if points[i, lane] == NOBODY else 0.0
            pivots[i, lane] = diagonal(nugget, noise[point])
            for axis in range(d):
                places[i * d + axis, lane] = U[point, axis]
    for axis in range(d):
        rate, scale = batch.kernel.rates[axis], scales[axis]
        if kind_of(axes, axis) != STRAIGHT:  # `_correlate` adds its share.
            scale = 0.0
        for i in range(len(points)):
            row = places[i * d + axis]
            bend_all(rate, row)
            for lane in range(LANES):
                row[lane] *= scale


@inner
def _correlate(batch: Batch, U: Floats, axes: Ints, kernel: int) -> None:
    points, places, absent, triangle = batch.points, batch.places, batch.absent, batch.triangle
    d, row = U.shape[1], 0
    for i in range(len(points)):
        for j in range(i):
            square = load(absent, i) + load(absent, j)
            for axis in range(d):
                gap = load(places, i * d + axis) - load(places, j * d + axis)
                square = square + gap * gap
            store(triangle, row, square)
            for axis in range(len(axes)):
                for lane in range(LANES * (axes[axis] != STRAIGHT)):
                    a, b = U[points[i, lane], axis], U[points[j, lane], axis]
                    own = squared_gap(kind_of(axes, axis), a, b)
                    triangle[row, lane] += batch.scales[axis] ** 2 * own
            row += 1
    correlate(kernel, triangle.reshape(triangle.size))


@inner
def _eliminate(batch: Batch) -> None:
    """Factorise as ``L D L'`` with a unit diagonal, and solve for the last row's weights."""
    triangle, pivots, weights, m = (
        batch.triangle,
        batch.pivots,
        batch.weights,
        len(batch.pivots) - 1,
    )
    for i in range(m + 1):
        start, pivot = i * (i - 1) // 2, load(pivots, i)
        for j in range(i):
            value, other = load(triangle, start + j), j * (j - 1) // 2
            for k in range(j):
                value = value - load(weights, k) * load(triangle, other + k)
            entry = value * load(pivots, j)
            store(weights, j, value)
            store(triangle, start + j, entry)
            pivot = pivot - value * entry
        store(pivots, i, pivot / (pivot * pivot))
        store(weights, i, pivot)
    for j in range(m - 1, -1, -1):
        value = load(triangle, m * (m - 1) // 2 + j)
        for i in range(j + 1, m):
            value = value - load(weights, i) * load(triangle, i * (i - 1) // 2 + j)
        store(weights, j, value)


@inner
def take_kernel(batch: Batch, params: Floats) -> None:
    """Prepare for `condition` with a region's parameters."""
    take(batch.kernel, params)
    for axis in range(len(batch.scales)):
        batch.scales[axis] = np.sqrt(batch.kernel.roughness[axis])


@inner
def condition(batch: Batch, U: Floats, axes: Ints, noise: Floats, params: Floats) -> None:
    """Fill in the weights for the batch's points. That of an absent neighbour means nothing."""
    _gather(batch, U, axes, noise, nugget_of(params[NUGGET]))
    _correlate(batch, U, axes, batch.kernel.code[0])
    _eliminate(batch)


@jit
def _condition_all(
    batch: Batch, U: Floats, axes: Ints, noise: Floats, params: Floats, sets: Ints, out: Floats
) -> None:
    batch = reference(batch)
    take_kernel(batch, params)
    points, weights = batch.points, batch.weights
    for start in range(0, len(sets), LANES):
        count = min(LANES, len(sets) - start)
        for lane in range(count):
            for i in range(len(points)):
                points[i, lane] = sets[start + lane, i]
        condition(batch, U, axes, noise, params)
        for lane in range(count):
            for i in range(len(points)):
                out[start + lane, i] = weights[i, lane] if points[i, lane] != NOBODY else 0.0


def conditionals(
    U: Floats, axes: Ints, noise: Floats, params: Floats, points: Ints, neighbours: Ints
) -> tuple[Floats, Floats]:
    """Give the weights (p, m) of some points' neighbours, and the variances that remain.

    Both ``points`` and ``neighbours`` are rows of ``U``, whose noise is ``noise`` nuggets.
    """
    sets = np.column_stack([neighbours, points]).astype(np.int32, order="C")
    out, batch = np.empty(sets.shape), Batch.of(neighbours.shape[1], axes, U.shape[1])
    _condition_all(batch, np.ascontiguousarray(U), axes, noise, np.array(params, float), sets, out)
    return out[:, :-1], out[:, -1]
