"""Moves that add, remove or reshape cells.

Each edits the trial layout and returns the log of its Green ratio, leaving out the likelihood and
the priors of the counts and the labels, which the accept loop adds. A move that cannot be made, as
a death at one cell or a birth at the cap, returns -inf: it counts as a rejection, so the chances of
the moves never depend on the state.
"""

import math

import numpy as np

from pymc_voronoi.compiled.jit import inner, wide
from pymc_voronoi.compiled.random import log_normal, log_uniform, pick
from pymc_voronoi.inputs.axes import CIRCULAR, kind_of
from pymc_voronoi.sampler.layout import (
    CELL_COUNT,
    REGION_COUNT,
    add_cell,
    detach,
    drop_cell,
    nth_region,
    settle_cell,
)
from pymc_voronoi.sampler.moves import MoveContext
from pymc_voronoi.tessellation.distances import PLAIN
from pymc_voronoi.tessellation.priors import draw_log_scale, log_scale_prior
from pymc_voronoi.tessellation.repulsion import crowding

# A new cell founds a region, joins that of the nearest training point, or joins any.
_FOUND, _JOIN_NEAREST, _JOIN_ANY = 0.1, 0.5, 0.4
# An informed birth makes a small cell more often than the prior does.
_INFORMED_WEIGHT_MU, _INFORMED_WEIGHT_SIGMA = -0.5, 1.2


@inner
def _log_label_chance(context: MoveContext, regions: int, founds: bool, is_nearest: bool) -> float:
    if context.separate:
        return 0.0
    return math.log(_FOUND if founds else _JOIN_ANY / regions + _JOIN_NEAREST * is_nearest)


@inner
def crowding_of(context: MoveContext, slot: int) -> float:
    """Give what a centre's closeness to the other trial cells takes off the log prior."""
    pool, slots = context.pool, context.trial.slots[: context.trial.counts[CELL_COUNT]]
    return crowding(context.repulsion, pool.axes, pool.centres, slots, wide(slot))


@inner
def _half_width(context: MoveContext, reach: float, axis: int) -> float:
    """Give half the side of the box around a point in which an informed birth falls."""
    d, n = context.pool.points.shape
    width = float(reach * n ** (-1 / d) / math.sqrt(context.trial.metric[axis]))
    levels = kind_of(context.pool.axes, axis)
    return 0.5 / levels if levels > 0 and width < 0.5 else width  # the point's level, or any


@inner
def _draw_informed(rng: np.random.Generator, context: MoveContext, reach: float, slot: int) -> bool:
    pool, left, low, high = context.pool, rng.random(), 0, len(context.z) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (
            (middle + 1, high) if context.cumulative_interest[middle] < left else (low, middle)
        )
    for axis in range(len(pool.points)):
        width, value = _half_width(context, reach, axis), rng.random()
        if width < 0.5:
            value = pool.points[axis, low] + width * (2 * value - 1)
        if not 0 <= value <= 1:
            return False
        pool.centres[slot, axis] = value
    if pool.kind != PLAIN:
        pool.weights[slot] = _INFORMED_WEIGHT_MU + _INFORMED_WEIGHT_SIGMA * pool.weights[slot]
    return True


@inner
def _log_informed_odds(context: MoveContext, reach: float, slot: int) -> float:
    """Give the log of a cell's density under an informed birth over that under the prior."""
    pool, widths, density = context.pool, context.scratch, 1.0
    for axis in range(len(widths)):
        width = _half_width(context, reach, axis)
        widths[axis] = width if width < 0.5 else math.inf
        density /= min(2 * width, 1.0)
    total = pool.mass_within(context.interest, pool.centres[slot], widths)
    odds, weight = np.log(density * total), pool.weights[slot]
    if pool.kind != PLAIN:
        odds += log_normal(weight, _INFORMED_WEIGHT_MU, _INFORMED_WEIGHT_SIGMA)
        odds -= log_normal(weight, 0.0, 1.0)
    return odds


