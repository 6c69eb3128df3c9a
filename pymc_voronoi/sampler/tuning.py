"""How many moves of each kind make a draw, and how that adapts while tuning.

Work is counted in nominal nanoseconds from the sizes of things, never read from a clock, so that a
seed gives the same draws on a busy machine.
"""

import numpy as np

from pymc_voronoi._jit import Floats, Ints
from pymc_voronoi.gp.priors import SAMPLED, ParameterPrior, is_fitted
from pymc_voronoi.sampler import state
from pymc_voronoi.sampler.loop import ACCEPTED, BUCKETS, COST, EVALUATED, PROPOSED, Plan
from pymc_voronoi.sampler.state import MOVES, PAIRS
from pymc_voronoi.spec import Spec
from pymc_voronoi.tessellation.geometry import PLAIN

MOVE_SETS = ("all", "paper")

_SHARES = {
    "birth": 3.0,
    "death": 3.0,
    "move": 8.0,
    "change": 1.0,
    "informed_birth": 1.5,
    "informed_death": 1.5,
    "reweight": 2.5,
    "rescale": 0.6,
    "transfer": 0.5,
    "split": 0.3,
    "merge": 0.3,
}
# The parts of a draw's work that go to proposing tessellations, judging them, and parameters.
_PROPOSING, _JUDGING, _PARAMETERS = 0.4, 0.35, 0.25
_MEMORY, _TARGET_ACCEPTANCE = 0.98, 0.3
_TUNED_STEPS = [state.MOVE, state.REWEIGHT, state.RESCALE, state.ROUGHNESS, state.NUGGET]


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
    """Keeps a `Plan`, and the number of iterations in a draw, near a budget set by n and d."""

    def __init__(self, spec: Spec, prior: ParameterPrior, moves: str, effort: float) -> None:
        n, d = spec.U.shape
        self._budget = effort * 1e6 * (n / 80) ** 1.3 * (max(d, 2) / 2) ** 0.4
        proposals = _PROPOSING * self._budget / (250 + n * (2.5 + 0.3 * d))
        if spec.tessellation.max_regions == 1:
            proposals = min(proposals, 500.0)
        self._proposals = max(proposals, 10.0) * _tessellation_shares(spec, moves)
        self._parameter_shares, self._least_updates = _parameter_shares(prior), effort * (d + 2)
        self._steps = np.ones(len(MOVES))
        self._steps[[state.MOVE, state.REWEIGHT, state.RESCALE]] = 0.05, 0.4, 0.4
        # Until there is a record, guess that any likelihood costs as much as one of all the data.
        self._guess = (1000 + n**2 * (2 + 0.0065 * n)) * (12 * d + 36 if is_fitted(prior) else 1)
        self._history = np.zeros((len(MOVES), BUCKETS, 4))
        self._history[:, 1:, PROPOSED] = self._proposals[:, None] / BUCKETS
        self._draws, self._lessons = 1.0, 0
        self._replan()

    def learn(self, record: Ints) -> None:
        """Adapt to the record of one draw."""
        self._history = _MEMORY * self._history + record
        self._draws, self._lessons = _MEMORY * self._draws + 1, self._lessons + 1
        totals = record[_TUNED_STEPS].sum(axis=1)
        excess = totals[:, ACCEPTED] - _TARGET_ACCEPTANCE * totals[:, PROPOSED]
        rate = 2 / (1 + self._lessons) ** 0.6
        steps = self._steps[_TUNED_STEPS] * np.exp(rate * excess / (totals[:, PROPOSED] + 5))
        self._steps[_TUNED_STEPS] = steps.clip(1e-4, [0.3, 1.5, 1.5, 3.0, 3.0])
        if self._lessons < 10 or self._lessons % 5 == 0:
            self._replan()

    def _gates(self) -> Floats:
        """Spend the likelihood's budget mostly where proposals are accepted, but some everywhere."""
        history = self._history[: state.ROUGHNESS, 1:].copy()
        for first, second in PAIRS:
            history[[first, second]] = history[[first, second]].mean(axis=0)
        evaluated = history[..., EVALUATED]
        cost = (history[..., COST] + 0.1 * self._guess) / (evaluated + 0.1)
        acceptance = (history[..., ACCEPTED] + 0.1) / (evaluated + 1) + 1e-3
        merit = np.sqrt(acceptance * 2.0 ** np.arange(BUCKETS - 1) / cost)
        demand = history[..., PROPOSED] / self._draws * cost
        levels = np.geomspace(1e-6 / merit.max(), 1 / merit.min(), 120)[:, None, None]
        options = np.minimum(levels * merit, 1.0)
        affordable = (options * demand).sum(axis=(1, 2)) <= _JUDGING * self._budget
        gates = np.ones((len(MOVES), BUCKETS))
        gates[: state.ROUGHNESS, 1:] = options[max(affordable.sum() - 1, 0)]
        return gates

    def _replan(self) -> None:
        totals = self._history[state.ROUGHNESS :].sum(axis=(0, 1))
        cost = (totals[COST] + self._guess) / (totals[EVALUATED] + 1)
        updates = max(_PARAMETERS * self._budget / cost, self._least_updates)
        counts = self._proposals + updates * self._parameter_shares
        self.iterations = round(counts.sum())
        self.plan = Plan(np.cumsum(counts) / counts.sum(), self._steps.copy(), self._gates(), 1.0)
