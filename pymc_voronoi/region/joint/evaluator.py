"""The compiled part of several outputs. Each has its own work in each region."""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Bools, Floats, Ints
from pymc_voronoi.compiled.jit import copy, inline, inner
from pymc_voronoi.compiled.random import pick
from pymc_voronoi.region.gp import priors, proposals
from pymc_voronoi.region.gp.cache import CURRENT, TRIAL
from pymc_voronoi.region.gp.priors import ParameterPrior
from pymc_voronoi.region.gp.solver import Solver
from pymc_voronoi.region.joint import labels

MIXING_MOVE = proposals.MOVE_COUNT
"""The move of the labels' parameter. Those of the Gaussian process come before it."""


class JointEvaluator(NamedTuple):
    """An `Evaluator` whose parameters are those of each numeric output, then one for each label."""

    solver: Solver
    prior: ParameterPrior  # takes on one output's at a time
    laws: Floats  # (outputs, fields of a FieldPrior, continuous parameters)
    seen: Bools  # (outputs, n)
    following: Ints  # how many outputs follow the regions, and then which
    codes: Ints  # (labels, n)
    classes: Ints  # (labels,)
    counts: Floats  # (2, regions, labels * most classes): current and trial; NaN if unknown
    params: Floats  # (2, slots, parameters)
    loglik: Floats  # (2, slots): NaN where nothing is cached
    staged: Ints  # (slots,)
    label_work: Ints  # (1,)

    def log_prior(self, params: Floats) -> float:
        total = 0.0
        for output in _followers(self):
            _take_prior(self, output)
            total += priors.log_prior(self.prior, _own(self, params, output))
        for value in _mixing(self, params):
            total += labels.log_prior(value)
        return total

    def draw_params(self, rng: np.random.Generator, out: Floats) -> None:
        for output in range(len(self.laws)):
            _take_prior(self, output)
            priors.draw_params(rng, self.prior, _own(self, out, output))
        mixing = _mixing(self, out)
        for label in range(len(mixing)):
            mixing[label] = labels.MIXING_MU + labels.MIXING_SIGMA * rng.standard_normal()

    def draw_offspring(self, rng: np.random.Generator, parent: Floats, child: Floats) -> None:
        self.draw_params(rng, child)
        if rng.random() < proposals.INHERIT:  # all outputs or none
            for output in _followers(self):
                _take_prior(self, output)
                pair = _own(self, parent, output), _own(self, child, output)
                proposals.inherit(rng, self.prior, pair[0], pair[1])

    def log_offspring_odds(self, parent: Floats, child: Floats) -> float:
        total = 0.0
        for output in _followers(self):
            _take_prior(self, output)
            pair = _own(self, parent, output), _own(self, child, output)
            odds = proposals.log_inheritance_odds(self.prior, pair[0], pair[1])
            if odds == math.inf:
                return odds
            total += odds
        return proposals.or_from_prior(total)

    def propose(
        self, rng: np.random.Generator, move: int, params: Floats, step: float, size: int
    ) -> bool:
        if move == MIXING_MOVE:
            _mixing(self, params)[pick(rng, len(self.codes))] += step * rng.standard_normal()
        elif self.following[0]:
            output = _followers(self)[pick(rng, self.following[0])]
            _take_prior(self, output)
            own = _own(self, params, output)
            return proposals.propose(rng, self.prior, move, own, step, size)
        return True

    def stage(
        self, region: int, params: Floats, before: Ints, after: Ints, moved: Ints, fresh: bool
    ) -> float:
        total = _stage_labels(self, region, _mixing(self, params), before, after, moved)
        for output in _followers(self):
            own = _own(self, params, output)
            total += _stage_output(self, output, region, own, before, after, moved)
        return total

    def settle(self, staged: Ints, accepted: bool) -> None:
        self.solver.keep(self.staged, accepted)
        for region in range(len(staged) * accepted):
            if staged[region]:
                copy(self.counts[TRIAL, region], self.counts[CURRENT, region])
        for slot in range(len(self.staged)):
            if self.staged[slot] and accepted:
                copy(self.params[TRIAL, slot], self.params[CURRENT, slot])
                self.loglik[CURRENT, slot] = self.loglik[TRIAL, slot]
            self.staged[slot] = 0

    def forget(self) -> None:
        self.solver.clear()
        for slot in range(len(self.staged)):
            self.loglik[CURRENT, slot] = math.nan
        for region in range(self.counts.shape[1] * (len(self.codes) > 0)):
            self.counts[CURRENT, region, 0] = math.nan

    def spent(self) -> int:
        return self.solver.work_done() + int(self.label_work[0])


@inline
def _followers(joint: JointEvaluator) -> Ints:
    return joint.following[1 : 1 + joint.following[0]]


@inline
def _own(joint: JointEvaluator, params: Floats, output: int) -> Floats:
    width = joint.params.shape[2]
    return params[output * width : (output + 1) * width]


@inline
def _mixing(joint: JointEvaluator, params: Floats) -> Floats:
    return params[len(params) - len(joint.codes) :]


@inner
def _take_prior(joint: JointEvaluator, output: int) -> None:
    prior, own = joint.prior, joint.laws[output]
    for i in range(len(prior.roles)):
        prior.roles[i], prior.mu[i], prior.sigma[i] = int(own[0, i]), own[1, i], own[2, i]
        prior.spread[i], prior.off[i], prior.off_mu[i] = own[3, i], own[4, i], own[5, i]
        prior.off_sigma[i], prior.floor[i] = own[6, i], own[7, i]


@inner
def _stage_labels(
    joint: JointEvaluator, region: int, mixing: Floats, before: Ints, after: Ints, moved: Ints
) -> float:
    counts, total = joint.counts[TRIAL, region], 0.0
    copy(joint.counts[CURRENT, region], counts)
    unknown = len(mixing) > 0 and np.isnan(counts[0])
    for label in range(len(mixing)):
        codes, own = joint.codes[label], counts[label * (len(counts) // len(mixing)) :]
        own = own[: joint.classes[label]]
        if unknown:
            for code in range(len(own)):
                own[code] = 0.0
            for point in range(len(before)):
                if before[point] == region and codes[point] >= 0:
                    own[codes[point]] += 1.0
        for point in moved:
            if codes[point] >= 0:
                own[codes[point]] += 1.0 * (after[point] == region) - (before[point] == region)
        total += labels.log_evidence(own, mixing[label])
        joint.label_work[0] += 300 + 4 * len(moved)
    return total


@inner
def _stage_output(
    joint: JointEvaluator,
    output: int,
    region: int,
    params: Floats,
    before: Ints,
    after: Ints,
    moved: Ints,
) -> float:
    """Give one output's likelihood in a region, from the cache if the move leaves it alone."""
    slot, touched = output * joint.counts.shape[1] + region, False
    for point in moved:
        touched |= joint.seen[output, point] and region in (before[point], after[point])
    _take_prior(joint, output)
    priors.fill_shared(joint.prior, params)
    cached = math.isfinite(joint.loglik[CURRENT, slot])
    for i in range(len(params)):
        cached &= params[i] == joint.params[CURRENT, slot, i]
    if cached and not touched:
        return float(joint.loglik[CURRENT, slot])
    solver, prior = joint.solver, joint.prior
    loglik = solver.solve(output, region, prior, params, before, after, moved, not cached)
    copy(params, joint.params[TRIAL, slot])
    joint.staged[slot], joint.loglik[TRIAL, slot] = 1, loglik
    return loglik
