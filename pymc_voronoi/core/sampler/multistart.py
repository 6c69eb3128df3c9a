"""The search for a good mode: a multi-start search at first, and restarts while the chain tunes.

The posterior has many local modes, between which the moves seldom pass. Both searches compare
states by a *score*: the log likelihood plus the log prior of the number of cells and their labels.
Neither leaves the posterior invariant, so neither may run after tuning.

A *start* is an initial state: a tessellation with its regions' parameters. A *draw* consists of
many reversible-jump moves. The labels of the cells say which region each belongs to.

All the constants were chosen by judgement.
"""

import math
from functools import partial

import numpy as np

from pymc_voronoi.core.sampler.adaptive_sampler import AdaptiveSampler
from pymc_voronoi.core.sampler.budget import MultiStart
from pymc_voronoi.core.sampler.moves import FIRST_PARAMETER_MOVE
from pymc_voronoi.core.sampler.starts import (
    perturbed_start,
    random_start,
    repartitioned_start,
    segmented_start,
    two_region_start,
)
from pymc_voronoi.core.sampler.state import Checkpoint
from pymc_voronoi.core.spec import Draw

_MIN_CLUSTERS, _MAX_CLUSTERS = 2, 6  # for the starts that have a random number of clusters
# A segmented start divides the points wherever the responses of neighbours differ by more than a
# threshold times the typical difference. There is one such start for each of the first thresholds,
# and one with the last threshold for which each response is replaced by a local median.
_JUMP_THRESHOLDS = (4.5, 8.0, 20.0)
_SMOOTHED_JUMP_THRESHOLD = 8.0
# A warm start copies fitted parameters from another start. So it gets only this share of
# the usual rounds of `_fit_parameters`.
_WARM_FITTING_SHARE = 0.5

_OPTIMISED_FITTING_SHARE = 0.4  # the same for a start that has been optimised
_NEGLIGIBLE_CHANCE = 1e-12  # below this total probability, no move updates the parameters

_FIRST_RESTART = 40  # the tuning draw after which restarts begin
_RESTART_INTERVAL = 10  # the tuning draws between restarts
_COMPARED_DRAWS = 20  # the chain's latest draws, with whose scores a restart is compared
_PERTURBED_CHANCE = 0.35  # the probability that a restart keeps the chain's cells
_RESTART_DRAWS = 24  # the length of a restart's run
_GRACE_DRAWS = 5  # its first draws, during which it is not abandoned
_HOPELESS_DEFICIT = 60.0  # after those, it is abandoned if its score is this far behind
_MARGIN = 3.0  # how far ahead it must end, to replace the chain's state
_MAX_FAILURES = 5  # restarts end after this many fail in a row, or more if the chain is slow


def best_start(sampler: AdaptiveSampler, search: MultiStart, given: Draw | None) -> Draw:
    """Run several starts, the ``given`` one among them, and give the state that the best reaches.

    As in successive halving, each round keeps the best starts of the last and runs them for longer.
    A start's score in a round is its mean over the second half of the draws.

    References
    ----------
    Jamieson, K. and Talwalkar, A. (2016). Non-stochastic best arm identification and hyperparameter
    optimization. Proceedings of AISTATS, PMLR 51, 240-248.
    """
    starts = _candidates(sampler, search, given)
    for this_round in search.rounds:
        scores, states = [], []
        for start in starts[: this_round.starts]:
            sampler.reset(start)
            trace = []
            for _ in range(this_round.draws):
                sampler.tuning_draw()
                trace.append(_score(sampler))
            scores.append(np.mean(_second_half(trace)))
            states.append(sampler.state.draw)
        ranking = sorted(range(len(scores)), key=lambda i: -scores[i])
        starts = [states[i] for i in ranking]
    return starts[0]


def _candidates(sampler: AdaptiveSampler, search: MultiStart, given: Draw | None) -> list[Draw]:
    """Make the starts of a search, and fit their parameters.

    There are four kinds, and ``search`` says how many of each are made:

    - A two-region start divides the points by a plane, if ``flat``, or else by a few cells.
    - A segmented start divides them where the response jumps.
    - A random start clusters them by their responses, and makes each cluster a region.
    - A warm start has a new tessellation, with parameters from the first random start.
    """
    rng, spec, conditions = sampler.rng, sampler.spec, sampler.conditions
    drawn_counts = rng.integers(_MIN_CLUSTERS, _MAX_CLUSTERS + 1, search.random_cluster_counts)
    cluster_counts = [*search.cluster_counts, *drawn_counts]
    starts = []
    for _ in range(search.two_region_pairs):
        starts += [two_region_start(rng, spec, conditions, flat=flat) for flat in (True, False)]
    if search.segmented and spec.tessellation.max_regions > 1:
        for threshold in _JUMP_THRESHOLDS:
            starts.append(segmented_start(rng, spec, conditions, threshold, smooth=False))
        starts.append(segmented_start(rng, spec, conditions, _SMOOTHED_JUMP_THRESHOLD, smooth=True))
    first_random = len(starts)
    starts += [random_start(rng, spec, conditions, count) for count in cluster_counts]
    share, optimised = search.fitting_share, rng.random() < search.optimised_chance
    if optimised:
        share *= _OPTIMISED_FITTING_SHARE
        starts = [_optimised(sampler, start, from_scratch=True) for start in starts]
    starts = [_fit_parameters(sampler, start, share) for start in starts]
    for _ in range(search.warm_starts if spec.tessellation.max_regions > 1 else 0):
        start = repartitioned_start(rng, spec, conditions, starts[first_random])
        start = _optimised(sampler, start, from_scratch=False) if optimised else start
        starts.append(_fit_parameters(sampler, start, _WARM_FITTING_SHARE * share))
    if given is not None:
        # The given start replaces the last one, so that the search costs no more. But if there is
        # only one random start, the given one becomes the second, replacing any other there.
        place = len(starts) - 1 if len(cluster_counts) > 1 else 1
        starts[place : place + 1] = [given]
    return starts


