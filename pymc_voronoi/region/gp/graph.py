"""The order of the points in Vecchia's approximation, and the earlier points near each."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.inputs.axes import embed
from pymc_voronoi.tessellation.tree import PointTree

NOBODY = -1
_CANDIDATES = 3  # for each neighbour, as points beside a boundary lose some to the other side
_GOLDEN = (5**0.5 - 1) / 2
_GROWTH, _CHUNK, _NUDGE = 1.25, 20_000, 1e-9


def predecessors(points: Floats, count: int) -> Ints:
    """List (n, count) each point's nearest earlier ones, nearest first, padded with `NOBODY`."""
    found, start = np.full((len(points), count), NOBODY, np.int32), 1
    while start < len(points):
        end = min(max(int(_GROWTH * start), 2 * count), len(points))
        tree = KDTree(points[:end], balanced_tree=False)
        for first in range(start, end, _CHUNK):
            rows = np.arange(first, min(first + _CHUNK, end))
            near = tree.query(points[rows], np.arange(min(end, 2 * count)) + 1)[1]
            near = np.take_along_axis(near, np.argsort(near >= rows[:, None], 1, stable=True), 1)
            near = near[:, :count]
            found[rows, : near.shape[1]] = np.where(near < rows[:, None], near, NOBODY)
        start = end
    return found


class Graph(NamedTuple):
    """A point is conditioned on the first few of its candidates that share its region."""

    candidates: Ints  # (n, K): earlier points, nearest first
    ranks: Ints  # by point: its place in the order
    tour: Ints  # all points, each near the one before, which keeps the CPU's cache warm


@dataclass(frozen=True, eq=False)
class Vecchia:
    """The approximation with so many neighbours. It depends on the inputs alone."""

    U: Floats
    axes: Ints
    neighbours: int

    @staticmethod
    def usual_neighbours(d: int) -> int:
        """Give the default number of neighbours."""
        return 12 if d <= 2 else 20

    @cached_property
    def graph(self) -> Graph:
        """Any first few points of the order are spread evenly, so some neighbours are far."""
        tour, steps = PointTree.of(self.U).order, np.arange(len(self.U))
        order = tour[np.argsort(steps * _GOLDEN % 1)]
        points = embed(self.axes, self.U[order])
        # On a grid, rounding must not decide between equally near points.
        offsets = np.outer(steps**2 % 1009, np.sqrt(2 + np.arange(points.shape[1]) * _GOLDEN)) % 1
        near = predecessors(points + _NUDGE * offsets, _CANDIDATES * self.neighbours)
        ranks = np.argsort(order).astype(np.int32)
        return Graph(np.where(near == NOBODY, NOBODY, order[near])[ranks], ranks, tour)
