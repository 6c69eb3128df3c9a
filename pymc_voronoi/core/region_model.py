"""The interface between the sampler and the model of the response within a region.

The sampler knows two things about a region: its *members*, which are the training points in it,
and a vector of parameters that it does not interpret. A `RegionModel`, such as the Gaussian
process, gives that vector a prior, proposals and a likelihood. Its `Evaluator` is the part that the
compiled sampling loop calls.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.compiled.reference import compile_methods
from pymc_voronoi.core.traits import EXACT, Traits


class ParameterMove(NamedTuple):
    """A kind of Metropolis proposal for one region's parameters."""

    name: str
    share: float  # how often it is proposed, relative to the other kinds
    tuned: bool  # whether it has a step size to tune


@compile_methods
class Evaluator(Protocol):
    """The prior, proposals and likelihood of a region model, for compiled code.

    An evaluator is a named tuple of numbers and buffers, whose methods Numba compiles. No method
    may allocate memory. A proposed state is called the *trial* state. The sampler calls
    `evaluate_trial` for each region that changes in it, and then `finish_trial` once.
    """

    def log_prior(self, params: Floats) -> float:
        """Give the log prior density of one region's parameters."""

    def draw_params(self, rng: np.random.Generator, out: Floats) -> None:
        """Fill ``out`` with a draw from that prior."""

    def draw_split_params(self, rng: np.random.Generator, parent: Floats, child: Floats) -> None:
        """Fill ``child`` with proposed parameters for a region that splits from another.

        ``parent`` holds the other region's parameters. A draw from the prior is a valid proposal.
        """

    def log_split_ratio(self, parent: Floats, child: Floats) -> float:
        """Give ``log q(child | parent) - log prior(child)``, for `draw_split_params`."""

    def propose(
        self, rng: np.random.Generator, move: int, params: Floats, step: float, size: int
    ) -> bool:
        """Change the parameters of a region of ``size`` points in place, by a symmetric proposal.

        ``move`` is a position in `RegionModel.moves`. Return whether the likelihood may have
        changed. If it has not, the acceptance ratio is the prior ratio alone.
        """

    def evaluate_trial(
        self, region: int, params: Floats, before: Ints, after: Ints, moved: Ints, fresh: bool
    ) -> float:
        """Give a region's log marginal likelihood in the trial state. It is zero for no members.

        Parameters
        ----------
        region : int
            The index of the region.
        params : ndarray
            Its trial parameters. Those that are not sampled may be filled in here.
        before, after : ndarray of shape (n,)
            The region of each training point, in the current and in the trial state.
        moved : ndarray
            The points at which ``before`` and ``after`` differ.
        fresh : bool
            Whether to compute from scratch. If not, the parameters are those of the current state,
            so cached results, such as a Cholesky factor, may be updated.
        """

    def finish_trial(self, changed: Ints, accepted: bool) -> None:
        """Keep or discard the cached trial results, for the regions flagged in ``changed``."""

    def clear_cache(self) -> None:
        """Drop all cached results. The sampler then evaluates every region from scratch."""

    def cost_so_far(self) -> int:
        """Give the cost of all evaluations so far, in nominal nanoseconds.

        Cost is estimated from sizes, not timed, so that a seed always gives the same draws.
        """


class Differentiable(ABC):
    """The continuous parameters of one region, with the gradient of their log posterior density."""

    members: Ints
    output: int = 0  # tells apart the parameters of several outputs
    rank: int  # of the region by its size, from zero for the largest
    cost: float  # of one gradient, in nominal nanoseconds

    @property
    @abstractmethod
    def prior_precision(self) -> Floats:
        """Roughly that of each parameter."""

    @abstractmethod
    def position(self) -> Floats:
        """Give a copy of the parameters."""

    @abstractmethod
    def move_to(self, position: Floats) -> None:
        """Change the parameters in the chain's state."""

    @abstractmethod
    def log_density(self, position: Floats, with_information: bool = False) -> tuple[float, Floats]:
        """Give the log density, which may be -inf, and its gradient."""

    @abstractmethod
    def information(self) -> Floats:
        """Estimate the Fisher information, after a call of `log_density` that asked for it."""

    @abstractmethod
    def errors(self) -> Floats:
        """Give the members' leave-one-out errors, at the position of the last `log_density`."""


