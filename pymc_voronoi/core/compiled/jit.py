"""The decorators with which this package compiles its functions with Numba.

Compiled code never allocates, so callers pass in buffers. Numba's private option ``_nrt`` turns off
its reference counting. That is needed for correctness: `reference` reads an array from a named
tuple without counting it, so Numba would free the array too soon. Counting those reads instead
would need other internals, and is about as fast (variant ``counting``).

With ``NUMBA_DISABLE_JIT=1`` everything runs as Python. So use NumPy's ``log``, ``exp`` and ``sqrt``
where those of `math` could raise an error.
"""

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from pymc_voronoi.core.compiled.cache import NAME_DIGITS, cache_at
from pymc_voronoi.core.compiled.compiler import LinkOnly, SelfContained
from pymc_voronoi.runtime.interrupts import interrupts_are_safe, safe_interrupts

Function = TypeVar("Function", bound=Callable[..., object])

as_int64 = cast(Callable[[float | np.integer], int], np.int64)
"""Convert an integer to int64. Numba compiles a function anew for each other type or literal."""

_njit: Callable[..., Callable[[Callable[..., object]], CPUDispatcher]] = numba.njit
_config: Any = numba.config
COMPILED = not _config.DISABLE_JIT
OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "nogil": True,
    # Arithmetic may be reordered and fused, but infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
INTERNAL_OPTIONS = OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": LinkOnly}
_PACKAGE = Path(__file__).parents[2]
_CALLEES = (
    "core/axes.py",
    "core/maps.py",
    "core/region_model.py",
    "core/compiled/*.py",
    "core/gp/**/*.py",
    "core/outputs/*.py",
    "core/response/*.py",
    "core/sampler/*.py",
    "core/tessellation/*.py",
    "posterior/prediction/student.py",
)
"""The only files whose compiled functions may be called from those of another file."""


@cache
def _fingerprint(path: Path | None = None) -> str:
    """Hash the sources in `_CALLEES`, and with them the file at ``path`` if one is given."""
    if path is not None:
        return hashlib.sha256(_fingerprint().encode() + path.read_bytes()).hexdigest()[:NAME_DIGITS]
    files = sorted(file for pattern in _CALLEES for file in _PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@cache
def _cache_folder() -> Path | None:
    """Give the first writable folder for the cache, or None if there is none."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (_config.CACHE_DIR, _PACKAGE / "__pycache__", Path(home, "pymc_voronoi")):
        if root and not str(root).startswith("~"):
            folder = Path(root, f"numba-{_fingerprint()[:NAME_DIGITS]}")
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None


def _cache_name(function: Callable[..., object]) -> str:
    """Name a function's cache files after everything that its machine code depends on."""
    path = Path(inspect.getfile(function))
    source = _fingerprint(path), str(path), function.__qualname__, function.__code__.co_firstlineno
    tools = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__
    return hashlib.sha256(repr((source, tools)).encode()).hexdigest()[:NAME_DIGITS]


class _InterruptSafe(CPUDispatcher):
    """A compiled function that takes a random generator, and postpones Ctrl-C while unpacking it.

    This is needed for correctness. Numba runs Python code to unpack a generator and does not check
    it for exceptions, so a ``KeyboardInterrupt`` there causes a segmentation fault.
    """

    def __call__(self, *args: object, **kwargs: object) -> object:
        if interrupts_are_safe():
            return super().__call__(*args, **kwargs)
        with safe_interrupts():
            return super().__call__(*args, **kwargs)


def uncached(function: Function) -> Function:
    """Compile a function that Python calls, anew in each process."""
    dispatcher = _njit(**OPTIONS, pipeline_class=SelfContained)(function)
    if COMPILED and "rng" in inspect.signature(function).parameters:
        dispatcher.__class__ = _InterruptSafe
    return cast(Function, dispatcher)


def jit(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if a folder is writable.

    Numba notices a change to the function's file, but not to the files of the functions that it
    calls. The cache is therefore named after a hash of all those files.
    """
    dispatcher = uncached(function)
    if COMPILED and (folder := _cache_folder()) is not None:
        cache_at(folder / _cache_name(function), cast(CPUDispatcher, dispatcher))
    return dispatcher


class _NoEntryPoint(CPUDispatcher):
    """A function compiled by `LinkOnly`. It has no machine code, so Python must not call it."""

    def __call__(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError(
            f"Only compiled code can call {self.py_func.__name__}. Call it from a function "
            "marked @jit, or set NUMBA_DISABLE_JIT=1 to run everything as Python."
        )


def _without_entry_point(function: Function, **options: object) -> Function:
    dispatcher = _njit(**INTERNAL_OPTIONS | options)(function)
    if COMPILED:
        dispatcher.__class__ = _NoEntryPoint
    return cast(Function, dispatcher)


def jit_internal(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return _without_entry_point(function)


def jit_vectorisable(function: Function) -> Function:
    """Compile a function that LLVM always inlines, so that a loop over it can use SIMD."""
    return _without_entry_point(function, forceinline=True)


def inline(function: Function) -> Function:
    """Have Numba copy a function's body into its callers. No other kind may return array views."""
    return _without_entry_point(function, inline="always")


@jit_internal
def copy(source: NDArray[np.generic], target: NDArray[np.generic]) -> None:
    """Copy a vector to the start of another, without the temporary that slicing makes."""
    for i in range(len(source)):
        target[i] = source[i]
