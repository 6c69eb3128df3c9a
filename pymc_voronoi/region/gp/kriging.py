"""One region's function given its data: a Student-t process."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import jit
from pymc_voronoi.region.gp.cholesky import Workspace
from pymc_voronoi.region.gp.kernels import JITTER, correlation, nugget_of
from pymc_voronoi.region.gp.likelihood import VARIANCE_FLOOR, Conjugate, Solved, solve
from pymc_voronoi.region.gp.parameters import NUGGET

JOINT_POINTS = 3000
"""A joint draw is exact at up to this many distinct points."""

_BLOCK_POINTS = 500
_CACHE_FLOATS = 2**16
_RANK_TOLERANCE = 1e-12
_ANCHORS, _GROUP_POINTS, _BATCH_BLOCKS = 256, 96, 12
_NEGLIGIBLE = 1e-4  # as a share of the variance of a region's function


Noise = bool | Floats
"""Whether to add the usual noise, or how many times its variance to add at each point."""


class StudentT(NamedTuple):
    """Student-t distributions, one per point."""

    location: Floats
    scale: Floats
    df: float


@jit
def _match(new: Floats, known: Floats, out: Ints) -> None:
    """Give each row of ``new`` the position of an equal row of ``known``, or -1."""
    for i in range(len(new)):
        out[i] = -1
        for j in range(len(known)):
            axis = 0
            while axis < new.shape[1] and new[i, axis] == known[j, axis]:
                axis += 1
            if axis == new.shape[1]:
                out[i] = j
                break


def solve_lower(lower: Floats, columns: Floats) -> Floats:
    """Give ``inv(lower) @ columns``, overwriting the latter if it is C-ordered."""
    return blas.dtrsm(1.0, lower, columns.T, side=1, lower=1, trans_a=1, overwrite_b=1).T


def pivoted_root(matrix: Floats) -> tuple[Floats, Ints]:
    """Give ``root`` (p, rank) with ``root @ root.T = matrix``, and its triangle's rows."""
    tolerance = _RANK_TOLERANCE * max(1.0, matrix.diagonal().max())
    if matrix.diagonal().max() <= tolerance:
        return np.empty((len(matrix), 0)), np.empty(0, int)
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=1, overwrite_a=1)
    return np.tril(factor[:, :rank])[np.argsort(order)], order[:rank] - 1


