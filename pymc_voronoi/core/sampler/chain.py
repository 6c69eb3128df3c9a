"""One Markov chain: its start, its tuning and its draws."""

from functools import partial

import numpy as np

from pymc_voronoi.aliases import Ints
from pymc_voronoi.core.region_model import RegionModel
from pymc_voronoi.core.sampler.adaptive_sampler import AdaptiveSampler
from pymc_voronoi.core.sampler.moves import MOVES
from pymc_voronoi.core.sampler.multistart import Restarts, best_start
from pymc_voronoi.core.sampler.reversible_jump import ACCEPTED, PROPOSED
from pymc_voronoi.core.sampler.starts import random_start
from pymc_voronoi.core.sampler.state import Checkpoint
from pymc_voronoi.core.spec import Conditions, Draw, Spec
from pymc_voronoi.seeds import fixed_rng

_WARM_UP_EFFORT = 1e-6  # any effort so small that a sweep is a single move
_WARM_UP_GRADIENTS = 40  # times the usual work on trajectories, so that there is at least one


def move_names(model: RegionModel) -> tuple[str, ...]:
    """Name the random scan's moves: those on the tessellation, then those on parameters."""
    return *MOVES, *(move.name for move in model.moves)


def tally_names(model: RegionModel) -> tuple[str, ...]:
    """Name the rows of a draw's tally: the random scan's moves, and then the Hamiltonian one."""
    return *move_names(model), "hamiltonian"


class Chain:
    """Samples the tessellation and the regions' parameters by reversible-jump MCMC.

    It also samples the region model's *latent vector*, if there is one. That holds the unknowns
    that all regions share, such as a warp of the response.

    Parameters
    ----------
    spec, conditions
        The model, and the present values of its hyperparameters.
    rng : numpy.random.Generator
        The only source of randomness.
    start : Draw, optional
        By default, the chain runs several random starts briefly and goes on from the best. It then
        also tries restarts while it tunes.
    must_compete : bool
        Whether `start` is only one of the candidates in that search. A state from a fit to fewer
        data can lie in a poor local mode.
    checkpoint : dict, optional
        That of another chain, which this one then continues.
    moves : {"all", "paper"}
        Every move, or the paper's birth, death, move and change, with equal probabilities.
    effort : float
        Multiplies the work in a draw.
    quick : bool
        Whether this is one of many short chains, whose search for a start is brief.
    in_blocks : bool
        Whether its draws will come from `make_moves`, which makes no Hamiltonian trajectories.
    """

    def __init__(
        self,
        spec: Spec,
        conditions: Conditions,
        rng: np.random.Generator,
        *,
        start: Draw | None = None,
        must_compete: bool = False,
        checkpoint: Checkpoint | None = None,
        moves: str = "all",
        effort: float = 1.0,
        quick: bool = False,
        in_blocks: bool = False,
    ) -> None:
        self._sampler = sampler = AdaptiveSampler(spec, conditions, rng, moves, effort, in_blocks)
        self._restarts: Restarts | None = None
        if checkpoint is not None:
            self._restore(checkpoint)
            return
        if start is None or must_compete:
            budget = sampler.adaptation.budget
            start = best_start(sampler, budget.quick_search if quick else budget.search, start)
            if budget.restarts and not quick and spec.tessellation.max_regions > 1:
                self._restarts = Restarts(sampler)
        sampler.reset(start)

    @property
    def checkpoint(self) -> Checkpoint:
        """The state, and everything that tuning has adapted."""
        return {
            "state": self._sampler.state.checkpoint,
            "adaptation": self._sampler.adaptation.checkpoint,
            "hamiltonian": self._sampler.hamiltonian.checkpoint,
            "restarts": None if self._restarts is None else self._restarts.checkpoint,
        }

    def _restore(self, checkpoint: Checkpoint) -> None:
        sampler = self._sampler
        sampler.state.checkpoint = checkpoint["state"]
        sampler.adaptation.checkpoint = checkpoint["adaptation"]
        sampler.hamiltonian.checkpoint = checkpoint["hamiltonian"]
        sampler.refresh()
        if checkpoint["restarts"] is not None:
            self._restarts = Restarts(sampler)
            self._restarts.checkpoint = checkpoint["restarts"]

    def condition(self, conditions: Conditions) -> None:
        """Take new values of the hyperparameters."""
        self._sampler.state.condition(conditions)
        self._sampler.conditions = conditions

    def reset(self, draw: Draw) -> None:
        """Go to a state, and compute its likelihood."""
        self._sampler.reset(draw)

    def advance(self, *, tune: bool) -> Ints:
        """Make one draw, and count its moves.

        The result has a row for each of `tally_names`, with the numbers proposed and accepted.
        """
        sampler, hamiltonian = self._sampler, self._sampler.hamiltonian
        hamiltonian.proposed = hamiltonian.accepted = 0
        record = sampler.tuning_draw() if tune else sampler.kept_draw()
        tally = _tally(record, hamiltonian.proposed, hamiltonian.accepted)
        if tune:
            sampler.adaptation.adapt_work(sampler.state)
            if self._restarts is not None:
                self._restarts.after_tuning_draw()
        return tally

    @property
    def iterations(self) -> int:
        """How many moves a draw makes."""
        return self._sampler.adaptation.iterations

    def make_moves(self, iterations: int) -> Ints:
        """Make some moves with the latent vector fixed, and count them as `advance` does.

        The run is reversible as a whole, so it can serve as one proposal for a target that has
        further terms. The acceptance ratio is then the ratio of those terms alone.
        """
        return _tally(self._sampler.walk(iterations))

    def update_latent(self) -> None:
        """Update the latent vector, with the regions' parameters fixed."""
        state = self._sampler.state
        state.update_latent(self._sampler.rng, state.model.update_latent_given_params)
        self._sampler.refresh()

    @property
    def exchanges(self) -> int:
        """How many calls of `exchange` a draw needs, if `update_latent` is called separately."""
        return self._sampler.state.model.exchanges

    def exchange(self) -> None:
        """Make one reversible move of the latent vector together with the regions' parameters."""
        state = self._sampler.state
        state.update_latent(self._sampler.rng, state.model.exchange)
        self._sampler.refresh()

    @property
    def draw(self) -> Draw:
        """A copy of the state."""
        return self._sampler.state.draw

    @property
    def failures(self) -> int:
        """How many evaluations of a likelihood have failed so far. Each caused a rejection."""
        return self._sampler.state.failures


def _tally(record: Ints, trajectories: int = 0, accepted: int = 0) -> Ints:
    """Give the numbers proposed and accepted of each of `tally_names`."""
    return np.vstack([record.sum(axis=1)[:, [PROPOSED, ACCEPTED]], [trajectories, accepted]])


def warm_up(spec: Spec, conditions: Conditions) -> None:
    """Compile the sampler, so that worker processes need not each do so. Pass a few points."""
    rng = fixed_rng()
    sampler = AdaptiveSampler(spec, conditions, rng, "all", _WARM_UP_EFFORT)
    sampler.reset(random_start(rng, spec, conditions, 1))
    sampler.state.update_latent(rng, partial(sampler.state.model.optimise, from_scratch=False))
    sampler.adaptation.gradient_work *= _WARM_UP_GRADIENTS / _WARM_UP_EFFORT
    sampler.sweep(tune=True)
