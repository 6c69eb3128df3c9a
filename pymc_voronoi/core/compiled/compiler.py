"""Two routes through Numba's compiler, and a message that says when compilation starts.

Numba optimises each function and makes machine code of it, and does both again within each of its
callers. `LinkOnly` skips these steps for a function that only compiled code calls, by overriding
private methods of Numba's code library. The sampler then compiles in 28 s, against 62 s (variant
``pipeline``). Such a function needs the option ``no_cpython_wrapper``, as Python cannot call it.

Each caller thus has its own copy of a function, and the copies may round differently. Numba lets a
process use any of them, so a seed's draws would depend on what had been compiled or read from the
cache before. `SelfContained` is needed for correctness: it makes each caller use its own copies.
"""

import logging
from collections.abc import Callable
from types import SimpleNamespace

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import Compiler, CompileResult, StateDict
from numba.core.event import Event, Listener, register


class _UnoptimisedLibrary(JITCodeLibrary):
    """The LLVM code of a function, which is neither optimised nor turned into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()  # type: ignore[attr-defined]
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()  # type: ignore[attr-defined]
        return 0

    @property
    def codegen(self) -> JITCPUCodegen | SimpleNamespace:
        """The code generator, or one that does nothing once the library is finalised.

        Numba then asks it only to store a pointer in the machine code, which this library lacks.
        """
        real = super().codegen
        return SimpleNamespace(set_env=lambda name, env: None) if self._finalized else real


class _SelfContainedLibrary(JITCodeLibrary):
    """The machine code of a function, with private copies of all the functions that it calls."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:  # type: ignore[attr-defined]
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()  # type: ignore[misc]


class _Route(Compiler):
    """Numba's compiler, with another kind of library for its output."""

    library_class: type[JITCodeLibrary]

    def compile_extra(self, func: Callable[..., object]) -> CompileResult:
        state: StateDict = self.state  # type: ignore[attr-defined]
        if state.library is None:
            state.library = self.library_class(state.targetctx.codegen(), func.__qualname__)
            state.library.enable_object_caching()
        return super().compile_extra(func)  # type: ignore[misc]


class LinkOnly(_Route):
    """Numba's compiler, stopped at the point where a function can be linked into its callers."""

    library_class = _UnoptimisedLibrary


class SelfContained(_Route):
    """Numba's compiler, for a function whose machine code must call no other function's."""

    library_class = _SelfContainedLibrary


class _Announcer(Listener):
    """A listener that logs through PyMC when a given function starts to compile."""

    def __init__(self, function: object, message: str) -> None:
        self._function, self._message = function, message

    def on_start(self, event: Event) -> None:
        if event.data["dispatcher"] is self._function:
            logging.getLogger("pymc").info(self._message)

    def on_end(self, event: Event) -> None:
        pass


def announce(function: object, message: str) -> None:
    """Log a message whenever a function is compiled, and not when it is loaded from the cache."""
    register("numba:compile", _Announcer(function, message))
