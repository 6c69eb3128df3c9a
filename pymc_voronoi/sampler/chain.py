"""One Markov chain: its start, its tuning and its draws."""

import math

import numpy as np

from pymc_voronoi._jit import Ints
from pymc_voronoi.region.interface import RegionModel
from pymc_voronoi.sampler.loop import ACCEPTED, PROPOSED
from pymc_voronoi.sampler.moves import FIRST_PARAMETER_MOVE, MOVES
from pymc_voronoi.sampler.starts import random_start, rival_start, rough_start, segmented_start
from pymc_voronoi.sampler.state import ChainState
from pymc_voronoi.sampler.tuning import Tuner
from pymc_voronoi.spec import Conditions, Draw, Spec

_ROUNDS, _SHORT_ROUNDS = ((None, 3), (5, 6), (3, 12)), ((None, 2), (2, 4))
"""How many starts are still in the race, and for how many draws each then runs."""
_JUMPS = (4.5, False), (8.0, False), (20.0, False), (8.0, True)  # for `segmented_start`
_MANY_POINTS = 2000  # with more, the race is short, and few starts need to be random
# While tuning, a rival start runs after every few draws, until some in a row have lost; a slow
# chain gets more. A rival gives up if it is far behind early on, and must end ahead by a margin.
_FIRST_RIVAL, _BETWEEN_RIVALS, _LOSSES = 40, 10, 5
_RIVAL_DRAWS, _EARLY_DRAWS, _HOPELESS, _MARGIN = 24, 5, 60.0, 3.0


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
        challenge the chain while it tunes, as the best of them often shows only in a longer run.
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
        self._rng, self._spec, self._conditions = rng, spec, conditions
        self._state = ChainState(spec, conditions)
        self._tuner = Tuner(spec, self._state.model, moves, effort)
        raced = start is None or contested
        self._open = raced and not spec.region.local and spec.tessellation.max_regions > 1
        self._scores: list[float] = []
        self._losses = 0
        self.reset(self._race(start) if start is None or contested else start)

    def _race(self, entrant: Draw | None) -> Draw:
        rng, spec, conditions = self._rng, self._spec, self._conditions
        local = spec.region.local
        many = local and len(spec.z) > _MANY_POINTS
        groups = [1] if many else [1, 2, 2, 2, 3, *rng.integers(2, 7, 3)]
        starts = [rough_start(rng, spec, conditions, cut) for cut in (True, False) * (2 - many)]
        if local and spec.tessellation.max_regions > 1 and len(spec.z) > 20:
            starts += [segmented_start(rng, spec, conditions, *jump) for jump in _JUMPS]
        starts += [random_start(rng, spec, conditions, count) for count in groups]
        starts = [self._settled(start) for start in starts]
        if entrant is not None:
            starts[-1 if len(groups) > 1 else 1] = entrant
        for runners, draws in _SHORT_ROUNDS if many else _ROUNDS:
            results = []
            for start in starts[:runners]:
                self.reset(start)
                scores = []
                for _ in range(draws):
                    self._tuner.learn(self._sweep(), self._state.counts[0])
                    scores.append(self._score)
                results.append((np.mean(scores[draws // 2 :]), self.draw))
            starts = [draw for _, draw in sorted(results, key=lambda result: -result[0])]
        return starts[0]

    def _challenge(self) -> None:
        """Run a rival start, and go on from it if it does clearly better than the chain has."""
        held, own = self.draw, self._scores[-2 * _BETWEEN_RIVALS :]
        if not np.isfinite(own).all():
            return
        bar = np.mean(own) + np.std(own)
        self._settled(rival_start(self._rng, self._spec, self._conditions, held))
        scores = []
        for draw in range(_RIVAL_DRAWS):
            self._sweep(1 / self._tuner.boost)
            scores.append(self._score)
            if draw >= _EARLY_DRAWS and scores[-1] < bar - _HOPELESS:
                break
        if np.mean(recent := scores[len(scores) // 2 :]) > bar + _MARGIN:
            self._scores[-len(recent) :], self._losses = recent, 0
        else:
            self.reset(held)
            self._losses += 1

    @property
    def _score(self) -> float:
        return self._state.loglik + self._state.log_prior

    def _settled(self, start: Draw) -> Draw:
        """Fit a start's parameters to its regions, before moves judge the regions by them."""
        plan = self._tuner.plan
        thresholds = (plan.thresholds - plan.thresholds[FIRST_PARAMETER_MOVE - 1]).clip(0)
        self.reset(start)
        if thresholds[-1] > 1e-12:
            plan = plan._replace(thresholds=thresholds / thresholds[-1])
            local, n = self._state.model.local, len(self._state.model.z)
            # Short calls, between which Ctrl-C is heard. With many points, steps start long.
            for stretch in np.geomspace(max(n / 100, 1) ** 0.5 if local else 1, 1, 10 + 10 * local):
                if changing := bool(self._tuner.latent_updates):
                    self._state.update_latent(self._rng)
                wide = plan._replace(steps=stretch * plan.steps)
                self._state.walk(self._rng, wide, start.params.size, refresh=changing)
        return self.draw

    def condition(self, conditions: Conditions) -> None:
        """Take new values of the hyperparameters."""
        self._state.condition(conditions)
        self._conditions = conditions

    def reset(self, draw: Draw) -> None:
        """Go to a state, and compute its likelihood."""
        self._state.load(draw)
        self._walk(0)

    def advance(self, *, tune: bool) -> Ints:
        """Make one draw's moves. Count those proposed and accepted, for each of `move_names`."""
        record = self._sweep()
        if tune:
            self._tuner.learn(record, self._state.counts[0])
            self._tuner.watch(self._state.loglik)
            self._scores.append(self._score)
            due = len(self._scores) >= _FIRST_RIVAL and not len(self._scores) % _BETWEEN_RIVALS
            rivals = round(math.sqrt(boost := self._tuner.boost))
            for _ in range(rivals * (self._open and due)):
                if self._losses < _LOSSES * rivals * boost:
                    self._challenge()
        return record.sum(axis=1)[:, [PROPOSED, ACCEPTED]]

    def nudge(self, iterations: int) -> Ints:
        """Make a few moves that are reversible as a whole, and so can serve as one proposal."""
        return self._walk(iterations).sum(axis=1)[:, [PROPOSED, ACCEPTED]]

    def update_latent(self) -> None:
        """Update the latent vector alone."""
        self._state.update_latent(self._rng)
        self._walk(0)

    def _sweep(self, share: float = 1.0) -> Ints:
        """Do the work of a draw, or a share of it."""
        iterations = math.ceil(share * self._tuner.iterations)
        if not (rounds := math.ceil(share * self._tuner.latent_updates)):
            return self._walk(iterations)
        records = []
        for _ in range(rounds):
            self._state.update_latent(self._rng)
            records.append(self._walk(-(-iterations // rounds)))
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
