"""The prior on a tessellation: the number of cells, their centres and weights, and their regions.

Throughout, ``k`` is the number of cells and ``r`` the number of regions. A cell is *occupied* if it
holds a training point, and *empty* otherwise.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.core.axes import ALL_STRAIGHT
from pymc_voronoi.core.compiled.jit import jit
from pymc_voronoi.core.compiled.random import log_two_normals
from pymc_voronoi.core.maps import Axes
from pymc_voronoi.core.tessellation.distances import PLAIN
from pymc_voronoi.core.tessellation.geometry import Tessellation
from pymc_voronoi.core.tessellation.repulsion import Repulsion, draw_strauss, energy

PARTITIONS = ("crp", "uniform", "separate")

# These defaults were chosen by measurement, together with those of the Gaussian process.
CONCENTRATION = 0.05  # of the Chinese restaurant process; one region has most of the prior
LAM_SHAPE = 3.0  # of the gamma prior on lam; a heavier tail lets cells pick out single points
LAM_MEAN = 10.0  # of that prior; a boundary usually needs 2 to 30 cells

# The rest were chosen by judgement.
_RELEVANT_SIGMA = 0.5  # the sd of the log scale of an input on which the boundaries depend
_IRRELEVANT_CHANCE = 0.35  # the prior probability that the boundaries all but ignore an input
_IRRELEVANT_MU = -4.0  # the mean of such an input's log scale
_IRRELEVANT_SIGMA = 2.0  # and its sd
_MAX_ATTEMPTS = 20_000  # at drawing a tessellation that satisfies min_points

# The chance that an empty cell joins a random region, not the one that encloses it. It only keeps
# the log density finite. It must be far below any risk that a user asks about, because such a cell
# can put a rare regime among the likeliest inputs.
_ANY_REGION_CHANCE = 1e-12


def log_cell_counts(max_cells: int, lam: float | None = None) -> Floats:
    """Give ``log p(k)`` for ``k = 0, ..., max_cells``, under a Poisson process of centres.

    On ``1, ..., max_cells``, ``p(k) ∝ lam^k / k!``. Without ``lam``, it is the negative binomial
    that results from giving ``lam`` a gamma prior, limited to the same range.
    """
    k = np.arange(1, max_cells + 1)
    if lam is None:
        terms = stats.nbinom.logpmf(k, LAM_SHAPE, LAM_SHAPE / (LAM_SHAPE + LAM_MEAN))
    else:
        terms = stats.poisson.logpmf(k, lam)
    return np.append(-np.inf, terms - special.logsumexp(terms))


@jit
def log_scale_prior(log_scale: float) -> float:
    """Give the log density of one input's log scale in the metric.

    It is the mixture ``0.65 Normal(0, sd 0.5) + 0.35 Normal(-4, sd 2)``, whose second component
    lets the boundaries ignore the input.
    """
    return log_two_normals(
        log_scale, 0.0, _RELEVANT_SIGMA, _IRRELEVANT_CHANCE, _IRRELEVANT_MU, _IRRELEVANT_SIGMA
    )


@jit
def draw_log_scale(rng: np.random.Generator) -> float:
    """Draw one input's log scale from `log_scale_prior`."""
    noise = rng.standard_normal()
    if rng.random() < _IRRELEVANT_CHANCE:
        return _IRRELEVANT_MU + _IRRELEVANT_SIGMA * noise
    return _RELEVANT_SIGMA * noise


class LabelTables(NamedTuple):
    """The log prior of a partition of the cells into regions, tabulated for compiled code.

    With ``m`` occupied cells, and ``n[i]`` cells in region ``i``, it is

        counts[k, r] + occupied[m] + sum over regions i of size[n[i]],

    or -inf if a region has fewer than ``min_points`` training points.
    """

    counts: Floats
    occupied: Floats
    size: Floats
    min_points: int


@jit
def log_label_prior(tables: LabelTables, cells_in: Ints, points_in: Ints, occupied: int) -> float:
    """Evaluate the sum in `LabelTables`, from the numbers of cells and of points in each region."""
    k, r, total = 0, 0, tables.occupied[occupied]
    for region in range(len(cells_in)):
        if cells_in[region] > 0:
            if points_in[region] < tables.min_points:
                return -math.inf
            k, r = k + cells_in[region], r + 1
            total += tables.size[cells_in[region]]
    return float(total + tables.counts[k, r])


