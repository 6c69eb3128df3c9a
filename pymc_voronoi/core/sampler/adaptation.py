"""Adaptation: how the sampler sets its step sizes, and how many moves of each kind make a draw.

A draw is a random scan of hundreds of moves, or more. `Adaptation` chooses its settings from the
tuning draws. Every setting is fixed once tuning ends, so the later draws come from an ordinary
Markov chain.

Work is in the nominal nanoseconds of `budget`, which sets a *base work* for the model. A *record*
is the array in which `reversible_jump` counts the proposals, acceptances and work of each move.

Nothing here changes the posterior. All the constants were chosen by judgement.

References
----------
Andrieu, C. and Thoms, J. (2008). A tutorial on adaptive MCMC. Statistics and Computing 18(4),
343-373.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.region_model import RegionModel
from pymc_voronoi.core.sampler import moves as codes
from pymc_voronoi.core.sampler.budget import MIN_SIZE_CLASSES, Budget, budget_for
from pymc_voronoi.core.sampler.moves import FIRST_PARAMETER_MOVE, MOVES, PAIRS
from pymc_voronoi.core.sampler.reversible_jump import (
    ACCEPTED,
    COST,
    EVALUATED,
    PROPOSED,
    STATISTICS,
    Plan,
)
from pymc_voronoi.core.sampler.state import ChainState, Checkpoint
from pymc_voronoi.core.spec import Spec
from pymc_voronoi.core.tessellation.distances import PLAIN

MOVE_SETS = ("all", "paper")

_PAPER_MOVES = [codes.BIRTH, codes.DEATH, codes.MOVE, codes.CHANGE]
_RESHAPING_MOVES = [codes.MOVE, codes.REWEIGHT, codes.RESCALE]
# These relabel many cells at once. They are seldom accepted, but can take the chain between modes.
_REGROUPING_MOVES = [codes.TRANSFER, codes.SPLIT, codes.MERGE]

# How often each move on the tessellation is proposed, relative to the others.
_SHARES = {
    "birth": 3.0,
    "death": 3.0,
    "move": 10.0,
    "change": 0.6,
    "informed_birth": 0.8,
    "informed_death": 0.8,
    "reweight": 3.0,
    "rescale": 1.2,
    "transfer": 0.5,
    "split": 0.3,
    "merge": 0.3,
}
_MIN_PROPOSALS = 30.0  # of tessellations in a draw
_ONE_REGION_PROPOSALS = 200.0  # the most, if max_regions is 1 and so the cells affect nothing
_GUESSED_CELLS = 30  # the number of cells that the budget assumes before the first draw

# Reshaping cells is of little use with one region, so its share is cut while it changes little.
_USEFUL_RESHAPING = 0.05  # no cut, if this fraction of centres' moves changes some point's region
_MIN_RESHAPING_FACTOR = 0.15  # what is left of the share after the largest cut


class _StepRule(NamedTuple):
    """How the step size of one random-walk move adapts."""

    initial: float
    target_acceptance: float
    largest: float


_CELL_STEP_RULES = {
    codes.MOVE: _StepRule(initial=0.05, target_acceptance=0.5, largest=0.3),
    codes.REWEIGHT: _StepRule(initial=0.4, target_acceptance=0.5, largest=1.5),
    codes.RESCALE: _StepRule(initial=0.4, target_acceptance=0.5, largest=1.5),
}
_PARAMETER_STEP_RULE = _StepRule(initial=1.0, target_acceptance=0.35, largest=3.0)
_SMALLEST_STEP = 1e-4  # for any move
_GAIN, _GAIN_DECAY = 2, 0.6  # the Robbins-Monro gain at draw t is _GAIN / (1 + t) ** _GAIN_DECAY
_DAMPING_PROPOSALS = 5  # added to a draw's proposals, so that a few cannot move a step size far

# At draw t, the running totals of the moves lose the fraction _FORGETTING / (t + _FORGETTING_LAG).
_FORGETTING, _FORGETTING_LAG = 2, 4
_EARLY_DRAWS, _REPLAN_INTERVAL = 10, 5  # the plan is revised at every early draw, then so often

# Screening rejects some costly proposals unevaluated. `Adaptation._screening` has the formula.
_LIKELIHOOD_SHARE = 0.7  # of the base work: the most for the likelihoods of tessellations
_FULL_EVALUATION_RATE = 0.1  # the acceptance rate that earns one-point proposals a chance of one
_EVALUATION_POWER = 0.8  # the chance follows this power of the acceptance rate
_MIN_REGROUPING_CHANCE = 0.05  # the least chance of the regrouping moves, if the budget allows
_PRIOR_ACCEPTANCES = 0.02  # added to the acceptances, with one evaluation, so that no rate is zero
_PRIOR_EVALUATIONS = 0.1  # the weight of the guessed cost of a likelihood, in evaluations
_SCALINGS = np.geomspace(1e-6, 1, 80)  # the factors on all chances that are tried, to fit a budget

# The parameters must keep up with a changing partition, so beside their share of the base work they
# get this share of the work on the likelihoods of tessellations.
_PARAMETER_BONUS = 0.25
_MIN_UPDATE_WORK = 200.0  # nanoseconds for a parameter update, even if the model reports no work

# The work of a draw follows the autocorrelation of the chain.
_WINDOW = 100  # the draws between its estimates
_SETTLING_DRAWS = 20  # the first of those, which are left out
_LAGS = range(2, 7)  # over which the autocorrelation is averaged
_CONSTANT_TRACE = 1e-3  # a window in which nothing has a wider range is ignored
_HIGH_AUTOCORRELATION, _SLOWNESS_RISE = 0.25, 2.0  # above the first, multiply by the second
_LOW_AUTOCORRELATION, _SLOWNESS_FALL = 0.05, 0.7  # below the first, multiply by the second
_MAX_SLOWNESS = 4.0

# The attributes of an `Adaptation` that change, and so make up its checkpoint.
_ADAPTED = (
    "plan",
    "iterations",
    "extra_iterations",
    "latent_updates",
    "gradient_share",
    "gradient_work",
    "slowness",
    "_cells",
    "_reshaping_factor",
    "_step_sizes",
    "_totals",
    "_draws",
    "_watched",
    "_trace",
)


def _tessellation_shares(spec: Spec, budget: Budget, moves: str) -> Floats:
    """Give each move's share of the proposals of tessellations; zero if the model has no use."""
    if moves == "paper":
        shares = np.zeros(len(MOVES))
        # The paper's model has no weights or scales, but a model that has them must sample them.
        shares[[*_PAPER_MOVES, codes.REWEIGHT, codes.RESCALE]] = 1.0
    else:
        shares = np.array([_SHARES.get(name, 0.0) for name in MOVES])
    if spec.tessellation.kind == PLAIN:
        shares[codes.REWEIGHT] = 0.0
    if not spec.tessellation.learn_metric:
        shares[codes.RESCALE] = 0.0
    if spec.tessellation.separate:
        shares[[codes.CHANGE, *_REGROUPING_MOVES]] = 0.0
    shares[[codes.RESCALE, *_REGROUPING_MOVES]] *= budget.global_move_factor
    return shares / shares.sum()


