"""How this package compiles with Numba.

Compiled code never allocates: callers pass in buffers. That lets Numba drop reference counting,
which otherwise costs more than a cheap move does.
"""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Function = TypeVar("Function", bound=Callable[..., Any])

_njit: Any = numba.njit
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Everything but the assumption that no value is infinite or NaN.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_sources = hashlib.sha256(Path(__file__).read_bytes())
_sources.update(Path(__file__).with_name("_reference.py").read_bytes())
_seen: set[str] = set()


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash the function's file and the compiled files imported before it, so all its callees."""
    path = inspect.getfile(function)
    if path not in _seen:
        _seen.add(path)
        _sources.update(Path(path).read_bytes())
    return _sources.hexdigest()[:12]


def jit(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    Numba notices a change to the function's own file but not to its callees', so the cache
    folder is named after them all.
    """
    config: Any = numba.config
    chosen = config.CACHE_DIR
    root = Path(chosen) if chosen else Path(__file__).parent / "__pycache__"
    config.CACHE_DIR = str(root / f"numba-{_fingerprint(function)}")
    try:
        return cast(Function, _njit(cache=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = chosen


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. Calling it from Python crashes."""
    _fingerprint(function)
    return cast(Function, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Paste a small function into its compiled callers. Only these may return array views."""
    _fingerprint(function)
    return cast(Function, _njit(inline="always", **_OPTIONS)(function))


@inner
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    """Copy a vector to the start of another, without the temporary that slicing makes."""
    for i in range(len(source)):
        target[i] = source[i]
