"""Proposals for one region's parameters: symmetric moves, and those of a region that splits off."""

import math

import numpy as np

from pymc_voronoi.aliases import Floats
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.compiled.random import log_add, log_normal, log_uniform, pick
from pymc_voronoi.region.gp.parameters import (
    KERNEL,
    NUGGET,
    STRENGTH,
    additive_at,
    bend_at,
    direction_at,
    has_structure,
    is_additive,
    is_oblique,
)
from pymc_voronoi.region.gp.priors import (
    SAMPLED,
    ParameterPrior,
    is_fitted,
    log_field_prior,
    log_prior,
)
from pymc_voronoi.region.gp.structure import odds_of, rate_of
from pymc_voronoi.region.interface import ParameterMove

# Roughly how the best log roughness for the same data differs between the kernels.
_KERNEL_OFFSETS = np.array([0.0, -1.0, -1.7, -3.0, -0.8, 0.5])
_LEAP_CHANCE, _LEAP = 0.2, 6.0
_MANY = 600  # points, beyond which the posterior of every parameter narrows
# A region that splits off has, with this chance, nearly the parameters of the one it leaves.
INHERIT, _INHERIT_SIGMA = 0.5, 1.0
MOVE_COUNT = 6
_ROUGHNESS, _NUGGET, _KERNEL, _BEND, _ADDITIVE, _DIRECTION = range(MOVE_COUNT)


def moves_for(prior: ParameterPrior) -> tuple[ParameterMove, ...]:
    """Give the moves, with no share for those whose parameters are not sampled."""
    free, d, sampled = (prior.roles == SAMPLED).tolist(), prior.d, not is_fitted(prior)
    roughness, structure, nugget = free[:d], free[d:-1], free[-1]
    return (
        ParameterMove("roughness", (d + 1) * all(roughness) * sampled, tuned=True),
        ParameterMove("nugget", (1 + d / 8) * nugget * sampled, tuned=True),
        ParameterMove("kernel", (0.7 + d / 8) * (len(prior.kernels) > 1) * sampled, tuned=False),
        ParameterMove("bend", 0.7 * d * any(structure[:d]), tuned=True),
        ParameterMove("additive", 0.8 * (d + 2) * any(structure[d : 2 * d]), tuned=True),
        ParameterMove("direction", 0.8 * (d + 2) * any(structure[2 * d : 3 * d]), tuned=True),
    )


@inner
def _shift_all(prior: ParameterPrior, params: Floats, shift: float, nugget_shift: float) -> None:
    """Shift the roughnesses and the nugget, if they are sampled."""
    for axis in range(prior.d):
        if prior.roles[axis] == SAMPLED:
            params[axis] += shift
    if prior.roles[-1] == SAMPLED:
        params[NUGGET] += nugget_shift


@inner
def _draw_shift(rng: np.random.Generator, step: float, points: int) -> float:
    """Draw a step that suits a region of so many points or, now and then, a leap."""
    size = step * (0.3 + 3 / math.sqrt(points)) * min(1.0, math.sqrt(_MANY / points))
    if rng.random() < _LEAP_CHANCE:
        size = _LEAP if points < _MANY else log_uniform(rng, size, _LEAP / 2)
    return size * rng.standard_normal()


