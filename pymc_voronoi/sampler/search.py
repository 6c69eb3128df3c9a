"""The search for a good mode: a race between starts, then rivals while the chain tunes.

Neither keeps the posterior, so neither may run after tuning.
"""

import math

import numpy as np

from pymc_voronoi.sampler.budget import Race
from pymc_voronoi.sampler.moves import FIRST_PARAMETER_MOVE
from pymc_voronoi.sampler.starts import (
    random_start,
    revised_start,
    rival_start,
    rough_start,
    segmented_start,
)
from pymc_voronoi.sampler.state import Memory
from pymc_voronoi.sampler.walker import Walker
from pymc_voronoi.spec import Draw

_JUMPS = (4.5, False), (8.0, False), (20.0, False), (8.0, True)  # for `segmented_start`
# A rival runs after every few draws, until some in a row have lost; a slow chain gets more,
# the fewer the more a draw costs.
# A rival gives up if it is far behind early on, and must end ahead by a margin.
_FIRST_RIVAL, _BETWEEN_RIVALS, _LOSSES = 40, 10, 5
_RIVAL_DRAWS, _EARLY_DRAWS, _HOPELESS, _MARGIN = 24, 5, 60.0, 3.0
_REVISED = 0.35  # the share of rivals that keep most of the chain's partition
_REMEMBERED = 2 * _BETWEEN_RIVALS


def race(walker: Walker, plan: Race, entrant: Draw | None) -> Draw:
    """Run several starts, `entrant` among them, and give the state that the best one reaches."""
    rng, spec, conditions = walker.rng, walker.spec, walker.conditions
    groups = [*plan.random_groups, *rng.integers(2, 7, plan.further_random)]
    starts = [rough_start(rng, spec, conditions, cut) for cut in (True, False) * plan.rough_pairs]
    if plan.segmented and spec.tessellation.max_regions > 1:
        starts += [segmented_start(rng, spec, conditions, *jump) for jump in _JUMPS]
    starts += [random_start(rng, spec, conditions, count) for count in groups]
    starts = [_settle(walker, start, plan.settling) for start in starts]
    parent = starts[-len(groups)]
    for _ in range(plan.offshoots if spec.tessellation.max_regions > 1 else 0):
        starts.append(
            _settle(walker, rival_start(rng, spec, conditions, parent), plan.settling / 2)
        )
    if entrant is not None:  # It takes the place of a start, but never that of the only one.
        place = len(starts) - 1 if len(groups) > 1 else 1
        starts[place : place + 1] = [entrant]
    for runners, draws in plan.rounds:
        results = []
        for start in starts[:runners]:
            walker.reset(start)
            scores = []
            for _ in range(draws):
                walker.learn()
                scores.append(walker.score)
            results.append((np.mean(scores[draws // 2 :]), walker.state.draw))
        starts = [draw for _, draw in sorted(results, key=lambda result: -result[0])]
    return starts[0]


class Rivals:
    """Fresh starts that challenge a chain, as the best often shows only in a longer run."""

    def __init__(self, walker: Walker) -> None:
        self._walker = walker
        self._scores: list[float] = []
        self._draws = self._losses = 0

    @property
    def memory(self) -> Memory:
        """How the contest stands."""
        return {"scores": self._scores, "draws": self._draws, "losses": self._losses}

    @memory.setter
    def memory(self, memory: Memory) -> None:
        self._scores, self._draws, self._losses = (
            memory["scores"],
            memory["draws"],
            memory["losses"],
        )

    def follow(self) -> None:
        """Note a tuning draw, and run the rivals that are due."""
        self._scores = [*self._scores, self._walker.score][-_REMEMBERED:]
        self._draws += 1
        if self._draws < _FIRST_RIVAL or self._draws % _BETWEEN_RIVALS:
            return
        tuner = self._walker.tuner
        rivals = round(math.sqrt(slowness := min(tuner.slowness, tuner.budget.largest_boost**2)))
        for _ in range(rivals):
            if self._losses < _LOSSES * rivals * slowness and np.isfinite(self._scores).all():
                self._challenge()

    def _challenge(self) -> None:
        """Run a rival, and go on from it if it does clearly better than the chain has."""
        walker = self._walker
        held, bar = walker.state.draw, np.mean(self._scores) + np.std(self._scores)
        make = revised_start if walker.rng.random() < _REVISED else rival_start
        _settle(walker, make(walker.rng, walker.spec, walker.conditions, held))
        scores = []
        for draw in range(_RIVAL_DRAWS):
            walker.sweep(1 / walker.tuner.boost)
            scores.append(walker.score)
            if draw >= _EARLY_DRAWS and scores[-1] < bar - _HOPELESS:
                break
        if np.mean(recent := scores[len(scores) // 2 :]) > bar + _MARGIN:
            self._scores[-len(recent) :], self._losses = recent, 0
        else:
            walker.reset(held)
            self._losses += 1


def _settle(walker: Walker, start: Draw, share: float = 1.0) -> Draw:
    """Fit a start's parameters to its regions, before moves judge the regions by them."""
    state, plan = walker.state, walker.tuner.plan
    thresholds = (plan.thresholds - plan.thresholds[FIRST_PARAMETER_MOVE - 1]).clip(0)
    walker.reset(start)
    if thresholds[-1] > 1e-12:
        plan = plan._replace(thresholds=thresholds / thresholds[-1])
        budget = walker.tuner.budget
        rounds = math.ceil(share * budget.settling_rounds)
        # Short calls, so that Ctrl-C is heard.
        for stretch in np.geomspace(budget.first_stretch, 1, rounds):
            if changing := bool(walker.tuner.latent_updates):
                state.update_latent(walker.rng)
            wide = plan._replace(steps=stretch * plan.steps)
            state.walk(walker.rng, wide, start.params.size, refresh=changing)
    return state.draw
