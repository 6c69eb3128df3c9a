"""Proposals for one region's kernel parameters.

`propose` makes random-walk Metropolis proposals. Each is symmetric, so its acceptance ratio is the
ratio of the posterior densities.

A reversible-jump move [1]_ that splits a region needs parameters for the new region, the *child*.
They come from a mixture of the prior and a normal around those of the old region, the *parent*::

    q(child | parent) = INHERIT_CHANCE * q_inherit(child | parent)
                        + (1 - INHERIT_CHANCE) * prior(child)

The constants here affect how fast a chain mixes, and not its target. All were chosen by judgement.

References
----------
.. [1] Green, P. J. (1995). Reversible jump Markov chain Monte Carlo computation and Bayesian model
   determination. Biometrika 82(4), 711-732.
"""

import math

import numpy as np

from pymc_voronoi.aliases import Floats
from pymc_voronoi.core.compiled.jit import jit, jit_internal
from pymc_voronoi.core.compiled.random import log_add, log_normal, log_uniform, pick
from pymc_voronoi.core.gp.parameters import (
    CONTINUOUS_NUGGET,
    KERNEL,
    LOG_VARIANCE,
    NUGGET,
    PITCH,
    RHO,
    STEP_FIELDS,
    STRENGTH,
    additive_at,
    additive_odds,
    difference_at,
    direction_at,
    has_structure,
    is_additive,
    is_oblique,
    shear_at,
    soft_threshold,
    step_at,
    warp_at,
)
from pymc_voronoi.core.gp.priors import (
    SAMPLED,
    ParameterPrior,
    draw_params,
    is_fitted,
    log_field_prior,
    log_prior,
)
from pymc_voronoi.core.region_model import ParameterMove

MOVE_COUNT = 7
_ROUGHNESS, _NUGGET, _KERNEL, _INPUT_WARP, _ADDITIVE, _DIRECTION, _CODES = range(MOVE_COUNT)

# How often each move is proposed, in units in which each roughness has a share of about one.
_NUGGET_SHARE, _KERNEL_SHARE = 1.0, 0.7
_SHARE_PER_INPUT = 1 / 8  # what each input adds to those two
_INPUT_WARP_SHARE = 0.7  # for each input
_COMPONENT_SHARE = 0.8  # for each choice within the additive or the direction move
_STEP_SHARE = 6.0  # for the fields that relate a code to the one before, and one for each input

# The sd of a step, for a region of m points, is the tuned step size times
# (_STEP_BASE + _STEP_SMALL_REGION / sqrt(m)) * min(1, sqrt(_LARGE_REGION / m)).
_STEP_BASE = 0.3  # for parameters that stay uncertain in a region of moderate size
_STEP_SMALL_REGION = 3.0  # for the wider posterior of a small region
_LARGE_REGION = 600  # the number of points beyond which the posterior of every parameter narrows
_LONG_STEP_CHANCE = 0.2  # how often a step is long, so that it can cross between modes of the prior
_LONG_STEP = 6.0  # the sd of a long step
_LEAST_RHO_STEP = 0.003  # the multiple between codes can be known far better than other fields
_DIFFERENCE_POINTS = 20  # steps in the fields of the codes suit so many runs of the better one
_SHEAR_STEP = 0.4  # a step in a map's shear, whose prior is narrow, relative to one in a warp

_INPUTS_PER_JOINT_STEP = 4  # a step in all roughnesses gains one share for so many inputs
_MAX_NUGGET_COUPLING = 2  # the most that the log nugget follows such a step, as a multiple of it

# Roughly how the best log roughness for the same data differs between kernels, in their order.
KERNEL_OFFSETS = np.array([0.0, -1.0, -1.7, -3.0, -0.8, 0.5])
_MIN_OFFSET_FACTOR, _MAX_OFFSET_FACTOR = 0.2, 3.0  # the range of a random factor on that difference

INHERIT_CHANCE = 0.5  # how often a child's parameters are drawn near its parent's
_INHERIT_SIGMA = 1.0  # the sd of each field about the parent's value


def moves_for(prior: ParameterPrior) -> tuple[ParameterMove, ...]:
    """List the moves in the order of their codes. One with nothing to sample has a share of zero.

    Users see these names, in which an input warp is a "bend".
    """
    sampled, d, fitted = (prior.roles == SAMPLED).tolist(), prior.d, is_fitted(prior)
    structure = sampled[d:CONTINUOUS_NUGGET]  # empty if the vector is plain
    warps, additive, direction = (any(structure[start : start + d]) for start in (0, d, 2 * d))
    roughness = all(sampled[:d]) and not fitted
    nugget = sampled[CONTINUOUS_NUGGET] and not fitted
    kernel = len(prior.kernels) > 1 and not fitted
    steps = _step_count(prior)

    def move(name: str, share: float, used: bool, tuned: bool = True) -> ParameterMove:
        return ParameterMove(name, share if used else 0.0, tuned)

    return (
        move("roughness", d + 1, roughness),
        move("nugget", _NUGGET_SHARE + _SHARE_PER_INPUT * d, nugget),
        move("kernel", _KERNEL_SHARE + _SHARE_PER_INPUT * d, kernel, tuned=False),
        move("bend", _INPUT_WARP_SHARE * d, warps),
        move("additive", _COMPONENT_SHARE * (d + 2), additive),
        move("direction", _COMPONENT_SHARE * (d + 2), direction),
        move("codes", _STEP_SHARE * steps + d / 2, steps > 0),
    )


