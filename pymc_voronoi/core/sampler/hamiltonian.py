"""Hamiltonian Monte Carlo [1]_ for all the continuous parameters of a region at once.

The random-walk moves change one parameter for each likelihood, which is slow if the parameters are
many or correlated. A Hamiltonian *trajectory* follows the gradient by leapfrog steps, and its end
is accepted or rejected by Metropolis–Hastings, so the move is exact.

Regions come and go, so the settings belong to a region's rank by size. The mass matrix is the
prior's precision, plus the region's number of points times an average of the information per point.
Tuning adapts that average and the step size. Both then stay fixed, and neither depends on the
parameters that the move changes.

Tuning also divides the work on parameters between this move and the random walks, in proportion to
what each gains for its cost. The gain is an expected squared jump distance [2]_, not of the
parameters but of the leave-one-out errors, which stand for the fitted surface. The random walks are
credited with all change between trajectories, so they keep the work while boundaries are moving.

Nothing here changes the posterior. All the constants were chosen by judgement.

References
----------
.. [1] Neal, R. M. (2011). MCMC using Hamiltonian dynamics. Handbook of Markov Chain Monte Carlo,
   113-162. Chapman and Hall.
.. [2] Pasarica, C. and Gelman, A. (2010). Adaptively scaling the Metropolis algorithm using
   expected squared jumped distance. Statistica Sinica 20(1), 343-364.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.region_model import Differentiable, RegionModel
from pymc_voronoi.core.sampler.state import Checkpoint

_FIRST_STEP, _SMALLEST_STEP, _LARGEST_STEP = 0.3, 0.01, 1.0  # in units of the posterior's sd
_STEP_FACTORS = 0.5, 1.5  # the range of a random factor on the step size of each trajectory
_TARGET_ACCEPTANCE = 0.7
_GAIN, _GAIN_DECAY = 1.5, 0.6  # the Robbins-Monro gain of trajectory t is 1.5 / (1 + t)^0.6
_DURATION = 1.5  # of a trajectory. One of pi / 2 would give a normal density an independent draw.
_MIN_STEPS, _MAX_STEPS = 3, 12
_RANKS = 3  # regions smaller than the third largest share its settings
_FORGETTING = 2  # an average gives its t-th value the weight 2 / (t + 1)

_FIRST_SHARE, _LEAST_SHARE, _MOST_SHARE = 0.5, 0.05, 0.7  # of the work on parameters
_FEWEST_COMPARISONS = 5  # of the two kinds of move, before that share changes


class _Settings(NamedTuple):
    """What tuning has learned about the regions of one output and one rank."""

    information: Floats  # for each point
    step: float = _FIRST_STEP
    trajectories: int = 0  # made so far

    @property
    def steps(self) -> int:
        """The number of leapfrog steps in a trajectory."""
        return min(max(math.ceil(_DURATION / self.step), _MIN_STEPS), _MAX_STEPS)

    def with_information(self, information: Floats) -> "_Settings":
        """Add a value to the average of the information."""
        weight = _FORGETTING / (self.trajectories + _FORGETTING)
        return self._replace(information=(1 - weight) * self.information + weight * information)

    def after(self, chance: float) -> "_Settings":
        """Adapt the step size to a trajectory's probability of acceptance."""
        gain = _GAIN / (2 + self.trajectories) ** _GAIN_DECAY
        step = self.step * math.exp(gain * (chance - _TARGET_ACCEPTANCE))
        return self._replace(
            step=min(max(step, _SMALLEST_STEP), _LARGEST_STEP), trajectories=self.trajectories + 1
        )


class State(NamedTuple):
    """A position, with the log density and its gradient there."""

    position: Floats
    log_density: float
    gradient: Floats


@np.errstate(over="ignore", invalid="ignore")  # A trajectory that diverges is rejected.
def trajectory(
    rng: np.random.Generator,
    target: Differentiable,
    start: State,
    whitener: Floats,
    step: float,
    steps: int,
) -> tuple[State, float]:
    """Give the end of a trajectory, and the probability with which it should be accepted.

    ``whitener`` is the inverse of the mass matrix's lower Cholesky factor.
    """
    state, momentum = start, rng.standard_normal(len(start.position))
    first_energy = momentum @ momentum / 2 - start.log_density
    for _ in range(steps):
        momentum += step / 2 * (whitener @ state.gradient)
        position = state.position + step * (momentum @ whitener)
        state = State(position, *target.log_density(position))
        momentum += step / 2 * (whitener @ state.gradient)
        rise = float(momentum @ momentum / 2 - state.log_density - first_energy)
        if not math.isfinite(rise):
            return start, 0.0
    return state, math.exp(min(-rise, 0.0))


