"""Each region's factor and likelihood, kept up to date by touching only what a move changes.

Factors sit in one arena, whose size does not depend on the number of regions. A factor is at most
as wide as the larger of its region's sizes before and after the move that made it, and at most
half as wide again as it needs to be. So the current factors fit in 2.25 times the room of one
factor of all the points, and so do the trial ones. Arrays with a leading axis of two hold both.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi._jit import Floats, Ints, copy, inline, inner, jit
from pymc_voronoi.region.gp.cholesky import Workspace, append, copy_factor, gather, remove
from pymc_voronoi.region.gp.likelihood import Conjugate, evaluate, log_evidence
from pymc_voronoi.region.gp.mle import maximise
from pymc_voronoi.region.gp.priors import ParameterPrior, is_fitted
from pymc_voronoi.spec import Spec

CURRENT, TRIAL = 0, 1
OFFSET, WIDTH, SIZE = range(3)
USED, SPENT, FAILURES = range(3)
_MEMO_ROWS = 1 << 15


class Factors(NamedTuple):
    """The likelihood side of a chain's state."""

    work: Workspace
    conjugate: Conjugate
    arena: Floats
    places: Ints  # (2, regions, 3), by OFFSET, WIDTH and SIZE
    members: Ints  # (2, regions, n), in the order of the factor's columns
    params: Floats  # (2, regions, d + 2)
    loglik: Floats  # (2, regions)
    staged: Ints  # by region: whether it has a trial version
    ledger: Ints  # arena USED, work SPENT in nominal nanoseconds, failed factorisations
    codes: Ints  # by point: a random word; those of a set of points combine into its key
    memo_keys: Ints
    memo: Floats  # fitted parameters and then their likelihood, by key

    @classmethod
    def of(cls, spec: Spec, *, fitted: bool) -> "Factors":
        """Allocate for the data in ``spec``."""
        (n, d), regions = spec.U.shape, spec.tessellation.max_regions
        rows = _MEMO_ROWS if fitted else 1
        return cls(
            work=Workspace.of(spec.U, spec.H, spec.z),
            conjugate=spec.conjugate,
            arena=np.zeros(5 * n * (n + spec.H.shape[1] + 1)),
            places=np.zeros((2, regions, 3), np.int64),
            members=np.zeros((2, regions, n), np.int16),
            params=np.zeros((2, regions, d + 2)),
            loglik=np.zeros((2, regions)),
            staged=np.zeros(regions, np.int16),
            ledger=np.zeros(3, np.int64),
            codes=np.random.default_rng(0).integers(1, 2**63, size=(n,)),
            memo_keys=np.zeros(rows, np.int64),
            memo=np.zeros((rows, d + 3)),
        )


@jit
def build_cost(m: int, d: int) -> int:
    """Estimate the nanoseconds a fresh factor takes. Clocks would make runs unrepeatable."""
    return int(1000 + m * (60 + m * (1.1 + 0.08 * d + 0.0065 * m)))


@inner
def update_cost(m: int, changes: int) -> int:
    """Estimate the nanoseconds it takes to add or remove some points."""
    return int(500 + (changes + 0.5) * m * (25 + 0.15 * m))


@jit
def fit_evaluations(prior: ParameterPrior) -> int:
    """Estimate how many factors a maximum-likelihood fit builds."""
    return 12 * (len(prior.roles) + 2) * len(prior.kernels)


@inline
def _block(factors: Factors, side: int, region: int) -> Floats:
    offset, width = factors.places[side, region, OFFSET], factors.places[side, region, WIDTH]
    rows = len(factors.work.columns) + width
    return factors.arena[offset : offset + rows * width].reshape((rows, width))


@inner
def _reserve(factors: Factors, region: int, width: int) -> None:
    place = factors.places[TRIAL, region]
    place[OFFSET], place[WIDTH] = factors.ledger[USED], width
    factors.ledger[USED] += (len(factors.work.columns) + width) * width


@inner
def _compact(factors: Factors) -> None:
    """Slide the current factors to the start of the arena, lowest first."""
    places, used, done = factors.places[CURRENT], 0, -1
    while True:
        lowest = -1
        for region in range(len(places)):
            waiting = places[region, SIZE] > 0 and places[region, OFFSET] > done
            if waiting and (lowest < 0 or places[region, OFFSET] < places[lowest, OFFSET]):
                lowest = region
        if lowest < 0:
            break
        done, width = places[lowest, OFFSET], places[lowest, WIDTH]
        length = (len(factors.work.columns) + width) * width
        copy(factors.arena[done : done + length], factors.arena[used:])
        places[lowest, OFFSET] = used
        used += length
    factors.ledger[USED] = used


