"""Moves that keep the cells and change which region they belong to.

They follow the conventions of `cell_moves`.
"""

import math

import numpy as np

from pymc_voronoi.compiled.jit import inner
from pymc_voronoi.compiled.random import log_uniform, pick
from pymc_voronoi.inputs.axes import kind_of, squared_gap
from pymc_voronoi.sampler.layout import CELL_COUNT, REGION_COUNT, nth_region
from pymc_voronoi.sampler.moves import MoveContext


@inner
def _separation(context: MoveContext, a: int, b: int) -> float:
    """Give the squared distance between two cells' centres."""
    trial, centres, total = context.trial, context.pool.centres, 0.0
    for axis in range(len(trial.metric)):
        first, second = centres[trial.slots[a], axis], centres[trial.slots[b], axis]
        total += trial.metric[axis] * squared_gap(kind_of(context.pool.axes, axis), first, second)
    return total


@inner
def transfer(rng: np.random.Generator, context: MoveContext, alone: bool) -> float:
    """Exchange a cell's region with another, or a new one, in that cell or a ball around it.

    Either region may vanish. Each of the ``r`` choices of the other region is equally likely.
    """
    trial, model, params = context.trial, context.regions.model, context.regions.trial_params
    k, regions = trial.counts[CELL_COUNT], trial.counts[REGION_COUNT]
    cell = pick(rng, k)
    here = trial.labels[cell]
    there = nth_region(trial, pick(rng, regions), here)
    if there < 0:
        return -math.inf
    limit = -1.0 if alone else _separation(context, cell, pick(rng, k))
    founds, staying = trial.cells_in[there] == 0, trial.cells_in[here]
    for other in range(k):
        label = trial.labels[other]
        affected = (label == here) | (label == there)
        if other == cell or (affected and not alone and _separation(context, cell, other) <= limit):
            trial.labels[other] = there if label == here else here
            staying += -1 if label == here else 1
    if founds and staying == 0:
        return -math.inf
    if founds:
        model.draw_offspring(rng, params[here], params[there])
        odds = model.log_offspring_odds(params[here], params[there])
        return math.log(regions / (regions + 1)) - odds
    if staying == 0:
        odds = model.log_offspring_odds(params[there], params[here])
        return math.log(regions / (regions - 1)) + odds
    return 0.0


@inner
def _unlikeness(context: MoveContext, a: int, b: int, by_response: bool) -> float:
    if not by_response:
        return _separation(context, a, b) / len(context.trial.metric)
    return float(context.z[context.order[a]] - context.z[context.order[b]]) ** 2 / 10


@inner
def _allocate(
    rng: np.random.Generator, context: MoveContext, first: int, second: int, draw: bool
) -> float:
    """Share two regions' cells between two anchor cells; give the log chance of the outcome.

    A cell sides with an anchor by how many have done so and by how like it the cell is, in position
    or in response. Without ``draw``, this scores the labels as they stand.
    """
    trial, total = context.trial, 0.0
    labels, k = trial.labels, trial.counts[CELL_COUNT]
    one, two, with_first, with_second = labels[first], labels[second], 1, 1
    by_response, sharpness = rng.random() < 0.5, log_uniform(rng, 3.0, 1000.0)
    for cell in range(k):
        if by_response and labels[cell] in (one, two):
            context.order[cell] = context.pool.nearest_point(trial, trial.slots[cell])
    for cell in range(k):
        if cell not in (first, second) and labels[cell] in (one, two):
            lean = _unlikeness(context, cell, first, by_response)
            lean -= _unlikeness(context, cell, second, by_response)
            lean = min(max(sharpness * lean, -8.0), 8.0)
            chance = with_first / (with_first + with_second * math.exp(lean))
            if draw:
                labels[cell] = one if rng.random() < chance else two
            if labels[cell] == one:
                total, with_first = total + math.log(chance), with_first + 1
            else:
                total, with_second = total + math.log1p(-chance), with_second + 1
    return total


@inner
def split_or_merge(rng: np.random.Generator, context: MoveContext, split: bool) -> float:
    """Pick two cells; part them by splitting their region, or merge their two regions."""
    trial, model, params = context.trial, context.regions.model, context.regions.trial_params
    labels, k = trial.labels, trial.counts[CELL_COUNT]
    first, second = pick(rng, k), pick(rng, k)
    if first == second or (labels[first] == labels[second]) != split:
        return -math.inf
    kept = labels[first]
    other = nth_region(trial, len(trial.cells_in), -1) if split else labels[second]
    if other < 0:
        return -math.inf
    if split:
        labels[second] = other
        model.draw_offspring(rng, params[kept], params[other])
    chance = _allocate(rng, context, first, second, split)
    chance += model.log_offspring_odds(params[kept], params[other])
    if split:
        return -chance
    for cell in range(k):
        if labels[cell] == other:
            labels[cell] = kept
    return chance