class Kriging:
    """A region conditioned on the training points ``members``, in standardised units.

    Methods take new points as ``U`` (p, d), in the unit cube, and their basis ``H`` (p, q).

    Attributes
    ----------
    df : float
        The degrees of freedom. A variance is a squared scale times ``df / (df - 2)``.
    scale : float
        The scale of the process far from the data, about its mean function.
    nugget : float
        The variance of the noise, relative to that of the process.
    coefficients : ndarray of shape (q,)
        The posterior mean of the coefficients of the basis.
    """

    def __init__(self, work: Workspace, conjugate: Conjugate, members: Ints, params: Floats):
        self._take(work, solve(work, conjugate, members, params), members, params)
        self._lower = self._solved.upper.T
        self._weights = blas.dtrsv(self._lower, self._innovations, lower=1, trans=1)

    def _take(self, work: Workspace, solved: Solved, members: Ints, params: Floats) -> None:
        if not math.isfinite(solved.loglik):
            raise np.linalg.LinAlgError(
                f"A region of {len(members)} points cannot be factorised with the log roughness "
                f"{params[: work.U.shape[1]]} and the log nugget {params[NUGGET]}. "
                "Refit with a larger nugget."
            )
        self.members, self.params, self.loglik = members, params, solved.loglik
        self.df = 2 * solved.shape
        self.scale = math.sqrt(solved.rate / solved.shape)
        self.nugget = nugget_of(float(params[NUGGET]))
        self.coefficients = blas.dtrsv(solved.gram.T, solved.projection)
        self._U, self._z = work.U[members], work.columns[-1][members]
        self._solved, self._axes = solved, work.axes
        self._innovations = solved.response - self.coefficients @ solved.basis

    @property
    def noise_scale(self) -> float:
        """The scale of the usual noise."""
        return self.scale * math.sqrt(self.nugget)

    def mean(self, U: Floats, H: Floats) -> Floats:
        """Give the location of the function at each point."""
        location = H.dot(self.coefficients)
        for rows in self._batches(len(U)):
            location[rows] += self._weights @ self._cross(U[rows])
        known, values = self._known(U)
        location[known] = values
        return location

    def marginal(self, U: Floats, H: Floats, *, noise: Noise = False) -> StudentT:
        """Give the distribution at each point of the function, or of a new observation."""
        location, spread = H.dot(self.coefficients), np.empty(len(U))
        for rows in self._batches(len(U)):
            cross = self._cross(U[rows])
            location[rows] += self._weights @ cross
            seen, unseen = self._whiten(cross, H[rows])
            spread[rows] = np.maximum(1 - np.einsum("ij,ij->j", seen, seen), 0.0)
            spread[rows] += np.einsum("ij,ij->j", unseen, unseen)
        known, values = self._known(U)
        location[known], spread[known] = values, 0.0
        return StudentT(location, self.scale * np.sqrt(spread + noise * self.nugget), self.df)

    def scale_matrix(self, U: Floats, H: Floats, *, noise: bool = False) -> Floats:
        """Give the joint scale matrix (p, p), whose diagonal holds the squared scales."""
        matrix = self._spread(U, H, U, H)
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0.0) + noise * self.nugget)
        return self.scale**2 * matrix

    def cross_scale(self, U: Floats, H: Floats, other_U: Floats, other_H: Floats) -> Floats:
        """Give the block of the function's joint scale matrix between two sets of points."""
        return self.scale**2 * self._spread(U, H, other_U, other_H)

    def sample(
        self, rng: np.random.Generator, U: Floats, H: Floats, *, noise: Noise = False
    ) -> Floats:
        """Draw the function, or new observations, jointly at all points.

        Beyond `JOINT_POINTS` distinct points, that many are drawn first, and the rest in blocks
        that are independent given those. Each point's own distribution stays exact.
        """
        if not len(U):
            return np.empty(0)
        distinct, position = np.unique(np.hstack([U, H]), axis=0, return_inverse=True)
        U, H, position = distinct[:, : U.shape[1]], distinct[:, U.shape[1] :], position.ravel()
        deviation = self._gaussian(rng, U, H)[position]
        if np.any(noise):
            deviation += np.sqrt(self.nugget * noise) * rng.standard_normal(len(deviation))
        scale = self.scale * math.sqrt(self.df / rng.chisquare(self.df))
        return self.mean(U, H)[position] + scale * deviation

    def sample_groups(self, rng: np.random.Generator, U: Floats, H: Floats, group: Ints) -> Floats:
        """Draw the function at many points, sorted by ``group``, exactly within each group.

        It is drawn at some anchors, which carry the dependence between groups. The detail that
        those miss is drawn for a few groups at a time.
        """
        out, starts = self.mean(U, H), np.flatnonzero(np.diff(group, prepend=-1))
        anchors = starts[:_ANCHORS]
        root, pivots = pivoted_root(self.scale_matrix(U[anchors], H[anchors]) / self.scale**2)
        anchors, triangle = anchors[pivots], self.scale * root[pivots]
        stretch = math.sqrt(self.df / rng.chisquare(self.df))
        normals = stretch * rng.standard_normal(len(anchors))

        def loadings(rows: Ints | slice) -> Floats:
            cross = self.cross_scale(U[anchors], H[anchors], U[rows], H[rows])
            return solve_triangular(triangle, cross, lower=True, check_finite=False)

        trial = rng.integers(len(U), size=_ANCHORS)
        variances = self.marginal(U[trial], H[trial]).scale ** 2
        missed = variances.mean() - np.square(loadings(trial)).sum(axis=0).mean()
        rough = missed > _NEGLIGIBLE * (out.var() + variances.mean())

        edges = np.r_[starts[:: max(1, _GROUP_POINTS * len(starts) // len(U))], len(U)]
        for index in range(0, len(edges) - 1, _BATCH_BLOCKS):
            cuts = edges[index : index + _BATCH_BLOCKS + 1]
            shared = loadings(slice(cuts[0], cuts[-1]))
            out[cuts[0] : cuts[-1]] += normals @ shared
            if rough:
                for rows, part in zip(
                    map(slice, cuts, cuts[1:]), np.hsplit(shared, cuts[1:] - cuts[0])
                ):
                    rest = self.scale_matrix(U[rows], H[rows]) - part.T @ part
                    own = self.scale * pivoted_root(rest / self.scale**2)[0]
                    out[rows] += stretch * own @ rng.standard_normal(own.shape[1])
        return out

    def leave_one_out(self) -> StudentT:
        """Give the distribution of each member's observation, given only the other members."""
        solved, prior, inverse = self._solved, self._solved.prior, self._whitener()
        through_mean = solve_lower(solved.gram, np.array(solved.basis @ inverse, order="C"))
        whole = (inverse * inverse).sum(axis=0)
        precision = np.maximum(whole - np.square(through_mean).sum(axis=0), 1e-16 * whole)
        error, shape = self._weights / precision, solved.shape - 0.5
        least = prior.rate if prior.precision > 0 else shape * VARIANCE_FLOOR
        rate = np.maximum(solved.rate - self._weights * error / 2, least)
        return StudentT(self._z - error, np.sqrt(rate / shape / precision), 2 * shape)

    def linear_parts(self) -> tuple[Floats, Floats, Floats]:
        """Give the members' inputs and weights, and `_whiten` as a packed lower triangle.

        It acts on a point's correlations with the members, followed by its basis.
        """
        m, q = len(self._U), len(self.coefficients)
        seen, unseen = self._whiten(np.eye(m, m + q), np.eye(m + q, q, -m))
        return self._U, self._weights, np.vstack([seen, unseen])[np.tril_indices(m + q)]

    def _whitener(self) -> Floats:
        return np.tril(self._inverse)

    @cached_property
    def _inverse(self) -> Floats:
        """The inverse of the lower factor; what lies above the diagonal is arbitrary."""
        return lapack.dtrtri(self._lower, lower=1)[0]

    def _batches(self, count: int) -> list[slice]:
        """Split points so that their correlations with the members stay in the CPU's cache."""
        size = max(256, _CACHE_FLOATS // len(self._U) // 8 * 8)
        return [slice(start, start + size) for start in range(0, count, size)]

    def _known(self, U: Floats) -> tuple[Ints, Floats]:
        """Find the points observed without noise, and their values, which the jitter would blur."""
        if self.nugget > JITTER:
            return np.empty(0, int), np.empty(0)
        match = np.empty(len(U), int)
        _match(np.array(U, order="C"), self._U, match)
        known = np.flatnonzero(match >= 0)
        return known, self._z[match[known]]

    def _cross(self, U: Floats) -> Floats:
        """Correlate the members with points (m, p). Long rows are what vectorises."""
        return correlation(self._U, U, self.params, self._axes)

    def _whiten(self, cross: Floats, H: Floats) -> tuple[Floats, Floats]:
        """Give roots of the variance that the data explain, and that the coefficients add."""
        # A triangular product is about three times as fast as a triangular solve.
        seen = blas.dtrmm(1.0, self._inverse, cross.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        return seen, solve_lower(self._solved.gram, H.T - self._solved.basis @ seen)

    def _spread(self, U: Floats, H: Floats, other_U: Floats, other_H: Floats) -> Floats:
        """Give the covariance between two sets of points, were the region's variance one."""
        matrix = correlation(U, other_U, self.params, self._axes)
        if matrix.size:
            first = second = self._whiten(self._cross(U), H)
            if other_U is not U or other_H is not H:
                second = self._whiten(self._cross(other_U), other_H)
            matrix -= first[0].T @ second[0]
            matrix += first[1].T @ second[1]
            matrix[self._known(U)[0]] = matrix[:, self._known(other_U)[0]] = 0.0
        return matrix

    def _gaussian(self, rng: np.random.Generator, U: Floats, H: Floats) -> Floats:
        """Draw deviations from the mean at sorted points, were the region's variance one."""
        first = np.ones(len(U), bool)
        if len(U) > JOINT_POINTS:
            first = rng.permutation(len(U)) < JOINT_POINTS
        anchors, out = (U[first], H[first]), np.empty(len(U))
        root, pivots = pivoted_root(self._spread(*anchors, *anchors))
        normals = rng.standard_normal(len(pivots))
        out[first] = root @ normals
        rest, triangle = np.flatnonzero(~first), np.asfortranarray(root[pivots])
        for start in range(0, len(rest), _BLOCK_POINTS):
            rows = rest[start : start + _BLOCK_POINTS]
            block = U[rows], H[rows]
            shared = self._spread(anchors[0][pivots], anchors[1][pivots], *block)
            shared = solve_lower(triangle, shared) if len(pivots) else shared
            own, _ = pivoted_root(self._spread(*block, *block) - shared.T @ shared)
            out[rows] = normals @ shared + own @ rng.standard_normal(own.shape[1])
        return out
