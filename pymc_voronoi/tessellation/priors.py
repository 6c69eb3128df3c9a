"""The prior on the number of cells, their weights, the metric and the regions."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import jit
from pymc_voronoi.compiled.random import log_two_normals
from pymc_voronoi.inputs.axes import ALL_STRAIGHT
from pymc_voronoi.tessellation.distances import PLAIN
from pymc_voronoi.tessellation.geometry import Tessellation
from pymc_voronoi.tessellation.repulsion import Repulsion, energy, repel

PARTITIONS = ("crp", "uniform", "separate")
CONCENTRATION = 0.05
LAM_SHAPE, LAM_MEAN = 3.0, 10.0
"""The gamma prior on the expected number of cells, unless the user gives one."""

# A log scale is near zero, or with this chance far below it: the boundary ignores that input.
_OFF_CHANCE, _OFF_MU, _OFF_SIGMA, _ON_SIGMA = 0.35, -4.0, 2.0, 0.5
_ATTEMPTS = 20_000
STRAY = 1e-3
"""The chance that a cell with no training point joins any region, whatever surrounds it."""


def log_cell_counts(max_cells: int, lam: float | None = None) -> Floats:
    """Give ``log p(k)`` for ``k = 0, ..., max_cells``: a Poisson limited to ``1, ..., max_cells``.

    Without ``lam`` it is negative binomial: a Poisson whose mean has a gamma prior.
    """
    k = np.arange(1, max_cells + 1)
    if lam is None:
        terms = stats.nbinom.logpmf(k, LAM_SHAPE, LAM_SHAPE / (LAM_SHAPE + LAM_MEAN))
    else:
        terms = stats.poisson.logpmf(k, lam)
    return np.append(-np.inf, terms - special.logsumexp(terms))


@jit
def log_scale_prior(log_scale: float) -> float:
    """Give the log density of one input's log scale."""
    return log_two_normals(log_scale, 0.0, _ON_SIGMA, _OFF_CHANCE, _OFF_MU, _OFF_SIGMA)


@jit
def draw_log_scale(rng: np.random.Generator) -> float:
    """Draw one input's log scale."""
    noise = rng.standard_normal()
    return _OFF_MU + _OFF_SIGMA * noise if rng.random() < _OFF_CHANCE else _ON_SIGMA * noise


class LabelTables(NamedTuple):
    """Terms of the log prior of the labels, by what they depend on."""

    counts: Floats  # [cells, regions]
    occupied: Floats  # [cells that hold a training point]
    size: Floats  # [cells in one region]
    min_points: int


@jit
def log_label_prior(tables: LabelTables, cells_in: Ints, points_in: Ints, occupied: int) -> float:
    """Give the log probability of a partition from its regions' cell and point counts."""
    k, r, total = 0, 0, tables.occupied[occupied]
    for region in range(len(cells_in)):
        if cells_in[region] > 0:
            if points_in[region] < tables.min_points:
                return -math.inf
            k, r = k + cells_in[region], r + 1
            total += tables.size[cells_in[region]]
    return float(total + tables.counts[k, r])


def _log_stirling(max_cells: int, max_regions: int, *, first_kind: bool) -> Floats:
    table = np.full((max_cells + 1, max_regions + 1), -np.inf)
    table[0, 0] = table[1, 1] = 0.0
    for k in range(2, max_cells + 1):
        ways = np.log(k - 1 if first_kind else np.arange(1, max_regions + 1))
        table[k, 1:] = np.logaddexp(ways + table[k - 1, 1:], table[k - 1, :-1])
    return table


