"""How much work a draw may do, and how hard a chain searches for its start.

Work is counted in nominal nanoseconds. It is estimated from sizes and never timed, so that a seed
gives the same draws on a busy machine as on an idle one. `adaptation` divides the work among the
moves. Below, ``n`` is the number of training points and ``d`` the number of inputs.

Nothing here changes the posterior. All the constants were chosen by judgement.
"""

from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Ints
from pymc_voronoi.core.region_model import RegionModel
from pymc_voronoi.core.sampler.dense_locator import DenseLocator
from pymc_voronoi.core.sampler.layout import Layout, Locator
from pymc_voronoi.core.sampler.tree_locator import TreeLocator
from pymc_voronoi.core.tessellation.priors import TessellationPrior


class Round(NamedTuple):
    """A round of the multi-start search: each start that is left makes some draws."""

    starts: int | None  # how many of the best take part; None for all
    draws: int


class MultiStart(NamedTuple):
    """Which starts a chain tries, and for how long. `starts` describes each kind."""

    rounds: tuple[Round, ...]
    two_region_pairs: int  # each pair is one start with a flat boundary and one with a few cells
    cluster_counts: tuple[int, ...]  # for each, a random start with that many clusters
    random_cluster_counts: int  # how many more random starts have a random number of clusters
    segmented: bool = False  # whether to try the segmented starts
    warm_starts: int = 0  # how many starts take their parameters from the first random one
    fitting_share: float = 1.0  # multiplies `Budget.fitting_rounds`
    optimised_chance: float = 1.0  # that the starts' parameters are optimised before those rounds


_FULL_SEARCH = MultiStart(
    rounds=(Round(None, draws=3), Round(5, draws=6), Round(3, draws=12)),
    two_region_pairs=2,
    cluster_counts=(1, 2, 2, 2, 3),
    random_cluster_counts=3,
)
_SHORT_SEARCH = MultiStart(
    rounds=(Round(None, draws=2), Round(2, draws=4)),
    two_region_pairs=1,
    cluster_counts=(1,),
    random_cluster_counts=0,
)
# On 15 real and 6 artificial cases, with three training sets each, the squared error rose by 4% and
# 8% without the warm starts, and by 0% and 6% without the rounds of fitting. The standard errors
# are 2 to 3% for real cases, and 4 to 8% for artificial ones. A second round gained under 1%.
_QUICK_SEARCH = MultiStart(
    rounds=(Round(None, draws=1),),
    two_region_pairs=0,
    cluster_counts=(1,),
    random_cluster_counts=0,
    warm_starts=3,
    fitting_share=0.3,
)


# In a quick fit, every chain optimises its start with this many inputs or points. With fewer,
# a short random walk fits nearly as well, and chains that differ predict better when pooled. So the
# chance of optimising falls, as this power. Always optimising added 2% and 12% to those errors.
_OPTIMISED_INPUTS, _OPTIMISED_POINTS, _OPTIMISED_POWER = 10, 400, 3

MIN_SIZE_CLASSES = 7  # the fewest classes for the number of points that a proposal moves

# The base work of a draw is _REFERENCE_WORK at _REFERENCE_POINTS points in up to _REFERENCE_INPUTS
# inputs, and grows as powers of n and d.
_REFERENCE_WORK = 8e5
_REFERENCE_POINTS = 80
_REFERENCE_INPUTS = 2
_POWER_OF_POINTS = 1.3
_POWER_OF_INPUTS = 0.6
# A draw with more base work than this is costly. Slow mixing raises the work only this far, because
# more does not make chains agree on real data.
_COSTLY_WORK = 8e6
_COSTLY_POWER = 0.25  # the work of a costly draw grows only as this power of the formula's

_PROPOSAL_SHARE = 0.33  # of the base work, for making proposals of tessellations
_EXTRA_MOVES_SHARE = 0.5  # of the gap up to _COSTLY_WORK, for a kept draw's extra moves of cells
# The work of one proposal, without its likelihood:
_PROPOSAL_WORK = 200  # a fixed part,
_PROPOSAL_WORK_PER_POINT = 2  # a part for each training point,
_PROPOSAL_WORK_PER_COORDINATE = 0.25  # and a part for each of its inputs.


