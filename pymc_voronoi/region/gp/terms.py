"""Vecchia's likelihood kept up to date, by recomputing only the terms that a move changes.

A point's *term* is its whitened basis and response, and the log of its conditional sd. A region's
likelihood needs only the sums of their products. When a point changes region, so does its own term,
and those of the later points that had looked as far down their candidates as it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import copy, inner, wide
from pymc_voronoi.compiled.lanes import LANES
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.conditionals import Batch, condition, take_kernel
from pymc_voronoi.region.gp.graph import NOBODY, Vecchia
from pymc_voronoi.region.gp.likelihood import Conjugate, integrate, variance_prior
from pymc_voronoi.region.gp.parameters import NUGGET
from pymc_voronoi.region.gp.priors import ParameterPrior
from pymc_voronoi.region.gp.vecchia import choose

CURRENT, TRIAL = 0, 1
_WRITTEN, _SPENT, _STAMP = range(3)
_NEXT, _PREVIOUS, _SLOT = range(3)

Part = tuple[Ints, Workspace, Vecchia]
"""The rows that have a response, and its data and approximation on those."""


def term_cost(neighbours: int, d: int) -> float:
    """Estimate the nanoseconds that one term takes."""
    return 150 + neighbours * (8 + d + neighbours * (1.3 + 0.06 * d + 0.015 * neighbours))


class Links(NamedTuple):
    """A graph for each distinct set of rows that have a response, and the way back along it."""

    candidates: Ints  # (graphs, n, K)
    starts: Ints  # (graphs, n + 1): where each point's dependants are listed
    dependants: Ints  # the points that have it as a candidate
    positions: Ints  # and where among theirs
    tours: Ints  # (graphs, n), padded with NOBODY
    graph_of: Ints  # by part

    @classmethod
    def of(cls, n: int, parts: Sequence[Part]) -> "Links":
        """Number the points of each part's graph as rows of the whole."""
        distinct = {rows.tobytes(): (rows, vecchia) for rows, _, vecchia in parts}
        shape = len(distinct), n, parts[0][2].graph.candidates.shape[1]
        candidates, tours = np.full(shape, NOBODY, np.int32), np.full(shape[:2], NOBODY, np.int32)
        starts, entries = np.zeros((len(distinct), n + 1), np.int64), []
        for g, (rows, vecchia) in enumerate(distinct.values()):
            numbers = np.append(rows, NOBODY).astype(np.int32)
            candidates[g, rows] = numbers[vecchia.graph.candidates]
            tours[g, : len(rows)] = rows[vecchia.graph.tour]
            flat = candidates[g].ravel()
            starts[g] = g * len(flat) + np.cumsum(np.bincount(flat + 1, minlength=n + 1))
            entries.append(np.argsort(flat).astype(np.int32))
        points, positions = np.divmod(np.concatenate(entries), shape[2])
        graph_of = np.array([list(distinct).index(rows.tobytes()) for rows, _, _ in parts])
        return cls(candidates, starts, points, positions.astype(np.int16), tours, graph_of)