@dataclass(frozen=True)
class TessellationPrior:
    """Uniform centres, standard normal weights, and a prior on the partition of cells.

    ``"crp"`` is a Chinese restaurant process, conditioned on every region holding a training point
    and on the cap. ``"uniform"`` is uniform on the number of regions, then on the partitions with
    that many. ``"separate"`` joins no cells. Anything else that ``min_points`` rules out is cut
    from the joint prior, which ``repulsion`` also weighs. Both leave its density short of a
    normalising constant.

    Under ``"crp"`` the restaurant seats only the cells that hold a point, and an empty one joins
    its surroundings. The sampler seats those too, since that keeps its moves local and gives all
    else the same law. `surrounded` turns its states into the model's.
    """

    kind: int
    learn_metric: bool
    partition: str
    concentration: float
    max_cells: int
    max_regions: int
    min_points: int
    axes: Ints = field(default_factory=ALL_STRAIGHT.copy, compare=False)
    repulsion: Repulsion = field(default_factory=Repulsion)

    @property
    def separate(self) -> bool:
        """Whether every cell is a region of its own."""
        return self.partition == "separate"

    @cached_property
    def _log_weights(self) -> Floats:
        """The total weight of the partitions of ``k`` cells into ``r`` regions."""
        crp = self.partition == "crp"
        table = _log_stirling(self.max_cells, self.max_regions, first_kind=crp)
        return table + crp * np.arange(self.max_regions + 1) * math.log(self.concentration)

    @cached_property
    def tables(self) -> LabelTables:
        """The terms of the probability of the labels, given the cells."""
        k, r = np.arange(self.max_cells + 1).clip(1), np.arange(self.max_regions + 1)
        if self.partition == "crp":
            size = special.gammaln(k)
            counts = r * math.log(self.concentration) - size[:, None]
            occupied = size - special.logsumexp(self._log_weights, axis=1)
            return LabelTables(counts, occupied, size, self.min_points)
        if self.separate:
            counts = np.where(k[:, None] == r, 0.0, -np.inf)
        else:
            counts = -np.log(k.clip(max=self.max_regions))[:, None] - self._log_weights
            counts[np.isinf(counts)] = -np.inf
        return LabelTables(counts, np.zeros(len(k)), np.zeros(len(k)), self.min_points)

    def log_density(self, tessellation: Tessellation, U: Floats) -> float:
        """Give the log density of the centres, weights and partition, given count and metric."""
        centres, weights, labels = tessellation.centres, tessellation.weights, tessellation.labels
        if centres.min() < 0 or centres.max() > 1 or labels.max() >= self.max_regions:
            return -math.inf
        owner, r = tessellation.cell_of(U), labels.max() + 1
        occupied = np.bincount(owner, minlength=len(labels)) > 0
        points_in, seated, total = np.bincount(labels[owner], minlength=r), labels, 0.0
        if self.partition == "crp":
            if not points_in.all():
                return -math.inf
            alike = labels[~occupied] == tessellation.surroundings(occupied)
            seated, total = labels[occupied], np.log(STRAY / r + (1 - STRAY) * alike).sum()
        total += log_label_prior(self.tables, np.bincount(seated), points_in, int(occupied.sum()))
        total -= energy(self.repulsion, self.axes, centres)
        return total + (0.0 if self.kind == PLAIN else float(stats.norm.logpdf(weights).sum()))

    def surrounded(
        self, rng: np.random.Generator, cells: Tessellation, occupied: Bools
    ) -> Tessellation:
        """Draw the regions of the empty cells afresh, given the others."""
        if self.partition != "crp" or occupied.all() or not cells.labels.any():
            return cells
        labels, around = cells.labels.copy(), cells.surroundings(occupied)
        anywhere = rng.integers(labels.max() + 1, size=len(around))
        labels[~occupied] = np.where(rng.random(len(around)) < STRAY, anywhere, around)
        return cells._replace(labels=labels)

    def draw(
        self,
        rng: np.random.Generator,
        U: Floats,
        log_counts: Floats,
        log_scales: Floats | None = None,
    ) -> Tessellation:
        """Draw a tessellation, with ``log p(k) = log_counts[k]`` and the metric if one is given."""
        d = U.shape[1]
        for _ in range(_ATTEMPTS):
            k = int(rng.choice(len(log_counts), p=special.softmax(log_counts)))
            scales = log_scales
            if scales is None:
                scales = self.learn_metric * np.array([draw_log_scale(rng) for _ in range(d)])
            centres = repel(rng, self.repulsion, self.axes, log_counts, rng.random((k, d)))
            k = len(centres)
            weights = np.zeros(k) if self.kind == PLAIN else rng.standard_normal(k)
            cells = Tessellation(self.kind, centres, weights, np.arange(k), scales, self.axes)
            owner = cells.cell_of(U)
            if not self.separate:
                self._draw_labels(rng, np.bincount(owner, minlength=k), cells.labels)
            points_in = np.bincount(cells.labels[owner], minlength=cells.labels.max() + 1)
            if points_in.min() >= min(self.min_points, len(U)):
                return self.surrounded(rng, cells, np.bincount(owner, minlength=k) > 0)
        raise ValueError(
            f"In {_ATTEMPTS:,} draws from the prior, none gave every region {self.min_points} "
            "training point(s). Lower lam or min_points."
        )

    def _draw_labels(self, rng: np.random.Generator, points_in: Ints, labels: Ints) -> None:
        crp, weights = self.partition == "crp", self._log_weights
        order = np.argsort(points_in == 0, kind="stable")
        founders = np.count_nonzero(points_in) if crp else len(labels)
        if crp:
            r = int(rng.choice(weights.shape[1], p=special.softmax(weights[founders])))
        else:
            r = int(rng.integers(min(founders, self.max_regions))) + 1
        # Walk the Stirling recursion back to find the cells that open a region.
        opens = np.zeros(len(labels), bool)
        for k in range(founders, 0, -1):
            alone = weights[k - 1, r - 1] + crp * math.log(self.concentration) if r else -np.inf
            opens[k - 1] = rng.random() < math.exp(alone - weights[k, r])
            r -= int(opens[k - 1])
        for position, cell in enumerate(order):
            if opens[position]:
                labels[cell], r = r, r + 1
            else:
                labels[cell] = labels[order[rng.integers(position)]] if crp else rng.integers(r)
