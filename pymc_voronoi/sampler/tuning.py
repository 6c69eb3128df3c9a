"""How many moves of each kind make a draw, and how that adapts while tuning."""

import math

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.region.interface import RegionModel
from pymc_voronoi.sampler import moves as codes
from pymc_voronoi.sampler.budget import BUCKETS, Budget, budget_for
from pymc_voronoi.sampler.loop import ACCEPTED, COST, EVALUATED, PROPOSED, Plan
from pymc_voronoi.sampler.moves import FIRST_PARAMETER_MOVE, MOVES, PAIRS
from pymc_voronoi.sampler.state import Memory
from pymc_voronoi.spec import Spec
from pymc_voronoi.tessellation.distances import PLAIN

MOVE_SETS = ("all", "paper")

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
# The most units of work that a draw spends on the likelihoods of tessellations. Parameters must
# follow a partition that keeps changing, so they get a share of that on top of their own budget.
_JUDGING, _FOLLOWING = 0.7, 0.25
# Proposals that move one point all pass the screening if they are accepted at this rate.
_WORTHWHILE = 0.1
# These moves are seldom accepted, but matter when they are.
_CROSSINGS, _LEAST_CROSSING = [codes.TRANSFER, codes.SPLIT, codes.MERGE], 0.05
# Reshaping cells is of little use with one region. So its share falls, though not below `_IDLE`
# times itself, if fewer than `_ASTIR` of the shifts of a centre take a point to another region.
_RESHAPINGS, _ASTIR, _IDLE = [codes.MOVE, codes.REWEIGHT, codes.RESCALE], 0.05, 0.15
# By tuned move: the first step size, the acceptance rate aimed at, and the largest step size.
_STEPS = {
    codes.MOVE: (0.05, 0.5, 0.3),
    codes.REWEIGHT: (0.4, 0.5, 1.5),
    codes.RESCALE: (0.4, 0.5, 1.5),
}
_PARAMETER_STEPS = 1.0, 0.35, 3.0
_CHEAPEST = 200.0  # nanoseconds for a move, even if the region model reports no work
_USUAL_CELLS = 30
_LEARNED = (
    "plan",
    "iterations",
    "roaming",
    "latent_updates",
    "slowness",
    "_cells",
    "_astir",
    "_steps",
    "_history",
    "_lessons",
    "_logliks",
)
_WINDOW, _LAGS, _SLOWEST = 100, range(2, 7), 4.0


def _tessellation_shares(spec: Spec, budget: Budget, moves: str) -> Floats:
    shares = np.array([_SHARES.get(name, 0.0) for name in MOVES])
    if moves == "paper":
        shares[:], shares[: codes.CHANGE + 1] = 0.0, 1.0
        shares[[codes.REWEIGHT, codes.RESCALE]] = 1.0  # if the model has such things to sample
    if spec.tessellation.kind == PLAIN:
        shares[codes.REWEIGHT] = 0.0
    if not spec.tessellation.learn_metric:
        shares[codes.RESCALE] = 0.0
    if spec.tessellation.separate:
        shares[[codes.CHANGE, *_CROSSINGS]] = 0.0
    shares[[codes.RESCALE, *_CROSSINGS]] *= budget.wide_share
    return shares / shares.sum()


