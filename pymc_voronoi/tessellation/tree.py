"""A balanced k-d tree over the training points, as arrays that compiled code can walk."""

from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner

LEAF = 32
DONE = -1


class PointTree(NamedTuple):
    """Node ``i`` has the children ``2 i + 1`` and ``2 i + 2``. A *place* is a position in order."""

    order: Ints  # by place: the point
    points: Floats  # (d, n), by place
    boxes: Floats  # (nodes, 2, d)
    edges: Ints  # (leaves + 1,): the places at which the leaves start
    first_leaf: int

    @classmethod
    def of(cls, U: Floats) -> "PointTree":
        """Halve the points ``U`` along their widest axis until at most `LEAF` are left."""
        n, order, boxes = len(U), np.arange(len(U)), list[Floats]()
        while True:
            count = 2 ** len(boxes)
            edges, points = np.arange(count + 1) * n // count, U[order]
            low, high = (ends.reduceat(points, edges[:-1]) for ends in (np.minimum, np.maximum))
            boxes.append(np.stack([low, high], axis=1))
            if n <= LEAF * count:
                break
            node = np.repeat(np.arange(count), np.diff(edges))
            along = points[np.arange(n), (high - low).argmax(axis=1)[node]]
            order = order[np.argsort(2 * node + along, kind="stable")]
        arrays = order.astype(np.int32), np.array(points.T, order="C"), np.concatenate(boxes)
        return cls(*arrays, edges, count - 1)


@inner
def after(tree: PointTree, node: int, enter: bool) -> int:
    """Give the next node of a depth-first walk that does or does not ``enter`` this one."""
    if enter and node < tree.first_leaf:
        return 2 * node + 1
    while node > 0 and node % 2 == 0:
        node = (node - 1) // 2
    return node + 1 if node > 0 else DONE


@inner
def places(tree: PointTree, node: int) -> tuple[int, int]:
    """Give the start and the end of a leaf's places."""
    return tree.edges[node - tree.first_leaf], tree.edges[node - tree.first_leaf + 1]
