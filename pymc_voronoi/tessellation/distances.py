"""The distance from a cell to a point, for each kind of cell."""

import math
from typing import NamedTuple

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.inputs.axes import add_squares, off_middle

CELLS = ("plain", "multiplicative", "additive", "power")
PLAIN, MULTIPLICATIVE, ADDITIVE, POWER = range(len(CELLS))


@jit
def fill_metric(log_scales: Floats, metric: Floats) -> None:
    """Turn log scales into multipliers of the squared differences that average one."""
    total = 0.0
    for axis in range(len(metric)):
        metric[axis] = math.exp(log_scales[axis])
        total += metric[axis]
    for axis in range(len(metric)):
        metric[axis] *= len(metric) / total


class Shape(NamedTuple):
    """What turns a squared distance into a cell's: see `weighed`."""

    extra: float
    factor: float
    offset: float


@inner
def shape_of(kind: int, axes: Ints, centre: Floats, weight: float, metric: Floats) -> Shape:
    """A larger weight makes a larger cell, and weights of order one matter for every kind."""
    d, extra = len(centre), 0.0
    for axis in range(len(axes)):  # or else two cells would tie at a level that neither has
        extra += metric[axis] * off_middle(axes[axis], centre[axis]) ** 2
    if kind == MULTIPLICATIVE:  # about the same effect on volume for any d
        return Shape(extra, math.exp(-weight * min(1.0, 2 / d)), 0.0)
    if kind == ADDITIVE:
        return Shape(extra, 1.0, 0.07 * math.sqrt(d) * weight)
    if kind == POWER:
        return Shape(extra, 1.0, 0.02 * d * weight)
    if kind != PLAIN:
        raise ValueError("Unknown cell code. It must be a position in CELLS.")
    return Shape(extra, 1.0, 0.0)


@inner
def weighed(kind: int, shape: Shape, square: float) -> float:
    """Give a cell's distance to a point at some squared distance from its centre."""
    square += shape.extra
    return (math.sqrt(square) if kind == ADDITIVE else square) * shape.factor - shape.offset


@jit
def fill_distances(
    kind: int,
    axes: Ints,
    centre: Floats,
    weight: float,
    metric: Floats,
    points: Floats,
    start: int,
    out: Floats,
) -> None:
    """Give a cell's distance to columns of ``points`` (d, n), from ``start`` on.

    The nearest cell owns a point.
    """
    shape = shape_of(kind, axes, centre, weight, metric)
    for i in range(len(out)):
        out[i] = 0.0
    add_squares(axes, centre, points, start, metric, out)
    for i in range(len(out)):
        out[i] = weighed(kind, shape, out[i])


@inner
def claim(cell: int, distances: Floats, nearest: Floats, owner: Ints) -> None:
    """Give ``cell`` the points that are closer to it than to their owners."""
    for i in range(len(distances)):
        closer = distances[i] < nearest[i]
        owner[i] = cell if closer else owner[i]
        nearest[i] = distances[i] if closer else nearest[i]
