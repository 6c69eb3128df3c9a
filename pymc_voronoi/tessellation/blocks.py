"""Finds the owners of a block of nearby points, looking only at the cells that can reach it."""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner
from pymc_voronoi.inputs.axes import gap_range, kind_of
from pymc_voronoi.tessellation.distances import Shape, claim, fill_distances, shape_of, weighed

BLOCK = 128
SLACK = 1e-12
"""Added to a bound on a distance, against rounding."""


class Cells(NamedTuple):
    """Cells by slot, of which only some need be in use."""

    kind: int
    axes: Ints
    centres: Floats  # (slots, d)
    weights: Floats
    shapes: Floats  # (slots, 3): see `describe`


class Block(NamedTuple):
    """Up to `BLOCK` points and, after `assign`, their owners."""

    points: Floats  # (d, BLOCK)
    owner: Ints
    nearest: Floats
    distances: Floats
    box: Floats  # (2, d)
    least: Floats  # by cell

    @classmethod
    def of(cls, d: int, cells: int) -> "Block":
        """Allocate for at most so many cells."""
        own = np.zeros((d, BLOCK)), np.zeros(BLOCK, np.int32), np.zeros(BLOCK), np.zeros(BLOCK)
        return cls(*own, np.zeros((2, d)), np.zeros(cells))


@inner
def describe(cells: Cells, slot: int, metric: Floats) -> None:
    """Store a slot's `Shape`, which `reach` reads."""
    shape = shape_of(cells.kind, cells.axes, cells.centres[slot], cells.weights[slot], metric)
    cells.shapes[slot, 0], cells.shapes[slot, 1], cells.shapes[slot, 2] = shape


@inner
def reach(cells: Cells, slot: int, metric: Floats, box: Floats) -> tuple[float, float]:
    """Give the least and the greatest distance from a cell to the points of a box (2, d)."""
    least = most = 0.0
    for axis in range(len(metric)):
        kind, here = kind_of(cells.axes, axis), cells.centres[slot, axis]
        low, high = gap_range(kind, here, box[0, axis], box[1, axis])
        least, most = least + metric[axis] * low, most + metric[axis] * high
    shape = Shape(cells.shapes[slot, 0], cells.shapes[slot, 1], cells.shapes[slot, 2])
    return weighed(cells.kind, shape, least), weighed(cells.kind, shape, most)


@inner
def assign(cells: Cells, slots: Ints, metric: Floats, block: Block, count: int) -> None:
    """Give each of a block's first ``count`` points the nearest of ``slots``."""
    points, box, least, distances = block.points, block.box, block.least, block.distances[:count]
    for axis in range(len(metric)):
        low, high = math.inf, -math.inf
        for value in points[axis, :count]:
            low, high = min(low, value), max(high, value)
        box[0, axis], box[1, axis] = low, high
    limit = math.inf
    for j in range(len(slots)):
        least[j], most = reach(cells, slots[j], metric, box)
        limit = min(limit, most)
    for i in range(count):
        block.nearest[i] = math.inf
    for j in range(len(slots)):
        if least[j] <= limit + SLACK:
            centre, weight = cells.centres[slots[j]], cells.weights[slots[j]]
            fill_distances(cells.kind, cells.axes, centre, weight, metric, points, 0, distances)
            claim(slots[j], distances, block.nearest, block.owner)