def _log_stirling(max_cells: int, max_regions: int, *, first_kind: bool) -> Floats:
    """Tabulate the logs of the unsigned Stirling numbers ``S[k, r]``, of the first or second kind.

    They follow ``S[k, r] = ways × S[k - 1, r] + S[k - 1, r - 1]``, where ``ways`` is ``k - 1`` for
    the first kind and ``r`` for the second.
    """
    table = np.full((max_cells + 1, max_regions + 1), -np.inf)
    table[0, 0] = table[1, 1] = 0.0
    for k in range(2, max_cells + 1):
        ways = np.log(k - 1 if first_kind else np.arange(1, max_regions + 1))
        table[k, 1:] = np.logaddexp(ways + table[k - 1, 1:], table[k - 1, :-1])
    return table


@dataclass(frozen=True)
class TessellationPrior:
    """The prior on the cells and their regions, given the number of cells and the metric.

    The centres are uniform in the unit cube, and the weights standard normal. ``partition`` names
    the prior on the labels. Below, ``R`` is ``max_regions``.

    ``"uniform"``, the paper's, is uniform on ``r`` and then on the partitions into ``r`` regions:

        p(labels) = 1 / (min(k, R) S2(k, r)),

    where ``S2`` is the Stirling number of the second kind.

    ``"separate"`` makes each cell a region.

    ``"crp"`` is a Chinese restaurant process with concentration ``α`` on the ``m`` occupied cells,
    conditioned on ``r ≤ R``. If region ``i`` has ``n[i]`` of those cells,

        p(their labels) = α^r prod_i (n[i] - 1)! / sum over j ≤ R of α^j S1(m, j),

    where ``S1`` is the unsigned Stirling number of the first kind. An empty cell then joins the
    region that encloses its centre or, with a tiny probability, a random one. Otherwise distant
    regions would appear as islands wherever there are no data.

    The density is zero where a region has fewer than ``min_points`` training points, and
    ``repulsion`` multiplies it by ``exp(-energy)``. It is not normalised again after either.

    Notes
    -----
    Under ``"crp"`` the sampler gives the empty cells another law, which `tables` holds: each in
    turn joins a region with probability proportional to its cells so far. The labels of empty cells
    then do not depend on the geometry, so a move changes the prior only through counts. Everything
    else has the same posterior, and `redraw_empty_cells` turns the sampler's draws into those of
    the model.

    References
    ----------
    Antoniak, C. E. (1974). Mixtures of Dirichlet processes with applications to Bayesian
    nonparametric problems. Annals of Statistics 2(6), 1152-1174.

    Pope, C. A. et al. Gaussian process modeling of heterogeneity and discontinuities using Voronoi
    tessellations, section 3.1. arXiv:1802.05530.
    """

    kind: int  # a position in CELLS
    learn_metric: bool  # whether the log scales are random, rather than zero
    partition: str
    concentration: float
    max_cells: int
    max_regions: int
    min_points: int
    axes: Axes = field(default_factory=ALL_STRAIGHT.copy, compare=False)
    repulsion: Repulsion = field(default_factory=Repulsion)

    @property
    def separate(self) -> bool:
        """Whether every cell is a region by itself."""
        return self.partition == "separate"

    @cached_property
    def _log_partition_totals(self) -> Floats:
        """By ``[k, r]``, the log of the total unnormalised probability of all such partitions.

        That is ``α^r S1(k, r)`` under ``"crp"``, and otherwise their number, ``S2(k, r)``.
        """
        if self.partition != "crp":
            return _log_stirling(self.max_cells, self.max_regions, first_kind=False)
        table = _log_stirling(self.max_cells, self.max_regions, first_kind=True)
        return table + np.arange(self.max_regions + 1) * math.log(self.concentration)

    @cached_property
    def tables(self) -> LabelTables:
        """The log prior of the labels given the cells, as the sampler uses it."""
        k, r = np.arange(self.max_cells + 1).clip(1), np.arange(self.max_regions + 1)
        if self.partition == "crp":
            # Letting the empty cells join brings in the factor (m - 1)! / (k - 1)!.
            size = special.gammaln(k)
            counts = r * math.log(self.concentration) - size[:, None]
            occupied = size - special.logsumexp(self._log_partition_totals, axis=1)
            return LabelTables(counts, occupied, size, self.min_points)
        if self.separate:
            counts = np.where(k[:, None] == r, 0.0, -np.inf)
        else:
            counts = -np.log(k.clip(max=self.max_regions))[:, None] - self._log_partition_totals
            counts[np.isinf(counts)] = -np.inf  # where there is no such partition
        return LabelTables(counts, np.zeros(len(k)), np.zeros(len(k)), self.min_points)

    def log_density(self, tessellation: Tessellation, U: Floats) -> float:
        """Give the log density of the centres, weights and labels, for training inputs ``U``."""
        centres, weights, labels = tessellation.centres, tessellation.weights, tessellation.labels
        if centres.min() < 0 or centres.max() > 1 or labels.max() >= self.max_regions:
            return -math.inf
        owner, r = tessellation.cell_of(U), labels.max() + 1
        occupied = np.bincount(owner, minlength=len(labels)) > 0
        points_in = np.bincount(labels[owner], minlength=r)
        if self.partition == "crp":
            if not points_in.all():
                return -math.inf
            enclosed = labels[~occupied] == tessellation.enclosing_regions(occupied)
            chances = _ANY_REGION_CHANCE / r + np.where(enclosed, 1 - _ANY_REGION_CHANCE, 0.0)
            cells_in, total = np.bincount(labels[occupied]), np.log(chances).sum()
        else:
            cells_in, total = np.bincount(labels), 0.0
        total += log_label_prior(self.tables, cells_in, points_in, int(occupied.sum()))
        total -= energy(self.repulsion, self.axes, centres)
        return total + (0.0 if self.kind == PLAIN else float(stats.norm.logpdf(weights).sum()))

    def redraw_empty_cells(
        self, rng: np.random.Generator, cells: Tessellation, occupied: Bools
    ) -> Tessellation:
        """Under ``"crp"``, draw the labels of the empty cells given those of the occupied ones."""
        if self.partition != "crp" or occupied.all() or not cells.labels.any():
            return cells
        labels, enclosing = cells.labels.copy(), cells.enclosing_regions(occupied)
        at_random = rng.integers(labels.max() + 1, size=len(enclosing))
        joins_any = rng.random(len(enclosing)) < _ANY_REGION_CHANCE
        labels[~occupied] = np.where(joins_any, at_random, enclosing)
        return cells._replace(labels=labels)

    def draw(
        self,
        rng: np.random.Generator,
        U: Floats,
        log_counts: Floats,
        log_scales: Floats | None = None,
    ) -> Tessellation:
        """Draw a tessellation, rejecting those that break ``min_points`` at the inputs ``U``.

        ``log_counts[k]`` is ``log p(k)``. The ``log_scales`` are drawn too, unless they are given.
        """
        d = U.shape[1]
        for _ in range(_MAX_ATTEMPTS):
            k = int(rng.choice(len(log_counts), p=special.softmax(log_counts)))
            scales = log_scales
            if scales is None:
                drawn = np.array([draw_log_scale(rng) for _ in range(d)])
                scales = drawn if self.learn_metric else np.zeros(d)
            centres = draw_strauss(rng, self.repulsion, self.axes, log_counts, rng.random((k, d)))
            k = len(centres)
            weights = np.zeros(k) if self.kind == PLAIN else rng.standard_normal(k)
            cells = Tessellation(self.kind, centres, weights, np.arange(k), scales, self.axes)
            owner = cells.cell_of(U)
            points_in_cell = np.bincount(owner, minlength=k)
            if not self.separate:
                self._draw_labels(rng, points_in_cell, cells.labels)
            points_in = np.bincount(cells.labels[owner], minlength=cells.labels.max() + 1)
            if points_in.min() >= min(self.min_points, len(U)):
                return self.redraw_empty_cells(rng, cells, points_in_cell > 0)
        raise ValueError(
            f"In {_MAX_ATTEMPTS:,} draws from the prior, none gave every region {self.min_points} "
            "training point(s). Lower lam or min_points."
        )

    def _draw_labels(self, rng: np.random.Generator, points_in_cell: Ints, labels: Ints) -> None:
        """Fill ``labels`` with a draw from the law in `tables`, ignoring ``min_points``.

        It draws the number of regions, then which cells are the first of their regions, and then a
        region for each other cell. Under ``"crp"`` only an occupied cell can be the first.
        """
        crp, totals = self.partition == "crp", self._log_partition_totals
        order = np.argsort(points_in_cell == 0, kind="stable")  # occupied cells first
        if crp:
            eligible, log_alpha = (
                int(np.count_nonzero(points_in_cell)),
                math.log(self.concentration),
            )
            r = int(rng.choice(totals.shape[1], p=special.softmax(totals[eligible])))
        else:
            eligible, log_alpha = len(labels), 0.0
            r = int(rng.integers(min(eligible, self.max_regions))) + 1
        # Follow the recursion of the Stirling numbers backwards. Its second term is the total of
        # the partitions in which the k-th cell is the first of its region.
        is_first = np.zeros(len(labels), bool)
        for k in range(eligible, 0, -1):
            second_term = totals[k - 1, r - 1] + log_alpha if r else -np.inf
            if rng.random() < math.exp(second_term - totals[k, r]):
                is_first[k - 1], r = True, r - 1
        regions = 0
        for position, cell in enumerate(order):
            if is_first[position]:
                labels[cell], regions = regions, regions + 1
            elif crp:  # Copying a random earlier cell picks a region in proportion to its size.
                labels[cell] = labels[order[rng.integers(position)]]
            else:
                labels[cell] = rng.integers(regions)
