"""Which cell, and so which region, a point belongs to."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import jit
from pymc_voronoi.compiled.reference import reference
from pymc_voronoi.inputs.axes import ALL_STRAIGHT
from pymc_voronoi.tessellation.blocks import BLOCK, Block, Cells, assign, describe
from pymc_voronoi.tessellation.distances import claim, fill_distances, fill_metric

# With more cells and more points than these, it pays to sort the points into blocks.
_MANY_CELLS, _MANY_POINTS = 150, 2000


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
        fill_distances(kind, axes, centres[cell], weights[cell], metric, points, 0, scratch[0])
        claim(cell, scratch[0], scratch[1], owner)


@jit
def _assign_by_blocks(
    cells: Cells, slots: Ints, metric: Floats, block: Block, U: Floats, order: Ints, owner: Ints
) -> None:
    cells, block = reference(cells), reference(block)
    for slot in slots:
        describe(cells, slot, metric)
    for start in range(0, len(order), BLOCK):
        rows = order[start : start + BLOCK]
        for i in range(len(rows)):
            for axis in range(len(metric)):
                block.points[axis, i] = U[rows[i], axis]
        assign(cells, slots, metric, block, len(rows))
        for i in range(len(rows)):
            owner[rows[i]] = block.owner[i]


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
        owner, k = np.zeros(len(U), np.int16), len(self.labels)
        centres, weights = (np.array(a, float, order="C") for a in (self.centres, self.weights))
        if k > _MANY_CELLS and len(U) > _MANY_POINTS:
            U = np.array(U, float, order="C")
            order = KDTree(U, BLOCK // 2, compact_nodes=False, balanced_tree=False).indices
            cells = Cells(self.kind, self.axes, centres, weights, np.empty((k, 3)))
            slots, block = np.arange(k, dtype=np.int32), Block.of(U.shape[1], k)
            _assign_by_blocks(cells, slots, self.metric, block, U, order, owner)
        else:
            points, scratch = np.array(U.T, float, order="C"), np.full((2, len(U)), np.inf)
            _assign(self.kind, self.axes, centres, weights, self.metric, points, scratch, owner)
        return owner

    def region_of(self, U: Floats) -> Ints:
        """Find the region of each row of ``U``."""
        return self.labels[self.cell_of(U)]

    def surroundings(self, occupied: Bools) -> Ints:
        """Give each other cell the region in which its centre would lie among the occupied ones."""
        kept = self.keeping(np.flatnonzero(occupied), self.labels[occupied])
        return kept.region_of(self.centres[~occupied])

    def keeping(self, cells: Ints, labels: Ints) -> "Tessellation":
        """Keep some cells, and give them new labels."""
        return self._replace(
            centres=self.centres[cells], weights=self.weights[cells], labels=labels
        )

    def regrouped(self, groups: Ints) -> "Tessellation":
        """Give each region the label in ``groups``, and drop the cells of those that have -1."""
        labels = groups[self.labels]
        kept = np.flatnonzero(labels >= 0)[: None if groups.max() else 1]
        return self.keeping(kept, labels[kept])