@jit
def _step_count(prior: ParameterPrior) -> int:
    """Count the codes that are related to a cheaper one."""
    return max(len(prior.roles) + 1 + PITCH - step_at(prior.d, 1), 0) // STEP_FIELDS


@jit
def propose(
    rng: np.random.Generator,
    prior: ParameterPrior,
    move: int,
    params: Floats,
    step: float,
    size: int,
) -> bool:
    """Apply one of the moves of `moves_for` to the ``params`` of a region of ``size`` points.

    Return whether the likelihood may have changed. It has not if the move only changed a component
    of the kernel that stays off.
    """
    if move in (_INPUT_WARP, _ADDITIVE, _DIRECTION) and not has_structure(prior.d, params):
        return False
    if move == _INPUT_WARP:
        return _propose_input_warp(rng, prior, params, step, size)
    if move == _ADDITIVE:
        return _propose_additive(rng, prior, params, step, size)
    if move == _DIRECTION:
        return _propose_direction(rng, prior, params, step, size)
    if move == _CODES:
        return _propose_codes(rng, prior, params, step)
    if move == _ROUGHNESS:
        _propose_roughness(rng, prior, params, step, size)
    elif move == _NUGGET:
        params[NUGGET] += _draw_shift(rng, step, size)
    elif move == _KERNEL:
        _propose_kernel(rng, prior, params)
    else:
        raise ValueError("Unknown code of a parameter move.")
    return True


@jit_internal
def _draw_shift(rng: np.random.Generator, step: float, size: int) -> float:
    """Draw a normal step whose sd suits a region of ``size`` points, or sometimes a long one."""
    sd = step * (_STEP_BASE + _STEP_SMALL_REGION / math.sqrt(size))
    sd *= min(1.0, math.sqrt(_LARGE_REGION / size))
    if rng.random() < _LONG_STEP_CHANCE:
        sd = _LONG_STEP if size < _LARGE_REGION else log_uniform(rng, sd, _LONG_STEP / 2)
    return sd * rng.standard_normal()


@jit_internal
def _shift_all(prior: ParameterPrior, params: Floats, shift: float, nugget_shift: float) -> None:
    """Shift all log roughnesses and the log nugget, where they are sampled.

    The variances that relate several codes are relative to the process's too, so they follow the
    nugget.
    """
    for axis in range(prior.d):
        if prior.roles[axis] == SAMPLED:
            params[axis] += shift
    if prior.roles[CONTINUOUS_NUGGET] == SAMPLED:
        params[NUGGET] += nugget_shift
    for code in range(1, _step_count(prior) + 1):
        for field in range(step_at(prior.d, code) + LOG_VARIANCE, step_at(prior.d, code + 1)):
            if prior.roles[field] == SAMPLED:
                params[field] += nugget_shift


