"""The `Pool` for large data, which finds the points that a move affects through a k-d tree.

Each node knows the greatest distance from one of its points to that point's cell. A cell that is
farther than this from the node's box owns nothing in it, and can win nothing there.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import inline, inner, wide
from pymc_voronoi.sampler.layout import CELL_COUNT, Layout, copy_layout, mass_in_box
from pymc_voronoi.tessellation.blocks import BLOCK, SLACK, Block, Cells, assign, describe, reach
from pymc_voronoi.tessellation.distances import fill_distances, fill_metric
from pymc_voronoi.tessellation.priors import TessellationPrior
from pymc_voronoi.tessellation.tree import DONE, PointTree, after, places

_CURRENT, _TRIAL = 0, 1
_LISTED, _MOVED, _ALL_RESHAPED = range(3)
_UNUSED = -1


class IndexedPool(NamedTuple):
    """Ignores the edits of a move, and compares the two layouts once it is over.

    The owners are changed in place, and a list of what they were lets a rejection undo that.
    """

    kind: int
    axes: Ints
    points: Floats
    centres: Floats
    weights: Floats
    moved: Ints
    cells: Cells
    tree: PointTree
    block: Block
    farthest: Floats  # by node
    owner: Ints  # by place: a slot
    nearest: Floats  # by place
    held: Ints  # by slot: how many points it owns
    labels: Ints  # (2, slots): in each layout, or _UNUSED
    listed: Ints  # the places whose owner or region may have changed
    old_owner: Ints  # of those
    old_nearest: Floats
    ledger: Ints  # how many are _LISTED, how many have _MOVED, and whether _ALL_RESHAPED

    @classmethod
    def of(cls, prior: TessellationPrior, U: Floats) -> "IndexedPool":
        """Allocate for training inputs ``U``."""
        slots, (n, d), tree = 2 * prior.max_cells, U.shape, PointTree.of(U)
        shapes = np.zeros((slots, 3))
        cells = Cells(prior.kind, prior.axes, np.zeros((slots, d)), np.zeros(slots), shapes)
        return cls(
            kind=prior.kind,
            axes=prior.axes,
            points=np.array(U.T, order="C"),
            centres=cells.centres,
            weights=cells.weights,
            moved=np.zeros(n, np.int32),
            cells=cells,
            tree=tree,
            block=Block.of(d, prior.max_cells),
            farthest=np.zeros(len(tree.boxes)),
            owner=np.zeros(n, np.int32),
            nearest=np.zeros(n),
            held=np.bincount(np.zeros(n, int), minlength=slots),
            labels=np.full((2, slots), _UNUSED, np.int32),
            listed=np.zeros(n, np.int32),
            old_owner=np.zeros(n, np.int32),
            old_nearest=np.zeros(n),
            ledger=np.zeros(3, np.int64),
        )

    def occupied(self, layout: Layout) -> Bools:
        return self.held[layout.slots[: layout.counts[CELL_COUNT]]] > 0

    def measure(self, layout: Layout, slot: int) -> None:
        describe(self.cells, slot, layout.metric)

    def nearest_point(self, layout: Layout, slot: int) -> int:
        tree, node, best = self.tree, 0, 0
        while node < tree.first_leaf:  # the first guess comes from the likeliest leaf
            left = reach(self.cells, slot, layout.metric, tree.boxes[2 * node + 1])[0]
            right = reach(self.cells, slot, layout.metric, tree.boxes[2 * node + 2])[0]
            node = 2 * node + 1 + (right < left)
        least = limit = math.inf
        for distance in _leaf_distances(self, layout, slot, node):
            limit = min(limit, distance)
        node = 0
        while node != DONE:
            near = reach(self.cells, slot, layout.metric, tree.boxes[node])[0] <= limit + SLACK
            if near and node >= tree.first_leaf:
                distances, start = _leaf_distances(self, layout, slot, node), places(tree, node)[0]
                for i in range(len(distances)):
                    if distances[i] < least:
                        best, least = tree.order[start + i], distances[i]
                limit = min(limit, least)
            node = after(tree, node, near)
        return best

    def label_at(self, layout: Layout, point: int) -> int:
        block, slots = self.block, layout.slots[: layout.counts[CELL_COUNT]]
        for axis in range(len(layout.metric)):
            block.points[axis, 0] = self.points[axis, point]
        assign(self.cells, slots, layout.metric, block, wide(1))
        return int(self.labels[_CURRENT, block.owner[0]])

    def mass_within(self, mass: Floats, centre: Floats, widths: Floats) -> float:
        tree, node, total = self.tree, 0, 0.0
        while node != DONE:
            box, meets = tree.boxes[node], True
            for axis in range(len(centre)):
                meets &= (
                    max(box[0, axis] - centre[axis], centre[axis] - box[1, axis]) <= widths[axis]
                )
            if meets and node >= tree.first_leaf:
                start, end = places(tree, node)
                own = self.block.distances[: end - start]
                for i in range(len(own)):
                    own[i] = mass[tree.order[start + i]]
                total += mass_in_box(tree.points, start, centre, widths, own)
            node = after(tree, node, meets)
        return total

    def swapped(self, layout: Layout, a: int, b: int) -> None:
        pass

    def added(self, layout: Layout, cell: int) -> None:
        pass

    def dropped(self, layout: Layout, cell: int) -> None:
        pass

    def reshaped_all(self, layout: Layout) -> None:
        fill_metric(layout.log_scales, layout.metric)
        for slot in layout.slots[: layout.counts[CELL_COUNT]]:
            self.measure(layout, slot)
        self.ledger[_ALL_RESHAPED] = 1

    def locate(self, current: Layout, trial: Layout, seen: Ints) -> int:
        was, now, reshaped = self.labels[_CURRENT], self.labels[_TRIAL], False
        old, new = (
            current.slots[: current.counts[CELL_COUNT]],
            trial.slots[: trial.counts[CELL_COUNT]],
        )
        for slot in range(len(now)):
            now[slot] = _UNUSED
        for cell in range(len(new)):
            now[new[cell]] = trial.labels[cell]
        if self.ledger[_ALL_RESHAPED]:
            for place in range(len(self.listed)):
                self.listed[place] = place
            self.ledger[_LISTED], reshaped = len(self.listed), True
        else:
            for slot in old:
                if now[slot] != was[slot]:
                    _list_points(self, trial, slot)
                    reshaped |= now[slot] == _UNUSED
            for slot in new:  # a move makes at most one
                if was[slot] == _UNUSED:
                    _list_points(self, trial, slot)
                    reshaped = True
        _reassign(self, trial, reshaped)
        for cell in range(len(new)):
            seen[cell] = self.held[new[cell]] > 0
        moved = 0
        for place in self.listed[: self.ledger[_LISTED]]:
            point = self.tree.order[place]
            trial.region[point] = now[self.owner[place]]
            if trial.region[point] != current.region[point]:
                self.moved[moved], moved = point, moved + 1
        self.ledger[_MOVED] = moved
        return moved

    def recount(self, current: Layout, trial: Layout) -> None:
        for point in self.moved[: self.ledger[_MOVED]]:
            trial.points_in[current.region[point]] -= 1
            trial.points_in[trial.region[point]] += 1

    def conclude(self, current: Layout, trial: Layout, accepted: bool) -> None:
        source, target = (trial, current) if accepted else (current, trial)
        copy_layout(source, target)
        for point in self.moved[: self.ledger[_MOVED]]:
            target.region[point] = source.region[point]
        listed = self.listed[: self.ledger[_LISTED]]
        if accepted:
            was, now = self.labels[_CURRENT], self.labels[_TRIAL]
            for slot in range(len(now)):
                was[slot] = now[slot]
            _update_farthest(self, listed)
        else:
            for i in range(len(listed)):
                _give(self, listed[i], self.old_owner[i], self.old_nearest[i])
        self.ledger[_LISTED] = self.ledger[_MOVED] = self.ledger[_ALL_RESHAPED] = 0


@inline
def _leaf_distances(pool: IndexedPool, layout: Layout, slot: int, leaf: int) -> Floats:
    start, end = places(pool.tree, leaf)
    centre, weight, out = (
        pool.centres[slot],
        pool.weights[slot],
        pool.block.distances[: end - start],
    )
    fill_distances(
        pool.kind, pool.axes, centre, weight, layout.metric, pool.tree.points, start, out
    )
    return out


@inner
def _list_points(pool: IndexedPool, layout: Layout, slot: int) -> None:
    """List the points of an old cell, or those that a new one wins from unchanged cells."""
    tree, owner, listed, count = pool.tree, pool.owner, pool.listed, pool.ledger[_LISTED]
    was, now, node = pool.labels[_CURRENT], pool.labels[_TRIAL], 0
    while node != DONE:
        least = reach(pool.cells, slot, layout.metric, tree.boxes[node])[0]
        near = least <= pool.farthest[node] + SLACK
        if near and node >= tree.first_leaf:
            start, end = places(tree, node)
            if was[slot] == _UNUSED:
                distances = _leaf_distances(pool, layout, slot, node)
                for place in range(start, end):
                    closer = distances[place - start] < pool.nearest[place]
                    if closer and was[owner[place]] == now[owner[place]]:
                        listed[count], count = place, count + 1
            else:
                for place in range(start, end):
                    if owner[place] == slot:
                        listed[count], count = place, count + 1
        node = after(tree, node, near)
    pool.ledger[_LISTED] = count


@inner
def _give(pool: IndexedPool, place: int, slot: int, distance: float) -> None:
    pool.held[pool.owner[place]] -= 1
    pool.held[slot] += 1
    pool.owner[place], pool.nearest[place] = slot, distance


@inner
def _reassign(pool: IndexedPool, layout: Layout, reshaped: bool) -> None:
    """Remember the owners of the listed places and, if a cell was ``reshaped``, find new ones."""
    listed, block = pool.listed[: pool.ledger[_LISTED]], pool.block
    for i in range(len(listed)):
        pool.old_owner[i], pool.old_nearest[i] = pool.owner[listed[i]], pool.nearest[listed[i]]
    for start in range(0, len(listed) * reshaped, BLOCK):
        some, slots = listed[start : start + BLOCK], layout.slots[: layout.counts[CELL_COUNT]]
        for axis in range(len(layout.metric)):
            row, out = pool.tree.points[axis], block.points[axis]
            for i in range(len(some)):
                out[i] = row[some[i]]
        assign(pool.cells, slots, layout.metric, block, len(some))
        for i in range(len(some)):
            _give(pool, some[i], block.owner[i], block.nearest[i])


@inner
def _update_farthest(pool: IndexedPool, listed: Ints) -> None:
    tree, farthest, start, end = pool.tree, pool.farthest, 0, 0
    for place in listed:
        if not start <= place < end:
            leaves = tree.first_leaf + 1
            node = tree.first_leaf + ((wide(place) + 1) * leaves - 1) // len(pool.owner)
            (start, end), farthest[node] = places(tree, node), -math.inf
            for distance in pool.nearest[start:end]:
                farthest[node] = max(farthest[node], distance)
            while node > 0:
                node = (node - 1) // 2
                farthest[node] = max(farthest[2 * node + 1], farthest[2 * node + 2])
