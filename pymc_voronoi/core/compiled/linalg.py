"""The Cholesky factorisation ``A = R' R``, its solves and ``inv(A)``, in place, for compiled code.

Numba's ``np.linalg`` allocates its results, so LAPACK is called directly, through the address that
SciPy publishes for Cython.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.linalg import lapack

from pymc_voronoi.aliases import Floats, Ints
from pymc_voronoi.core.compiled.jit import COMPILED, jit_internal

_CYTHON_LAPACK = "scipy.linalg.cython_lapack"
_UPLO, _N, _LDA, _INFO = range(4)  # the positions of the scalar arguments in their array
_LOWER = int.from_bytes(b"LLLL")  # an int32 whose first byte is "L" in either byte order


def _routine(name: str) -> Callable[[Floats, int, Ints], None]:
    """Wrap a routine of LAPACK that overwrites the upper triangle of ``matrix[:m, :m]``."""
    # Calling LAPACK by symbol, not by address, lets Numba cache the caller.
    symbol, address = f"pymc_voronoi_{name}", get_cython_function_address(_CYTHON_LAPACK, name)
    llvmlite.binding.add_symbol(symbol, address)
    external: Any = types.ExternalFunction(symbol, types.void(*[types.voidptr] * 5))

    def call_lapack(matrix: Floats, m: int, scalars: Ints) -> None:
        # Fortran's lower triangle is C's upper one.
        scalars[_UPLO], scalars[_N], scalars[_LDA] = _LOWER, m, matrix.shape[1]
        uplo, n, lda, info = scalars[_UPLO:], scalars[_N:], scalars[_LDA:], scalars[_INFO:]
        external(uplo.ctypes, n.ctypes, matrix.ctypes, lda.ctypes, info.ctypes)

    def call_scipy(matrix: Floats, m: int, scalars: Ints) -> None:
        matrix[:m, :m], scalars[_INFO] = getattr(lapack, name)(matrix[:m, :m])

    call_lapack.__qualname__ = name  # Numba names the machine code after this.
    return jit_internal(call_lapack) if COMPILED else call_scipy


_factorise = _routine("dpotrf")
invert = _routine("dpotri")
"""Overwrite ``R`` with the upper triangle of ``inv(A)``. The arguments are those of `cholesky`."""


@jit_internal
def cholesky(matrix: Floats, m: int, scalars: Ints) -> bool:
    """Overwrite the upper triangle of ``matrix[:m, :m]`` with ``R``, and say whether that exists.

    ``scalars`` is scratch space for four int32 arguments of LAPACK.
    """
    if m == 0:
        return True
    _factorise(matrix, m, scalars)
    # LAPACK may not report a NaN, but any NaN spreads to the last pivot.
    return bool(scalars[_INFO] == 0 and matrix[m - 1, m - 1] > 0)


@jit_internal
def whiten(R: Floats, m: int, vectors: Floats, row: int) -> None:
    """Solve ``R' x = vectors[row, :m]`` in place, by forward substitution."""
    x = vectors[row]
    for i in range(m):
        value = x[i] = x[i] / R[i, i]
        rest, factor = x[i + 1 : m], R[i, i + 1 : m]
        for j in range(len(rest)):
            rest[j] -= value * factor[j]


@jit_internal
def unwhiten(R: Floats, m: int, vectors: Floats, row: int) -> None:
    """Solve ``R x = vectors[row, :m]`` in place, by back substitution."""
    x = vectors[row]
    for i in range(m - 1, -1, -1):
        known, factor, value = x[i + 1 : m], R[i, i + 1 : m], x[i]
        for j in range(len(known)):
            value -= factor[j] * known[j]
        x[i] = value / R[i, i]