class _Errors(NamedTuple):
    """A region's leave-one-out errors, and the work that the random walks had done by then."""

    members: Ints
    values: Floats
    walk_work: float

    def distance(self, other: "_Errors") -> float:
        """Give the squared change of the errors at the common points, relative to their size."""
        _, here, there = np.intersect1d(self.members, other.members, True, return_indices=True)
        first, second = self.values[here], other.values[there]
        size = first @ first + second @ second
        return float(len(here) * np.square(first - second).sum() / size) if size > 0 else 0.0


class HamiltonianMoves:
    """Makes a draw's trajectories, and tunes them.

    Attributes
    ----------
    share : float
        The share of the work on parameters that this move should get.
    proposed, accepted : int
        Counts of trajectories, which the caller may reset.
    """

    def __init__(self) -> None:
        self._settings: dict[tuple[int, int], _Settings] = {}
        self._last_errors: dict[tuple[int, int], _Errors] = {}
        self._gains, self._costs = np.zeros(2), np.zeros(2)  # of trajectories, and of random walks
        self._walk_work, self._comparisons = 0.0, 0
        self.share, self.proposed, self.accepted = _FIRST_SHARE, 0, 0

    @property
    def checkpoint(self) -> Checkpoint:
        """Everything that has been adapted so far."""
        return dict(vars(self))

    @checkpoint.setter
    def checkpoint(self, checkpoint: Checkpoint) -> None:
        vars(self).update(checkpoint)

    def forget_errors(self) -> None:
        """Note that the chain has been put in another state, which is no move's gain."""
        self._last_errors = {}

    def note_walk(self, work: float) -> None:
        """Count work that the random walks of the parameters have done."""
        self._walk_work += work

    def make(
        self,
        model: RegionModel,
        work: float,
        tune: bool,
        rng: np.random.Generator,
        latent: Floats,
        assigned: Ints,
        params: Floats,
    ) -> Floats:
        """Make trajectories that take ``work`` on average, shared among the regions by size.

        The other arguments and the result are those of `RegionModel.update_latent`.
        """
        latent = latent.copy()
        targets = model.differentiables(latent, assigned, params)
        total = sum(len(target.members) for target in targets)
        for target in targets:
            key = target.output, min(target.rank, _RANKS - 1)
            steps = self._settings.get(key, _Settings(np.empty(0))).steps
            wanted = work * len(target.members) / total / (target.cost * (steps + 1))
            if count := int(wanted + rng.random()):
                self._update(rng, target, key, count, tune)
        return latent

    def _update(
        self,
        rng: np.random.Generator,
        target: Differentiable,
        key: tuple[int, int],
        count: int,
        tune: bool,
    ) -> None:
        """Make some trajectories of one region."""
        settings, size = self._settings.get(key), len(target.members)
        if settings is None and not tune:
            return
        state = State(target.position(), *target.log_density(target.position(), tune))
        if state.log_density == -math.inf:
            return
        if settings is None or tune:
            if not np.isfinite(information := target.information() / size).all():
                return
            settings = (settings or _Settings(information)).with_information(information)
            first_errors = last_errors = _Errors(target.members, target.errors(), self._walk_work)
        mass = size * settings.information + np.diag(target.prior_precision)
        root, failed = lapack.dpotrf(mass, lower=1)
        if failed:  # Rounding can make the information of an exact simulator indefinite.
            return
        whitener, steps = lapack.dtrtri(root, lower=1)[0], 1
        for _ in range(count):
            step, steps = settings.step * rng.uniform(*_STEP_FACTORS), steps + settings.steps
            end, chance = trajectory(rng, target, state, whitener, step, settings.steps)
            self.proposed += 1
            if rng.random() < chance:
                state, self.accepted = end, self.accepted + 1
                if tune:
                    last_errors = first_errors._replace(values=target.errors())
            if tune:
                settings = settings.after(chance)
        target.move_to(state.position)
        if tune:
            self._settings = self._settings | {key: settings}
            self._compare(key, first_errors, last_errors, steps * target.cost)

    def _compare(self, key: tuple[int, int], first: _Errors, last: _Errors, cost: float) -> None:
        """Weigh what trajectories did to a region against what had happened since its last ones."""
        earlier = self._last_errors.get(key)
        self._last_errors = self._last_errors | {key: last}
        if earlier is None:
            return
        # The random walks' work is taken to be shared among the regions as that of this move is.
        part = len(first.members) / sum(len(each.members) for each in self._last_errors.values())
        self._comparisons += 1
        kept = 1 - _FORGETTING / (self._comparisons + _FORGETTING)
        self._gains = kept * self._gains + [first.distance(last), earlier.distance(first)]
        self._costs = kept * self._costs + [cost, part * (first.walk_work - earlier.walk_work)]
        if self._comparisons >= _FEWEST_COMPARISONS and self._costs.all() and self._gains.any():
            of_trajectories, of_walks = self._gains / self._costs
            share = of_trajectories / (of_trajectories + of_walks)
            self.share = float(np.clip(share, _LEAST_SHARE, _MOST_SHARE))