@jit_internal
def _propose_roughness(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> None:
    """Shift one log roughness, or all of them together with the log nugget.

    The nugget is the noise variance over the process variance. A rougher process fits the same data
    with a smaller variance, so its nugget must be larger for the noise to stay the same.
    """
    d, shift = prior.d, _draw_shift(rng, step, size)
    choice = pick(rng, d + 1 + d // _INPUTS_PER_JOINT_STEP)
    if choice < d:
        params[choice] += shift
    else:
        shift /= math.sqrt(d)
        _shift_all(prior, params, shift, _MAX_NUGGET_COUPLING * rng.random() * shift)


@jit_internal
def _propose_kernel(rng: np.random.Generator, prior: ParameterPrior, params: Floats) -> None:
    """Pick another kernel uniformly, and shift the roughnesses and the nugget to suit it.

    The reverse move makes the opposite shift with the same density, so the proposal is symmetric.
    """
    old, new = int(params[KERNEL]), prior.kernels[pick(rng, len(prior.kernels) - 1)]
    if new == old:  # The last kernel was left out of the draw, and takes the current one's place.
        new = prior.kernels[-1]
    offset = KERNEL_OFFSETS[new] - KERNEL_OFFSETS[old]
    shift = offset * log_uniform(rng, _MIN_OFFSET_FACTOR, _MAX_OFFSET_FACTOR)
    _shift_all(prior, params, shift, _MAX_NUGGET_COUPLING * rng.random() * shift)
    params[KERNEL] = new


@jit_internal
def _propose_input_warp(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> bool:
    """Shift the warp of one input, or for a map its shear."""
    axis = pick(rng, prior.d)
    if axis in (prior.east, prior.north):
        params[shear_at(prior.d, prior.east)] += _SHEAR_STEP * _draw_shift(rng, step, size)
        return True
    field = warp_at(prior.d, axis)
    if prior.roles[field] != SAMPLED:
        return False
    before = soft_threshold(params[field])
    params[field] += _draw_shift(rng, step, size)
    return soft_threshold(params[field]) != before


@jit_internal
def _propose_additive(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> bool:
    """Shift one of the additive part's log roughnesses or, twice as often, its strength.

    A stronger additive part raises the total variance, if the other part keeps its variance. The
    nugget is relative to the total, so it is lowered by a random fraction of that rise.
    """
    if prior.roles[len(params) + STRENGTH] != SAMPLED:
        return False
    choice, shift = pick(rng, prior.d + 2), _draw_shift(rng, step, size)
    if choice == prior.north:  # A map has one term.
        choice = prior.east
    if choice < prior.d:
        params[additive_at(prior.d, choice)] += shift
        return is_additive(prior.d, params)
    before = additive_odds(params[STRENGTH])
    params[STRENGTH] += shift
    after = additive_odds(params[STRENGTH])
    _shift_all(prior, params, 0.0, rng.random() * math.log((1 + before) / (1 + after)))
    return after != before


@jit_internal
def _propose_direction(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> bool:
    """Shift one input's weight in the oblique direction or, twice as often, its pitch."""
    choice, shift = pick(rng, prior.d + 2), _draw_shift(rng, step, size)
    field = direction_at(prior.d, choice) if choice < prior.d else len(params) + PITCH
    if prior.roles[field] != SAMPLED:
        return False
    before = params[field]
    params[field] += shift
    if choice < prior.d:
        changed = soft_threshold(params[field]) != soft_threshold(before)
        return is_oblique(prior.d, params) and changed
    return max(before, params[field]) > 0


@jit_internal
def _propose_codes(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float
) -> bool:
    """Shift a roughness of the difference between codes, or a field that relates two codes."""
    d, steps, shift = prior.d, _step_count(prior), _draw_shift(rng, step, _DIFFERENCE_POINTS)
    if steps == 0:
        return False
    if rng.random() * (_STEP_SHARE * steps + d / 2) < d / 2:
        field = difference_at(d, pick(rng, d))
    else:
        choice = pick(rng, STEP_FIELDS)
        field = step_at(d, 1 + pick(rng, steps)) + choice
        if choice == RHO and rng.random() < 0.5:
            shift *= log_uniform(rng, _LEAST_RHO_STEP, 1.0)
    if prior.roles[field] != SAMPLED:
        return False
    params[field] += shift
    return True


@jit_internal
def _is_unused(prior: ParameterPrior, params: Floats, field: int) -> bool:
    """Say whether a field is a roughness of the additive part, or a weight, whose part is off."""
    d = prior.d
    if not has_structure(d, params) or not additive_at(d, 0) <= field < direction_at(d, d):
        return False
    return not (is_additive(d, params) if field < direction_at(d, 0) else is_oblique(d, params))


@jit
def inherit(rng: np.random.Generator, prior: ParameterPrior, parent: Floats, child: Floats) -> None:
    """Turn ``child``, which holds a draw from the prior, into a draw from ``q_inherit``.

    It gets the parent's kernel, and normal draws around the parent's fields. Fields that the parent
    does not use say nothing about the data, so those keep their values from the prior.
    """
    child[KERNEL] = parent[KERNEL]
    for i in range(len(prior.roles)):
        if prior.roles[i] == SAMPLED and not _is_unused(prior, parent, i):
            child[i] = parent[i] + _INHERIT_SIGMA * rng.standard_normal()


@jit
def log_inheritance_ratio(prior: ParameterPrior, parent: Floats, child: Floats) -> float:
    """Give ``log q_inherit(child | parent) - log prior(child)``."""
    if is_fitted(prior):
        return 0.0
    log_prior_density = log_prior(prior, child)
    if log_prior_density == -math.inf:
        return math.inf
    log_density = 0.0 if child[KERNEL] == parent[KERNEL] else -math.inf
    for i in range(len(prior.roles)):
        if prior.roles[i] == SAMPLED and _is_unused(prior, parent, i):
            log_density += log_field_prior(prior, i, child[i], 0.0)
        elif prior.roles[i] == SAMPLED:
            log_density += log_normal(child[i], parent[i], _INHERIT_SIGMA)
    return log_density - log_prior_density


@jit
def log_mixture_ratio(log_ratio: float) -> float:
    """Give ``log q(child | parent) - log prior(child)``, from `log_inheritance_ratio`."""
    return log_add(math.log(INHERIT_CHANCE) + log_ratio, math.log1p(-INHERIT_CHANCE))


@jit
def draw_child(
    rng: np.random.Generator, prior: ParameterPrior, parent: Floats, child: Floats
) -> None:
    """Fill ``child`` with a draw from ``q(child | parent)``."""
    draw_params(rng, prior, child)
    if rng.random() < INHERIT_CHANCE:
        inherit(rng, prior, parent, child)


@jit
def log_child_ratio(prior: ParameterPrior, parent: Floats, child: Floats) -> float:
    """Give ``log q(child | parent) - log prior(child)``."""
    return log_mixture_ratio(log_inheritance_ratio(prior, parent, child))
