"""The Op through which graphs call Python, on PyTensor's C and Numba backends alike."""

import hashlib
from collections.abc import Sequence
from typing import Any, Protocol, cast
from weakref import WeakValueDictionary

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from pymc_voronoi.model.aliases import Symbolic, Tensor, Tensors
from pymc_voronoi.model.compat import DifferentiableOp

Shape = tuple[int | None, ...]


class Target(Protocol):
    """An object whose methods a graph calls. It must pickle."""

    key: str
    """It is shared only with targets that behave alike."""


# Compiled code finds its target by key, so that it holds no object and can be cached on disk.
_TARGETS: WeakValueDictionary[str, Target] = WeakValueDictionary()


class Call(DifferentiableOp):
    """Calls a method of ``target`` with arrays, and gives float arrays of the stated ``shapes``.

    A method with two results gives a scalar and its gradient by the last input.
    """

    __props__ = ("key", "method", "shapes")

    def __init__(self, target: Target, method: str, *shapes: Shape) -> None:
        self.target = _TARGETS.setdefault(target.key, target)
        self.key, self.method, self.shapes = target.key, method, shapes

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.target, self.method, *self.shapes)

    def __str__(self) -> str:
        return f"Call{{{self.method}}}"

    def of(self, *inputs: Symbolic | int) -> Tensor:
        """Give the graph of the method's first result."""
        return cast(Tensor, self.make_node(*inputs).outputs[0])

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in self.shapes]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(
        self, node: Apply, inputs: Sequence[np.ndarray], output_storage: list[list[Any]]
    ) -> None:
        results = _call(self.key, self.method, inputs)
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = result

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Variable]:
        gradients = [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        if len(outputs) == 2 and isinstance(cotangents[1].type, DisconnectedType):
            gradients[-1] = pt.mul(cotangents[0], outputs[1])
        return gradients


def _call(key: str, method: str, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    results = getattr(_TARGETS[key], method)(*map(np.asarray, inputs))
    results = results if isinstance(results, tuple) else (results,)
    # Copies, because a graph may overwrite what a method has memoised.
    return tuple(np.array(result, np.float64, order="C") for result in results)


@register_funcify_and_cache_key(Call)
def _compile_call(op: Call, node: Apply, **kwargs: object) -> tuple[object, str]:
    key, method = op.key, op.method
    types = numba.types.Tuple([numba.types.Array(numba.float64, len(s), "C") for s in op.shapes])

    @numba_njit
    def call_for_all(*inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        with numba.objmode(results=types):
            results = _call(key, method, inputs)
        return results  # noqa: RET504 (Numba cannot return from object mode)

    @numba_njit
    def call_for_one(*inputs: np.ndarray) -> np.ndarray:
        return call_for_all(*inputs)[0]

    cache_key = hashlib.sha256(repr((__name__, key, method, op.shapes)).encode()).hexdigest()
    return call_for_one if len(op.shapes) == 1 else call_for_all, cache_key
