"""Numba's disk cache, with file names that the caller chooses.

Numba's own paths hold a long hash and the names of the folder, the module and the function, which
leaves little of Windows' limit of 260 characters. It also raises if it cannot write a file.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from numba.core.base import BaseContext
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher


class _Locator:
    """Tells Numba where a function's files are."""

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def from_function(self, function: Callable[..., object], source: str) -> "_Locator":
        self._py_file = source  # Numba names it in warnings.
        return self

    def get_cache_path(self) -> str:
        return str(self._stem.parent)

    def ensure_cache_path(self) -> None:
        self._stem.parent.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        """Give the name, which changes whenever the sources do."""
        return self._stem.name


class _Files(CompileResultCacheImpl):
    """Names a function's files, to which Numba adds a number and an ending."""

    def __init__(self, function: Callable[..., object], stem: Path) -> None:
        self._stem = stem
        self._locator_classes = [_Locator(stem)]  # type: ignore[list-item]
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return self._stem.name


class _Cache(FunctionCache):
    """A cache for which a file that cannot be read or written is a mere miss."""

    def __init__(self, function: Callable[..., object], stem: Path) -> None:
        self._impl_class = partial(_Files, stem=stem)  # type: ignore[assignment]
        super().__init__(function)

    def load_overload(self, sig: object, target_context: BaseContext) -> CompileResult | None:
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: CompileResult) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def keep_at(stem: Path, dispatcher: CPUDispatcher) -> bool:
    """Cache a function in files whose paths start with `stem`, which must be its alone.

    Return False, having done nothing, if Numba has changed the private parts that this needs.
    """
    needed = (
        (dispatcher, "_cache"),
        (FunctionCache, "_impl_class"),
        (CompileResultCacheImpl, "_locator_classes"),
        (CompileResultCacheImpl, "get_filename_base"),
    )
    if not all(hasattr(owner, name) for owner, name in needed):
        return False
    try:
        dispatcher._cache = _Cache(dispatcher.py_func, stem)  # type: ignore[attr-defined]
    except (AttributeError, TypeError):
        return False
    return True