@inner
def _recall(factors: Factors, prior: ParameterPrior, region: int, members: Ints) -> float:
    """Look up, or fit and remember, the maximum-likelihood parameters of sorted members."""
    key = 0
    for point in members:
        key ^= factors.codes[point]
    row = key % len(factors.memo_keys)
    entry = factors.memo[row]
    if factors.memo_keys[row] != key:
        block = _block(factors, TRIAL, region)
        entry[-1] = maximise(factors.work, factors.conjugate, prior, members, block, entry[:-1])
        factors.memo_keys[row] = key
        factors.ledger[SPENT] += fit_evaluations(prior) * build_cost(len(members), len(entry) - 3)
    factors.ledger[SPENT] += 500
    copy(entry[:-1], factors.params[TRIAL, region])
    return float(entry[-1])


@inner
def _rebuild(factors: Factors, prior: ParameterPrior, region: int, assigned: Ints) -> float:
    members, m = factors.members[TRIAL, region], 0
    for point in range(len(assigned)):
        if assigned[point] == region:
            members[m] = point
            m += 1
    _reserve(factors, region, m)
    if m == 0:
        return 0.0
    if is_fitted(prior):
        return _recall(factors, prior, region, members[:m])
    params, block = factors.params[TRIAL, region], _block(factors, TRIAL, region)
    factors.ledger[SPENT] += build_cost(m, len(params) - 2)
    return evaluate(factors.work, factors.conjugate, members[:m], params, block)


@inner
def _update(factors: Factors, region: int, before: Ints, after: Ints) -> float:
    work, m = factors.work, factors.places[CURRENT, region, SIZE]
    _reserve(factors, region, max(m, factors.places[TRIAL, region, SIZE]))
    source, block = _block(factors, CURRENT, region), _block(factors, TRIAL, region)
    members, params = factors.members[TRIAL, region], factors.params[TRIAL, region]
    copy(factors.members[CURRENT, region, :m], members)
    copied = False
    for position in range(m - 1, -1, -1):
        if after[members[position]] != region:
            remove(work, position, m, block if copied else source, block)
            copy(members[position + 1 : m], members[position:])
            m, copied = m - 1, True
    if not copied:
        copy_factor(len(work.columns), m, source, block)
    kept = m
    for point in range(len(after)):
        if after[point] == region and before[point] != region:
            members[m] = point
            m += 1
    if m > kept:
        gather(work, members[:m], params)
    for position in range(kept, m):
        if not append(work, members[position], position, params, block):
            return -math.inf
    return log_evidence(factors.conjugate, block, m, work.gram)


@inner
def stage(
    factors: Factors, prior: ParameterPrior, region: int, before: Ints, after: Ints, fresh: bool
) -> float:
    """Give a region's trial likelihood, under its trial parameters and the assignment ``after``.

    Unless ``fresh``, the parameters are the current ones, so a few changes are made as updates.
    """
    size, changes = 0, 0
    for point in range(len(after)):
        size += after[point] == region
        changes += (after[point] == region) != (before[point] == region)
    factors.staged[region], factors.places[TRIAL, region, SIZE] = 1, size
    old = factors.places[CURRENT, region, SIZE]
    cost = update_cost(max(old, size), changes)
    usable = 2 * changes < min(old, size) and factors.loglik[CURRENT, region] > -math.inf
    if fresh or is_fitted(prior) or not usable or cost > build_cost(size, factors.work.U.shape[1]):
        loglik = _rebuild(factors, prior, region, after)
    else:
        factors.ledger[SPENT] += cost
        loglik = _update(factors, region, before, after)
    factors.ledger[FAILURES] += loglik == -math.inf
    factors.loglik[TRIAL, region] = loglik
    return loglik


@inner
def close(factors: Factors, accepted: bool) -> None:
    """Keep or discard everything staged, and leave room for the next proposal."""
    used = 0
    for region in range(len(factors.staged)):
        if factors.staged[region] and accepted:
            size = factors.places[TRIAL, region, SIZE]
            copy(factors.places[TRIAL, region], factors.places[CURRENT, region])
            copy(factors.members[TRIAL, region, :size], factors.members[CURRENT, region])
            copy(factors.params[TRIAL, region], factors.params[CURRENT, region])
            factors.loglik[CURRENT, region] = factors.loglik[TRIAL, region]
        elif factors.staged[region]:
            copy(factors.params[CURRENT, region], factors.params[TRIAL, region])
        factors.staged[region] = 0
        place = factors.places[CURRENT, region]
        if place[SIZE] > 0:
            end = place[OFFSET] + (len(factors.work.columns) + place[WIDTH]) * place[WIDTH]
            used = max(used, end)
    factors.ledger[USED] = used
    if 2 * used > len(factors.arena):
        _compact(factors)
