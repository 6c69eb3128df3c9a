"""Cholesky's factorisation and a triangular solve, for the sizes that regions have.

LAPACK reaches its speed only on matrices of many hundred rows. Here `LANES` columns are worked on
at once. These *spans* are counted from a matrix's last column, so that a *head* of fewer columns is
left over at its start. A span that crosses the diagonal leaves arbitrary values below it.
"""

import math
from typing import Any

import llvmlite.binding
from numba import types
from numba.core.codegen import get_host_cpu_features
from numba.extending import get_cython_function_address
from scipy.linalg import blas, lapack

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.compiled.jit import COMPILED, in_order, wide
from pymc_voronoi.compiled.lanes import LANES, in_all_lanes, load_span, store_span

# LAPACK is faster from so many rows on. That is early if a panel does not fit in the registers.
_LAPACK_ROWS = 700 if "+avx512f" in get_host_cpu_features() else 64
_PANEL = 4  # rows that share each read of an earlier one

# Calling LAPACK by symbol, not by address, lets Numba cache the caller.
llvmlite.binding.add_symbol(
    "pymc_voronoi_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
)
_dpotrf: Any = types.ExternalFunction("pymc_voronoi_dpotrf", types.void(*[types.voidptr] * 5))
_LOWER = int.from_bytes(b"LLLL")


@in_order
def _first_span(column: int, m: int) -> int:
    """Find the span that holds a column, or the first of all for a column of the head."""
    head = m % LANES
    return head + max(column - head, 0) // LANES * LANES


@in_order
def _subtract_earlier(R: Floats, i: int, m: int) -> None:
    """Take from the panel that starts in row ``i`` what all rows before it explain."""
    for column in range(_first_span(i, m), m, LANES):
        first, second = load_span(R, i, column), load_span(R, i + 1, column)
        third, fourth = load_span(R, i + 2, column), load_span(R, i + 3, column)
        for k in range(i):
            span, weights = load_span(R, k, column), R[k, i:]
            first = first - in_all_lanes(weights[0]) * span
            second = second - in_all_lanes(weights[1]) * span
            third = third - in_all_lanes(weights[2]) * span
            fourth = fourth - in_all_lanes(weights[3]) * span
        store_span(R, i, column, first)
        store_span(R, i + 1, column, second)
        store_span(R, i + 2, column, third)
        store_span(R, i + 3, column, fourth)


@in_order
def _finish_rows(R: Floats, start: int, stop: int, m: int) -> bool:
    """Factorise some rows, from which those before ``start`` have been subtracted."""
    for i in range(start, stop):
        pivot = R[i, i]
        for k in range(start, i):
            pivot -= R[k, i] ** 2
        if not pivot > 0:
            return False
        root = math.sqrt(pivot)
        inverse = 1 / root
        for column in range(i + 1, m % LANES):
            value = R[i, column]
            for k in range(start, i):
                value -= R[k, i] * R[k, column]
            R[i, column] = value * inverse
        for column in range(_first_span(i, m), m, LANES):
            span = load_span(R, i, column)
            for k in range(start, i):
                span = span - in_all_lanes(R[k, i]) * load_span(R, k, column)
            store_span(R, i, column, span * in_all_lanes(inverse))
        R[i, i] = root
    return True


def _cholesky(matrix: Floats, m: int, flags: Ints) -> bool:
    """Overwrite the upper triangle of ``matrix[:m, :m]`` with its factor, if that exists."""
    if m >= _LAPACK_ROWS:
        flags[0], flags[1], flags[2] = _LOWER, m, matrix.shape[1]  # Fortran's lower is C's upper
        _dpotrf(flags.ctypes, flags[1:].ctypes, matrix.ctypes, flags[2:].ctypes, flags[3:].ctypes)
        return bool(flags[3] == 0)
    start, stop = wide(0), m % LANES
    while _finish_rows(matrix, start, stop, m):
        if stop == m:
            return True
        start, stop = stop, stop + _PANEL
        _subtract_earlier(matrix, start, m)
    return False


def _whiten(R: Floats, m: int, vectors: Floats, row: int) -> None:
    """Solve ``R' x = vectors[row, :m]`` in place."""
    x, start, stop = vectors[row], wide(0), m % LANES
    while True:
        for i in range(start, stop):
            value = x[i]
            for k in range(start, i):
                value -= x[k] * R[k, i]
            x[i] = value * (1 / R[i, i])
        if stop == m:
            return
        start, stop = stop, stop + LANES
        span = load_span(vectors, row, start)
        for k in range(start):
            span = span - in_all_lanes(x[k]) * load_span(R, k, start)
        store_span(vectors, row, start, span)


def _cholesky_by_scipy(matrix: Floats, m: int, flags: Ints) -> bool:
    matrix[:m, :m], failure = lapack.dpotrf(matrix[:m, :m])
    return bool(failure == 0)


def _whiten_by_scipy(R: Floats, m: int, vectors: Floats, row: int) -> None:
    if m:
        vectors[row, :m] = blas.dtrsv(R[:m, :m], vectors[row, :m], trans=1)


cholesky = in_order(_cholesky if COMPILED else _cholesky_by_scipy)
whiten = in_order(_whiten if COMPILED else _whiten_by_scipy)
