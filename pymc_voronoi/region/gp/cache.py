"""Each region's factor, kept up to date by touching only what a move changes.

Factors sit in one arena, whose size does not depend on the number of regions. A factor is at most
as wide as the larger of its region's sizes before and after the move that made it, and at most
half as wide again as it needs to be. So the current factors fit in 2.25 times the room of one
factor of all the points, and so do the trial ones. Arrays with a leading axis of two hold both.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import copy, inline, inner, jit
from pymc_voronoi.region.gp.cholesky import Workspace, append, copy_factor, gather, remove
from pymc_voronoi.region.gp.likelihood import Conjugate, evaluate, log_evidence
from pymc_voronoi.region.gp.mle import maximise
from pymc_voronoi.region.gp.parameters import is_additive
from pymc_voronoi.region.gp.priors import ParameterPrior, is_fitted
from pymc_voronoi.seeds import fixed_rng

CURRENT, TRIAL = 0, 1
OFFSET, WIDTH, SIZE = range(3)
USED, SPENT = range(2)
ARENA_FACTORS = 5
"""The arena has room for so many factors of all the points."""
_MEMO_ROWS = 1 << 15


class FactorCache(NamedTuple):
    """The exact `Solver` of one part: its regions' factors, and its maximum-likelihood fits."""

    work: Workspace
    conjugate: Conjugate
    arena: Floats
    places: Ints  # (2, regions, 3), by OFFSET, WIDTH and SIZE
    members: Ints  # (2, regions, n), in the order of the factor's columns
    ledger: Ints  # arena USED, and work SPENT in nominal nanoseconds
    codes: Ints  # by point: a random word; those of a set of points combine into its key
    memo_keys: Ints
    memo: Floats  # fitted parameters and then their likelihood, by key

    @classmethod
    def of(
        cls, work: Workspace, conjugate: Conjugate, regions: int, fitted: bool, parts: int = 1
    ) -> "FactorCache":
        """Allocate for at most so many regions, of which ``parts`` may hold each point."""
        n, d = work.U.shape
        rows = _MEMO_ROWS if fitted else 1
        return cls(
            work=work,
            conjugate=conjugate,
            arena=np.zeros(ARENA_FACTORS * parts * n * (n + len(work.columns))),
            places=np.zeros((2, regions, 3), np.int64),
            members=np.zeros((2, regions, n), np.int32),
            ledger=np.zeros(2, np.int64),
            codes=fixed_rng().integers(1, 2**63, size=(n,)),
            memo_keys=np.zeros(rows, np.int64),
            memo=np.zeros((rows, d + 3)),
        )

    def solve(
        self,
        part: int,
        region: int,
        prior: ParameterPrior,
        params: Floats,
        before: Ints,
        after: Ints,
        moved: Ints,
        fresh: bool,
    ) -> float:
        return stage(self, prior, region, params, before, after, fresh)

    def keep(self, slots: Ints, accepted: bool) -> None:
        settle(self, slots, accepted)

    def clear(self) -> None:
        self.ledger[USED] = 0
        for region in range(self.places.shape[1]):
            self.places[CURRENT, region, SIZE] = 0

    def work_done(self) -> int:
        return int(self.ledger[SPENT])

    def values_of(self, part: int) -> Floats:
        return np.asarray(self.work.columns[-1])

    def noise_of(self, part: int) -> Floats:
        return self.work.noise


@jit
def build_cost(m: int, d: int, additive: bool) -> int:
    """Estimate the nanoseconds a fresh factor takes. Clocks would make runs unrepeatable."""
    per_pair = 0.55 + (0.14 if additive else 0.04) * d
    return int(1000 + m * (50 + m * (per_pair + 0.0035 * m)))


@inner
def update_cost(m: int, changes: int) -> int:
    """Estimate the nanoseconds it takes to add or remove some points."""
    return int(500 + (changes + 0.5) * m * (25 + 0.15 * m))


