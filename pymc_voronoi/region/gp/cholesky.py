"""A region's Cholesky factor, built whole or changed one point at a time.

With ``A = correlation + nugget * I = R' R``, a factor of ``m`` points lives in the first ``m``
columns of a C-ordered *block*. Its first ``q + 1`` rows hold the basis and then the response,
whitened by ``inv(R')``. The next ``m`` rows hold the upper triangle ``R``; what lies below the
diagonal is arbitrary.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import copy, inner, wide
from pymc_voronoi.inputs.axes import ALL_STRAIGHT
from pymc_voronoi.region.gp.kernels import (
    UPPER,
    Kernel,
    correlate_columns,
    correlations_with,
    diagonal,
    nugget_of,
    place,
    take,
)
from pymc_voronoi.region.gp.parameters import NUGGET
from pymc_voronoi.region.gp.triangles import cholesky, whiten


class Workspace(NamedTuple):
    """The training data, and scratch space for factorising any subset of them."""

    U: Floats  # (n, d)
    axes: Ints
    columns: Floats  # (q + 1, n): the basis, then the response
    noise: Floats  # (n,): each point's noise variance, in nuggets
    tied: Floats  # (1,): see `variance_prior`
    gathered: Floats  # (d, n): the inputs of the points in the factor at hand
    kernel: Kernel  # of that factor
    vector: Floats  # (n,)
    gram: Floats  # (q + 1, q + 1)
    lapack: Ints  # LAPACK's scalar arguments

    @classmethod
    def of(
        cls,
        U: Floats,
        H: Floats,
        z: Floats,
        axes: Ints = ALL_STRAIGHT,
        noise: Floats | None = None,
        unit: float | None = None,
    ) -> "Workspace":
        """Set up for inputs ``U``, basis ``H``, response ``z`` and any known noise variances.

        A nugget stands for their ``unit``, by default their mean, over the region's variance.
        """
        (n, d), columns = U.shape, np.array(np.vstack([H.T, z]), order="C")
        tied = np.array([0.0 if noise is None else unit or noise.mean()])
        weights = np.ones(n) if noise is None else noise / tied
        gram = np.zeros((len(columns), len(columns)))
        scratch = np.empty((d, n)), Kernel.of(axes, d), np.empty(n), gram
        data = np.array(U, order="C"), axes, columns, weights, tied
        return cls(*data, *scratch, np.zeros(4, np.int32))

    def holding(self, z: Floats) -> "Workspace":
        """Give a workspace for other responses, which shares this one's scratch space."""
        columns = self.columns.copy()
        columns[-1] = z
        return self._replace(columns=columns)

    def subset(self, members: Ints) -> "Workspace":
        """Give a workspace of its own to some of the points."""
        *H, z = self.columns[:, members]
        work = self.of(self.U[members], np.transpose(H), z, self.axes)
        return work._replace(noise=self.noise[members], tied=self.tied)


@inner
def gather(work: Workspace, members: Ints, params: Floats) -> None:
    """Make ``members`` and ``params`` the ones that `append` works with."""
    U, gathered = work.U, work.gathered
    for axis in range(len(gathered)):
        for j in range(len(members)):
            gathered[axis, j] = U[members[j], axis]
    take(work.kernel, params)
    place(work.kernel, gathered, len(members))


@inner
def factorise(work: Workspace, members: Ints, params: Floats, block: Floats) -> bool:
    """Build the factor of ``members`` in O(m^3). Return whether it exists."""
    m, top, gathered = len(members), len(work.columns), work.gathered
    gather(work, members, params)
    nugget = nugget_of(params[NUGGET])
    correlate_columns(
        work.kernel, gathered, wide(0), gathered, m, block[top : top + m], wide(UPPER)
    )
    for j in range(m):
        block[top + j, j] = diagonal(nugget, work.noise[members[j]])
    if not cholesky(block[top:], m, work.lapack):
        return False
    for c in range(top):
        for j in range(m):
            block[c, j] = work.columns[c, members[j]]
        whiten(block[top:], m, block, c)
    return True


@inner
def append(work: Workspace, point: int, m: int, params: Floats, block: Floats) -> bool:
    """Add the next gathered point to the factor of the first ``m``, in O(m^2). Say if it exists."""
    top, column = len(work.columns), work.vector[:m]
    correlations_with(work.kernel, work.gathered, m, work.gathered, column)
    whiten(block[top:], m, column.reshape((1, m)), 0)
    pivot = diagonal(nugget_of(params[NUGGET]), work.noise[point])
    for j in range(m):
        pivot -= column[j] ** 2
        block[top + j, m] = column[j]
    if not pivot > 0:
        return False
    pivot = math.sqrt(pivot)
    block[top + m, m] = pivot
    for c in range(top):
        value = work.columns[c, point]
        for j in range(m):
            value -= column[j] * block[c, j]
        block[c, m] = value / pivot
    return True


@inner
def remove(work: Workspace, position: int, m: int, source: Floats, target: Floats) -> None:
    """Drop one of a factor's ``m`` points by Givens rotations, in O(m^2).

    ``target`` may be ``source``.
    """
    top, carry, carried = len(work.columns), work.vector, work.gram[0]
    copy(source[top + position, position + 1 : m], carry[position:])
    for c in range(top):
        carried[c] = source[c, position]
        copy(source[c, :position], target[c])
    for j in range(position):
        copy(source[top + j, j:position], target[top + j, j:])
        copy(source[top + j, position + 1 : m], target[top + j, position:])
    for j in range(position, m - 1):
        old, new, rest = source[top + j + 1, j + 1 : m], target[top + j, j:], carry[j:]
        inverse = 1 / math.sqrt(old[0] ** 2 + rest[0] ** 2)
        cos, sin = old[0] * inverse, rest[0] * inverse
        for i in range(len(old)):
            new[i], rest[i] = cos * old[i] + sin * rest[i], cos * rest[i] - sin * old[i]
        for c in range(top):
            value = source[c, j + 1]
            target[c, j] = cos * value + sin * carried[c]
            carried[c] = cos * carried[c] - sin * value


@inner
def copy_factor(top: int, m: int, source: Floats, target: Floats) -> None:
    """Copy a factor of ``m`` points to another block."""
    for row in range(top + m):
        start = max(0, row - top)
        copy(source[row, start:m], target[row, start:])
