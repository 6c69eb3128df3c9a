"""A chain's state, with the tuned moves that change it."""

import math

import numpy as np

from pymc_voronoi.aliases import Ints
from pymc_voronoi.sampler.state import ChainState
from pymc_voronoi.sampler.tuning import Tuner
from pymc_voronoi.spec import Conditions, Draw, Spec


class Walker:
    """Makes the moves of a `Chain`, and of the search for its start. Arguments are as there."""

    def __init__(
        self,
        spec: Spec,
        conditions: Conditions,
        rng: np.random.Generator,
        moves: str,
        effort: float,
    ) -> None:
        self.rng, self.spec, self.conditions = rng, spec, conditions
        self.state = ChainState(spec, conditions)
        self.tuner = Tuner(spec, self.state.model, moves, effort)

    @property
    def score(self) -> float:
        """The log posterior density of the state."""
        return self.state.loglik + self.state.log_prior

    def reset(self, draw: Draw) -> None:
        """Go to a state, and compute its likelihood."""
        self.state.load(draw)
        self.walk(0)

    def walk(self, iterations: int) -> Ints:
        """Make moves with the latent vector held."""
        return self.state.walk(self.rng, self.tuner.plan, iterations)

    def sweep(self, share: float = 1.0) -> Ints:
        """Do the work of a draw, or a share of it."""
        iterations = math.ceil(share * self.tuner.iterations)
        if not (rounds := math.ceil(share * self.tuner.latent_updates)):
            return self.walk(iterations)
        records = []
        for _ in range(rounds):
            self.state.update_latent(self.rng)
            records.append(self.walk(-(-iterations // rounds)))
        return np.asarray(np.sum(records, axis=0))

    def roam(self) -> Ints:
        """Do the work of a kept draw: a sweep, and any further moves of the cells."""
        record, tuner = self.sweep(), self.tuner
        if tuner.roaming:
            record += self.state.walk(self.rng, tuner.roaming_plan, tuner.roaming, refresh=False)
        return record

    def learn(self) -> Ints:
        """Do the work of a draw, and tune the moves by it."""
        self.tuner.learn(record := self.sweep(), self.state.counts[0])
        return record
