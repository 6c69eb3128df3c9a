"""Which cell, and so which region, a point belongs to."""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi._jit import Floats, Ints, inner, jit
from pymc_voronoi.inputs.axes import ALL_STRAIGHT, add_squares, off_middle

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


@jit
def fill_distances(
    kind: int,
    axes: Ints,
    centre: Floats,
    weight: float,
    metric: Floats,
    points: Floats,
    out: Floats,
) -> None:
    """Give a cell's distance to each column of ``points`` (d, n). The nearest cell owns a point.

    A larger weight makes a larger cell, and weights of order one matter for every kind.
    """
    d, least = len(centre), 0.0
    for axis in range(len(axes)):  # or else two cells would tie at a level that neither has
        least += metric[axis] * off_middle(axes[axis], centre[axis]) ** 2
    for i in range(len(out)):
        out[i] = least
    add_squares(axes, centre, points, 0, metric, out)
    if kind == MULTIPLICATIVE:
        factor = math.exp(-weight * min(1.0, 2 / d))  # about the same effect on volume for any d
        for i in range(len(out)):
            out[i] *= factor
    elif kind == ADDITIVE:
        for i in range(len(out)):
            out[i] = math.sqrt(out[i]) - 0.07 * math.sqrt(d) * weight
    elif kind == POWER:
        for i in range(len(out)):
            out[i] -= 0.02 * d * weight
    elif kind != PLAIN:
        raise ValueError("Unknown cell code. It must be a position in CELLS.")


@inner
def claim(cell: int, distances: Floats, nearest: Floats, owner: Ints) -> None:
    """Give ``cell`` the points that are closer to it than to their owners."""
    for i in range(len(distances)):
        closer = distances[i] < nearest[i]
        owner[i] = cell if closer else owner[i]
        nearest[i] = distances[i] if closer else nearest[i]


@jit
def _assign(
    kind: int,
    axes: Ints,
    centres: Floats,
    weights: Floats,
    metric: Floats,
    points: Floats,
    scratch: Floats,
    owner: Ints,
) -> None:
    for cell in range(len(centres)):
        fill_distances(kind, axes, centres[cell], weights[cell], metric, points, scratch[0])
        claim(cell, scratch[0], scratch[1], owner)


class Tessellation(NamedTuple):
    """``k`` cells joined into ``r`` regions."""

    kind: int  # index in CELLS
    centres: Floats  # (k, d)
    weights: Floats  # (k,); ignored by plain cells
    labels: Ints  # (k,): each cell's region, using all of 0, ..., r - 1
    log_scales: Floats  # (d,); zero for the Euclidean metric
    axes: Ints = ALL_STRAIGHT  # see `pymc_voronoi.inputs.axes`

    @property
    def metric(self) -> Floats:
        """Each input's multiplier in the squared distance."""
        metric = np.empty(len(self.log_scales))
        fill_metric(np.array(self.log_scales, float), metric)
        return metric

    def cell_of(self, U: Floats) -> Ints:
        """Find the cell of each row of ``U``, in O(len(U)) memory."""
        owner, scratch = np.zeros(len(U), np.int16), np.full((2, len(U)), np.inf)
        centres, weights, points = (
            np.array(array, float, order="C") for array in (self.centres, self.weights, U.T)
        )
        _assign(self.kind, self.axes, centres, weights, self.metric, points, scratch, owner)
        return owner

    def region_of(self, U: Floats) -> Ints:
        """Find the region of each row of ``U``."""
        return self.labels[self.cell_of(U)]
