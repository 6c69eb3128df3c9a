"""One Markov chain: its start, its tuning and its draws."""

import numpy as np

from pymc_voronoi._jit import Ints
from pymc_voronoi.region.interface import RegionModel
from pymc_voronoi.sampler.loop import ACCEPTED, PROPOSED
from pymc_voronoi.sampler.moves import FIRST_PARAMETER_MOVE, MOVES
from pymc_voronoi.sampler.starts import random_start, rough_start
from pymc_voronoi.sampler.state import ChainState
from pymc_voronoi.sampler.tuning import Tuner
from pymc_voronoi.spec import Conditions, Draw, Spec

_ROUNDS = ((12, 3), (5, 6), (3, 12))
"""How many starts are still in the race, and for how many draws each then runs."""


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
        By default, the best of a few random starts after a short run of each.
    contested : bool
        Whether `start` must win that race too. A state from a fit to fewer data can be a trap.
    moves : {"all", "paper"}
        Every move, or birth, death, move and change alone, at equal chances.
    effort : float
        Multiplies the work per draw.
    """

    def __init__(
        self,
        spec: Spec,
        conditions: Conditions,
        rng: np.random.Generator,
        *,
        start: Draw | None = None,
        contested: bool = False,
        moves: str = "all",
        effort: float = 1.0,
    ) -> None:
        self._rng = rng
        self._state = ChainState(spec, conditions)
        self._tuner = Tuner(spec, self._state.model, moves, effort)
        self.reset(self._race(spec, conditions, start) if start is None or contested else start)

    def _race(self, spec: Spec, conditions: Conditions, entrant: Draw | None) -> Draw:
        groups = [1, 2, 2, 2, 3, *self._rng.integers(2, 7, 3)]
        starts = [rough_start(self._rng, spec, conditions, cut) for cut in (True, False) * 2]
        starts += [random_start(self._rng, spec, conditions, count) for count in groups]
        starts = [self._settled(start) for start in starts]
        if entrant is not None:
            starts[-1] = entrant
        for runners, draws in _ROUNDS:
            results = []
            for start in starts[:runners]:
                self.reset(start)
                scores = []
                for _ in range(draws):
                    self._tuner.learn(self._sweep())
                    scores.append(self._state.loglik + self._state.log_prior)
                results.append((np.mean(scores[draws // 2 :]), self.draw))
            starts = [draw for _, draw in sorted(results, key=lambda result: -result[0])]
        return starts[0]

    def _settled(self, start: Draw) -> Draw:
        """Fit a start's parameters to its regions, before moves judge the regions by them."""
        plan = self._tuner.plan
        thresholds = (plan.thresholds - plan.thresholds[FIRST_PARAMETER_MOVE - 1]).clip(0)
        self.reset(start)
        if thresholds[-1] > 1e-12:
            plan = plan._replace(thresholds=thresholds / thresholds[-1])
            for _ in range(10):  # short calls, between which Ctrl-C is heard
                if changing := bool(self._tuner.latent_updates):
                    self._state.update_latent(self._rng)
                self._state.walk(self._rng, plan, start.params.size, refresh=changing)
        return self.draw

    def condition(self, conditions: Conditions) -> None:
        """Take new values of the hyperparameters."""
        self._state.condition(conditions)

    def reset(self, draw: Draw) -> None:
        """Go to a state, and compute its likelihood."""
        self._state.load(draw)
        self._walk(0)

    def advance(self, *, tune: bool) -> Ints:
        """Make one draw's moves. Count those proposed and accepted, for each of `move_names`."""
        record = self._sweep()
        if tune:
            self._tuner.learn(record)
            self._tuner.watch(self._state.loglik)
        return record.sum(axis=1)[:, [PROPOSED, ACCEPTED]]

    def nudge(self, iterations: int) -> Ints:
        """Make a few moves that are reversible as a whole, and so can serve as one proposal."""
        return self._walk(iterations).sum(axis=1)[:, [PROPOSED, ACCEPTED]]

    def update_latent(self) -> None:
        """Update the latent vector alone."""
        self._state.update_latent(self._rng)
        self._walk(0)

    def _sweep(self) -> Ints:
        if not (rounds := self._tuner.latent_updates):
            return self._walk(self._tuner.iterations)
        records = []
        for _ in range(rounds):
            self._state.update_latent(self._rng)
            records.append(self._walk(-(-self._tuner.iterations // rounds)))
        return np.asarray(np.sum(records, axis=0))

    def _walk(self, iterations: int) -> Ints:
        return self._state.walk(self._rng, self._tuner.plan, iterations)

    @property
    def draw(self) -> Draw:
        """A copy of the state."""
        return self._state.draw

    @property
    def failures(self) -> int:
        """How many likelihoods have failed so far; each was a rejection."""
        return self._state.failures


def warm_up(spec: Spec, conditions: Conditions) -> None:
    """Compile the sampler, so that worker processes need not each do so. Pass a few points."""
    rng = np.random.default_rng(0)
    Chain(spec, conditions, rng, start=random_start(rng, spec, conditions, 1), effort=1e-6)._sweep()
