"""The accept loop: a random scan of moves, each reversible, so that a run of them is too."""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi._jit import Floats, Ints, inner, jit
from pymc_voronoi._random import log_uniform, pick
from pymc_voronoi._reference import reference
from pymc_voronoi.region.gp.priors import log_prior
from pymc_voronoi.sampler import cell_moves, parameter_moves, region_moves, state
from pymc_voronoi.sampler.factors import CURRENT, SIZE, SPENT, USED, Factors, close, stage
from pymc_voronoi.sampler.layout import (
    OCCUPIED,
    REGION_COUNT,
    Layout,
    copy_layout,
    locate,
    nth_region,
    settle_all,
    tally,
)
from pymc_voronoi.sampler.state import Scene
from pymc_voronoi.tessellation.priors import LabelTables, log_label_prior

BUCKETS = 7
"""Proposals are told apart by how many points change region: 0, 1, 2-3, 4-7, ..., 32 or more."""
PROPOSED, EVALUATED, ACCEPTED, COST = range(4)


class Plan(NamedTuple):
    """How the loop spends its effort. None of it depends on the state.

    Most proposals move no point to another region and need no likelihood. One that moves some is
    rejected unseen unless it passes its gate. A move and its reverse move equally many points, so
    they pass equally often and the gate cancels from the ratio.
    """

    thresholds: Floats  # by move: cumulative chance
    steps: Floats  # by move: typical step size
    gates: Floats  # (moves, BUCKETS): chance that the likelihood is evaluated
    power: float  # on the likelihood; at zero the chain samples the prior


@inner
def _label_prior(tables: LabelTables, layout: Layout) -> float:
    return log_label_prior(tables, layout.cells_in, layout.points_in, layout.counts[OCCUPIED])


@inner
def _propose(rng: np.random.Generator, scene: Scene, move: int, step: float) -> float:
    if move in (state.BIRTH, state.INFORMED_BIRTH):
        return cell_moves.birth(rng, scene, move == state.INFORMED_BIRTH)
    if move in (state.DEATH, state.INFORMED_DEATH):
        return cell_moves.death(rng, scene, move == state.INFORMED_DEATH)
    if move in (state.CHANGE, state.TRANSFER):
        return region_moves.transfer(rng, scene, move == state.CHANGE)
    if move in (state.SPLIT, state.MERGE):
        return region_moves.split_or_merge(rng, scene, move == state.SPLIT)
    step *= log_uniform(rng, 0.15, 6.0)
    if move == state.MOVE:
        return cell_moves.move(rng, scene, step)
    if move == state.REWEIGHT:
        return cell_moves.reweight(rng, scene, step)
    return cell_moves.rescale(rng, scene, step)


@inner
def _bucket(before: Ints, after: Ints) -> int:
    changes, bucket = 0, 0
    for i in range(len(before)):
        changes += before[i] != after[i]
    while changes and bucket < BUCKETS - 1:
        changes, bucket = changes >> 1, bucket + 1
    return bucket


@inner
def _gain(factors: Factors, scene: Scene, before: Ints, region: int, power: float) -> float:
    """Stage a region and give the change in its tempered log likelihood."""
    fresh = factors.staged[region] == 0
    new = stage(factors, scene.prior, region, before, scene.trial.region, fresh)
    return -math.inf if new == -math.inf else power * (new - factors.loglik[CURRENT, region])


@inner
def _update_tessellation(
    rng: np.random.Generator,
    move: int,
    scene: Scene,
    current: Layout,
    factors: Factors,
    tables: LabelTables,
    plan: Plan,
    record: Ints,
) -> None:
    trial, bucket = scene.trial, 0
    ratio = _propose(rng, scene, move, plan.steps[move])
    if ratio > -math.inf:
        locate(trial, scene.order)
        bucket = _bucket(current.region, trial.region)
    row = record[move, bucket]
    row[PROPOSED] += 1
    if ratio > -math.inf and (bucket == 0 or rng.random() < plan.gates[move, bucket]):
        tally(trial, scene.order, bucket > 0)
        reshaped = move in (state.MOVE, state.REWEIGHT, state.RESCALE) and bucket == 0
        if not reshaped or trial.counts[OCCUPIED] != current.counts[OCCUPIED]:
            ratio += _label_prior(tables, trial) - _label_prior(tables, current)
        row[EVALUATED] += 1
    else:
        ratio = -math.inf
    if bucket > 0 and ratio > -math.inf:
        spent = factors.ledger[SPENT]
        for before, after in zip(current.region, trial.region):
            if before != after:
                factors.staged[before] = factors.staged[after] = 1
        for region in range(len(factors.staged)):
            if factors.staged[region]:
                ratio += _gain(factors, scene, current.region, region, plan.power)
        accepted = math.log(rng.random()) < ratio
        close(factors, accepted)
        row[COST] += factors.ledger[SPENT] - spent
    else:
        accepted = ratio >= 0 or (ratio > -math.inf and rng.random() < math.exp(ratio))
    row[ACCEPTED] += accepted
    if accepted:
        copy_layout(trial, current)
    else:
        copy_layout(current, trial)


@inner
def _update_parameters(
    rng: np.random.Generator, move: int, scene: Scene, factors: Factors, plan: Plan, row: Ints
) -> None:
    layout, prior, spent = scene.trial, scene.prior, factors.ledger[SPENT]
    region = nth_region(layout, pick(rng, layout.counts[REGION_COUNT]), -1)
    params, size = scene.params[region], layout.points_in[region]
    ratio = -log_prior(prior, params)
    step = plan.steps[move] * log_uniform(rng, 0.5, 2.0)
    if move == state.ROUGHNESS:
        parameter_moves.roughen(rng, prior, params, step, size)
    elif move == state.NUGGET:
        parameter_moves.renoise(rng, params, step, size)
    else:
        parameter_moves.switch_kernel(rng, prior, params)
    ratio += log_prior(prior, params) + _gain(factors, scene, layout.region, region, plan.power)
    accepted = math.log(rng.random()) < ratio
    close(factors, accepted)
    row[PROPOSED] += 1
    row[EVALUATED] += 1
    row[ACCEPTED] += accepted
    row[COST] += factors.ledger[SPENT] - spent


@jit
def run(
    rng: np.random.Generator,
    scene: Scene,
    current: Layout,
    factors: Factors,
    tables: LabelTables,
    plan: Plan,
    record: Ints,
    iterations: int,
    refresh: bool,
) -> None:
    """Make some moves and count them in ``record`` (moves, BUCKETS, 4).

    With ``refresh``, first derive everything from the current cells and the trial parameters.
    """
    scene, current, factors = reference(scene), reference(current), reference(factors)
    tables, plan = reference(tables), reference(plan)
    if refresh:
        settle_all(scene.pool, current)
        locate(current, scene.order)
        tally(current, scene.order, refresh)
        copy_layout(current, scene.trial)
        factors.ledger[USED] = 0
        for region in range(len(current.cells_in)):
            factors.places[CURRENT, region, SIZE], factors.loglik[CURRENT, region] = 0, 0.0
            if current.cells_in[region]:
                _gain(factors, scene, current.region, region, plan.power)
        close(factors, refresh)
    for _ in range(iterations):
        choice = rng.random()
        move = int(choice >= plan.thresholds[0])
        for threshold in plan.thresholds[1:-1]:
            move += choice >= threshold
        if move < state.ROUGHNESS:
            _update_tessellation(rng, move, scene, current, factors, tables, plan, record)
        else:
            _update_parameters(rng, move, scene, factors, plan, record[move, 0])