class RegionModel(ABC):
    """The training data, and the distribution of the responses within a region.

    Unknowns that all regions share, such as the parameters of a response warp or the values behind
    censored responses, form the *latent vector*. The sampler stores it without interpreting it, and
    asks the model to update it between moves. By default it is empty.

    Attributes
    ----------
    U : ndarray of shape (n, d)
        The inputs, in the unit cube.
    z : ndarray of shape (n,)
        The standardised responses. The sampler uses them only to guide its proposals and starts.
    """

    U: Floats
    z: Floats

    @property
    def traits(self) -> Traits:
        """The settings that depend on how the likelihood is computed."""
        return EXACT

    @property
    def work_factor(self) -> float:
        """The factor by which the work per draw should exceed that for a single response."""
        return 1.0

    @property
    @abstractmethod
    def fields(self) -> tuple[str, ...]:
        """The names of a region's parameters, in order."""

    @property
    @abstractmethod
    def moves(self) -> tuple[ParameterMove, ...]:
        """The kinds of proposal for a region's parameters."""

    @abstractmethod
    def evaluator(self, max_regions: int) -> Evaluator:
        """Allocate the compiled part for one chain."""

    @abstractmethod
    def cost(self, size: int) -> float:
        """Estimate the nanoseconds that the likelihood of ``size`` points takes from scratch."""

    @abstractmethod
    def start_params(self, rng: np.random.Generator) -> Floats:
        """Draw initial parameters for one region."""

    def start_target(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Give values (n,) by which an initial state should group points, and its latent vector."""
        return self.z, self.start_latent()

    def optimise(
        self,
        rng: np.random.Generator,
        latent: Floats,
        assigned: Ints,
        params: Floats,
        *,
        from_scratch: bool,
    ) -> Floats:
        """Move a start's ``params`` towards a posterior mode, in place, and give its latent vector.

        The arguments are those of `update_latent`. Unless the search is ``from_scratch``, the
        parameters nearly suit their regions already.
        """
        return latent

    @property
    def has_gradient(self) -> bool:
        """Whether there are any `differentiables`."""
        return False

    def differentiables(
        self, latent: Floats, assigned: Ints, params: Floats
    ) -> list[Differentiable]:
        """Give the parameters that the Hamiltonian move updates, as views of these arguments."""
        return []

    def probed_means(
        self, region_of: Callable[[Floats], Ints], params: Floats, latent: Floats
    ) -> Floats | None:
        """Give a state's mean surface at some fixed points, or None if that is not cheap.

        ``region_of`` gives the region of any points. Tuning watches how fast the result mixes.
        """
        return None

    def miniature(self) -> "RegionModel":
        """Give a model of a few points that runs the same compiled code, to compile it early."""
        return self

    def given(self, hyperparameters: object) -> "RegionModel":
        """Give this model at other values of the hyperparameters, which PyMC may be sampling."""
        return self

    def adopt(self, evaluator: Evaluator) -> Evaluator:
        """Reuse the buffers of an evaluator whose model differs only in its hyperparameters."""
        return evaluator

    @property
    def latent_updates(self) -> int:
        """How many times a draw should update the latent vector."""
        return 0

    def start_latent(self) -> Floats:
        """Give the initial latent vector."""
        return np.empty(0)

    def set_latent(self, evaluator: Evaluator, latent: Floats) -> float:
        """Make an evaluator use a latent vector.

        Return the part of the log likelihood that belongs to no region, such as a log Jacobian.
        """
        return 0.0

    def update_latent(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        """Draw the next latent vector, by a transition that leaves the posterior invariant.

        ``assigned`` is the region of each point, and ``params`` has a row for each region. The
        transition may also change ``params`` in place.
        """
        return latent

    # If other terms of the PyMC model depend on the regions' parameters, a change in those needs a
    # Metropolis–Hastings test against those terms. So `update_latent` is then split in two.

    def update_latent_given_params(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        """Make the part of `update_latent` that leaves ``params`` unchanged."""
        return self.update_latent(rng, latent, assigned, params.copy())

    @property
    def exchanges(self) -> int:
        """How many times a draw should call `exchange`, when `update_latent` is split."""
        return 0

    def exchange(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        """Make the part of `update_latent` that changes ``params``, as one reversible move.

        A model whose `update_latent` changes ``params`` must override this and `exchanges`.
        """
        return latent