@jit
def fit_evaluations(prior: ParameterPrior) -> int:
    """Estimate how many factors a maximum-likelihood fit builds."""
    return 12 * (len(prior.roles) + 2) * len(prior.kernels)


@inline
def _block(factors: FactorCache, side: int, region: int) -> Floats:
    offset, width = factors.places[side, region, OFFSET], factors.places[side, region, WIDTH]
    rows = len(factors.work.columns) + width
    return factors.arena[offset : offset + rows * width].reshape((rows, width))


@inner
def _reserve(factors: FactorCache, region: int, width: int) -> None:
    place = factors.places[TRIAL, region]
    place[OFFSET], place[WIDTH] = factors.ledger[USED], width
    factors.ledger[USED] += (len(factors.work.columns) + width) * width


@inner
def _compact(factors: FactorCache) -> None:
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
def _recall(
    factors: FactorCache, prior: ParameterPrior, region: int, members: Ints, params: Floats
) -> float:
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
        factors.ledger[SPENT] += fit_evaluations(prior) * build_cost(
            len(members), len(entry) - 3, False
        )
    factors.ledger[SPENT] += 500
    copy(entry[:-1], params)
    return float(entry[-1])


@inner
def _rebuild(
    factors: FactorCache, prior: ParameterPrior, region: int, params: Floats, assigned: Ints
) -> float:
    members, m = factors.members[TRIAL, region], 0
    for point in range(len(assigned)):
        if assigned[point] == region:
            members[m] = point
            m += 1
    _reserve(factors, region, m)
    if m == 0:
        return 0.0
    if is_fitted(prior):
        return _recall(factors, prior, region, members[:m], params)
    block = _block(factors, TRIAL, region)
    d = factors.work.U.shape[1]
    factors.ledger[SPENT] += build_cost(m, d, is_additive(d, params))
    return evaluate(factors.work, factors.conjugate, members[:m], params, block)


@inner
def _update(factors: FactorCache, region: int, params: Floats, before: Ints, after: Ints) -> float:
    work, m = factors.work, factors.places[CURRENT, region, SIZE]
    _reserve(factors, region, max(m, factors.places[TRIAL, region, SIZE]))
    source, block = _block(factors, CURRENT, region), _block(factors, TRIAL, region)
    members = factors.members[TRIAL, region]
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
    return log_evidence(work, factors.conjugate, params, block, m)[0]


@inner
def stage(
    factors: FactorCache,
    prior: ParameterPrior,
    region: int,
    params: Floats,
    before: Ints,
    after: Ints,
    fresh: bool,
) -> float:
    """Make a region's trial factor, by updates if that is cheaper, and give its likelihood."""
    size, changes = 0, 0
    for point in range(len(after)):
        size += after[point] == region
        changes += (after[point] == region) != (before[point] == region)
    factors.places[TRIAL, region, SIZE] = size
    old, d = factors.places[CURRENT, region, SIZE], factors.work.U.shape[1]
    cost = update_cost(max(old, size), changes)
    usable = not fresh and not is_fitted(prior) and 2 * changes < min(old, size)
    if not usable or cost > build_cost(size, d, is_additive(d, params)):
        return _rebuild(factors, prior, region, params, after)
    factors.ledger[SPENT] += cost
    return _update(factors, region, params, before, after)


@inner
def settle(factors: FactorCache, staged: Ints, accepted: bool) -> None:
    """Keep or discard the trial factors, and leave room for the next proposal."""
    used = 0
    for region in range(len(staged)):
        if staged[region] and accepted:
            size = factors.places[TRIAL, region, SIZE]
            copy(factors.places[TRIAL, region], factors.places[CURRENT, region])
            copy(factors.members[TRIAL, region, :size], factors.members[CURRENT, region])
        place = factors.places[CURRENT, region]
        if place[SIZE] > 0:
            end = place[OFFSET] + (len(factors.work.columns) + place[WIDTH]) * place[WIDTH]
            used = max(used, end)
    factors.ledger[USED] = used
    if 2 * used > len(factors.arena):
        _compact(factors)