@inner
def birth(rng: np.random.Generator, context: MoveContext, informed: bool) -> float:
    """Add a cell, drawn from the prior or near a point that differs from its neighbours."""
    pool, trial = context.pool, context.trial
    k, regions, ratio = trial.counts[CELL_COUNT], trial.counts[REGION_COUNT], 0.0
    if k == len(trial.labels):
        return -math.inf
    slot = trial.slots[k]
    pool.weights[slot] = 0.0 if pool.kind == PLAIN else rng.standard_normal()
    if informed:
        reach = log_uniform(rng, 0.3, 1.5)
        if not _draw_informed(rng, context, reach, slot):
            return -math.inf
        ratio = -_log_informed_odds(context, reach, slot)
    else:
        for axis in range(len(pool.points)):
            pool.centres[slot, axis] = rng.random()
    pool.measure(trial, slot)
    choice = 0.0 if context.separate else rng.random()
    nearest = trial.region[pool.nearest_point(trial, slot)]
    founds, label = choice < _FOUND, int(nearest)
    if choice < _FOUND + _JOIN_ANY:
        label = nth_region(trial, regions if founds else pick(rng, regions), -1)
    if label < 0:
        return -math.inf
    if founds:
        context.regions.model.draw_params(rng, context.regions.trial_params[label])
    add_cell(pool, trial, label, pick(rng, k + 1))
    ratio -= crowding_of(context, slot)
    return ratio - _log_label_chance(context, regions, founds, label == nearest)


@inner
def death(rng: np.random.Generator, context: MoveContext, informed: bool) -> float:
    """Remove a cell: the reverse of `birth`."""
    pool, trial = context.pool, context.trial
    if trial.counts[CELL_COUNT] == 1:
        return -math.inf
    cell = pick(rng, trial.counts[CELL_COUNT])
    slot, label = trial.slots[cell], trial.labels[cell]
    ratio = _log_informed_odds(context, log_uniform(rng, 0.3, 1.5), slot) if informed else 0.0
    if ratio == -math.inf:
        return ratio
    drop_cell(pool, trial, cell)
    founded = trial.cells_in[label] == 1
    nearest = pool.label_at(trial, pool.nearest_point(trial, slot))
    regions = trial.counts[REGION_COUNT] - founded
    ratio += crowding_of(context, slot)
    return ratio + _log_label_chance(context, regions, founded, label == nearest)


@inner
def _shifted(rng: np.random.Generator, kind: int, value: float, size: float) -> float:
    """Take a symmetric step: reflected at the bounds, round a circle, or to any level."""
    if kind > 0:
        return rng.random() if rng.random() < size else value
    value += size * rng.standard_normal()
    if kind == CIRCULAR:
        return value - np.floor(value)
    value = abs(value)
    value -= 2 * int(value / 2)
    return min(value, 2 - value)


@inner
def move(rng: np.random.Generator, context: MoveContext, step: float) -> float:
    """Shift a centre, further along the inputs that count less."""
    pool, trial = context.pool, context.trial
    cell, d = pick(rng, trial.counts[CELL_COUNT]), len(pool.points)
    slot = detach(pool, trial, cell)
    centre, before = pool.centres[slot], crowding_of(context, slot)
    only = pick(rng, 2 * d)  # half the time, one input
    for axis in range(d):
        if only == axis or only >= d:
            size = step * (2.0 if only == axis else 1.0) / math.sqrt(trial.metric[axis])
            centre[axis] = _shifted(rng, kind_of(pool.axes, axis), centre[axis], min(size, 2.0))
    settle_cell(pool, trial, cell)
    return before - crowding_of(context, slot)


@inner
def reweight(rng: np.random.Generator, context: MoveContext, step: float) -> float:
    """Change one cell's weight."""
    pool, trial = context.pool, context.trial
    cell = pick(rng, trial.counts[CELL_COUNT])
    slot = detach(pool, trial, cell)
    old = pool.weights[slot]
    pool.weights[slot] = new = old + step * rng.standard_normal()
    settle_cell(pool, trial, cell)
    return float(old**2 - new**2) / 2


@inner
def rescale(rng: np.random.Generator, context: MoveContext, step: float) -> float:
    """Change how much one input counts in the distance, or all alike, which changes no cell."""
    pool, trial = context.pool, context.trial
    scales, choice, ratio = trial.log_scales, rng.random(), 0.0
    axis = pick(rng, len(scales))
    if choice < 0.1:
        scales[axis] = draw_log_scale(rng)
    else:
        together = choice < 0.25
        shift = (log_uniform(rng, 0.3, 4.0) if together else step) * rng.standard_normal()
        for other in range(len(scales)):
            if together or other == axis:
                ratio += log_scale_prior(scales[other] + shift) - log_scale_prior(scales[other])
                scales[other] += shift
    for cell in range(trial.counts[CELL_COUNT]):
        detach(pool, trial, cell)
    pool.reshaped_all(trial)
    return ratio
