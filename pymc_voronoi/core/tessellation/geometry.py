"""A Voronoi tessellation whose cells join into regions, and the cell and region of any point."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.core.axes import ALL_STRAIGHT
from pymc_voronoi.core.compiled.jit import jit
from pymc_voronoi.core.compiled.reference import reference
from pymc_voronoi.core.maps import Axes
from pymc_voronoi.core.tessellation.distances import assign_if_nearer, fill_distances, fill_metric
from pymc_voronoi.core.tessellation.faces import faces_crossed, onto_faces, points_on_faces
from pymc_voronoi.core.tessellation.point_location import (
    BLOCK_SIZE,
    Block,
    Cells,
    assign_block,
    store_weighting,
)

# With more cells and more points than these, the points are sorted into blocks, each of which is
# compared with only the cells near it. They affect speed alone, and were chosen by judgement.
_MANY_CELLS = 150
_MANY_POINTS = 2000


class Tessellation(NamedTuple):
    """``k`` Voronoi cells in the unit cube, joined into ``r`` regions.

    A point belongs to the nearest cell, as `distances` defines that, and so to that cell's region.
    The cells of a region need not touch. In the notation of Pope et al., section 3.1, this is
    ``t``, and ``labels`` is the relationship ``c``. The weights and the scales are additions.

    References
    ----------
    Pope, C. A. et al. Gaussian process modeling of heterogeneity and discontinuities using Voronoi
    tessellations. arXiv:1802.05530.
    """

    kind: int  # a position in CELLS
    centres: Floats  # (k, d)
    weights: Floats  # (k,); ignored by plain cells
    labels: Ints  # (k,): each cell's region, using all of 0, ..., r - 1
    log_scales: Floats  # (d,); zero for the Euclidean metric
    axes: Axes = ALL_STRAIGHT  # which inputs are periodic, categorical or a map; see `core.axes`

    @property
    def metric(self) -> Floats:
        """The scales: what multiplies each input's squared difference in the distance."""
        metric = np.empty(len(self.log_scales))
        fill_metric(self.axes, np.array(self.log_scales, float), metric)
        return metric

    def cell_of(self, U: Floats) -> Ints:
        """Find the cell of each row of ``U``, in O(len(U)) memory.

        Outside the cube there are no centres, so the cell of largest weight would in the end own
        everything, even behind other regions. A region therefore continues beyond a face only if
        it reaches that face. A point that it would wrongly own is treated as lying on the face.
        """
        owner = self._nearest_cells(U)
        if not (len(U) and self.labels.any()) or (U.min() >= 0 and U.max() <= 1):
            return owner
        crossed = faces_crossed(self.axes, U)
        rows = np.flatnonzero(crossed.any(axis=1))
        # A region that owns the nearest point of the cube reaches every face that was crossed.
        at_edge = self._nearest_cells(onto_faces(U[rows], crossed[rows]))
        rows = rows[self.labels[at_edge] != self.labels[owner[rows]]]
        if not len(rows):
            return owner
        U, missed = U[rows], ~self.faces_reached()
        while (barred := faces_crossed(self.axes, U) & missed[self.labels[owner[rows]]]).any():
            moved = barred.any(axis=1)
            rows, U = rows[moved], onto_faces(U[moved], barred[moved])
            owner[rows] = self._nearest_cells(U)
        return owner

    def faces_reached(self) -> Bools:
        """Say which faces of the cube each region reaches, as an array (r, 2 d)."""
        points = points_on_faces(len(self.log_scales))
        regions = self.labels[self._nearest_cells(np.concatenate(points))].reshape(len(points), -1)
        reached = np.zeros((self.labels.max() + 1, len(points)), bool)
        reached[regions.T, np.arange(len(points))] = True
        return reached

    def _nearest_cells(self, U: Floats) -> Ints:
        owner, k = np.zeros(len(U), np.int16), len(self.labels)
        centres, weights = (np.array(a, float, order="C") for a in (self.centres, self.weights))
        if k > _MANY_CELLS and len(U) > _MANY_POINTS:
            U = np.array(U, float, order="C")
            # In the order of a k-d tree's leaves, consecutive points lie close together.
            order = KDTree(U, BLOCK_SIZE // 2, compact_nodes=False, balanced_tree=False).indices
            cells = Cells.of(self.kind, self.axes, centres, weights)
            slots, block = np.arange(k, dtype=np.int32), Block.of(U.shape[1], k)
            _assign_by_blocks(cells, slots, self.metric, block, U, order, owner)
        else:
            points = np.array(U.T, float, order="C")
            scratch, to_owner = np.full((2, len(U)), np.inf)
            _assign_directly(
                self.kind,
                self.axes,
                centres,
                weights,
                self.metric,
                points,
                scratch,
                to_owner,
                owner,
            )
        return owner

    def region_of(self, U: Floats) -> Ints:
        """Find the region of each row of ``U``."""
        return self.labels[self.cell_of(U)]

    def enclosing_regions(self, occupied: Bools) -> Ints:
        """Give, for each cell that is not ``occupied``, the region that encloses its centre.

        That is the region in which the centre would lie if there were only the occupied cells.
        """
        kept = self.keeping(np.flatnonzero(occupied), self.labels[occupied])
        return kept.region_of(self.centres[~occupied])

    def keeping(self, cells: Ints, labels: Ints) -> "Tessellation":
        """Give the tessellation of only these ``cells``, with new ``labels``."""
        return self._replace(
            centres=self.centres[cells], weights=self.weights[cells], labels=labels
        )

    def regrouped(self, groups: Ints) -> "Tessellation":
        """Give region ``i`` the label ``groups[i]``, or drop its cells if that is -1."""
        labels = groups[self.labels]
        kept = np.flatnonzero(labels >= 0)
        if groups.max() == 0:  # One region is left, and one cell is enough to describe it.
            kept = kept[:1]
        return self.keeping(kept, labels[kept])


@jit
def _assign_directly(
    kind: int,
    axes: Axes,
    centres: Floats,
    weights: Floats,
    metric: Floats,
    points: Floats,
    scratch: Floats,
    to_owner: Floats,
    owner: Ints,
) -> None:
    """Fill ``owner`` by comparing every cell with every point. ``to_owner`` must start infinite."""
    for cell in range(len(centres)):
        fill_distances(kind, axes, centres[cell], weights[cell], metric, points, 0, scratch)
        assign_if_nearer(cell, scratch, to_owner, owner)


@jit
def _assign_by_blocks(
    cells: Cells, slots: Ints, metric: Floats, block: Block, U: Floats, order: Ints, owner: Ints
) -> None:
    """Fill ``owner`` for one block of the rows of ``U`` at a time, taking the rows in ``order``."""
    cells, block = reference(cells), reference(block)
    for slot in slots:
        store_weighting(cells, slot, metric)
    for start in range(0, len(order), BLOCK_SIZE):
        rows = order[start : start + BLOCK_SIZE]
        for i in range(len(rows)):
            for axis in range(len(metric)):
                block.points[axis, i] = U[rows[i], axis]
        assign_block(cells, slots, metric, block, len(rows))
        for i in range(len(rows)):
            owner[rows[i]] = block.owner[i]
