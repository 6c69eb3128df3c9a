"""A large region's function given its data, from the data near each new point."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import jit
from pymc_voronoi.inputs.axes import embed
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.conditionals import conditionals
from pymc_voronoi.region.gp.graph import NOBODY, predecessors
from pymc_voronoi.region.gp.kernels import JITTER, placed
from pymc_voronoi.region.gp.kriging import Kriging, Noise, StudentT, solve_lower
from pymc_voronoi.region.gp.likelihood import Solved

# Of one member in so many, take so many of the nearest. The sparser ones reach across gaps.
_TIERS = (1, 28), (8, 10), (64, 10)
_EARLIER = 20  # new points on which the next is conditioned, in a joint distribution


class _Given(NamedTuple):
    """New points given their neighbours among the members, and perhaps among each other."""

    offset: Floats  # (p,): the members' share of the deviation from the mean function
    lever: Floats  # (p, q): the basis, less the members' share
    variance: Floats
    earlier: Ints  # (p, k): positions among the new points
    weights: Floats  # (p, k)


@jit
def _unroll(earlier: Ints, weights: Floats, values: Floats) -> None:
    """Add to each row of ``values`` in turn the weighted rows before it."""
    for i in range(len(values)):
        for k in range(earlier.shape[1]):
            if earlier[i, k] != NOBODY:
                row, other = values[i], values[earlier[i, k]]
                for c in range(len(row)):
                    row[c] += weights[i, k] * other[c]


def draw_sequentially(
    rng: np.random.Generator, U: Floats, axes: Ints, noise: Floats, params: Floats
) -> Floats:
    """Draw a process of unit variance, with ``noise`` nuggets added, at many points."""
    order, out = rng.permutation(len(U)), np.empty(len(U))
    earlier = predecessors(embed(axes, U[order]), _EARLIER)
    weights, left = conditionals(U[order], axes, noise[order], params, np.arange(len(U)), earlier)
    values = np.sqrt(left.clip(0)) * rng.standard_normal(len(U))
    _unroll(earlier, np.array(weights, order="C"), values.reshape(-1, 1))
    out[order] = values
    return out


class LocalKriging(Kriging):
    """A `Kriging` whose cost is linear in the points. Its joint laws are Vecchia's too.

    ``ranks`` gives each training point's place in an order whose first few are evenly spread.
    """

    def __init__(self, work: Workspace, solved: Solved, members: Ints, params: Floats, ranks: Ints):
        self._take(work, solved, members, params)
        self._weights = self._innovations @ self._whitener()
        self._H, self._noise = work.columns[:-1, members].T, work.noise[members]
        self._residual, self._ranks = self._z - self._H @ self.coefficients, ranks[members]

    def mean(self, U: Floats, H: Floats) -> Floats:
        return self.marginal(U, H).location

    def marginal(self, U: Floats, H: Floats, *, noise: Noise = False) -> StudentT:
        given = self._given(U, H, joint=False)
        spread = given.variance + np.square(self._unseen(given.lever)).sum(axis=1)
        scale = self.scale * np.sqrt(spread + noise * self.nugget)
        return StudentT(H @ self.coefficients + given.offset, scale, self.df)

    def sample_groups(self, rng: np.random.Generator, U: Floats, H: Floats, group: Ints) -> Floats:
        return self.sample(rng, U, H)

    def _spread(self, U: Floats, H: Floats, other_U: Floats, other_H: Floats) -> Floats:
        p, same = len(U), other_U is U and other_H is H
        if not same:
            U, H = np.vstack([U, other_U]), np.vstack([H, other_H])
        given = self._given(U, H, joint=True)
        root = np.hstack(
            [np.eye(len(U), p) * np.sqrt(given.variance[:p]), self._unseen(given.lever)]
        )
        _unroll(given.earlier, given.weights, root := np.ascontiguousarray(root))
        return np.asarray(root[:p] @ root[0 if same else p :].T)

    def _gaussian(self, rng: np.random.Generator, U: Floats, H: Floats) -> Floats:
        order, out = rng.permutation(len(U)), np.empty(len(U))
        given = self._given(U[order], H[order], joint=True)
        values = np.sqrt(given.variance) * rng.standard_normal(len(U))
        values += self._unseen(given.lever) @ rng.standard_normal(H.shape[1])
        _unroll(given.earlier, given.weights, values.reshape(-1, 1))
        out[order] = values
        return out

    def _whitener(self) -> sparse.csr_array:
        return self._solved.whitener

    def _unseen(self, lever: Floats) -> Floats:
        """Give a root (p, q) of the variance that the coefficients add."""
        return solve_lower(self._solved.gram, lever.T.copy()).T

    def _places(self, U: Floats) -> Floats:
        """Give coordinates in which distance follows the correlation."""
        log_roughness, U = self.params[: U.shape[1]], placed(U, self.params, self._axes)[1]
        scales = np.exp((log_roughness - log_roughness.max()).clip(-12) / 2)
        if not len(self._axes):
            return np.asarray(U * scales)
        each = (embed(self._axes[[j]], U[:, [j]]) * scale for j, scale in enumerate(scales))
        return np.hstack(list(each))

    @cached_property
    def _tiers(self) -> list[tuple[KDTree, Ints, int]]:
        places, order = self._places(self._U), np.argsort(self._ranks)
        tiers = [(order[: -(-len(order) // step)], count) for step, count in _TIERS]
        return [
            (KDTree(places[rows], balanced_tree=False), rows, min(count, len(rows)))
            for rows, count in tiers
        ]

    def _given(self, U: Floats, H: Floats, *, joint: bool) -> _Given:
        places, m, p = self._places(U), len(self._U), len(U)
        tiers = [rows[tree.query(places, np.arange(k) + 1)[1]] for tree, rows, k in self._tiers]
        near = np.sort(np.hstack(tiers), axis=1)
        near[:, 1:][near[:, 1:] == near[:, :-1]] = NOBODY
        earlier = predecessors(places, _EARLIER) if joint else np.empty((p, 0), np.int32)
        sets = np.hstack([near, np.where(earlier == NOBODY, NOBODY, m + earlier)])
        points, noise = np.vstack([self._U, U]), np.r_[self._noise, np.zeros(p)]
        weights, left = conditionals(points, self._axes, noise, self.params, m + np.arange(p), sets)
        own, weights = weights[:, : near.shape[1]], np.array(weights[:, near.shape[1] :], order="C")
        lever = H - np.einsum("ij,ijk->ik", own, self._H[near])
        if joint:  # `_unroll` adds the earlier points' own
            lever -= np.einsum("ij,ijk->ik", weights, H[earlier])
        offset = np.einsum("ij,ij->i", own, self._residual[near])
        return _Given(offset, lever, (left - JITTER).clip(0), earlier, weights)
