"""A tessellation laid over the training points, and the edits that moves are made of.

A chain keeps two layouts. A move edits the trial one; afterwards one is copied over the other.
Each cell's centre and weight stay in a slot of a `Pool` that both share, and edits write only to
slots that the current layout does not use.
"""

from typing import NamedTuple, Protocol

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import copy, inner, wide
from pymc_voronoi.compiled.reference import compile_methods
from pymc_voronoi.tessellation.priors import TessellationPrior

CELL_COUNT, REGION_COUNT, OCCUPIED = range(3)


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
    def of(cls, prior: TessellationPrior, U: Floats, indexed: bool) -> "Layout":
        """Allocate for training inputs ``U``.

        An indexed pool keeps the owners itself, and copies only the regions that have changed.
        """
        (n, d), cells, regions = U.shape, prior.max_cells, prior.max_regions
        held, dtype = (0, np.int32) if indexed else (n, np.int16)
        ends = np.cumsum([3, 2 * cells, cells, regions, regions, held, held])
        # Whole vectors copy fastest.
        ints, floats = np.zeros((ends[-1] | 63) + 1, dtype), np.zeros((2 * d + held | 15) + 1)
        parts = np.split(ints, ends)[:-1], np.split(floats, [d, 2 * d, 2 * d + held])[:-1]
        layout = cls._make([ints, *parts[0], floats, *parts[1]])
        layout.slots[:] = np.arange(2 * cells)
        return layout._replace(region=np.zeros(n, dtype)) if indexed else layout


@compile_methods
class Pool(Protocol):
    """Room for twice the most cells there can be, and a way to find the points that each owns.

    It is a named tuple whose methods Numba compiles. A move calls those up to `reshaped_all` as it
    edits the trial layout. The loop then calls `locate`, `recount` and `conclude`.
    """

    @property
    def kind(self) -> int:
        """The kind of cell."""

    @property
    def axes(self) -> Ints:
        """How each input is measured."""

    @property
    def points(self) -> Floats:
        """The training inputs (d, n)."""

    @property
    def centres(self) -> Floats:
        """By slot."""

    @property
    def weights(self) -> Floats:
        """By slot."""

    @property
    def moved(self) -> Ints:
        """Starts with the points that change region, after `recount`."""

    def occupied(self, layout: Layout) -> Bools:
        """Tell which cells hold a point. Only Python calls this."""

    def measure(self, layout: Layout, slot: int) -> None:
        """Take note of a slot's new centre and weight."""

    def nearest_point(self, layout: Layout, slot: int) -> int:
        """Find the training point closest to a measured slot's centre."""

    def label_at(self, layout: Layout, point: int) -> int:
        """Give a point's region in the midst of a move."""

    def mass_within(self, mass: Floats, centre: Floats, widths: Floats) -> float:
        """Sum ``mass`` over the points within ``widths`` of ``centre`` along every axis."""

    def swapped(self, layout: Layout, a: int, b: int) -> None:
        """Take note that two cells have exchanged their numbers."""

    def added(self, layout: Layout, cell: int) -> None:
        """Take note of a cell that is new, or has been measured again."""

    def dropped(self, layout: Layout, cell: int) -> None:
        """Take note that a cell is gone, or has been measured again."""

    def reshaped_all(self, layout: Layout) -> None:
        """Take note of a new metric, or of a whole new state."""

    def locate(self, current: Layout, trial: Layout, seen: Ints) -> int:
        """Derive each point's trial region, and count those that change.

        Mark in ``seen`` the cells that hold a point.
        """

    def recount(self, current: Layout, trial: Layout) -> None:
        """Count the points in each trial region, and fill in `moved`."""

    def conclude(self, current: Layout, trial: Layout, accepted: bool) -> None:
        """Make one layout equal to the other."""


@inner
def copy_layout(source: Layout, target: Layout) -> None:
    """Copy the buffers of ``source`` to ``target``."""
    copy(source.ints, target.ints)
    copy(source.floats, target.floats)


@inner
def _swap_cells(pool: Pool, layout: Layout, a: int, b: int) -> None:
    layout.slots[a], layout.slots[b] = layout.slots[b], layout.slots[a]
    layout.labels[a], layout.labels[b] = layout.labels[b], layout.labels[a]
    pool.swapped(layout, a, b)


@inner
def add_cell(pool: Pool, layout: Layout, label: int, position: int) -> None:
    """Make a cell of the first unused slot, which must have been measured."""
    k = wide(layout.counts[CELL_COUNT])
    layout.labels[k], layout.counts[CELL_COUNT] = label, k + 1
    pool.added(layout, k)
    _swap_cells(pool, layout, k, position)


@inner
def drop_cell(pool: Pool, layout: Layout, cell: int) -> None:
    """Undo `add_cell` at that position."""
    last = layout.counts[CELL_COUNT] - 1
    _swap_cells(pool, layout, cell, last)
    layout.counts[CELL_COUNT] = last
    pool.dropped(layout, last)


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
    """Take up an edit to one detached cell."""
    pool.measure(layout, layout.slots[cell])
    pool.dropped(layout, cell)
    pool.added(layout, cell)


@inner
def tally(layout: Layout, seen: Ints) -> None:
    """Count the regions, their cells and the cells that hold a point, after `Pool.locate`."""
    labels, cells_in = layout.labels, layout.cells_in
    regions, occupied = 0, 0
    for j in range(len(cells_in)):
        cells_in[j] = 0
    for j in range(layout.counts[CELL_COUNT]):
        label = np.uint16(labels[j])
        regions, occupied = regions + (cells_in[label] == 0), occupied + seen[j]
        cells_in[label] += 1
    layout.counts[REGION_COUNT], layout.counts[OCCUPIED] = regions, occupied


@inner
def count_points(layout: Layout) -> None:
    """Count the points in each region from scratch."""
    points_in = layout.points_in
    for j in range(len(points_in)):
        points_in[j] = 0
    for region in layout.region:
        points_in[np.uint16(region)] += 1


@inner
def derive_all(pool: Pool, current: Layout, trial: Layout, seen: Ints) -> None:
    """Derive everything in both layouts from the cells and the log scales of ``trial``."""
    pool.reshaped_all(trial)
    pool.locate(current, trial, seen)
    tally(trial, seen)
    count_points(trial)
    pool.conclude(current, trial, len(seen) > 0)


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


@inner
def mass_in_box(points: Floats, start: int, centre: Floats, widths: Floats, mass: Floats) -> float:
    """Sum, and spoil, the ``mass`` of those columns of ``points`` from ``start`` on in a box."""
    for axis in range(len(centre)):
        row, here, width = points[axis, start:], centre[axis], widths[axis]
        for i in range(len(mass)):
            mass[i] = mass[i] if abs(row[i] - here) <= width else 0.0
    total = 0.0
    for i in range(len(mass)):
        total += mass[i]
    return total
