"""The one interface between the rest of the package and what lives inside a region.

The sampler sees a region as its members and a vector of parameters that means nothing to it. A
`RegionModel` says what that vector is. Its `Evaluator` is the part that compiled code calls.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.reference import compile_methods
from pymc_voronoi.region.traits import EXACT, Traits


class ParameterMove(NamedTuple):
    """A kind of proposal for one region's parameters."""

    name: str
    share: float  # of the proposals for parameters, relative to the other kinds
    tuned: bool  # whether it has a step size to tune


@compile_methods
class Evaluator(Protocol):
    """A named tuple of numbers and buffers, whose methods Numba compiles. None may allocate."""

    def log_prior(self, params: Floats) -> float:
        """Give the log prior density of one region's parameters."""

    def draw_params(self, rng: np.random.Generator, out: Floats) -> None:
        """Fill ``out`` with a draw from that prior."""

    def draw_offspring(self, rng: np.random.Generator, parent: Floats, child: Floats) -> None:
        """Propose parameters for a region that splits from another. The prior will do."""

    def log_offspring_odds(self, parent: Floats, child: Floats) -> float:
        """Give the log of the density of `draw_offspring` over that of the prior."""

    def propose(
        self, rng: np.random.Generator, move: int, params: Floats, step: float, size: int
    ) -> bool:
        """Change the parameters of a region of ``size`` points, by a symmetric proposal.

        ``move`` is a position in `RegionModel.moves`. Say whether the likelihood may have changed:
        if not, the prior alone judges the proposal.
        """

    def stage(
        self, region: int, params: Floats, before: Ints, after: Ints, moved: Ints, fresh: bool
    ) -> float:
        """Give the log marginal likelihood of the points that ``after`` assigns to ``region``.

        It is zero for no points. Unless ``fresh``, the parameters are those of the last accepted
        state, whose assignment ``before`` differs at the points ``moved``, so its work may be
        updated. Parameters that are not sampled may be written to ``params``.
        """

    def settle(self, staged: Ints, accepted: bool) -> None:
        """Keep or discard the work of `stage`, for the regions flagged in ``staged``."""

    def forget(self) -> None:
        """Drop all cached work. Every region is then staged afresh."""

    def spent(self) -> int:
        """Give the work done so far in nominal nanoseconds. A clock would spoil the seed."""


class RegionModel(ABC):
    """The responses, and their law within a region.

    Attributes
    ----------
    U : ndarray of shape (n, d)
        The inputs, in the unit cube.
    z : ndarray of shape (n,)
        The standardised responses. The sampler only aims its proposals and starts by them.
    """

    U: Floats
    z: Floats

    @property
    def traits(self) -> Traits:
        """What the model's solver tells the sampler and the readers of a fit."""
        return EXACT

    @property
    def breadth(self) -> float:
        """How many times the work of a single response a draw deserves."""
        return 1.0

    @property
    @abstractmethod
    def fields(self) -> tuple[str, ...]:
        """The names of a region's parameters, in order."""

    @property
    @abstractmethod
    def moves(self) -> tuple[ParameterMove, ...]:
        """The kinds of proposal for them."""

    @abstractmethod
    def evaluator(self, max_regions: int) -> Evaluator:
        """Allocate the compiled part for one chain."""

    @abstractmethod
    def cost(self, size: int) -> float:
        """Estimate the nanoseconds that the likelihood of so many points takes from scratch."""

    @abstractmethod
    def start_params(self, rng: np.random.Generator) -> Floats:
        """Draw parameters from which a chain can start."""

    def start_target(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Give values (n,) by which a start should group the points, and its latent vector."""
        return self.z, self.start_latent()

    def miniature(self) -> "RegionModel":
        """Give a model of a few points that runs the same compiled code, to compile it early."""
        return self

    def given(self, hyperparameters: object) -> "RegionModel":
        """Give the model at other values of what the rest of a PyMC model decides."""
        return self

    def adopt(self, evaluator: Evaluator) -> Evaluator:
        """Take over the evaluator of a model that differs only in its hyperparameters."""
        return evaluator

    # What all regions share about the responses, such as their unrounded values or their warp, is
    # one more vector that means nothing to the sampler.

    @property
    def latent_updates(self) -> int:
        """How many times a draw should update the latent vector."""
        return 0

    def start_latent(self) -> Floats:
        """Give the latent vector from which a chain can start. It is empty by default."""
        return np.empty(0)

    def set_latent(self, evaluator: Evaluator, latent: Floats) -> float:
        """Make an evaluator use a latent vector. Give what that adds to the log likelihood."""
        return 0.0

    def update_latent(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        """Draw the next latent vector, given each point's region and a row of parameters each.

        It may also change ``params`` in place.
        """
        return latent

    def update_latent_alone(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        """Do as `update_latent` with ``params`` held, since other terms depend on them."""
        return self.update_latent(rng, latent, assigned, params.copy())

    @property
    def exchanges(self) -> int:
        """How many times a draw should `exchange`, if it does not `update_latent`."""
        return 0

    def exchange(
        self, rng: np.random.Generator, latent: Floats, assigned: Ints, params: Floats
    ) -> Floats:
        """Make what `update_latent_alone` leaves out, as one reversible move.

        A model whose `update_latent` changes ``params`` must give this and `exchanges`.
        """
        return latent
