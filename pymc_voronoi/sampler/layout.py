"""A tessellation laid over the training points, and the edits that moves are made of.

A chain keeps two layouts. A move edits the trial one; afterwards one is copied over the other.
Each cell's centre, weight and distances stay in a slot of a pool that both share, and edits write
only to slots that the current layout does not use.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi._jit import Floats, Ints, copy, inner
from pymc_voronoi.tessellation.geometry import claim, fill_distances, fill_metric
from pymc_voronoi.tessellation.priors import TessellationPrior

CELL_COUNT, REGION_COUNT, OCCUPIED = range(3)


class Pool(NamedTuple):
    """Room for twice the most cells there can be."""

    kind: int
    axes: Ints
    points: Floats  # (d, n)
    centres: Floats  # (slots, d)
    weights: Floats  # (slots,)
    distances: Floats  # (slots, n)
    orphans: Ints  # (n,), scratch

    @classmethod
    def of(cls, prior: TessellationPrior, U: Floats) -> "Pool":
        """Allocate for training inputs ``U``."""
        slots, (n, d) = 2 * prior.max_cells, U.shape
        cells = np.zeros((slots, d)), np.zeros(slots), np.zeros((slots, n))
        return cls(prior.kind, prior.axes, np.array(U.T, order="C"), *cells, np.zeros(n, np.uint16))


class Layout(NamedTuple):
    """Views of two buffers, so that copying a layout takes two loops."""

    ints: Ints
    counts: Ints  # indexed by CELL_COUNT, REGION_COUNT and OCCUPIED
    slots: Ints  # a permutation of the pool; cell j is in slots[j]
    labels: Ints  # by cell; region numbers may have gaps
    cells_in: Ints  # by region
    points_in: Ints  # by region
    owner: Ints  # by point: its cell
    region: Ints  # by point
    floats: Floats
    log_scales: Floats
    metric: Floats
    nearest: Floats  # by point: the distance to its cell

    @classmethod
    def of(cls, prior: TessellationPrior, U: Floats) -> "Layout":
        """Allocate for training inputs ``U``."""
        (n, d), cells, regions = U.shape, prior.max_cells, prior.max_regions
        ends = np.cumsum([3, 2 * cells, cells, regions, regions, n, n])
        # Whole vectors copy fastest.
        ints, floats = np.zeros((ends[-1] | 63) + 1, np.int16), np.zeros((2 * d + n | 15) + 1)
        layout = cls._make(
            [
                ints,
                *np.split(ints, ends)[:-1],
                floats,
                *np.split(floats, [d, 2 * d, 2 * d + n])[:-1],
            ]
        )
        layout.slots[:] = np.arange(2 * cells)
        return layout


@inner
def copy_layout(source: Layout, target: Layout) -> None:
    """Make ``target`` equal to ``source``."""
    copy(source.ints, target.ints)
    copy(source.floats, target.floats)


@inner
def measure(pool: Pool, layout: Layout, slot: int) -> None:
    """Compute a slot's distances from its centre and weight."""
    centre, weight, out = pool.centres[slot], pool.weights[slot], pool.distances[slot]
    fill_distances(pool.kind, pool.axes, centre, weight, layout.metric, pool.points, out)


@inner
def nearest_point(pool: Pool, slot: int) -> int:
    """Find the training point closest to a slot's centre."""
    distances, best, least = pool.distances[slot], 0, math.inf
    for i in range(len(distances)):
        if distances[i] < least:
            best, least = i, distances[i]
    return best


@inner
def _reassign(pool: Pool, layout: Layout, cell: int) -> None:
    """Find the owner of each of a cell's points afresh."""
    owner, nearest, orphans, count = layout.owner, layout.nearest, pool.orphans, np.uint64(0)
    for i in range(len(owner)):  # without a branch, which would be hard to predict
        orphans[count] = i
        count += np.uint64(owner[i] == cell)
    slots, distances = layout.slots[: layout.counts[CELL_COUNT]], pool.distances
    for point in orphans[:count]:
        best, least = 0, math.inf
        for other in range(len(slots)):
            distance = distances[np.uint16(slots[other]), point]
            closer = distance < least
            best, least = other if closer else best, distance if closer else least
        owner[point], nearest[point] = best, least


