"""The `Pool` for small data, which keeps the distance from every cell to every point."""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import copy, wide
from pymc_voronoi.sampler.layout import CELL_COUNT, Layout, copy_layout, count_points, mass_in_box
from pymc_voronoi.tessellation.distances import claim, fill_distances, fill_metric
from pymc_voronoi.tessellation.priors import TessellationPrior


class DensePool(NamedTuple):
    """Keeps the owners in the layouts, and updates them at each edit."""

    kind: int
    axes: Ints
    points: Floats
    centres: Floats
    weights: Floats
    moved: Ints
    distances: Floats  # (slots, n)
    orphans: Ints  # (n,), scratch
    scratch: Floats  # (n,)

    @classmethod
    def of(cls, prior: TessellationPrior, U: Floats) -> "DensePool":
        """Allocate for training inputs ``U``."""
        slots, (n, d) = 2 * prior.max_cells, U.shape
        cells = np.array(U.T, order="C"), np.zeros((slots, d)), np.zeros(slots)
        work = np.zeros((slots, n)), np.zeros(n, np.uint16), np.zeros(n)
        return cls(prior.kind, prior.axes, *cells, np.zeros(n, np.int32), *work)

    def occupied(self, layout: Layout) -> Bools:
        return np.bincount(layout.owner, minlength=layout.counts[CELL_COUNT]) > 0

    def measure(self, layout: Layout, slot: int) -> None:
        centre, weight, out = self.centres[slot], self.weights[slot], self.distances[slot]
        fill_distances(self.kind, self.axes, centre, weight, layout.metric, self.points, 0, out)

    def nearest_point(self, layout: Layout, slot: int) -> int:
        distances, best, least = self.distances[slot], 0, math.inf
        for i in range(len(distances)):
            if distances[i] < least:
                best, least = i, distances[i]
        return best

    def label_at(self, layout: Layout, point: int) -> int:
        return int(layout.labels[layout.owner[point]])

    def mass_within(self, mass: Floats, centre: Floats, widths: Floats) -> float:
        copy(mass, self.scratch)
        return mass_in_box(self.points, 0, centre, widths, self.scratch)

    def swapped(self, layout: Layout, a: int, b: int) -> None:
        owner = layout.owner
        for i in range(len(owner)):
            owner[i] = b if owner[i] == a else (a if owner[i] == b else owner[i])

    def added(self, layout: Layout, cell: int) -> None:
        claim(cell, self.distances[layout.slots[cell]], layout.nearest, layout.owner)

    def dropped(self, layout: Layout, cell: int) -> None:
        owner, nearest, orphans, count = layout.owner, layout.nearest, self.orphans, np.uint64(0)
        for i in range(len(owner)):  # without a branch, which would be hard to predict
            orphans[count] = i
            count += np.uint64(owner[i] == cell)
        slots, distances = layout.slots[: layout.counts[CELL_COUNT]], self.distances
        for point in orphans[:count]:
            best, least = 0, math.inf
            for other in range(len(slots)):
                distance = distances[np.uint16(slots[other]), point]
                closer = distance < least
                best, least = other if closer else best, distance if closer else least
            owner[point], nearest[point] = best, least

    def reshaped_all(self, layout: Layout) -> None:
        fill_metric(layout.log_scales, layout.metric)
        for i in range(len(layout.nearest)):
            layout.nearest[i] = math.inf
        for cell in range(wide(layout.counts[CELL_COUNT])):
            self.measure(layout, layout.slots[cell])
            self.added(layout, cell)

    def locate(self, current: Layout, trial: Layout, seen: Ints) -> int:
        owner, labels, before, after = trial.owner, trial.labels, current.region, trial.region
        for j in range(trial.counts[CELL_COUNT]):
            seen[j] = 0
        for i in range(len(owner)):
            cell = np.uint16(owner[i])
            after[i], seen[cell] = labels[cell], 1
        changes = 0
        for i in range(len(before)):
            changes += before[i] != after[i]
        return changes

    def recount(self, current: Layout, trial: Layout) -> None:
        before, after, count = current.region, trial.region, 0
        count_points(trial)
        for i in range(len(before)):
            if before[i] != after[i]:
                self.moved[count], count = i, count + 1

    def conclude(self, current: Layout, trial: Layout, accepted: bool) -> None:
        if accepted:
            copy_layout(trial, current)
        else:
            copy_layout(current, trial)