class Budget:
    """The budget of a model in which any move may cost as much as a whole region's likelihood.

    With ``b`` the region model's factor for several outputs, which is 1 for one, the base work is

        W = 8e5 (n / 80)^1.3 (max(d, 2) / 2)^0.6 b,

    or, if that exceeds 8e6, ``8e6 (W / 8e6)^0.25``.

    Attributes
    ----------
    base_work : float
        The unit in which the work on each part of a draw is set.
    min_parameter_updates : int
        The fewest proposals for the regions' parameters in a draw.
    max_mixing_factor : float
        The most by which the work of a draw is multiplied if the chain mixes slowly.
    extra_moves_work : float
        The most that a draw after tuning spends on extra moves of the cells.
    global_move_factor : float
        Multiplies the shares of the moves that affect the points of many cells.
    size_classes : int
        The number of classes for the number of points that a proposal moves.
    points_recomputed : ndarray
        A first guess at how many points' terms of the likelihood a proposal recomputes: one number
        for all the size classes above zero, or one for each.
    search, quick_search : MultiStart
        The second is for one of many short chains, which make up for each other's poor starts.
    first_step_factor : float
        Multiplies the step sizes in the first of the `fitting_rounds`. It falls to one by the last.
    """

    parameter_share = 0.3  # of the base work, for updating the regions' parameters
    fitting_rounds = 10  # of updates that fit a start's parameters, before its cells may move
    restarts = True  # whether restarts are tried while the chain tunes

    def __init__(self, model: RegionModel) -> None:
        self._U, self._output_factor = model.U, model.work_factor
        n, d = model.U.shape
        for_points = (n / _REFERENCE_POINTS) ** _POWER_OF_POINTS
        for_inputs = max(d / _REFERENCE_INPUTS, 1.0) ** _POWER_OF_INPUTS
        work = float(_REFERENCE_WORK * for_points * for_inputs) * model.work_factor
        self.base_work = work * min(_COSTLY_WORK / work, 1.0) ** (1 - _COSTLY_POWER)
        # A plain Gaussian process has d + 2 parameters: the roughnesses, the nugget and the kernel.
        self.min_parameter_updates = round((d + 2) * model.work_factor)
        self.max_mixing_factor = max(_COSTLY_WORK / self.base_work, 1.0)
        self.extra_moves_work = _EXTRA_MOVES_SHARE * max(_COSTLY_WORK - self.base_work, 0.0)
        self.global_move_factor = 1.0
        self.size_classes = MIN_SIZE_CLASSES
        self.points_recomputed: Ints = np.array([n])
        chance = min(max(d / _OPTIMISED_INPUTS, n / _OPTIMISED_POINTS), 1.0) ** _OPTIMISED_POWER
        self.search = _FULL_SEARCH
        self.quick_search = _QUICK_SEARCH._replace(optimised_chance=chance)
        self.first_step_factor = 1.0

    def proposals(self, cells: int) -> float:
        """Give how many tessellations a draw should propose, if there are so many cells."""
        n, d = self._U.shape
        each = _PROPOSAL_WORK + n * (_PROPOSAL_WORK_PER_POINT + _PROPOSAL_WORK_PER_COORDINATE * d)
        return _PROPOSAL_SHARE * self.base_work / self._output_factor / each

    def extra_proposals(self, likelihood_work: float, mixing_factor: float) -> float:
        """Give the extra proposals of tessellations in a draw after tuning, per ordinary one.

        ``likelihood_work`` is what the likelihoods of the ordinary ones cost, before that is
        multiplied by ``mixing_factor``. The extra ones get at most the base work, because they help
        least when most of them need a likelihood.
        """
        allowed = min(self.extra_moves_work / mixing_factor, self.base_work)
        return allowed / (_PROPOSAL_SHARE * self.base_work + likelihood_work)

    def new_locator(self, prior: TessellationPrior) -> Locator:
        """Allocate the kind of `Locator` whose costs this budget assumes."""
        return DenseLocator.of(prior, self._U)

    def new_layout(self, prior: TessellationPrior) -> Layout:
        """Allocate a layout that suits it."""
        return Layout.of(prior, self._U, for_tree=False)