@inner
def _swap_cells(layout: Layout, a: int, b: int) -> None:
    layout.slots[a], layout.slots[b] = layout.slots[b], layout.slots[a]
    layout.labels[a], layout.labels[b] = layout.labels[b], layout.labels[a]
    owner = layout.owner
    for i in range(len(owner)):
        owner[i] = b if owner[i] == a else (a if owner[i] == b else owner[i])


@inner
def add_cell(pool: Pool, layout: Layout, label: int, position: int) -> None:
    """Make a cell of the first unused slot, which must have been measured."""
    k = layout.counts[CELL_COUNT]
    layout.labels[k], layout.counts[CELL_COUNT] = label, k + 1
    claim(k, pool.distances[layout.slots[k]], layout.nearest, layout.owner)
    _swap_cells(layout, k, position)


@inner
def drop_cell(pool: Pool, layout: Layout, cell: int) -> None:
    """Undo `add_cell` at that position."""
    last = layout.counts[CELL_COUNT] - 1
    _swap_cells(layout, cell, last)
    layout.counts[CELL_COUNT] = last
    _reassign(pool, layout, last)


@inner
def detach(pool: Pool, layout: Layout, cell: int) -> int:
    """Move a cell's centre and weight to a spare slot, where they may be edited, and return it."""
    old, spare = layout.slots[cell], cell + len(layout.labels)
    new = layout.slots[spare]
    layout.slots[cell], layout.slots[spare] = new, old
    copy(pool.centres[old], pool.centres[new])
    pool.weights[new] = pool.weights[old]
    return int(new)


@inner
def settle_cell(pool: Pool, layout: Layout, cell: int) -> None:
    """Update the owners after an edit to one detached cell."""
    slot = layout.slots[cell]
    measure(pool, layout, slot)
    _reassign(pool, layout, cell)
    claim(cell, pool.distances[slot], layout.nearest, layout.owner)


@inner
def settle_all(pool: Pool, layout: Layout) -> None:
    """Compute the metric, every distance and every owner."""
    fill_metric(layout.log_scales, layout.metric)
    for i in range(len(layout.nearest)):
        layout.nearest[i] = math.inf
    for cell in range(layout.counts[CELL_COUNT]):
        measure(pool, layout, layout.slots[cell])
        claim(cell, pool.distances[layout.slots[cell]], layout.nearest, layout.owner)


@inner
def locate(layout: Layout, seen: Ints) -> None:
    """Derive each point's region, and mark in ``seen`` the cells that hold one."""
    owner, region, labels = layout.owner, layout.region, layout.labels
    for j in range(layout.counts[CELL_COUNT]):
        seen[j] = 0
    for i in range(len(owner)):
        cell = np.uint16(owner[i])
        region[i], seen[cell] = labels[cell], 1


@inner
def tally(layout: Layout, seen: Ints, recount_points: bool) -> None:
    """Derive the counts, after `locate`."""
    labels, cells_in, points_in = layout.labels, layout.cells_in, layout.points_in
    regions, occupied = 0, 0
    for j in range(len(cells_in)):
        cells_in[j] = 0
    for j in range(layout.counts[CELL_COUNT]):
        label = np.uint16(labels[j])
        regions, occupied = regions + (cells_in[label] == 0), occupied + seen[j]
        cells_in[label] += 1
    layout.counts[REGION_COUNT], layout.counts[OCCUPIED] = regions, occupied
    if recount_points:
        for j in range(len(points_in)):
            points_in[j] = 0
        for region in layout.region:
            points_in[np.uint16(region)] += 1


@inner
def nth_region(layout: Layout, n: int, skip: int) -> int:
    """Find the ``n``-th region in use other than ``skip``; past the last, an unused one, or -1."""
    unused = -1
    for region in range(len(layout.cells_in)):
        if layout.cells_in[region] == 0:
            unused = region if unused < 0 else unused
        elif region != skip:
            if n == 0:
                return region
            n -= 1
    return unused