class TermCache(NamedTuple):
    """The `Solver` for large data. Arrays with a leading axis of two hold a current and a trial."""

    U: Floats
    axes: Ints
    basis: Floats  # (q, n)
    values: Floats  # (parts, n)
    noise: Floats  # (parts, n)
    tied: Floats  # (parts,)
    conjugate: Conjugate
    links: Links
    batch: Batch
    terms: Floats  # (2, parts * n, q + 2)
    depths: Ints  # (2, parts * n): how many candidates had a say in the term
    sums: Floats  # (2, slots, (q + 1) ** 2 + 2): the products, the logs and the number of terms
    chains: Ints  # (parts * n, 3): links that list each slot's members
    heads: Ints  # by slot
    chained: Ints  # by part: whether its lists are valid
    journal: Ints  # (parts * n, 2): each trial term, and its slot
    queue: Ints  # (n,)
    stamps: Ints  # (n,): keeps a point from being queued twice
    gram: Floats
    ledger: Ints

    @classmethod
    def of(
        cls, U: Floats, H: Floats, parts: Sequence[Part], conjugate: Conjugate, regions: int
    ) -> "TermCache":
        """Allocate for at most so many regions."""
        (n, q), count = H.shape, len(parts)
        values, noise = np.full((count, n), np.nan), np.ones((count, n))
        for part, (rows, work, _) in enumerate(parts):
            values[part, rows], noise[part, rows] = work.columns[-1], work.noise
        return cls(
            U=np.array(U, order="C"),
            axes=parts[0][1].axes,
            basis=np.array(H.T, order="C"),
            values=values,
            noise=noise,
            tied=np.concatenate([work.tied for _, work, _ in parts]),
            conjugate=conjugate,
            links=Links.of(n, parts),
            batch=Batch.of(parts[0][2].neighbours, parts[0][1].axes, U.shape[1]),
            terms=np.zeros((2, count * n, q + 2)),
            depths=np.zeros((2, count * n), np.int16),
            sums=np.zeros((2, count * regions, (q + 1) ** 2 + 2)),
            chains=np.zeros((count * n, 3), np.int32),
            heads=np.zeros(count * regions, np.int32),
            chained=np.zeros(count, np.int8),
            journal=np.zeros((count * n, 2), np.int32),
            queue=np.zeros(n, np.int32),
            stamps=np.zeros(n, np.int64),
            gram=np.zeros((q + 1, q + 1)),
            ledger=np.zeros(3, np.int64),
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
        slot = _slot(self, part, region)
        sums, gram = self.sums[TRIAL, slot], self.gram
        if not self.chained[part]:
            _chain_all(self, part, before)
        count = _queue_changes(self, part, region, before, after, moved, fresh)
        _compute(self, part, region, params, after, self.queue[:count])
        if sums[-1] == 0:
            for i in range(len(sums)):  # Drop what rounding has left.
                sums[i] = 0.0
            return 0.0
        copy(sums[: gram.size], gram.reshape(gram.size))
        own = variance_prior(self.conjugate, self.tied[part], params[NUGGET])
        return integrate(own, int(sums[-1]), gram, sums[-2])[0]

    def keep(self, slots: Ints, accepted: bool) -> None:
        for row in range(self.ledger[_WRITTEN] * accepted):
            entry, slot = self.journal[row, 0], self.journal[row, 1]
            copy(self.terms[TRIAL, entry], self.terms[CURRENT, entry])
            self.depths[CURRENT, entry] = self.depths[TRIAL, entry]
            if self.chains[entry, _SLOT] != slot:
                _unchain(self, wide(entry))
                _chain(self, wide(entry), wide(slot))
        for slot in range(len(slots) * accepted):
            if slots[slot]:
                copy(self.sums[TRIAL, slot], self.sums[CURRENT, slot])
        self.ledger[_WRITTEN] = 0

    def clear(self) -> None:
        for slot in range(len(self.heads)):
            self.heads[slot] = NOBODY
            for i in range(self.sums.shape[2]):
                self.sums[CURRENT, slot, i] = 0.0
        for part in range(len(self.chained)):
            self.chained[part] = 0

    def work_done(self) -> int:
        return int(self.ledger[_SPENT] * _term_cost(len(self.batch.points) - 1, self.U.shape[1]))

    def values_of(self, part: int) -> Floats:
        return np.asarray(self.values[part])

    def noise_of(self, part: int) -> Floats:
        return np.asarray(self.noise[part])


_term_cost = inner(term_cost)


@inner
def _slot(cache: TermCache, part: int, region: int) -> int:
    return part * (len(cache.heads) // len(cache.values)) + region


@inner
def _chain(cache: TermCache, entry: int, slot: int) -> None:
    chains, head = cache.chains, cache.heads[slot]
    chains[entry, _NEXT], chains[entry, _PREVIOUS], chains[entry, _SLOT] = head, NOBODY, slot
    if head != NOBODY:
        chains[head, _PREVIOUS] = entry
    cache.heads[slot] = entry


@inner
def _unchain(cache: TermCache, entry: int) -> None:
    chains = cache.chains
    following, previous = chains[entry, _NEXT], chains[entry, _PREVIOUS]
    if following != NOBODY:
        chains[following, _PREVIOUS] = previous
    if previous != NOBODY:
        chains[previous, _NEXT] = following
    else:
        cache.heads[chains[entry, _SLOT]] = following


@inner
def _chain_all(cache: TermCache, part: int, assigned: Ints) -> None:
    for point in cache.links.tours[cache.links.graph_of[part]]:
        if point != NOBODY:
            slot = _slot(cache, part, wide(assigned[point]))
            _chain(cache, part * len(assigned) + point, slot)
    cache.chained[part] = 1


@inner
def _add(sums: Floats, term: Floats, sign: float) -> None:
    width = len(term) - 1
    for a in range(width):
        for b in range(a + 1):
            sums[a * width + b] += sign * term[a] * term[b]
    sums[-2] += sign * term[-1]
    sums[-1] += sign


@inner
def _queue_changes(
    cache: TermCache, part: int, region: int, before: Ints, after: Ints, moved: Ints, fresh: bool
) -> int:
    """Queue the terms to compute, and leave the sum of those that stand in the trial sums."""
    links, queue, stamps, count = cache.links, cache.queue, cache.stamps, 0
    slot, first, starts = _slot(cache, part, region), part * len(after), links.starts
    old, sums, graph = cache.sums[CURRENT, slot], cache.sums[TRIAL, slot], links.graph_of[part]
    for i in range(len(sums)):
        sums[i] = 0.0 if fresh else old[i]
    entry = cache.heads[slot] if fresh else NOBODY
    while entry != NOBODY:
        if after[entry - first] == region:
            queue[count], count = entry - first, count + 1
        entry = cache.chains[entry, _NEXT]
    cache.ledger[_STAMP] += 1
    stamp, terms, depths = cache.ledger[_STAMP], cache.terms[CURRENT], cache.depths[CURRENT]
    for point in moved:
        enters, leaves = after[point] == region, before[point] == region
        if not (enters or leaves) or np.isnan(cache.values[part, point]):
            continue
        if enters:
            queue[count], count = point, count + 1
        elif not fresh:
            _add(sums, terms[first + point], -1.0)
        for link in range(starts[graph, point], starts[graph, point + (not fresh)]):
            other = np.uint32(links.dependants[link])
            stays = after[other] == region and before[other] == region
            if stays and links.positions[link] < depths[first + other] and stamps[other] != stamp:
                queue[count], count, stamps[other] = other, count + 1, stamp
                _add(sums, terms[first + other], -1.0)
    return count


@inner
def _compute(
    cache: TermCache, part: int, region: int, params: Floats, assigned: Ints, queue: Ints
) -> None:
    """Make the trial terms of the queued points, and add them to the trial sums."""
    batch, slot, first = cache.batch, _slot(cache, part, region), part * len(assigned)
    points, weights, m = batch.points, batch.weights, len(batch.points) - 1
    candidates, q = cache.links.candidates[cache.links.graph_of[part]], len(cache.basis)
    take_kernel(batch, params)
    for start in range(0, len(queue), LANES):
        some = queue[start : start + LANES]
        for lane in range(len(some)):
            point = points[m, lane] = some[lane]
            depth = choose(candidates[point], assigned, region, points[:m, lane])
            cache.depths[TRIAL, first + point] = depth
        condition(batch, cache.U, cache.axes, cache.noise[part], params)
        for lane in range(len(some)):
            term, scale = cache.terms[TRIAL, first + some[lane]], np.sqrt(weights[m, lane])
            for c in range(q + 1):
                column = cache.basis[c] if c < q else cache.values[part]
                value = column[some[lane]]
                for i in range(m):
                    if points[i, lane] != NOBODY:
                        value -= weights[i, lane] * column[np.uint32(points[i, lane])]
                term[c] = value / scale
            term[-1] = np.log(scale)
            _add(cache.sums[TRIAL, slot], term, 1.0)
            row = cache.ledger[_WRITTEN]
            cache.journal[row, 0], cache.journal[row, 1] = first + some[lane], slot
            cache.ledger[_WRITTEN] = row + 1
        cache.ledger[_SPENT] += LANES