@inner
def _propose_roughness(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> None:
    """Change one roughness, or all together.

    A rougher function needs less variance, and so a larger relative nugget for the same noise.
    """
    d, shift = prior.d, _draw_shift(rng, step, size)
    choice = pick(rng, d + 1 + d // 4)
    if choice < d:
        params[choice] += shift
    else:
        shift /= math.sqrt(d)
        _shift_all(prior, params, shift, 2 * rng.random() * shift)


@inner
def _propose_kernel(rng: np.random.Generator, prior: ParameterPrior, params: Floats) -> None:
    """Change the kernel, and the roughnesses and nugget in the way that tends to go with it."""
    old, new = int(params[KERNEL]), prior.kernels[pick(rng, len(prior.kernels) - 1)]
    new = prior.kernels[-1] if new == old else new
    shift = (_KERNEL_OFFSETS[new] - _KERNEL_OFFSETS[old]) * log_uniform(rng, 0.2, 3.0)
    _shift_all(prior, params, shift, 2 * rng.random() * shift)
    params[KERNEL] = new


@inner
def _propose_bend(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> bool:
    field = bend_at(prior.d, pick(rng, prior.d))
    if prior.roles[field] != SAMPLED:
        return False
    before = rate_of(params[field])
    params[field] += _draw_shift(rng, step, size)
    return rate_of(params[field]) != before


@inner
def _propose_additive(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> bool:
    """Change one of the additive part's roughnesses, or its strength.

    If the other part keeps its variance while its share falls, the nugget must fall too.
    """
    if prior.roles[additive_at(prior.d, 0)] != SAMPLED:
        return False
    choice, shift = pick(rng, prior.d + 2), _draw_shift(rng, step, size)
    if choice < prior.d:
        params[additive_at(prior.d, choice)] += shift
        return is_additive(prior.d, params)
    before = odds_of(params[STRENGTH])
    params[STRENGTH] += shift
    after = odds_of(params[STRENGTH])
    _shift_all(prior, params, 0.0, rng.random() * math.log((1 + before) / (1 + after)))
    return after != before


@inner
def _propose_direction(
    rng: np.random.Generator, prior: ParameterPrior, params: Floats, step: float, size: int
) -> bool:
    """Change an input's weight in the oblique direction, or its pitch."""
    choice, shift = pick(rng, prior.d + 2), _draw_shift(rng, step, size)
    field = direction_at(prior.d, min(choice, prior.d))  # The pitch follows the weights.
    if prior.roles[field] != SAMPLED:
        return False
    before = params[field]
    params[field] += shift
    if choice < prior.d:
        return is_oblique(prior.d, params) and rate_of(params[field]) != rate_of(before)
    return max(before, params[field]) > 0


@jit
def propose(
    rng: np.random.Generator,
    prior: ParameterPrior,
    move: int,
    params: Floats,
    step: float,
    size: int,
) -> bool:
    """Make one of the moves of `moves_for`, and say whether the likelihood may have changed."""
    if move in (_BEND, _ADDITIVE, _DIRECTION) and not has_structure(prior.d, params):
        return False
    if move == _BEND:
        return _propose_bend(rng, prior, params, step, size)
    if move == _ADDITIVE:
        return _propose_additive(rng, prior, params, step, size)
    if move == _DIRECTION:
        return _propose_direction(rng, prior, params, step, size)
    if move == _ROUGHNESS:
        _propose_roughness(rng, prior, params, step, size)
    elif move == _NUGGET:
        params[NUGGET] += _draw_shift(rng, step, size)
    elif move == _KERNEL:
        _propose_kernel(rng, prior, params)
    else:
        raise ValueError("Unknown code of a parameter move.")
    return True


@inner
def _is_idle(prior: ParameterPrior, params: Floats, field: int) -> bool:
    """Say whether a field belongs to an additive part or a direction that is off."""
    d = prior.d
    if not has_structure(d, params) or not additive_at(d, 0) <= field < direction_at(d, d):
        return False
    return not (is_additive(d, params) if field < direction_at(d, 0) else is_oblique(d, params))


@jit
def inherit(rng: np.random.Generator, prior: ParameterPrior, parent: Floats, child: Floats) -> None:
    """Redraw a child of the prior near its parent, but for what the parent makes no use of."""
    child[KERNEL] = parent[KERNEL]
    for i in range(len(prior.roles)):
        if prior.roles[i] == SAMPLED and not _is_idle(prior, parent, i):
            child[i] = parent[i] + _INHERIT_SIGMA * rng.standard_normal()


@jit
def log_inheritance_odds(prior: ParameterPrior, parent: Floats, child: Floats) -> float:
    """Give the log of the density of `inherit` over that of the prior."""
    if is_fitted(prior):
        return 0.0
    density = log_prior(prior, child)
    if density == -math.inf:
        return math.inf
    near = 0.0 if child[KERNEL] == parent[KERNEL] else -math.inf
    for i in range(len(prior.roles)):
        if prior.roles[i] == SAMPLED and _is_idle(prior, parent, i):
            near += log_field_prior(prior, i, child[i], 0.0)
        elif prior.roles[i] == SAMPLED:
            near += log_normal(child[i], parent[i], _INHERIT_SIGMA)
    return near - density


@jit
def or_from_prior(log_odds: float) -> float:
    """Turn the odds of inheriting into those of inheriting only with the chance `INHERIT`."""
    return log_add(math.log(INHERIT) + log_odds, math.log1p(-INHERIT))