class Restarts:
    """Tries new starts while a chain tunes, since the best mode often shows only in a longer run.

    A restart replaces the chain's state if its mean score over the second half of its run exceeds

        mean + sd + margin,

    where the mean and the sd are those of the chain's recent scores. Without the sd, restarts would
    win by chance, and make a chain that mixes well look slow.

    In short chains on 21 cases, restarts raised the mean log likelihood by 6, and took a fifth of
    the time. Any change in the squared error was within its standard error of 5%.
    """

    def __init__(self, sampler: AdaptiveSampler) -> None:
        self._sampler = sampler
        self._scores: list[float] = []
        self._draws = self._failures = 0

    @property
    def checkpoint(self) -> Checkpoint:
        """The recent scores, the number of tuning draws, and the failed restarts in a row."""
        return {"scores": self._scores, "draws": self._draws, "failures": self._failures}

    @checkpoint.setter
    def checkpoint(self, checkpoint: Checkpoint) -> None:
        self._scores = checkpoint["scores"]
        self._draws = checkpoint["draws"]
        self._failures = checkpoint["failures"]

    def after_tuning_draw(self) -> None:
        """Note the chain's score, and try any restarts that are due."""
        self._scores = [*self._scores, _score(self._sampler)][-_COMPARED_DRAWS:]
        self._draws += 1
        if self._draws < _FIRST_RESTART or self._draws % _RESTART_INTERVAL:
            return
        # A chain that mixes slowly gets more restarts, unless its draws are costly. The slowness is
        # at least 1, and rises while the chain is highly autocorrelated. The cap on it is lower for
        # costly draws, and keeps `count` at about `max_mixing_factor` or below.
        adaptation = self._sampler.adaptation
        slowness = min(adaptation.slowness, adaptation.budget.max_mixing_factor**2)
        count = round(math.sqrt(slowness))
        max_failures = _MAX_FAILURES * count * slowness
        for _ in range(count):
            if self._failures < max_failures and np.isfinite(self._scores).all():
                self._try_restart()

    def _try_restart(self) -> None:
        """Run a new start. Go on from it if it does clearly better, and otherwise go back."""
        sampler = self._sampler
        current, to_beat = sampler.state.draw, np.mean(self._scores) + np.std(self._scores)
        # A perturbed start keeps the cells, and merges two regions or gives one new parameters. A
        # repartitioned start has a new tessellation.
        make = perturbed_start if sampler.rng.random() < _PERTURBED_CHANCE else repartitioned_start
        _fit_parameters(sampler, make(sampler.rng, sampler.spec, sampler.conditions, current))
        trace = []
        for draw in range(_RESTART_DRAWS):
            # A slow chain's draws have `mixing_factor` times the usual moves. A restart's do not.
            sampler.sweep(1 / sampler.adaptation.mixing_factor)
            trace.append(_score(sampler))
            if draw >= _GRACE_DRAWS and trace[-1] < to_beat - _HOPELESS_DEFICIT:
                break
        recent = _second_half(trace)
        if np.mean(recent) > to_beat + _MARGIN:
            self._scores[-len(recent) :], self._failures = recent, 0
        else:
            sampler.reset(current)
            self._failures += 1


def _score(sampler: AdaptiveSampler) -> float:
    """Give the current state's log likelihood plus the log prior of its cell count and labels."""
    return sampler.state.loglik + sampler.state.log_prior


def _second_half(trace: list[float]) -> list[float]:
    return trace[len(trace) // 2 :]


def _optimised(sampler: AdaptiveSampler, start: Draw, *, from_scratch: bool) -> Draw:
    """Give a start whose parameters are near a mode of their posterior, given its tessellation."""
    state = sampler.state
    sampler.reset(start)
    state.update_latent(sampler.rng, partial(state.model.optimise, from_scratch=from_scratch))
    return state.draw


def _fit_parameters(sampler: AdaptiveSampler, start: Draw, share: float = 1.0) -> Draw:
    """Go to a start, and update its parameters for a while with its tessellation fixed.

    Otherwise the first moves of the tessellation would be decided by parameters that do not suit
    its regions. ``share`` multiplies the usual number of rounds.
    """
    state, plan, budget = sampler.state, sampler.adaptation.plan, sampler.adaptation.budget
    sampler.reset(start)
    # The plan holds the cumulative probabilities of the move types, with the moves of the
    # tessellation first. Give those probability zero, and renormalise the rest.
    cumulative = plan.cumulative_chances
    cumulative = (cumulative - cumulative[FIRST_PARAMETER_MOVE - 1]).clip(0)
    if cumulative[-1] <= _NEGLIGIBLE_CHANCE:
        return state.draw
    plan = plan._replace(cumulative_chances=cumulative / cumulative[-1])
    rounds = math.ceil(share * budget.fitting_rounds)
    # The latent vector holds what all regions share, such as a transformation of the response.
    has_latent = sampler.adaptation.latent_updates > 0
    # A round makes as many moves as there are parameters. It is a short call of compiled code, so
    # that Ctrl-C takes effect soon. The step sizes may start larger, and end at their usual values.
    for step_factor in np.geomspace(budget.first_step_factor, 1, rounds):
        if has_latent:
            state.update_latent(sampler.rng)
        round_plan = plan._replace(step_sizes=step_factor * plan.step_sizes)
        # After an update of the latent vector, `refresh` recomputes the likelihood.
        state.walk(sampler.rng, round_plan, start.params.size, refresh=has_latent)
    return state.draw
