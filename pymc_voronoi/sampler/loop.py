"""The accept loop: a random scan of moves, each reversible, so that a run of them is too."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.compiler import announce
from pymc_voronoi.compiled.jit import copy, inner, jit, uncached
from pymc_voronoi.compiled.random import log_uniform, pick
from pymc_voronoi.compiled.reference import reference
from pymc_voronoi.sampler import cell_moves, moves, region_moves
from pymc_voronoi.sampler.layout import (
    OCCUPIED,
    REGION_COUNT,
    Layout,
    derive_all,
    nth_region,
    tally,
)
from pymc_voronoi.sampler.moves import MoveContext
from pymc_voronoi.sampler.regions import settle, stage
from pymc_voronoi.tessellation.priors import LabelTables, log_label_prior

PROPOSED, EVALUATED, ACCEPTED, COST = range(4)


class Plan(NamedTuple):
    """How the loop spends its effort. None of it depends on the state.

    Most proposals move no point to another region and need no likelihood. One that moves some is
    screened: rejected unseen, but for a set chance. A move and its reverse move equally many
    points, so they have the same chance, which cancels from the ratio. The *buckets* tell proposals
    apart by that number: 0, 1, 2-3, 4-7 and so on, with all the rest in the last.
    """

    thresholds: Floats  # by move: cumulative chance
    steps: Floats  # by move: typical step size
    pass_chances: Floats  # (moves, buckets): chance that the likelihood is evaluated
    power: float  # on the likelihood; at zero the chain samples the prior


@inner
def _label_prior(tables: LabelTables, layout: Layout) -> float:
    return log_label_prior(tables, layout.cells_in, layout.points_in, layout.counts[OCCUPIED])


@inner
def _propose(rng: np.random.Generator, context: MoveContext, move: int, step: float) -> float:
    if move in (moves.BIRTH, moves.INFORMED_BIRTH):
        return cell_moves.birth(rng, context, move == moves.INFORMED_BIRTH)
    if move in (moves.DEATH, moves.INFORMED_DEATH):
        return cell_moves.death(rng, context, move == moves.INFORMED_DEATH)
    if move in (moves.CHANGE, moves.TRANSFER):
        return region_moves.transfer(rng, context, move == moves.CHANGE)
    if move in (moves.SPLIT, moves.MERGE):
        return region_moves.split_or_merge(rng, context, move == moves.SPLIT)
    step *= log_uniform(rng, 0.15, 6.0)
    if move == moves.MOVE:
        return cell_moves.move(rng, context, step)
    if move == moves.REWEIGHT:
        return cell_moves.reweight(rng, context, step)
    if move == moves.RESCALE:
        return cell_moves.rescale(rng, context, step)
    raise ValueError("Unknown move code. It must be a position in MOVES.")


@inner
def _bucket(changes: int, buckets: int) -> int:
    bucket = 0
    while changes and bucket < buckets - 1:
        changes, bucket = changes >> 1, bucket + 1
    return bucket


@inner
def _update_tessellation(
    rng: np.random.Generator,
    move: int,
    context: MoveContext,
    current: Layout,
    tables: LabelTables,
    plan: Plan,
    record: Ints,
) -> None:
    pool, trial, regions = context.pool, context.trial, context.regions
    ratio = _propose(rng, context, move, plan.steps[move])
    changes = pool.locate(current, trial, context.order) if ratio > -math.inf else 0
    bucket = _bucket(changes, record.shape[1])
    row = record[move, bucket]
    row[PROPOSED] += 1
    if ratio > -math.inf and (bucket == 0 or rng.random() < plan.pass_chances[move, bucket]):
        tally(trial, context.order)
        if changes:
            pool.recount(current, trial)
        reshaped = move in (moves.MOVE, moves.REWEIGHT, moves.RESCALE) and bucket == 0
        if not reshaped or trial.counts[OCCUPIED] != current.counts[OCCUPIED]:
            ratio += _label_prior(tables, trial) - _label_prior(tables, current)
        row[EVALUATED] += 1
    else:
        ratio = -math.inf
    if bucket > 0 and ratio > -math.inf:
        spent, moved = regions.model.spent(), pool.moved[:changes]
        for point in moved:
            regions.staged[current.region[point]] = regions.staged[trial.region[point]] = 1
        for region in range(len(regions.staged)):
            if regions.staged[region]:
                ratio += stage(regions, region, current.region, trial.region, moved, plan.power)
        accepted = math.log(rng.random()) < ratio
        settle(regions, accepted)
        row[COST] += regions.model.spent() - spent
    else:
        accepted = ratio >= 0 or (ratio > -math.inf and rng.random() < math.exp(ratio))
    row[ACCEPTED] += accepted
    pool.conclude(current, trial, accepted)


@inner
def _update_parameters(
    rng: np.random.Generator, move: int, context: MoveContext, plan: Plan, row: Ints
) -> None:
    layout, regions = context.trial, context.regions
    model, spent = regions.model, regions.model.spent()
    region = nth_region(layout, pick(rng, layout.counts[REGION_COUNT]), -1)
    params, size = regions.trial_params[region], layout.points_in[region]
    ratio = -model.log_prior(params)
    step = plan.steps[move] * log_uniform(rng, 0.5, 2.0)
    matters = model.propose(rng, move - moves.FIRST_PARAMETER_MOVE, params, step, size)
    ratio += model.log_prior(params)
    row[EVALUATED] += 1
    if not matters:  # It is not counted as proposed, since it says nothing about the step size.
        if math.log(rng.random()) < ratio:
            copy(params, regions.params[region])
        else:
            copy(regions.params[region], params)
        return
    ratio += stage(
        regions, region, layout.region, layout.region, context.pool.moved[:0], plan.power
    )
    accepted = math.log(rng.random()) < ratio
    settle(regions, accepted)
    row[PROPOSED] += 1
    row[ACCEPTED] += accepted
    row[COST] += regions.model.spent() - spent


def _run(
    rng: np.random.Generator,
    context: MoveContext,
    current: Layout,
    tables: LabelTables,
    plan: Plan,
    record: Ints,
    iterations: int,
    refresh: bool,
) -> None:
    """Make some moves and count them in ``record`` (moves, buckets, 4).

    With ``refresh``, first derive everything from the trial cells and parameters.
    """
    context, current = reference(context), reference(current)
    tables, plan = reference(tables), reference(plan)
    if refresh:
        derive_all(context.pool, current, context.trial, context.order)
        regions, nobody = context.regions, context.pool.moved[:0]
        regions.model.forget()
        for region in range(len(current.cells_in)):
            regions.loglik[region] = 0.0
            if current.cells_in[region]:
                stage(regions, region, current.region, current.region, nobody, plan.power)
        settle(regions, refresh)
    for _ in range(iterations):
        choice = rng.random()
        move = int(choice >= plan.thresholds[0])
        for threshold in plan.thresholds[1:-1]:
            move += choice >= threshold
        if move < moves.FIRST_PARAMETER_MOVE:
            _update_tessellation(rng, move, context, current, tables, plan, record)
        else:
            _update_parameters(rng, move, context, plan, record[move, 0])


_cached, _uncached = jit(_run), uncached(_run)
announce(_cached, "Compiling the sampler for this kind of model. Later runs will reuse it.")


def compiled_for(evaluator: type) -> Callable[..., None]:
    """Give the loop for a class of evaluator. The disk cache cannot track code from elsewhere."""
    return _cached if evaluator.__module__.startswith("pymc_voronoi.") else _uncached
