"""One Markov chain: its start, its tuning and its draws."""

import numpy as np

from pymc_voronoi.aliases import Ints
from pymc_voronoi.region.interface import RegionModel
from pymc_voronoi.sampler.loop import ACCEPTED, PROPOSED
from pymc_voronoi.sampler.moves import MOVES
from pymc_voronoi.sampler.search import Rivals, race
from pymc_voronoi.sampler.starts import random_start
from pymc_voronoi.sampler.state import Memory
from pymc_voronoi.sampler.walker import Walker
from pymc_voronoi.seeds import fixed_rng
from pymc_voronoi.spec import Conditions, Draw, Spec


def move_names(model: RegionModel) -> tuple[str, ...]:
    """Name the moves of a chain: those on the tessellation, then the region model's."""
    return *MOVES, *(move.name for move in model.moves)


class Chain:
    """Samples the tessellation and the regions' parameters, given the hyperparameters.

    Parameters
    ----------
    spec, conditions
        The model.
    rng : numpy.random.Generator
        The only source of randomness.
    start : Draw, optional
        By default, the best of a few random starts after a short run of each. Other starts then
        challenge the chain while it tunes.
    contested : bool
        Whether `start` must win that race too. A state from a fit to fewer data can be a trap.
    memory : dict, optional
        That of a chain, which this one then continues.
    moves : {"all", "paper"}
        Every move, or birth, death, move and change alone, at equal chances.
    effort : float
        Multiplies the work per draw.
    quick : bool
        Whether it is one of many short chains, whose search for a start is brief.
    """

    def __init__(
        self,
        spec: Spec,
        conditions: Conditions,
        rng: np.random.Generator,
        *,
        start: Draw | None = None,
        contested: bool = False,
        memory: Memory | None = None,
        moves: str = "all",
        effort: float = 1.0,
        quick: bool = False,
    ) -> None:
        self._walker = walker = Walker(spec, conditions, rng, moves, effort)
        self._rivals: Rivals | None = None
        if memory is not None:
            self._recall(memory)
            return
        if start is None or contested:
            budget = walker.tuner.budget
            start = race(walker, budget.quick_race if quick else budget.race, start)
            if budget.rivals and not quick and spec.tessellation.max_regions > 1:
                self._rivals = Rivals(walker)
        walker.reset(start)

    @property
    def memory(self) -> Memory:
        """The state, and all that tuning has learned."""
        walker, rivals = self._walker, None if self._rivals is None else self._rivals.memory
        return {"state": walker.state.memory, "tuner": walker.tuner.memory, "rivals": rivals}

    def _recall(self, memory: Memory) -> None:
        walker = self._walker
        walker.state.memory, walker.tuner.memory = memory["state"], memory["tuner"]
        walker.walk(0)
        if memory["rivals"] is not None:
            self._rivals = Rivals(walker)
            self._rivals.memory = memory["rivals"]

    def condition(self, conditions: Conditions) -> None:
        """Take new values of the hyperparameters."""
        self._walker.state.condition(conditions)
        self._walker.conditions = conditions

    def reset(self, draw: Draw) -> None:
        """Go to a state, and compute its likelihood."""
        self._walker.reset(draw)

    def advance(self, *, tune: bool) -> Ints:
        """Make one draw's moves. Count those proposed and accepted, for each of `move_names`."""
        walker = self._walker
        if not tune:
            return _tally(walker.roam())
        record = walker.learn()
        walker.tuner.watch(walker.state.loglik)
        if self._rivals is not None:
            self._rivals.follow()
        return _tally(record)

    @property
    def iterations(self) -> int:
        """How many moves a draw makes."""
        return self._walker.tuner.iterations

    def nudge(self, iterations: int) -> Ints:
        """Make a few moves that are reversible as a whole, and so can serve as one proposal."""
        return _tally(self._walker.walk(iterations))

    def update_latent(self) -> None:
        """Update the latent vector alone."""
        state = self._walker.state
        state.update_latent(self._walker.rng, state.model.update_latent_alone)
        self._walker.walk(0)

    @property
    def exchanges(self) -> int:
        """How many calls of `exchange` a draw needs beside `update_latent`."""
        return self._walker.state.model.exchanges

    def exchange(self) -> None:
        """Make a reversible move of the latent vector together with the regions' parameters."""
        state = self._walker.state
        state.update_latent(self._walker.rng, state.model.exchange)
        self._walker.walk(0)

    @property
    def draw(self) -> Draw:
        """A copy of the state."""
        return self._walker.state.draw

    @property
    def failures(self) -> int:
        """How many likelihoods have failed so far; each was a rejection."""
        return self._walker.state.failures


def _tally(record: Ints) -> Ints:
    return record.sum(axis=1)[:, [PROPOSED, ACCEPTED]]


def warm_up(spec: Spec, conditions: Conditions) -> None:
    """Compile the sampler, so that worker processes need not each do so. Pass a few points."""
    walker = Walker(spec, conditions, rng := fixed_rng(), "all", 1e-6)
    walker.reset(random_start(rng, spec, conditions, 1))
    walker.sweep()
