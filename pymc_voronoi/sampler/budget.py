"""How much work a chain spends on what, which depends on whether a move's cost is local.

Work is counted in nominal nanoseconds from the sizes of things, never read from a clock, so that a
seed gives the same draws on a busy machine.
"""

from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Ints
from pymc_voronoi.region.interface import RegionModel
from pymc_voronoi.sampler.dense_pool import DensePool
from pymc_voronoi.sampler.indexed_pool import IndexedPool
from pymc_voronoi.sampler.layout import Layout, Pool
from pymc_voronoi.tessellation.priors import TessellationPrior

BUCKETS = 7
"""The least number of classes into which proposals are sorted by the points that they move."""

# Slow mixing raises the unit of work to at most this. More does not make chains agree on real data.
_BOOSTED_WORK = 8e6
_COSTLY_GROWTH = 0.25  # the power by which the unit grows beyond that
_CELL_SHARE = 0.33  # of the unit, for proposing tessellations
_TOUCHED = 15  # terms of a local likelihood that one point is in
_MANY_POINTS = 2000  # with more, the race is short, and few starts need to be random


class Race(NamedTuple):
    """Which starts compete, and for how long."""

    rounds: tuple[tuple[int | None, int], ...]  # the starts that are left, and the draws of each
    rough_pairs: int
    random_groups: tuple[int, ...]  # a random start for each, with so many groups
    further_random: int  # random starts whose number of groups is random too
    segmented: bool = False
    offshoots: int = 0  # starts that take their parameters from the first random one
    settling: float = 1.0  # what multiplies the rounds of fitting a start's parameters


_LONG_RACE = Race(((None, 3), (5, 6), (3, 12)), 2, (1, 2, 2, 2, 3), 3)
_SHORT_RACE = Race(((None, 2), (2, 4)), 1, (1,), 0)
_QUICK_RACE = Race(((None, 1), (2, 2)), 0, (1,), 0, offshoots=3, settling=0.3)


class Budget:
    """The budget of a model in which any move may cost as much as a whole region.

    Attributes
    ----------
    unit : float
        The unit of work, which follows n, d and the number of outputs.
    parameter_work : float
        The units that a draw spends on the regions' parameters.
    least_updates : int
        The fewest proposals for those in a draw.
    largest_boost : float
        The most by which a draw's work grows if the chain mixes slowly.
    roaming_work : float
        The most that a kept draw spends on further proposals of tessellations.
    wide_share : float
        What multiplies the shares of the moves that touch many cells' points.
    buckets : int
    touched : ndarray
        The points whose work a proposal is guessed to redo, by bucket or for all.
    race, quick_race : Race
        The latter is for one of many short chains, which make up for each other's poor starts.
    rivals : bool
        Whether fresh starts challenge a chain while it tunes.
    settling_rounds : int
        The rounds of fitting a start's parameters.
    first_stretch : float
        What multiplies the step sizes in the first of those. It falls to one by the last.
    """

    def __init__(self, model: RegionModel) -> None:
        self._U = model.U
        n, d = model.U.shape
        wanted = float(8e5 * (n / 80) ** 1.3 * (max(d, 2) / 2) ** 0.6) * model.breadth
        self._breadth = model.breadth
        self.unit = wanted * min(_BOOSTED_WORK / wanted, 1.0) ** (1 - _COSTLY_GROWTH)
        self.parameter_work, self.least_updates = 0.3, round((d + 2) * model.breadth)
        self.largest_boost = max(_BOOSTED_WORK / self.unit, 1.0)
        self.roaming_work = max(_BOOSTED_WORK - self.unit, 0.0) / 2
        self.wide_share = 1.0
        self.buckets = BUCKETS
        self.touched: Ints = np.array([n])
        self.race, self.quick_race, self.rivals = _LONG_RACE, _QUICK_RACE, True
        self.settling_rounds, self.first_stretch = 10, 1.0

    def proposals(self, cells: int) -> float:
        """Give how many tessellations a draw proposes, if there are so many cells."""
        n, d = self._U.shape
        return _CELL_SHARE * self.unit / self._breadth / (200 + n * (2 + 0.25 * d))

    def roaming(self, judging: float, boost: float) -> float:
        """Give a kept draw's further proposals of tessellations, for each of its usual ones.

        ``judging`` is the work on the likelihoods of the usual ones, before the ``boost``. The
        further ones get no more than a unit, since they gain less the more they need judging.
        """
        return min(self.roaming_work / boost, self.unit) / (_CELL_SHARE * self.unit + judging)

    def pool(self, prior: TessellationPrior) -> Pool:
        """Allocate what finds the points that a move affects."""
        return DensePool.of(prior, self._U)

    def layout(self, prior: TessellationPrior) -> Layout:
        """Allocate a layout that suits that pool."""
        return Layout.of(prior, self._U, indexed=False)


class LocalBudget(Budget):
    """The budget of a model in which a move's cost follows the points that it moves."""

    def __init__(self, model: RegionModel) -> None:
        super().__init__(model)
        n = len(model.U)
        self.unit = (
            float(8e6 * (n / 800) ** 0.6 * np.clip(n / 5000, 0.16, 1) ** 0.4) * model.breadth
        )
        self.parameter_work, self.least_updates = 0.5, 1
        self.largest_boost, self.wide_share = 1.0, min(1.0, 100 / n) ** 0.6
        self.roaming_work = 0.0
        self.buckets = max(BUCKETS, n.bit_length())
        self.touched = np.minimum(_TOUCHED * 2 ** np.arange(self.buckets - 1), n)
        race = _SHORT_RACE if n > _MANY_POINTS else _LONG_RACE
        self.race, self.rivals = race._replace(segmented=n > 20), False
        self.quick_race = _QUICK_RACE._replace(segmented=n > 20, offshoots=1)
        self.settling_rounds, self.first_stretch = 20, max(n / 100, 1) ** 0.5

    def proposals(self, cells: int) -> float:
        n, d = self._U.shape
        work = max(1.5 * self.unit / self._breadth, 2.2e7 * min(n / 800, 1))
        return work / (8000 + 35 * cells + 40 * d * n / max(cells, 4))  # Small cells are cheap.

    def pool(self, prior: TessellationPrior) -> Pool:
        return IndexedPool.of(prior, self._U)

    def layout(self, prior: TessellationPrior) -> Layout:
        return Layout.of(prior, self._U, indexed=True)


def budget_for(model: RegionModel) -> Budget:
    """Give the budget that suits a region model."""
    return LocalBudget(model) if model.traits.local_moves else Budget(model)