# The base work of a `LocalBudget`. Its docstring has the formula.
_LOCAL_WORK = 8e6  # the overall factor
_LOCAL_POWER = 0.6  # the power of n with which it grows for few and for many points
_LINEAR_FROM, _LINEAR_UNTIL = 800, 5000  # between these numbers of points it is proportional to n

_LOCAL_PROPOSAL_SHARE = 1.5  # times the base work, for making proposals of tessellations
_LEAST_LOCAL_PROPOSAL_WORK = 2.2e7  # but at least this, scaled down below _LINEAR_FROM points
# The work of one proposal, without its likelihood:
_LOCAL_PROPOSAL_WORK = 8000  # a fixed part,
_LOCAL_WORK_PER_CELL = 35  # a part for each cell,
_LOCAL_WORK_PER_COORDINATE = 40  # and a part for each input of each point in an average cell,
_LEAST_CELLS = 4  # for which there are taken to be at least this many cells.

_GLOBAL_MOVE_POINTS = 100  # with more points, moves that affect many cells become rarer,
_GLOBAL_MOVE_POWER = 0.6  # as this power of n
_TERMS_PER_POINT = 15  # of the likelihood, which a point that changes region is guessed to affect
_MANY_POINTS = 2000  # with more, the search for a start is short, and few starts are random
_FEW_POINTS = 20  # with no more, segmented starts are not tried
_UNIT_STEP_POINTS = 100  # with more, a start's first parameter steps grow as the square root of n


class LocalBudget(Budget):
    """The budget of a model in which a move costs in proportion to the points that it moves.

    That is so under Vecchia's approximation, for large data. The base work is

        8e6 (n / 800)^0.6 (clip(n, 800, 5000) / 5000)^0.4 b.

    Slow mixing does not raise it, and there are no extra moves of the cells.
    """

    parameter_share = 0.5
    fitting_rounds = 20
    restarts = False

    def __init__(self, model: RegionModel) -> None:
        super().__init__(model)
        n = len(model.U)
        growth = (n / _LINEAR_FROM) ** _LOCAL_POWER
        ramp = (np.clip(n, _LINEAR_FROM, _LINEAR_UNTIL) / _LINEAR_UNTIL) ** (1 - _LOCAL_POWER)
        self.base_work = float(_LOCAL_WORK * growth * ramp) * model.work_factor
        self.min_parameter_updates = 1
        self.max_mixing_factor = 1.0
        self.extra_moves_work = 0.0
        self.global_move_factor = min(1.0, _GLOBAL_MOVE_POINTS / n) ** _GLOBAL_MOVE_POWER
        self.size_classes = max(MIN_SIZE_CLASSES, n.bit_length())
        points_moved = 2 ** np.arange(self.size_classes - 1)
        self.points_recomputed = np.minimum(_TERMS_PER_POINT * points_moved, n)
        search = _SHORT_SEARCH if n > _MANY_POINTS else _FULL_SEARCH
        self.search = search._replace(segmented=n > _FEW_POINTS)
        self.quick_search = _QUICK_SEARCH._replace(segmented=n > _FEW_POINTS, warm_starts=1)
        self.first_step_factor = max(n / _UNIT_STEP_POINTS, 1) ** 0.5

    def proposals(self, cells: int) -> float:
        n, d = self._U.shape
        least = _LEAST_LOCAL_PROPOSAL_WORK * min(n / _LINEAR_FROM, 1)
        work = max(_LOCAL_PROPOSAL_SHARE * self.base_work / self._output_factor, least)
        for_points = _LOCAL_WORK_PER_COORDINATE * d * n / max(cells, _LEAST_CELLS)
        return work / (_LOCAL_PROPOSAL_WORK + _LOCAL_WORK_PER_CELL * cells + for_points)

    def new_locator(self, prior: TessellationPrior) -> Locator:
        return TreeLocator.of(prior, self._U)

    def new_layout(self, prior: TessellationPrior) -> Layout:
        return Layout.of(prior, self._U, for_tree=True)


def budget_for(model: RegionModel) -> Budget:
    """Give the budget that suits a region model."""
    return LocalBudget(model) if model.traits.local_moves else Budget(model)
