"""How many moves of each kind make a draw, and how that adapts while tuning.

Work is counted in nominal nanoseconds from the sizes of things, never read from a clock, so that a
seed gives the same draws on a busy machine.
"""

import math

import numpy as np

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.region.gp.priors import SAMPLED, ParameterPrior, is_fitted
from pymc_voronoi.sampler import state
from pymc_voronoi.sampler.factors import build_cost, fit_evaluations
from pymc_voronoi.sampler.loop import ACCEPTED, BUCKETS, COST, EVALUATED, PROPOSED, Plan
from pymc_voronoi.sampler.state import MOVES, PAIRS
from pymc_voronoi.spec import Spec
from pymc_voronoi.tessellation.geometry import PLAIN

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
# In units of work that follow n and d: what a draw spends on proposing tessellations, the most it
# spends on their likelihoods, and what it spends on parameters. Those must also follow a partition
# that keeps changing, so they get a share of the second on top.
_PROPOSING, _JUDGING, _PARAMETERS, _FOLLOWING = 0.33, 0.7, 0.14, 0.25
# A gate is fully open at this acceptance rate, for proposals that move one point.
_WORTHWHILE = 0.1
# These moves are seldom accepted, but matter when they are.
_CROSSINGS, _LEAST_CROSSING = [state.TRANSFER, state.SPLIT, state.MERGE], 0.05
_TUNED_STEPS = [state.MOVE, state.REWEIGHT, state.RESCALE, state.ROUGHNESS, state.NUGGET]
_TARGET_ACCEPTANCE = np.array([0.5, 0.5, 0.5, 0.35, 0.35])
_LARGEST_STEPS = np.array([0.3, 1.5, 1.5, 3.0, 3.0])
_WINDOW, _LAGS, _LARGEST_BOOST = 100, range(2, 7), 4.0


def _tessellation_shares(spec: Spec, moves: str) -> Floats:
    shares = np.array([_SHARES.get(name, 0.0) for name in MOVES])
    if moves == "paper":
        shares[:], shares[: state.CHANGE + 1] = 0.0, 1.0
        shares[[state.REWEIGHT, state.RESCALE]] = 1.0  # if the model has such things to sample
    shares[state.REWEIGHT] *= spec.tessellation.kind != PLAIN
    shares[state.RESCALE] *= spec.tessellation.learn_metric
    return shares / shares.sum()


def _parameter_shares(prior: ParameterPrior) -> Floats:
    shares, d = np.zeros(len(MOVES)), len(prior.roles) - 1
    if not is_fitted(prior):
        shares[state.ROUGHNESS] = (d + 1) * (prior.roles[0] == SAMPLED)
        shares[state.NUGGET] = (1 + d / 8) * (prior.roles[-1] == SAMPLED)
        shares[state.KERNEL] = (0.7 + d / 8) * (len(prior.kernels) > 1)
    return shares / max(shares.sum(), 1e-9)