class Adaptation:
    """The settings of the sampler, and the rules by which tuning draws change them.

    Attributes
    ----------
    plan : Plan
        The probabilities of the moves, their step sizes and their screening.
    iterations : int
        The number of moves in a draw.
    extra_iterations : int
        The further moves of the cells that end a draw after tuning, if they are cheap. A boundary
        crosses the gap between training points by small steps that leave the likelihood alone, and
        those limit how fast predictions mix. On four functions with jumps, the extra moves gave
        1.5 to 2.9 times the effective draws of the surface. Tuning has no need of them.
    latent_updates : int
        How many times a draw updates the latent vector, which holds what all regions share.
    gradient_share, gradient_work : float
        The Hamiltonian move's share of the work on parameters, and its work in a draw.
    slowness : float
        The factor by which the autocorrelation of the chain asks for more work in a draw.
    """

    def __init__(
        self, spec: Spec, model: RegionModel, moves: str, effort: float, gradient_share: float = 0.0
    ) -> None:
        self.gradient_share = gradient_share
        self.budget = budget = budget_for(model)
        self._effort, self._base_latent_updates = effort, model.latent_updates
        one_region = spec.tessellation.max_regions == 1
        self._allows_extra_moves = moves == "all" and not one_region
        self._min_reshaping_factor = _MIN_RESHAPING_FACTOR if moves == "all" else 1.0
        self._max_proposals = _ONE_REGION_PROPOSALS if one_region else math.inf
        self.slowness, self._reshaping_factor, self._cells = 1.0, 1.0, _GUESSED_CELLS
        self._draws = self._watched = 0
        self._trace: list[Floats] = []

        # Vectors by move have the moves on the tessellation first, and then those on parameters.
        count = FIRST_PARAMETER_MOVE + len(model.moves)
        self._tessellation_shares, self._parameter_shares = np.zeros(count), np.zeros(count)
        self._tessellation_shares[:FIRST_PARAMETER_MOVE] = _tessellation_shares(spec, budget, moves)
        shares = np.array([move.share for move in model.moves], float)
        if shares.any():
            self._parameter_shares[FIRST_PARAMETER_MOVE:] = shares / shares.sum()

        coded = enumerate(model.moves, FIRST_PARAMETER_MOVE)
        rules = _CELL_STEP_RULES | {
            code: _PARAMETER_STEP_RULE for code, move in coded if move.tuned
        }
        self._tuned, self._step_sizes = list(rules), np.ones(count)
        self._step_sizes[self._tuned] = [rule.initial for rule in rules.values()]
        self._target_acceptance = np.array([rule.target_acceptance for rule in rules.values()])
        self._largest_steps = np.array([rule.largest for rule in rules.values()])

        # Until costs have been recorded, a likelihood is guessed to cost as much as computing it
        # from scratch for all the points that it affects.
        self._guessed_update_cost = model.cost(len(spec.U))
        self._guessed_costs = np.array([model.cost(size) for size in budget.points_recomputed])
        # Running totals of the draws' records, which start with the proposals spread evenly.
        self._totals = np.zeros((count, budget.size_classes, len(STATISTICS)))
        self._totals[:, 1:, PROPOSED] = self._proposals[:, None] / budget.size_classes
        self._replan()

    @property
    def checkpoint(self) -> Checkpoint:
        """Everything that has been adapted so far."""
        return {name: getattr(self, name) for name in _ADAPTED}

    @checkpoint.setter
    def checkpoint(self, checkpoint: Checkpoint) -> None:
        vars(self).update(checkpoint)

    @property
    def mixing_factor(self) -> float:
        """What multiplies the work of a draw: the `slowness`, as far as the budget allows."""
        return min(self.slowness, self.budget.max_mixing_factor)

    @property
    def tessellation_plan(self) -> Plan:
        """The plan without the moves on parameters."""
        cumulative = self.plan.cumulative_chances
        cumulative = np.minimum(cumulative / cumulative[FIRST_PARAMETER_MOVE - 1], 1.0)
        return self.plan._replace(cumulative_chances=cumulative)

    def adapt_moves(self, record: Ints, cells: int) -> None:
        """Adapt the plan to the ``record`` of one draw's moves, which ended with so many cells."""
        self._draws, self._cells = self._draws + 1, cells
        self._totals = (1 - _FORGETTING / (self._draws + _FORGETTING_LAG)) * self._totals + record
        by_size_class = self._totals[codes.MOVE, :, PROPOSED]
        changing_regions = by_size_class[1:].sum() / (by_size_class.sum() + 1)
        self._reshaping_factor = float(
            np.clip(changing_regions / _USEFUL_RESHAPING, self._min_reshaping_factor, 1.0)
        )
        self._adapt_step_sizes(record)
        if self._draws < _EARLY_DRAWS or self._draws % _REPLAN_INTERVAL == 0:
            self._replan()

    def _adapt_step_sizes(self, record: Ints) -> None:
        """Take a Robbins-Monro step towards each move's target acceptance rate. At draw ``t``,

        ``log step += 2 / (1 + t)^0.6 × (accepted - target × proposed) / (proposed + 5)``.
        """
        totals = record[self._tuned].sum(axis=1)
        proposed, accepted = totals[:, PROPOSED], totals[:, ACCEPTED]
        excess = accepted - self._target_acceptance * proposed
        gain = _GAIN / (1 + self._draws) ** _GAIN_DECAY
        factors = np.exp(gain * excess / (proposed + _DAMPING_PROPOSALS))
        steps = self._step_sizes[self._tuned] * factors
        self._step_sizes[self._tuned] = steps.clip(_SMALLEST_STEP, self._largest_steps)

    def adapt_work(self, state: ChainState) -> None:
        """Note a draw's state. After each window, adapt `slowness` to the autocorrelation.

        That is the one of the mean surface, if the model gives it cheaply, and otherwise that of
        the log likelihood. The latter often mixes slowly for reasons that no prediction shows, such
        as the tiny nugget of an exact simulator.
        """
        self._watched += 1
        if (self._watched - 1) % _WINDOW < _SETTLING_DRAWS:
            return
        means = state.probed_means()
        self._trace = [*self._trace, np.array([state.loglik]) if means is None else means]
        if self._watched % _WINDOW:
            return
        trace, self._trace = np.array(self._trace), []
        if not np.isfinite(trace).all() or np.ptp(trace, axis=0).max() <= _CONSTANT_TRACE:
            return
        trace -= trace.mean(axis=0)
        covariances = [np.vdot(trace[lag:], trace[:-lag]) for lag in _LAGS]
        autocorrelation = np.mean(covariances) / np.vdot(trace, trace)
        if autocorrelation > _HIGH_AUTOCORRELATION:
            self.slowness = min(self.slowness * _SLOWNESS_RISE, _MAX_SLOWNESS)
        elif autocorrelation < _LOW_AUTOCORRELATION:
            self.slowness = max(self.slowness * _SLOWNESS_FALL, 1.0)

    @property
    def _proposals(self) -> Floats:
        """By move, the proposals of tessellations in a draw, before any factor on the work."""
        count = min(self.budget.proposals(self._cells), self._max_proposals)
        counts = max(count, _MIN_PROPOSALS) * self._tessellation_shares
        counts[_RESHAPING_MOVES] *= self._reshaping_factor
        return counts

    def _screening(self) -> tuple[Floats, float]:
        """Give the chances that proposals are evaluated, and the work that this implies in a draw.

        A proposal that changes no point's region is always evaluated. The others fall into size
        classes by the number of points that they move. For one move, and a class that starts at
        ``m`` points and has the acceptance rate ``a`` when it is evaluated, the chance is

            min(1, c (sqrt(min(m, 32)) a / 0.1)^0.8).

        So work goes where proposals are accepted and change much. The common factor ``c`` is at
        most one, and as large as the budget allows. No chance is zero.
        """
        totals = self._totals[:FIRST_PARAMETER_MOVE].copy()
        for forward, reverse in PAIRS:  # Detailed balance needs the same chance for both.
            totals[[forward, reverse]] = totals[[forward, reverse]].mean(axis=0)
        proposed = totals[:, 1:, PROPOSED] * self._proposals.sum() / totals[..., PROPOSED].sum()
        evaluated, accepted, cost = (totals[:, 1:, i] for i in (EVALUATED, ACCEPTED, COST))
        cost = cost + _PRIOR_EVALUATIONS * self._guessed_costs
        unscreened_work = proposed * cost / (evaluated + _PRIOR_EVALUATIONS)

        log2_points = np.arange(evaluated.shape[1]).clip(0, MIN_SIZE_CLASSES - 2)
        benefit = 2.0 ** (log2_points / 2) * (accepted + _PRIOR_ACCEPTANCES) / (evaluated + 1)
        wanted = (benefit / _FULL_EVALUATION_RATE) ** _EVALUATION_POWER
        wanted[_REGROUPING_MOVES] = wanted[_REGROUPING_MOVES].clip(_MIN_REGROUPING_CHANCE)

        candidates = np.minimum(_SCALINGS[:, None, None] * wanted, 1.0)
        work = (candidates * unscreened_work).sum(axis=(1, 2))
        affordable = np.flatnonzero(work <= _LIKELIHOOD_SHARE * self.budget.base_work)
        best = affordable.max(initial=0)
        chances = np.ones(self._totals.shape[:2])
        chances[:FIRST_PARAMETER_MOVE, 1:] = candidates[best]
        return chances, work[best]

    def _parameter_work(self, likelihood_work: float) -> float:
        """Give the work on the regions' parameters in a draw, before any factor on it.

        If the chain mixes slowly, they also get what the tessellation's likelihoods leave unspent.
        """
        base_work = self.budget.base_work
        work = self.budget.parameter_share * base_work + _PARAMETER_BONUS * likelihood_work
        unspent = max(_LIKELIHOOD_SHARE * base_work - likelihood_work, 0.0)
        return work + unspent * (self.slowness - 1) / (_MAX_SLOWNESS - 1)

    def _parameter_updates(self, work: float) -> float:
        """Give how many random-walk updates some work affords, at their mean cost so far."""
        totals = self._totals[FIRST_PARAMETER_MOVE:].sum(axis=(0, 1))
        mean_cost = (totals[COST] + self._guessed_update_cost) / (totals[EVALUATED] + 1)
        return max(work / max(mean_cost, _MIN_UPDATE_WORK), self.budget.min_parameter_updates)

    def _replan(self) -> None:
        """Set the plan and the numbers of moves from the running totals."""
        chances, likelihood_work = self._screening()
        work = self._parameter_work(likelihood_work)
        updates = self._parameter_updates((1 - self.gradient_share) * work)
        counts = self._proposals + updates * self._parameter_shares
        self.plan = Plan(np.cumsum(counts) / counts.sum(), self._step_sizes.copy(), chances, 1.0)
        factor = self._effort * self.mixing_factor
        self.iterations = math.ceil(factor * counts.sum())
        self.gradient_work, self.extra_iterations = factor * self.gradient_share * work, 0
        if self._allows_extra_moves and self._reshaping_factor == 1:
            per_proposal = self.budget.extra_proposals(likelihood_work, self.mixing_factor)
            self.extra_iterations = round(factor * (per_proposal * self._proposals.sum()))
        # Latent updates are seldom what makes a chain slow, so they grow less than the rest.
        updates = self._effort * self._base_latent_updates * math.sqrt(self.mixing_factor)
        self.latent_updates = max(round(updates), 1) if updates > 0 else 0
