"""A region's likelihood under Vecchia's approximation, computed whole.

Each point is conditioned on its nearest predecessors in the region. That is a proper Gaussian
density for any set of members, with a sparse inverse root.
"""

import numpy as np
from scipy import sparse

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import inner, jit
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.conditionals import conditionals
from pymc_voronoi.region.gp.graph import NOBODY, Vecchia
from pymc_voronoi.region.gp.likelihood import Conjugate, Solved, integrate, own_prior


@inner
def choose(candidates: Ints, assigned: Ints, region: int, out: Ints) -> int:
    """Fill ``out`` with the first candidates in a region. Give how many of them had a say."""
    found, depth = 0, 0
    while found < len(out) and depth < len(candidates) and candidates[depth] != NOBODY:
        out[found] = candidates[depth]
        found += assigned[np.uint32(candidates[depth])] == region
        depth += 1
    for i in range(found, len(out)):
        out[i] = NOBODY
    return depth


@jit
def _choose_all(candidates: Ints, members: Ints, inside: Ints, out: Ints) -> None:
    for i in range(len(members)):
        choose(candidates[members[i]], inside, len(members) > 0, out[i])


def sparse_rows(neighbours: Ints, weights: Floats, columns: int) -> sparse.csr_array:
    """Give the matrix with a row of ``weights`` in the columns ``neighbours``, for each row."""
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    parts = weights.ravel(), neighbours.clip(0).ravel(), starts
    return sparse.csr_array(parts, shape=(len(weights), columns))


def solve(
    work: Workspace, vecchia: Vecchia, prior: Conjugate, members: Ints, params: Floats
) -> Solved:
    """Condition a region with the given ``params`` on the training points ``members``."""
    m, q, members = len(members), len(work.columns) - 1, members.astype(np.int32)
    inside, near = np.zeros(len(work.U), np.int8), np.empty((m, vecchia.neighbours), np.int32)
    inside[members] = 1
    _choose_all(vecchia.graph.candidates, members, inside, near)
    weights, variances = conditionals(work.U, work.axes, work.noise, params, members, near)
    places = np.zeros(len(work.U), np.int32)
    places[members] = np.arange(m)
    with np.errstate(invalid="ignore", divide="ignore"):
        entries = np.column_stack([np.ones(m), -weights]) / np.sqrt(variances)[:, None]
        log_root = float(np.log(variances).sum() / 2)
    whitener = sparse_rows(places[np.column_stack([members, near])], entries, m)
    columns = (whitener @ work.columns[:, members].T).T
    gram, own = columns @ columns.T, own_prior(work, prior, params)
    scalars, gram = integrate(own, m, gram, log_root), np.tril(gram)
    whitened = np.empty((0, 0)), columns[:q], columns[q], gram[:q, :q], gram[q, :q]
    return Solved(*scalars, *whitened, own, whitener)