class Tuner:
    """Keeps a `Plan` and the number of iterations in a draw.

    The number of proposals follows n and d. The work spent on likelihoods follows how often they
    lead to an acceptance, and all work grows if the log likelihood changes slowly between draws.

    Between training points a boundary wanders by small steps that the likelihood does not show,
    and those decide how fast the surface mixes. So a kept draw ends with `roaming` further moves of
    the cells, if that is cheap. Tuning has no need of them.
    """

    def __init__(self, spec: Spec, model: RegionModel, moves: str, effort: float) -> None:
        self.budget = budget = budget_for(model)
        self._effort, self.slowness, self._astir = effort, 1.0, 1.0
        self._may_roam = moves == "all" and spec.tessellation.max_regions > 1
        self._least_astir = _IDLE if moves == "all" else 1.0
        self._most_proposals = 200.0 if spec.tessellation.max_regions == 1 else math.inf
        shares = np.array([move.share for move in model.moves], float)
        proposing = _tessellation_shares(spec, budget, moves)
        self._tessellation_shares, self._cells = np.r_[proposing, 0 * shares], _USUAL_CELLS
        self._parameter_shares = np.r_[0 * proposing, shares / max(shares.sum(), 1e-9)]
        self._latent_updates = model.latent_updates
        own = enumerate(model.moves, FIRST_PARAMETER_MOVE)
        tuned = _STEPS | {code: _PARAMETER_STEPS for code, move in own if move.tuned}
        self._tuned, self._steps = list(tuned), np.ones(len(self._proposals))
        self._steps[self._tuned], self._targets, self._largest = np.array([*tuned.values()]).T
        # Until there is a record, guess that a likelihood costs as much as one of all it touches.
        self._guess = model.cost(len(spec.U))
        self._guesses = np.array([model.cost(size) for size in budget.touched])
        self._history = np.zeros((len(self._steps), budget.buckets, 4))
        self._history[:, 1:, PROPOSED] = self._proposals[:, None] / budget.buckets
        self._lessons = 0
        self._logliks: list[float] = []
        self._replan()

    @property
    def memory(self) -> Memory:
        """All that has been learned."""
        return {name: getattr(self, name) for name in _LEARNED}

    @memory.setter
    def memory(self, memory: Memory) -> None:
        vars(self).update(memory)

    @property
    def _proposals(self) -> Floats:
        count = min(self.budget.proposals(self._cells), self._most_proposals)
        counts = max(count, 30.0) * self._tessellation_shares
        counts[_RESHAPINGS] *= self._astir
        return counts

    def learn(self, record: Ints, cells: int) -> None:
        """Adapt step sizes and screening to the record of one draw, which left so many cells."""
        self._lessons, self._cells = self._lessons + 1, cells
        # Forget at first quickly, then ever more slowly.
        self._history = (1 - 2 / (self._lessons + 4)) * self._history + record
        shifts = self._history[codes.MOVE, :, PROPOSED]
        astir = shifts[1:].sum() / (shifts.sum() + 1) / _ASTIR
        self._astir = float(np.clip(astir, self._least_astir, 1.0))
        totals = record[self._tuned].sum(axis=1)
        excess = totals[:, ACCEPTED] - self._targets * totals[:, PROPOSED]
        rate = 2 / (1 + self._lessons) ** 0.6
        steps = self._steps[self._tuned] * np.exp(rate * excess / (totals[:, PROPOSED] + 5))
        self._steps[self._tuned] = steps.clip(1e-4, self._largest)
        if self._lessons < 10 or self._lessons % 5 == 0:
            self._replan()

    def watch(self, loglik: float) -> None:
        """Adapt the work per draw to the autocorrelation of the log likelihood."""
        self._logliks.append(loglik)
        if len(self._logliks) == _WINDOW:
            trace, self._logliks = np.array(self._logliks), []
            if np.isfinite(trace).all() and np.ptp(trace) > 1e-3:
                trace -= trace.mean()
                likeness = np.mean([trace[lag:] @ trace[:-lag] for lag in _LAGS]) / (trace @ trace)
                factor = 2.0 if likeness > 0.25 else 0.7 if likeness < 0.05 else 1.0
                self.slowness = min(max(self.slowness * factor, 1.0), _SLOWEST)

    @property
    def boost(self) -> float:
        """What multiplies the work of a draw: the chain's slowness, as far as the budget allows."""
        return min(self.slowness, self.budget.largest_boost)

    @property
    def roaming_plan(self) -> Plan:
        """The plan, without the moves of parameters."""
        thresholds = self.plan.thresholds / self.plan.thresholds[FIRST_PARAMETER_MOVE - 1]
        return self.plan._replace(thresholds=np.minimum(thresholds, 1.0))

    def _screening(self) -> tuple[Floats, float]:
        """Give chances to pass, high where proposals are accepted and never zero, and the cost."""
        history = self._history[:FIRST_PARAMETER_MOVE].copy()
        for first, second in PAIRS:
            history[[first, second]] = history[[first, second]].mean(axis=0)
        proposed = history[:, 1:, PROPOSED] * self._proposals.sum() / history[..., PROPOSED].sum()
        evaluated, accepted, spent = (history[:, 1:, i] for i in (EVALUATED, ACCEPTED, COST))
        demand = proposed * (spent + 0.1 * self._guesses) / (evaluated + 0.1)
        reach = 2.0 ** (np.arange(evaluated.shape[1]).clip(0, BUCKETS - 2) / 2)
        worth = reach * (accepted + 0.02) / (evaluated + 1)
        merit = (worth / _WORTHWHILE) ** 0.8
        merit[_CROSSINGS] = merit[_CROSSINGS].clip(_LEAST_CROSSING)
        options = np.minimum(np.geomspace(1e-6, 1, 80)[:, None, None] * merit, 1.0)
        costs = (options * demand).sum(axis=(1, 2))
        best = max(int((costs <= _JUDGING * self.budget.unit).sum()) - 1, 0)
        chances = np.ones(self._history.shape[:2])
        chances[:FIRST_PARAMETER_MOVE, 1:] = options[best]
        return chances, costs[best]

    def _replan(self) -> None:
        chances, judging = self._screening()
        totals = self._history[FIRST_PARAMETER_MOVE:].sum(axis=(0, 1))
        cost = max((totals[COST] + self._guess) / (totals[EVALUATED] + 1), _CHEAPEST)
        updates = (self.budget.parameter_work * self.budget.unit + _FOLLOWING * judging) / cost
        counts = self._proposals + max(updates, self.budget.least_updates) * self._parameter_shares
        self.iterations = math.ceil(self._effort * self.boost * counts.sum())
        roams = self._may_roam and self._astir == 1
        further = self.budget.roaming(judging, self.boost) * self._proposals.sum() if roams else 0
        self.roaming = round(self._effort * self.boost * further)
        updates = self._effort * self._latent_updates * math.sqrt(self.boost)  # seldom what is slow
        self.latent_updates = max(round(updates), 1) if updates > 0 else 0
        self.plan = Plan(np.cumsum(counts) / counts.sum(), self._steps.copy(), chances, 1.0)