class Tuner:
    """Keeps a `Plan` and the number of iterations in a draw.

    The number of proposals follows n and d. The work spent on likelihoods follows how often they
    lead to an acceptance, and all work grows if the log likelihood changes slowly between draws.
    """

    def __init__(self, spec: Spec, prior: ParameterPrior, moves: str, effort: float) -> None:
        n, d = spec.U.shape
        self._effort, self._boost = effort, 1.0
        self._unit = 1e6 * (n / 80) ** 1.3 * (max(d, 2) / 2) ** 0.6
        proposals = _PROPOSING * self._unit / (200 + n * (2 + 0.25 * d))
        if spec.tessellation.max_regions == 1:
            proposals = min(proposals, 200.0)
        self._proposals = max(proposals, 30.0) * _tessellation_shares(spec, moves)
        self._parameter_shares, self._least_updates = _parameter_shares(prior), d + 2
        self._steps = np.ones(len(MOVES))
        self._steps[[state.MOVE, state.REWEIGHT, state.RESCALE]] = 0.05, 0.4, 0.4
        # Until there is a record, guess that any likelihood costs as much as one of all the data.
        self._guess = build_cost(n, d) * (fit_evaluations(prior) if is_fitted(prior) else 1)
        self._history = np.zeros((len(MOVES), BUCKETS, 4))
        self._history[:, 1:, PROPOSED] = self._proposals[:, None] / BUCKETS
        self._lessons = 0
        self._logliks: list[float] = []
        self._replan()

    def learn(self, record: Ints) -> None:
        """Adapt step sizes and gates to the record of one draw."""
        self._lessons += 1
        # Forget at first quickly, then ever more slowly.
        self._history = (1 - 2 / (self._lessons + 4)) * self._history + record
        totals = record[_TUNED_STEPS].sum(axis=1)
        excess = totals[:, ACCEPTED] - _TARGET_ACCEPTANCE * totals[:, PROPOSED]
        rate = 2 / (1 + self._lessons) ** 0.6
        steps = self._steps[_TUNED_STEPS] * np.exp(rate * excess / (totals[:, PROPOSED] + 5))
        self._steps[_TUNED_STEPS] = steps.clip(1e-4, _LARGEST_STEPS)
        if self._lessons < 10 or self._lessons % 5 == 0:
            self._replan()

    def watch(self, loglik: float) -> None:
        """Adapt the work per draw to the autocorrelation of the log likelihood."""
        self._logliks.append(loglik)
        if len(self._logliks) == _WINDOW:
            trace, self._logliks = np.array(self._logliks), []
            if np.isfinite(trace).all() and np.ptp(trace) > 1e-3:
                trace -= trace.mean()
                slowness = np.mean([trace[lag:] @ trace[:-lag] for lag in _LAGS]) / (trace @ trace)
                factor = 2.0 if slowness > 0.25 else 0.7 if slowness < 0.05 else 1.0
                self._boost = min(max(self._boost * factor, 1.0), _LARGEST_BOOST)

    def _gates(self) -> tuple[Floats, float]:
        """Open the gates where proposals are accepted, and all a little. Give their cost too."""
        history = self._history[: state.ROUGHNESS].copy()
        for first, second in PAIRS:
            history[[first, second]] = history[[first, second]].mean(axis=0)
        proposed = history[:, 1:, PROPOSED] * self._proposals.sum() / history[..., PROPOSED].sum()
        evaluated, accepted, spent = (history[:, 1:, i] for i in (EVALUATED, ACCEPTED, COST))
        demand = proposed * (spent + 0.1 * self._guess) / (evaluated + 0.1)
        worth = (accepted + 0.02) / (evaluated + 1) * 2.0 ** (np.arange(BUCKETS - 1) / 2)
        merit = (worth / _WORTHWHILE) ** 0.8
        merit[_CROSSINGS] = merit[_CROSSINGS].clip(_LEAST_CROSSING)
        options = np.minimum(np.geomspace(1e-6, 1, 80)[:, None, None] * merit, 1.0)
        costs = (options * demand).sum(axis=(1, 2))
        best = max(int((costs <= _JUDGING * self._unit).sum()) - 1, 0)
        gates = np.ones((len(MOVES), BUCKETS))
        gates[: state.ROUGHNESS, 1:] = options[best]
        return gates, costs[best]

    def _replan(self) -> None:
        gates, judging = self._gates()
        totals = self._history[state.ROUGHNESS :].sum(axis=(0, 1))
        cost = (totals[COST] + self._guess) / (totals[EVALUATED] + 1)
        updates = (_PARAMETERS * self._unit + _FOLLOWING * judging) / cost
        counts = self._proposals + max(updates, self._least_updates) * self._parameter_shares
        self.iterations = math.ceil(self._effort * self._boost * counts.sum())
        self.plan = Plan(np.cumsum(counts) / counts.sum(), self._steps.copy(), gates, 1.0)
